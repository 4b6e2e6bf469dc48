"""What the user gets: GIS layers, maps, figures and the report."""
