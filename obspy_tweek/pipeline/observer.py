"""Turn a station's blocks, in order, into catalogue rows. `locate` and `live` both do it here."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obspy_tweek.catalogue.cautions import clearness_db
from obspy_tweek.estimators.methods import completed, estimate_with
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.estimators.waveform.description import described
from obspy_tweek.grouping.screen import SNIPPET_S
from obspy_tweek.grouping.tracker import Answer, Candidate, Tracker
from obspy_tweek.pipeline.blocks import Block
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.scan import Scan
from obspy_tweek.pipeline.signs import signs_of
from obspy_tweek.pipeline.sketch import sketch_of
from obspy_tweek.signal.chirp import NO_CHIRP
from obspy_tweek.signal.record import Record
from obspy_tweek.signal.tail import tail_snr_db

_FIGURES = (
    "fit_quality",
    "fit_scope",
    "distance_km",
    "distance_sigma_km",
    "distance_own_sigma_km",
    "azimuth_own_sigma_deg",
    "height_km",
    "height_sigma_km",
    "h_prime_km",
    "beta_per_km",
    "head_delay_us",
)
# Only the loudest so many sferics are screened, and so many fitted, which bounds the cost of a crowd.
_SCREENED_A_SECOND, _FITTED_A_SECOND = 50, 10
_APART_S = 1e6  # Triggered records with no time are taken to share no storm.


def _row(block: Block, frame: int, answer: Answer, record: Record | None = None) -> dict[str, Any]:
    file, offset_s, time_ns = block.place(frame)
    station, estimate = block.segment.station, answer.estimate
    pose = station.pose_at(time_ns)
    row = {
        "file": file,
        "offset_s": offset_s,
        "station_name": station.name,
        "time": time_ns,
        "status": "ok" if estimate.ok else "rejected",
        "reason": estimate.reason,
        "method": estimate.method,
        "snr_db": None if record is None else tail_snr_db(record),
        "station_latitude": pose.latitude,
        "station_longitude": pose.longitude,
        "storm": answer.storm if estimate.ok else None,
        **{name: getattr(estimate, name) for name in _FIGURES},
    }
    if (azimuth := estimate.azimuth) is not None:
        row["azimuth_deg"], row["azimuth_sigma_deg"] = azimuth.azimuth_deg, azimuth.azimuth_sigma_deg
        row["azimuth_ambiguous"] = bool(azimuth.ambiguous)
    return {name: value for name, value in row.items() if value is not None}


def _sketches(tweeks: list[tuple[dict[str, Any], Answer]]) -> list[tuple[float, str]]:
    """Return the offset and the sketch of each storm's clearest tweek, from rows and their answers."""
    located = [pair for pair in tweeks if {"storm", "snr_db"} <= pair[0].keys()]
    located.sort(key=lambda pair: clearness_db(pair[0]["snr_db"], pair[0]["fit_quality"]))
    return [
        (row["offset_s"], sketch)
        for row, answer in {pair[0]["storm"]: pair for pair in located}.values()
        if answer.fitted and (sketch := sketch_of(answer.fitted))
    ]


@dataclass
class Observer:
    """A station's memory of its receiver and its storms. A row's `storm` is the tracker's own number."""

    method: str
    faint: bool = True

    def __post_init__(self) -> None:
        self._tracker = Tracker(self.method == "auto") if self.method in ("auto", "waveform") else None
        self._elapsed_s = 0.0

    def _begins_s(self, block: Block) -> float:
        """Return when a block's frame 0 was, by its own clock or else by the count of what came before."""
        time_ns, begins_s = block.place(block.own_first)[2], self._elapsed_s
        self._elapsed_s += _APART_S if block.triggered else block.duration_s
        return (begins_s if time_ns is None else time_ns / 1e9) - block.own_first / block.segment.rate_hz

    def _answers(self, tweeks: list[Candidate], duration_s: float, sferics: Iterable[Record]) -> list[Answer]:
        if self._tracker is None:
            return [Answer(estimate_with(self.method, each.record)) for each in tweeks]
        answers = self._tracker.locate(tweeks, duration_s, sferics)
        return [
            replace(each, estimate=completed(each.estimate, tweek.record))
            for each, tweek in zip(answers, tweeks, strict=True)
        ]

    def observe(self, scans: Sequence[tuple[Block, Scan]]) -> list[Outcome]:
        """Return the outcome of each of the next few blocks. The more come together, the more they share."""
        begins_s = [self._begins_s(block) for block, _ in scans]
        tweeks = [
            Candidate(record, zero_s + frame / record.rate_hz)
            for (_, scan), zero_s in zip(scans, begins_s, strict=True)
            for frame, record in scan.tweeks
        ]
        # A triggered record may be a search's worth, however short it is.
        duration_s = sum(max(block.duration_s, block.triggered) for block, _ in scans)
        with np.errstate(all="ignore"):
            sferics = (record for _, scan in scans for _, record in scan.loudest_sferics(len(scan.leading)))
            answers = iter(self._answers(tweeks, duration_s, sferics))
            return [
                self._outcome(block, scan, zero_s, [next(answers) for _ in scan.tweeks])
                for (block, scan), zero_s in zip(scans, begins_s, strict=True)
            ]

    def _faint_answer(self, block: Block, record: Record, time_s: float) -> Answer | None:
        if self._tracker is None or block.triggered or not self.faint:
            return None
        return self._tracker.place_faint(Candidate(record, time_s))

    def _faint_strokes(self, block: Block, scan: Scan, zero_s: float) -> Iterator[tuple[int, Record, Answer]]:
        """Yield the sferics that belong to storms."""
        tracker, frames = self._tracker, scan.leading[: round(_SCREENED_A_SECOND * block.duration_s)]
        if not (self.faint and tracker and tracker.storms and frames and scan.cut):
            return
        like, middle_s = scan.cut(frames[0], NO_CHIRP), zero_s + frames[0] / block.segment.rate_hz
        snippets = scan.snippets(frames, like, SNIPPET_S) if like.source_rows else None
        screened = [
            pair
            for pair in zip(frames, tracker.screen(like, snippets, len(frames), middle_s), strict=True)
            if pair[1]
        ]
        for frame, storms in screened[: math.ceil(_FITTED_A_SECOND * block.duration_s)]:
            record = scan.cut(frame, NO_CHIRP)
            if answer := tracker.place_faint(Candidate(record, zero_s + frame / record.rate_hz), storms):
                yield frame, record, answer

    def _outcome(self, block: Block, scan: Scan, zero_s: float, answers: list[Answer]) -> Outcome:
        rate_hz, tracker = block.segment.rate_hz, self._tracker
        rows = [_row(block, frame, Answer(Estimate("", reason))) for frame, reason in scan.refused]
        measured, answered, sferics = [], [], len(scan.sferics)
        for (frame, record), answer in zip(scan.tweeks, answers, strict=True):
            if not answer.estimate.ok:
                answer = self._faint_answer(block, record, zero_s + frame / rate_hz) or answer
            if answer.estimate.ok or block.triggered or record.chirp.is_clear:
                rows.append(_row(block, frame, answer, record))
                measured.append((record, answer.estimate))
                answered.append((rows[-1], answer))
            else:
                sferics += block.own_first <= frame < block.own_last
        for frame, record, answer in self._faint_strokes(block, scan, zero_s):
            rows.append(_row(block, frame, answer, record))
            sferics -= 1
        conditions = tracker.conditions if tracker else None
        return Outcome(
            sorted(rows, key=lambda row: (row["file"], row["offset_s"])),
            sferics,
            scan.missing_frames,
            list(scan.dead_channels),
            signs_of(measured, bool(conditions and conditions.electric_reversed)),
            receiver=described(conditions) if conditions and measured else {},
            sketches=_sketches(answered),
        )
