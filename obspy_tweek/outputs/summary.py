"""The few lines that `locate` prints when it is done."""

from pathlib import Path

import numpy as np

from obspy_tweek.catalogue.digest import Digest
from obspy_tweek.catalogue.table import is_faint, row_at, row_count
from obspy_tweek.estimators.names import REASONS
from obspy_tweek.outputs.receivers import receiver_lines
from obspy_tweek.overview.findings import method_hint, storm_place
from obspy_tweek.pipeline.survey import Survey
from obspy_tweek.words import counted, duration


def _spread(digest: Digest, name: str, decimals: int) -> str:
    low, high = digest.ranges[name]
    if digest.counts["located"] == 1:
        return f"{low:.{decimals}f} km"
    # A faint stroke only copies its storm's height.
    counts = ~is_faint(digest.sample) | (name != "height_km")
    middle = np.median(digest.sample[name][counts if counts.any() else ~counts])
    return f"{low:.{decimals}f} to {high:.{decimals}f} km, median {middle:.{decimals}f}"


def _hint(digest: Digest, found: Survey, method: str) -> str:
    if found.spoilt or found.problems:
        return "See the warnings and errors for the likely cause."
    if not digest.rejected and not found.sferics:
        return "There is not even a sferic. Check the antenna, the level and the channels."
    return (
        method_hint(digest, method)
        or "Tweeks need storms on a path that is dark all the way. If it was not night, record after sunset."
    )


def _storms(digest: Digest) -> str:
    storms = digest.storms
    largest = row_at(storms, storms["strokes"].argmax())
    lead = "1, with" if row_count(storms) == 1 else f"{row_count(storms)}, the largest with"
    return f"  Storms    {lead} {counted(int(largest['strokes']), 'stroke')}, {storm_place(largest)}"


def summary_of(digest: Digest, found: Survey, method: str, output: Path, layers: bool = True) -> str:
    """Describe a run's result."""
    faint, recorded = digest.counts["faint"], f"{duration(found.recorded_s)} of recording"
    if digest.counts["located"]:
        also = f" and {counted(faint, 'faint stroke')}" if faint else ""
        lines = [
            f"Located {counted(digest.counts['located'] - faint, 'tweek')}{also} in {recorded}.",
            f"  Distance  {_spread(digest, 'distance_km', 0)}",
            f"  Height    {_spread(digest, 'height_km', 1)}",
            *([_storms(digest)] if row_count(digest.storms) else []),
            *receiver_lines(found.receivers),
        ]
    elif not found.blocks:
        return f"No input could be used, so {output / 'tweeks.csv'} is empty."
    else:
        lines = [f"No tweek was located in {recorded}.", _hint(digest, found, method)]
    lines += [
        f"Rejected {count} as {reason}: {REASONS[reason]}." for reason, count in digest.rejected.most_common()
    ]
    if found.sferics:
        lines.append(f"Counted {counted(found.sferics, 'plain sferic')}, with no tail to measure.")
    if found.reused_blocks:
        lines.append(f"Took {found.reused_blocks} of {found.blocks} blocks from an earlier run.")
    written = f"{output / 'tweeks.csv'}, storms.csv{', three GeoJSON layers' * layers} and map.html"
    return "\n".join(
        [*lines, f"Wrote {written}.", f"Open {output / 'index.html'} to see and hear the recording."]
    )
