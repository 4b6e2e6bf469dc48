"""`locate`'s three stages for a night that is still going on: each batch is placed with the model so far."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from obspy_tweek.catalogue.table import Row
from obspy_tweek.estimators.names import FITTING_METHODS
from obspy_tweek.night.learning import learn, settled, unsettled
from obspy_tweek.night.limits import LONGEST_PAUSE_S
from obspy_tweek.night.linking import is_one_place, labelled, linked
from obspy_tweek.night.model import Night, Path
from obspy_tweek.night.paths import solved_again, weight_of
from obspy_tweek.packing import unpacked
from obspy_tweek.pipeline import stages
from obspy_tweek.pipeline.advice import Advice
from obspy_tweek.pipeline.blocks import BLOCK_S, Block
from obspy_tweek.pipeline.night_job import Options
from obspy_tweek.pipeline.outcome import Outcome
from obspy_tweek.pipeline.scan import Scanned

_GROWTH = 1.7  # A path is solved again when its stack has grown so much, and so some ten times in all.
_KEPT_ENDED = 30  # Of the paths of storms that have ended, those with most tweeks stay in the model.
_JUDGED_S = 180.0  # The station is judged by so much of its latest recording.


def _leads_to(path: Path, storm: Row) -> bool:
    """Return whether a new path leads to a storm of the catalogue that has not ended."""
    place, time = path.place, np.datetime64(round(path.members.times_s[0]), "s")
    pause = np.timedelta64(round(LONGEST_PAUSE_S), "s")
    half_turn_deg = 90 if place.is_ambiguous or storm["azimuth_ambiguous"] == 1 else 180
    turn_deg = place.azimuth_deg - storm["azimuth_deg"]
    turn_deg = (turn_deg + half_turn_deg) % (2 * half_turn_deg) - half_turn_deg
    return storm["first_time"] - pause < time < storm["last_time"] + pause and is_one_place(
        (place.distance_km, storm["distance_km"]),
        math.hypot(place.distance_sigma_km, storm["distance_sigma_km"]),
        None if math.isnan(turn_deg) else math.radians(turn_deg),
        math.radians(math.hypot(place.azimuth_sigma_deg, storm["azimuth_sigma_deg"])),
        place.height_km - storm["height_km"],
    )


class NightSoFar:
    """One station's model, and its latest outcomes. So many storms' labels are `taken` already.

    The `written` storms, rows of storms.csv, keep their labels even if a kill left the model unsaved.
    """

    def __init__(self, model: Night, options: Options, taken: int, written: Iterable[Row] = ()) -> None:
        self.model, self.taken, self._options = model, taken, options
        self._unsaved = [storm for storm in written if storm["storm"] not in self.storms]
        self._latest: deque[tuple[Block, Outcome]] = deque()

    @property
    def storms(self) -> tuple[str, ...]:
        return tuple(path.label for path in self.model.paths)

    def outcomes(self, blocks: Sequence[Block]) -> list[Outcome]:
        """Scan some blocks, learn from them and place their strokes."""
        if self._options.method in FITTING_METHODS and not self.model.is_flat:
            results = self._placed(blocks)
        else:
            results = stages.flat_task(blocks, self.model, self._options.method)
        outcomes = [
            unpacked(Outcome, result) if isinstance(result, bytes) else stages.failed(block, result)
            for block, result in zip(blocks, results, strict=True)
        ]
        self._latest += zip(map(Block.without_samples, blocks), outcomes, strict=True)
        while sum(block.duration_s for block, _ in self._latest) > _JUDGED_S:
            self._latest.popleft()
        return outcomes

    def _placed(self, blocks: Sequence[Block]) -> list[bytes | str]:
        scanned = stages.scan_task(blocks)
        good = {place: each for place, each in enumerate(scanned) if isinstance(each, bytes)}
        scans = [scan for each in good.values() if (scan := unpacked(Scanned, each).scan) is not None]
        try:
            with stages.numerical_work():
                night = learn(self.model, scans, self._options.method == "auto")
                self._keep(linked(night) if len(night.paths) > len(self.model.paths) else night)
            # So much at once is a backlog or a whole file, whose rows are no longer prompt in any case.
            if sum(block.duration_s for block in blocks) > BLOCK_S / 2:
                self.refine(len(night.paths))
        except Exception as error:
            return [stages.problem_of(block, error) for block in blocks]
        if (night := self.model).is_flat:
            return stages.flat_task(blocks, night, self._options.method)
        paths = stages.paths_heard(night, blocks)
        own = [blocks[place] for place in good]
        placed = iter(stages.place_task(own, list(good.values()), night, paths, self._options.faint))
        return [next(placed) if place in good else each for place, each in enumerate(scanned)]

    def _keep(self, night: Night) -> None:
        if self._unsaved:
            night = replace(night, paths=tuple(map(self._with_written_label, night.paths)))
        self.model, self.taken = labelled(night, self.taken)

    def _with_written_label(self, path: Path) -> Path:
        labels = (storm["storm"] for storm in self._unsaved if _leads_to(path, storm))
        return path if path.label else replace(path, label=next(labels, ""))

    def refine(self, most: int = 1) -> None:
        """Solve the paths again whose stacks have grown most. One takes about as long as a tweek's search."""
        night = self.model
        grown = unsettled(night, _GROWTH)
        grown.sort(key=lambda number: night.paths[number].solved_weight / weight_of(night.paths[number]))
        if grown:
            with stages.numerical_work():
                solved = {number: solved_again(night, night.paths[number]) for number in grown[:most]}
                # One that could not be solved must not stand in the others' way for ever.
                marked = {
                    number: replace(path, solved_weight=weight_of(path)) for number, path in solved.items()
                }
                self._keep(settled(night, marked))

    def forget(self, now_s: float) -> None:
        """Drop what can no longer bear on a row, so that the model does not grow with the night."""
        night = self.model
        ended = [path for path in night.paths if path.members.apart_s(now_s) > LONGEST_PAUSE_S]
        dropped = sorted(ended, key=lambda path: -len(path.members))[_KEPT_ENDED:]
        night = replace(
            night,
            paths=tuple(path for path in night.paths if path not in dropped),
            refusals=tuple(each for each in night.refusals if abs(each.time_s - now_s) < LONGEST_PAUSE_S),
            is_flat=False,  # One tweek said so, and must not decide the whole night.
        )
        self.model = linked(night) if dropped else night

    def judge(self, advice: Advice) -> float:
        """Give `advice` the latest outcomes, and return the time at which the last of them begins."""
        if not self._latest:
            return math.inf
        for block, outcome in sorted(self._latest, key=lambda pair: pair[0].clock_s(pair[0].own_first)):
            advice.note(block, outcome)
        advice.end_night(self.model)
        return block.clock_s(block.own_first)
