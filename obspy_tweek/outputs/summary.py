"""The few lines that `locate` prints when it is done."""

from collections import Counter
from pathlib import Path
from statistics import median

from obspy_tweek.estimators.names import REASONS
from obspy_tweek.pipeline.survey import Survey


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _spread(values: list[float], decimals: int) -> str:
    if len(values) == 1:
        return f"{values[0]:.{decimals}f} km"
    return (
        f"{min(values):.{decimals}f} to {max(values):.{decimals}f} km, median {median(values):.{decimals}f}"
    )


def _hint(found: Survey, method: str) -> str:
    if found.spoilt or found.problems:
        return "The messages about the input say why."
    if method != "auto" and any(row.get("method") for row in found.rows):
        return f"There are tails that {method} cannot measure. Try --method auto."
    if not found.rows and not found.sferics:
        return "There is not even a sferic. Check the antenna, the level and the channels."
    return "Tweeks need storms on a path that is dark all the way. If it was not night, record after sunset."


def summary_of(found: Survey, method: str, output: Path) -> str:
    """Describe a run's result."""
    located = [row for row in found.rows if row["status"] == "ok"]
    recorded = f"{_duration(found.recorded_s)} of recording"
    if located:
        lines = [
            f"Located {len(located)} tweek{'s' * (len(located) > 1)} in {recorded}.",
            f"  Distance  {_spread([row['distance_km'] for row in located], 0)}",
            f"  Height    {_spread([row['height_km'] for row in located], 1)}",
        ]
    elif not found.blocks:
        return f"No input could be used, so {output / 'tweeks.csv'} is empty."
    else:
        lines = [f"No tweek was located in {recorded}.", _hint(found, method)]
    for reason, count in Counter(row["reason"] for row in found.rows if row["status"] != "ok").most_common():
        lines.append(f"Rejected {count} as {reason}: {REASONS[reason]}.")
    if found.sferics:
        lines.append(
            f"Counted {found.sferics} plain sferic{'s' * (found.sferics > 1)}, with no tail to measure."
        )
    if found.reused_blocks:
        lines.append(f"Took {found.reused_blocks} of {found.blocks} blocks from an earlier run.")
    return "\n".join(
        [*lines, f"Wrote {output / 'tweeks.csv'}, three GeoJSON layers and {output / 'map.html'}"]
    )
