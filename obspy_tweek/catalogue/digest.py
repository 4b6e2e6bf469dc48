"""What the pages need of a catalogue of any length: its counts, its storms, and an even sample of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.arrays import Floats, Integers, Mask
from obspy_tweek.catalogue.cautions import is_weak
from obspy_tweek.catalogue.storms import StormTally
from obspy_tweek.catalogue.table import (
    Table,
    blank_table,
    has_place,
    is_ambiguous,
    is_faint,
    is_ok,
    is_ring,
    joined,
    place,
    row_count,
    select,
    unix_time_s,
)
from obspy_tweek.geo.sphere import unit_vectors

_GOLDEN = (5**0.5 - 1) / 2
MOST_SAMPLED = 100_000  # On a map these take under 8 MB.
SMALL_STORM_STROKES = 6  # Fewer may be no more than two flashes.
_MINOR_SHARE = 0.05  # Of the largest storm.
_STRAY_SHARE = 0.05  # Left off each end of a range.
_FEWEST_TRIMMED = 5  # Of fewer values, what is left after one at each end is not most of them.
_LEAP_RADIANS, _LEAP_S = 0.01, 600.0  # No station travels 64 km in ten minutes.


@dataclass(frozen=True)
class Digest:
    sample: Table
    """The located rows, or an even sample of them."""
    storms: Table
    counts: Counter[str]
    """The "located" rows, and of those: "faint", "weak", "ambiguous", on a "ring", and "unplaced"."""
    rejected: Counter[str]
    """By reason."""
    span: tuple[np.datetime64, np.datetime64]
    """The first and the last time of a located row."""

    def thinned(self, most: int) -> "Digest":
        """Return the same with a sample of about so many rows."""
        return replace(self, sample=even_sample(self.sample, most / max(row_count(self.sample), 1)))


@dataclass(frozen=True)
class Spread:
    """Where a column's values lie."""

    low: float
    median: float
    high: float
    is_trimmed: bool
    """Whether the extremes are left out, so that no one poor row sets an end."""

    @classmethod
    def of(cls, values: Floats) -> "Spread":
        """Return the spread of one value or more.

        >>> Spread.of(np.array([85.8, 90.0, 90.5, 91.0, 91.2]))
        Spread(low=90.0, median=90.5, high=91.0, is_trimmed=True)
        """
        strays = max(int(_STRAY_SHARE * len(values)), 1) if len(values) >= _FEWEST_TRIMMED else 0
        low, high = np.sort(values)[[strays, -1 - strays]].tolist()
        return cls(low, float(np.median(values)), high, strays > 0)

    def range_km(self, decimals: int) -> str:
        low, high = f"{self.low:.{decimals}f}", f"{self.high:.{decimals}f}"
        return f"{low} km" if low == high else f"{low} to {high} km"


def spreads_of(digest: Digest) -> tuple[Spread, Spread]:
    """Return the spreads of the located rows' distances and heights."""
    rows = digest.sample
    # A faint stroke only copies its storm's height.
    tweeks = rows if is_faint(rows).all() else select(rows, ~is_faint(rows))
    return Spread.of(rows["distance_km"]), Spread.of(tweeks["height_km"])


def station_count(digest: Digest) -> int:
    """Return how many stations located the rows. Those without a name show by rows that leap between them."""
    rows = digest.sample
    order = np.argsort(rows["time"])
    places = np.column_stack(place(rows, "station"))[order]
    apart = np.linalg.norm(np.diff(unit_vectors(*places.T), axis=0), axis=1) > _LEAP_RADIANS
    leaps = apart & (np.diff(unix_time_s(rows)[order]) < _LEAP_S)
    ends = np.vstack([places[:-1][leaps], places[1:][leaps]])
    return max(len(set(rows["station_name"])), len(np.unique(ends.round(), axis=0)))


def is_minor(storms: Table) -> Mask:
    """Return the storms that are so small, beside the largest, that the pages do not single them out."""
    return storms["strokes"] < min(SMALL_STORM_STROKES, _MINOR_SHARE * storms["strokes"].max(initial=0))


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
    first = last = np.datetime64("NaT", "us")
    for part in parts:
        rejected.update(part["reason"][~is_ok(part)].tolist())
        rows = select(part, is_ok(part))
        tally.add(rows)
        samples.append(even_sample(rows, share, counts["located"]))
        placed, ringed = has_place(rows, "source"), is_ring(rows)
        kinds = {
            "located": is_ok(rows),
            "faint": is_faint(rows),
            "weak": is_weak(rows),
            "ambiguous": placed & is_ambiguous(rows),
            "ring": ringed,
            "unplaced": ~placed & ~ringed,
        }
        counts.update({kind: int(mask.sum()) for kind, mask in kinds.items()})
        first, last = np.fmin.reduce(rows["time"], initial=first), np.fmax.reduce(rows["time"], initial=last)
    return Digest(joined(samples), tally.table(), counts, rejected, (first, last))


def digest_of_table(table: Table) -> Digest:
    return digest_of([table], int(is_ok(table).sum()))
