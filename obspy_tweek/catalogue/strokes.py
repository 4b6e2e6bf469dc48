"""The tables that `combine` writes: their columns, and reading them back. docs/network.md explains them."""

from obspy_tweek.catalogue.columns import COLUMNS, Columns

STROKES_NAME, ARRIVALS_NAME = "strokes.csv", "arrivals.csv"

STROKE_COLUMNS: Columns = {
    "time": ("time", 0),
    "latitude": ("number", 5),
    "longitude": ("number", 5),
    "semi_major_km": ("number", 2),
    "semi_minor_km": ("number", 2),
    "major_azimuth_deg": ("number", 1),
    "stations": ("count", 0),
    "stroke": ("count", 0),
    "time_sigma_us": ("number", 1),
    "ambiguous": ("flag", 0),
    "other_latitude": ("number", 5),
    "other_longitude": ("number", 5),
    "other_major_azimuth_deg": ("number", 1),
}
# The columns that an arrival takes from its row of the catalogue.
ROW_COLUMNS = (
    *("station_name", "file", "offset_s", "time", "station_latitude", "station_longitude"),
    *("distance_km", "azimuth_deg", "azimuth_ambiguous"),
)
ARRIVAL_COLUMNS: Columns = {
    "stroke": ("count", 0),
    **{name: COLUMNS[name] for name in ROW_COLUMNS},
    "clock_offset_s": ("number", 6),
    "clock_trusted": ("flag", 0),
    "time_residual_us": ("number", 1),
    "distance_residual_km": ("number", 2),
    "azimuth_residual_deg": ("number", 3),
}
