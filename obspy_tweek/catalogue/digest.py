"""What the pages need of a catalogue of any length: its counts, its storms, and an even sample of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Integers
from obspy_tweek.catalogue.storms import StormTally
from obspy_tweek.catalogue.table import (
    Mask,
    Table,
    blank_table,
    has_place,
    is_ambiguous,
    is_faint,
    is_ok,
    is_ring,
    joined,
    row_count,
    select,
)

_GOLDEN = (5**0.5 - 1) / 2
MOST_SAMPLED = 100_000  # On a map these take under 8 MB.
_MINOR_STROKES, _MINOR_SHARE = 6, 0.05  # Fewer strokes may be one flash. The share is of the largest storm.


@dataclass(frozen=True)
class Digest:
    sample: Table
    """The located rows, or an even sample of them."""
    storms: Table
    counts: Counter[str]
    """Of the rows that are "located", and of those: "faint", "ambiguous", on a "ring", and "unplaced"."""
    rejected: Counter[str]
    """By reason."""
    span: tuple[np.datetime64, np.datetime64]
    """The first and the last time of a located row."""
    ranges: dict[str, tuple[float, float]]
    """The least and the greatest "distance_km" and "height_km"."""

    def thinned(self, most: int) -> "Digest":
        """Return the same with a sample of about so many rows."""
        return replace(self, sample=even_sample(self.sample, most / max(row_count(self.sample), 1)))


def is_minor(storms: Table) -> Mask:
    """Return the storms that are so small, beside the largest, that the pages do not single them out."""
    return storms["strokes"] < min(_MINOR_STROKES, _MINOR_SHARE * storms["strokes"].max(initial=0))


def even_sample(table: Table, share: float, first: int = 0) -> Table:
    """Return a share of the rows, the first of which has this number in its catalogue."""
    return select(table, is_sampled(first + np.arange(row_count(table)), share))


def is_sampled(numbers: Integers, share: float) -> Mask:
    """Return which of the rows with these numbers belong to an even sample.

    Multiples of the golden ratio spread evenly and never repeat, so no rhythm in the rows can bias it.
    """
    return numbers * _GOLDEN % 1 < share


def digest_of(parts: Iterable[Table], located: int) -> Digest:
    """Digest a catalogue that comes in parts, and has so many `ok` rows in all."""
    share, tally, samples = MOST_SAMPLED / max(located, 1), StormTally(), [blank_table(0)]
    counts: Counter[str] = Counter()
    rejected: Counter[str] = Counter()
    ends = {name: np.repeat(blank_table(1)[name], 2) for name in ("time", "distance_km", "height_km")}
    for part in parts:
        rejected.update(part["reason"][~is_ok(part)].tolist())
        rows = select(part, is_ok(part))
        tally.add(rows)
        samples.append(even_sample(rows, share, counts["located"]))
        placed, ringed = has_place(rows, "source"), is_ring(rows)
        kinds = {
            "located": is_ok(rows),
            "faint": is_faint(rows),
            "ambiguous": placed & is_ambiguous(rows),
            "ring": ringed,
            "unplaced": ~placed & ~ringed,
        }
        counts.update({kind: int(mask.sum()) for kind, mask in kinds.items()})
        for name, before in ends.items():
            values = np.append(before, rows[name])
            ends[name] = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    first, last = ends.pop("time")
    ranges = {name: (float(low), float(high)) for name, (low, high) in ends.items()}
    return Digest(joined(samples), tally.table(), counts, rejected, (first, last), ranges)


def digest_of_table(table: Table) -> Digest:
    return digest_of([table], int(is_ok(table).sum()))
