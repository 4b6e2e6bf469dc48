"""Any other file that `obspy.read` opens. ObsPy reads these whole."""

import glob
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from obspy_tweek.io.contents import Contents, cut_short
from obspy_tweek.io.formats.archives import is_packed, unpacks_to_more
from obspy_tweek.io.source import Source
from obspy_tweek.io.traces import runs_of

# Each worker holds one such file in memory. Longer recordings belong in miniSEED.
MAX_WHOLE_BYTES = 500_000_000


@dataclass(frozen=True)
class Reloaded:
    source: Source
    index: int

    def read(self, first: int, count: int) -> NDArray[Any]:
        runs = _loaded(self.source).runs
        if self.index >= len(runs) or runs[self.index].frames < first + count:
            raise self.source.error("changed while it was read. Run again once it is complete.")
        return runs[self.index].samples.read(first, count)


def read(source: Source) -> Contents | None:
    """Return None if ObsPy does not know the format."""
    if source.size > MAX_WHOLE_BYTES:
        return None
    _loaded.cache_clear()
    loaded = _loaded(source)
    runs = [replace(run, samples=Reloaded(source, index)) for index, run in enumerate(loaded.runs)]
    return replace(loaded, runs=runs) if loaded.format else None


@lru_cache(maxsize=1)
def _loaded(source: Source) -> Contents:
    import obspy

    name, packed = glob.escape(str(source.content)), is_packed(source)
    if packed and unpacks_to_more(source, MAX_WHOLE_BYTES):
        raise source.error(f"unpacks to over the limit of {MAX_WHOLE_BYTES / 1e6:g} MB. Unpack it yourself.")
    try:
        with warnings.catch_warnings(action="ignore"):
            stream = obspy.read(name, check_compression=packed, round_sampling_interval=False)
    except Exception as error:  # ObsPy's readers raise every kind.
        if isinstance(error, TypeError) and "Unknown format" in str(error):
            return Contents("")
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise source.error(f"is cut or garbled: ObsPy cannot read it ({cause}).") from error
    contents = Contents(f"{stream[0].stats._format}, through ObsPy")
    contents.runs = [run for trace in stream for run in runs_of(trace, contents.notes)]
    if (share := min((len(trace.data) + 1) / (trace.stats.npts + 1) for trace in stream)) < 1:
        contents.faults.append(cut_short(share))
    return contents
