"""What a run found, in plain words."""

from typing import Any

import numpy as np

from obspy_tweek.catalogue.digest import Digest
from obspy_tweek.catalogue.table import is_faint, row_at, row_count
from obspy_tweek.estimators.names import REASONS
from obspy_tweek.words import counted, duration, grouped

_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
# A row with one of these never reached an estimator, so no other method would help.
_UNMEASURED = {"bad_samples", "too_short", "no_head", "no_tail"}


def storm_place(row: dict[str, Any]) -> str:
    """Return roughly where a storm or a tweek lies.

    >>> storm_place({"distance_km": 1234.0, "azimuth_deg": 350.0, "azimuth_ambiguous": 1})
    '1230 km to the north or south'
    """
    distance = f"{round(row['distance_km'], -1):.0f} km"
    if np.isnan(row["azimuth_deg"]):
        return f"{distance} away"
    point = round(row["azimuth_deg"] / 45)
    return f"{distance} to the {_POINTS[point % 8]}" + f" or {_POINTS[(point + 4) % 8]}" * int(
        row["azimuth_ambiguous"] == 1
    )


def method_hint(digest: Digest, method: str) -> str:
    """Return advice, if the chosen method declined tails that another may measure."""
    declined = method != "auto" and digest.rejected.keys() - _UNMEASURED
    return f"There are tails that {method} cannot measure. Try --method auto." if declined else ""


def tiles_of(digest: Digest, sferics: int) -> list[tuple[str, str]]:
    """Return the headline figures, each with its label."""
    faint, rows = digest.counts["faint"], digest.sample
    counts = {
        "tweek": digest.counts["located"] - faint,
        "faint stroke": faint,
        "storm": row_count(digest.storms),
        "plain sferic": sferics,
    }
    tiles = [
        (grouped(count), noun + "s" * (count != 1))
        for noun, count in counts.items()
        if count or noun == "tweek"
    ]
    if len(heights_km := rows["height_km"][~is_faint(rows)]):
        tiles.append((f"{np.median(heights_km):.1f} km", "median " * (len(heights_km) > 1) + "height"))
    return tiles


def sentences_of(digest: Digest, recorded_s: float) -> list[str]:
    """Return the findings. The first sentence is the main one."""
    located, storms = digest.counts["located"], digest.storms
    recorded = f"{duration(recorded_s)} of recording"
    if not located:
        sentences = [f"No tweek was located in {recorded}." if recorded_s else "No recording could be used."]
    else:
        near, far = (f"{km:.0f}" for km in digest.ranges["distance_km"])
        low, high = (f"{km:.1f}" for km in digest.ranges["height_km"])
        sentences = [
            f"{counted(located, 'lightning stroke')} {'was' if located == 1 else 'were'} located"
            f"{f' in {recorded}' * bool(recorded_s)}, {near if near == far else f'{near} to {far}'} km away.",
            f"The ionosphere reflected {'it' if located == 1 else 'them'} "
            f"at a height of {low if low == high else f'{low} to {high}'} km.",
        ]
    if row_count(storms):
        largest = row_at(storms, storms["strokes"].argmax())
        lead = "The one storm" if row_count(storms) == 1 else f"The largest of {row_count(storms)} storms"
        sentences.append(
            f"{lead} lay {storm_place(largest)}, and gave {counted(int(largest['strokes']), 'stroke')}."
        )
    return sentences


def rejections_of(digest: Digest) -> list[str]:
    return [
        f"{counted(count, 'possible tweek')} {'was' if count == 1 else 'were'} rejected, "
        f"as {REASONS.get(reason, reason)}."
        for reason, count in digest.rejected.most_common()
    ]
