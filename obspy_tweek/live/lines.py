"""The line that the operator sees for each row."""

import math
from typing import Any

from obspy_tweek.words import measured, position


def line_of(row: dict[str, Any]) -> str:
    """Describe a row of plain columns."""
    when = f"{str(row['time'])[:23]}Z"
    if row["status"] != "ok":
        return f"{when}  rejected  {row['reason']}"
    azimuth = "" if math.isnan(row["azimuth_deg"]) else f"at {row['azimuth_deg']:5.1f}°"
    ambiguous, faint = bool(row["azimuth_ambiguous"] == 1), row["fit_scope"] == "storm"
    parts = [
        when,
        "faint" if faint else "tweek",
        f"{measured(row['distance_km'], row['distance_sigma_km'], ' km', 0):>16}",
        azimuth + " or opposite" * ambiguous,
        "" if ambiguous else position(row["source_latitude"], row["source_longitude"]),
        "" if faint else f"height {row['height_km']:.1f} km",
        row["storm"] and f"storm {row['storm']}",
    ]
    return "  ".join(filter(None, parts))
