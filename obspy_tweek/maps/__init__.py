"""The maps, which open in a browser with no network."""
