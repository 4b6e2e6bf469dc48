"""The overview's spectrogram: all of a short recording, or the best stretch of a long one."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obspy_tweek.catalogue.cautions import caution_texts
from obspy_tweek.catalogue.digest import Digest
from obspy_tweek.catalogue.table import Row, Table, is_faint, is_ok, row_at, select
from obspy_tweek.estimators.names import REASONS
from obspy_tweek.overview.account import Coverage
from obspy_tweek.overview.media import picture_address, sound_address
from obspy_tweek.plots.excerpt import Excerpt, excerpt_of
from obspy_tweek.words import counted, duration, measured

SHORT_S = 61.0  # Up to a minute, a tweek is still some columns wide.
STRETCH_S = 15.0  # Shown of a longer recording.
_MOST_RECORDS = 60  # Of triggered ones. Each is a file or a trace to open.
_MOST_COLUMNS = 6000
_FINEST_COLUMN_S = 0.002


@dataclass(frozen=True)
class ShownBlocks:
    """The blocks that the spectrogram holds, side by side, as they were recorded."""

    numbers: list[int]
    excerpts: list[Excerpt]


def shown_of(digest: Digest, coverage: Coverage) -> ShownBlocks:
    """Choose and read the blocks: all, or else those from the one with the most tweeks, or sferics."""
    numbers = list(range(len(coverage)))
    if coverage.duration_s.sum() > SHORT_S or len(coverage) > _MOST_RECORDS:
        holding = coverage.holding(select(digest.sample, ~is_faint(digest.sample)))[0]
        tweeks = np.bincount(holding[holding >= 0], minlength=len(coverage))
        best = int(np.lexsort((-coverage.sferics, -tweeks))[0])
        numbers = numbers[best : best + _MOST_RECORDS]
        fitting = int(np.sum(np.cumsum(coverage.duration_s[numbers]) < STRETCH_S + 0.1))
        numbers = numbers[: max(fitting, 1)]
    blocks = [coverage.blocks[number] for number in numbers]
    return ShownBlocks(
        numbers, [excerpt_of(block.segment, block.own_first, block.own_last) for block in blocks]
    )


def sonogram_of(
    shown: ShownBlocks, coverage: Coverage, parts: Iterable[Table], clean: bool
) -> dict[str, Any]:
    """Return the picture, its marks and its sound. Only a `clean` one is without the hum."""
    excerpts = [excerpt.without_hum() for excerpt in shown.excerpts] if clean else shown.excerpts
    edges_s = np.cumsum([0, *(excerpt.duration_s for excerpt in excerpts)])
    total_s = float(edges_s[-1])
    columns = np.diff(np.round(edges_s / total_s * np.clip(total_s / _FINEST_COLUMN_S, 600, _MOST_COLUMNS)))
    levels_db = np.hstack(
        [each.levels_db(max(int(count), 1)) for each, count in zip(excerpts, columns, strict=True)]
    )
    marks = _marks(dict(zip(shown.numbers, edges_s, strict=False)), coverage, parts)
    first, files = shown.numbers[0], set(coverage.file[shown.numbers])
    ends_s = coverage.offset_s[shown.numbers] + coverage.duration_s[shown.numbers]
    gapless = len(files) == 1 and abs(ends_s[-1] - coverage.offset_s[first] - total_s) < 0.01
    caption = _caption(shown, coverage, total_s, gapless)
    if clean and not coverage.triggered[first]:
        caption += " Any hum is taken out."
    return {
        "picture": picture_address(levels_db),
        "sound": sound_address(np.concatenate([excerpt.sound() for excerpt in excerpts])),
        "start_s": float(coverage.offset_s[first]) if gapless else 0.0,
        "total_s": total_s,
        "marks": marks,
        "kinds": {mark["kind"] for mark in marks},
        "caption": caption,
        "axis": "Seconds into the file" if gapless else "Seconds",
    }


def _caption(shown: ShownBlocks, coverage: Coverage, total_s: float, gapless: bool) -> str:
    first, whole = shown.numbers[0], len(shown.numbers) == len(coverage)
    name = Path(coverage.file[first]).name
    if coverage.triggered[shown.numbers].all() and len(shown.numbers) > 1:
        records = counted(len(coverage), "record")
        share = "All" if whole else f"{len(shown.numbers)} of the"
        return f"{share} {records}, side by side."
    if whole:
        return f"All {duration(total_s)} of {name if gapless else 'the recordings, side by side'}."
    unix_s = coverage.unix_s[first]
    when = "" if np.isnan(unix_s) else f", from {np.datetime64(round(unix_s), 's')} UTC".replace("T", " ", 1)
    return f"The busiest {duration(total_s)}, in {name}{when}."


def _marks(starts_s: dict[int, float], coverage: Coverage, parts: Iterable[Table]) -> list[dict[str, Any]]:
    files, marks = set(coverage.file[list(starts_s)]), []
    for part in parts:
        rows = select(part, np.array([file in files for file in part["file"].tolist()], bool))
        numbers, into_s = coverage.holding(rows)
        kinds = np.select([~is_ok(rows), is_faint(rows)], ["rejected", "faint"], "tweek")
        cautions = caution_texts(rows)
        for row in np.flatnonzero(np.isin(numbers, list(starts_s))):
            text = _mark_text(row_at(rows, row), cautions[row])
            marks.append(
                {"at_s": starts_s[numbers[row]] + into_s[row], "kind": str(kinds[row]), "text": text}
            )
    return sorted(marks, key=lambda mark: mark["at_s"])


def _mark_text(row: Row, caution: str) -> str:
    when = f"At {row['offset_s']:.3f} s"
    if row["status"] != "ok":
        return f"{when}: rejected, as {REASONS.get(row['reason'], row['reason'])}."
    distance = measured(row["distance_km"], row["distance_sigma_km"], " km", 0)
    height = measured(row["height_km"], row["height_sigma_km"], " km")
    return f"{when}: {distance} away, reflected at {height}. {caution}".strip()
