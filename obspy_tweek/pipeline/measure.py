"""Turn one block into catalogue rows. This is the work that runs on every core."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from obspy_tweek.errors import InputError
from obspy_tweek.estimators.methods import estimate_with
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.scan import scan_block
from obspy_tweek.pipeline.signs import signs_of
from obspy_tweek.signal.tail import tail_snr_db

_FIGURES = (
    "fit_quality",
    "distance_km",
    "distance_sigma_km",
    "height_km",
    "height_sigma_km",
    "h_prime_km",
    "beta_per_km",
)


def _row(block: Block, frame: int, estimate: Estimate, snr_db: float | None = None) -> dict[str, Any]:
    file, offset_s, time_ns = block.place(frame)
    station = block.segment.station
    pose = station.pose_at(time_ns)
    row = {
        "file": file,
        "offset_s": offset_s,
        "station_name": station.name,
        "time": time_ns,
        "status": "ok" if estimate.ok else "rejected",
        "reason": estimate.reason,
        "method": estimate.method,
        "snr_db": snr_db,
        "station_latitude": pose.latitude,
        "station_longitude": pose.longitude,
        **{name: getattr(estimate, name) for name in _FIGURES},
    }
    if (azimuth := estimate.azimuth) is not None:
        row["azimuth_deg"], row["azimuth_sigma_deg"] = azimuth.azimuth_deg, azimuth.azimuth_sigma_deg
        row["azimuth_ambiguous"] = bool(azimuth.ambiguous)
    return {name: value for name, value in row.items() if value is not None}


def _measure(block: Block, method: str) -> Outcome:
    scan = scan_block(block)
    rows = [_row(block, frame, Estimate("", reason)) for frame, reason in scan.refused]
    measured, sferics = [], scan.sferics
    for frame, record in scan.tweeks:
        estimate = estimate_with(method, record)
        if not (estimate.ok or block.triggered or record.chirp.is_clear):
            sferics += block.own_first <= frame < block.own_last
            continue
        rows.append(_row(block, frame, estimate, tail_snr_db(record)))
        measured.append((record, estimate))
    return Outcome(rows, sferics, scan.missing_frames, list(scan.dead_channels), signs_of(measured))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def measure_blocks(blocks: list[Block], method: str) -> list[Outcome]:
    """Process blocks. A fault in one is reported in its outcome, and costs the others nothing."""
    outcomes = []
    # The matrices are small, so BLAS threads would only fight the other workers and reorder the sums.
    with _thread_pools().limit(limits=1):
        for block in blocks:
            try:
                outcomes.append(_measure(block, method))
            except InputError as error:
                outcomes.append(Outcome(problem=str(error)))
            except Exception as error:
                where = f"{block.file} could not be processed from {block.place(block.own_first)[1]:.0f} s on"
                outcomes.append(Outcome(problem=f"{where} ({error!r}). This is a bug: please report it."))
    return outcomes
