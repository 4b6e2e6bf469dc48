"""Check that each station is where its catalogue says, by letting all of them move in the joint fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.errors import InputError
from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.network.arrivals import AZIMUTH, DISTANCE, Arrivals
from obspy_tweek.network.association import group_by_time
from obspy_tweek.network.blocks import SharedBlock, cut_into_blocks, rough_rows
from obspy_tweek.network.clocks import Clocks
from obspy_tweek.network.joint import JointFit, Scales
from obspy_tweek.network.places import find_places, neighbours
from obspy_tweek.network.station_terms import StationTerms
from obspy_tweek.network.strokes import ASTRAY_DEG, ASTRAY_PERCENT, LINEAR_KM, misfit
from obspy_tweek.words import position

# A slip in the last digit of the degrees moves a station by about this much.
_TYPO_KM = 300.0
# A station is moved, or only named, where chance would give its evidence so rarely. A needless move costs
# accuracy, and errors have long tails, so the first is strict.
_WORTH_A_MOVE, _WORTH_A_NOTE = 1e-4, 0.02
# Any other station is suspected too, unless it is 30 times less likely.
_RIVAL = 2 * np.log(30)
# Fewer strokes may be one blunder. More show nothing new, since a storm's rows share their errors.
_LEAST_STROKES, _MOST_STROKES = 10, 200
_STEPS, _MOST_MOVES = 6, 12
# A station is placed by its rows to about this, so a smaller step is not worth taking.
_FITTED_KM = 15.0
# Rows that miss their strokes by so many times what sound ones do meet nowhere.
_HOPELESS = 3.0
_REMEDY = "Check --lat and --lon, with their signs, and then --channels."


class _Trial(NamedTuple):
    """What a block's fit says of each station."""

    miss: Floats
    """Its rows' median residual, which is up to 1 if it is sound."""
    evidence: Floats
    """That it alone is misplaced, as χ²."""
    step_km: Floats
    """North and east, to where it then lies."""

    @property
    def is_pair(self) -> bool:
        """Two stations show only how they lie to each other."""
        return len(self.evidence) == 2

    @property
    def chance(self) -> float:
        """How often sound stations give such evidence. One step passes a χ² once in exp(χ²/2) times."""
        tests = 1 if self.is_pair else len(self.evidence)
        return tests * float(np.exp(-self.evidence.max() / 2))

    @property
    def suspects(self) -> Mask:
        return (self.evidence > self.evidence.max() - _RIVAL) | self.is_pair


def checked_positions(
    arrivals: Arrivals, clocks: Clocks, names: Sequence[str], notes: list[str]
) -> tuple[Arrivals, Floats]:
    """Return the rows with misplaced stations moved, and each position's sigma, which is 0 if it is trusted.

    Raises `InputError` if a position is so far out that no stroke can be trusted.
    """
    sigma_km = np.zeros(len(names))
    for block in _covering(cut_into_blocks(arrivals, clocks), len(names)):
        if sigma_km[block.stations].any() or (trial := _trial(block)) is None:
            continue
        moves, suspected = _moves_that_mend(block, trial)
        if not moves:
            hints = _notes_if_unmoved(trial, np.array(names)[block.stations])
            notes += [hint for hint in hints if hint not in notes]
            continue
        given, suspects = arrivals, block.stations[suspected]
        for station, step_km in moves:
            arrivals = _moved(arrivals, block.stations[station], step_km)
        distance_km = between(given.latitude, given.longitude, arrivals.latitude, arrivals.longitude)[1].max()
        wrong = f"The position of {' or '.join(names[n] for n in suspects)} seems {distance_km:.0f} km off."
        if len(suspects) == 1:
            sigma_km[suspects], own = _FITTED_KM, arrivals[arrivals.station == suspects[0]]
            place = position(own.latitude[0], own.longitude[0])
            notes.append(f"{wrong} Its rows fit near {place}, and are used as from there. {_REMEDY}")
        elif distance_km <= LINEAR_KM:
            sigma_km[suspects] = distance_km / 2  # The 95 % ellipse then reaches the other choice.
            notes.append(f"{wrong} It cannot be told which, so the ellipses allow for each. {_REMEDY}")
        else:
            raise InputError(f"{wrong} It cannot be told which, so no stroke can be placed. {_REMEDY}")
    return arrivals, sigma_km


def _notes_if_unmoved(trial: _Trial, names: NDArray[np.str_]) -> list[str]:
    if np.mean(hopeless := trial.miss > _HOPELESS) > 0.5:
        raise InputError(
            f"The times of {', '.join(names[hopeless])} coincide, but their distances and azimuths meet "
            f"nowhere, so a position may be wrong. {_REMEDY}"
        )
    if trial.chance >= _WORTH_A_NOTE:
        return []
    return [
        f"The rows hint that the position of {' or '.join(names[trial.suspects])} is wrong, but they cannot "
        f"settle it. The ellipses do not allow for that. {_REMEDY}"
    ]


def _covering(blocks: Iterable[SharedBlock], stations: int) -> Iterator[SharedBlock]:
    """Yield each block in which some station has twice the rows that it had in any yielded before."""
    most = np.zeros(stations, int)
    for block in blocks:
        rows = np.bincount(block.stations[block.arrivals.station], minlength=stations)
        if (rows >= np.maximum(2 * most, _LEAST_STROKES)).any():
            most = np.maximum(most, rows)
            yield block


def _moves_that_mend(block: SharedBlock, trial: _Trial) -> tuple[list[tuple[int, Floats]], Mask]:
    """Move the least likely station, again and again. Return the steps, or none unless the rows then fit.

    Also mark the stations that may as well be the misplaced one.
    """
    moves: list[tuple[int, Floats]] = []
    suspected = np.zeros(len(block.stations), bool)
    for _ in range(_MOST_MOVES):
        if trial.chance < _WORTH_A_MOVE:
            station = int(trial.evidence.argmax())
            suspected |= trial.suspects
        elif moves and np.hypot(*trial.step_km[moves[-1][0]]) > _FITTED_KM:
            station = moves[-1][0]
        else:
            break
        moves.append((station, trial.step_km[station]))
        block = replace(block, arrivals=_moved(block.arrivals, *moves[-1]))
        trial = _trial(block) or trial
    return (moves if trial.miss.max() <= 1 else []), suspected


def _trial(block: SharedBlock) -> _Trial | None:
    """Fit a block with its stations held, and then free. Return None if its strokes cannot tell.

    The fit gives all the stations' steps x, and their information P. If only station s may move, its step is
    d = Pₛₛ⁻¹·(P·x)ₛ, and χ² = dᵀ·Pₛₛ·d.
    """
    arrivals, count = block.arrivals, len(block.stations)
    terms = StationTerms(arrivals, *block.clocks, movable=True)
    scales = Scales(*np.ones((2, count, 3)))
    rough = rough_rows(arrivals, terms, scales)
    members = group_by_time(rough, np.arange(len(arrivals)), count, strict=False)
    if len(members) < _LEAST_STROKES:
        return None
    places = find_places(members[:: -(-len(members) // _MOST_STROKES)], rough)
    # A lone stroke may be chance, and would count as much as a storm.
    if len(strokes := places.best[(neighbours(places.best) > 0) & ~places.ambiguous]) < _LEAST_STROKES:
        return None
    fit = JointFit(strokes, arrivals, terms, scales)
    # Neither one storm nor rings alone can tell a small step from the paths' errors, and their fit may stray.
    is_weak = fit.storm.max() == 0 or np.isnan(arrivals.measured[:, AZIMUTH]).all()
    if is_weak and _miss(fit).max() <= 1:
        return None
    # A fault of the loops or of the distances' scale is likelier than a wrong position, so those come first.
    for _ in range(_STEPS):
        fit.step()
    miss = _miss(fit)
    terms.free_positions(_TYPO_KM)
    for _ in range(_STEPS):
        fit.step()
    information = np.linalg.inv(terms.covariance[terms.positions, terms.positions])
    pull = (information @ terms.values[terms.positions]).reshape(count, 2)
    own = np.einsum("sisj->sij", information.reshape(count, 2, count, 2))
    steps_km = np.linalg.solve(own, pull[..., None])[..., 0]
    return _Trial(miss, (pull * steps_km).sum(axis=1), steps_km)


def _miss(fit: JointFit) -> Floats:
    """Return each station's median residual over what a sound one reaches. Turned loops are allowed for."""
    arrivals, off = fit.arrivals, misfit(fit.strokes, fit.arrivals)
    miss, allowed_deg = np.zeros(off.known.shape[1]), fit.terms.corrections(arrivals)[:, AZIMUTH]
    for station, (rows, present) in enumerate(zip(fit.strokes.members.T, fit.strokes.present.T, strict=True)):
        if present.sum() >= _LEAST_STROKES:
            residual = off.residual[present, station]
            percent = 100 * residual[:, DISTANCE] / arrivals.measured[rows[present], DISTANCE].clip(1)
            turn_deg = residual[:, AZIMUTH] - allowed_deg[rows[present]]
            turn_deg = np.where(off.known[present, station, AZIMUTH], turn_deg, 0)
            miss[station] = np.median(np.abs([percent / ASTRAY_PERCENT, turn_deg / ASTRAY_DEG]), axis=1).max()
    return miss


def _moved(arrivals: Arrivals, station: int, step_km: Floats) -> Arrivals:
    own, (north_km, east_km) = arrivals.station == station, step_km
    latitude, longitude = arrivals.latitude.copy(), arrivals.longitude.copy()
    latitude[own], longitude[own], _ = destination(
        latitude[own], longitude[own], np.degrees(np.arctan2(east_km, north_km)), np.hypot(north_km, east_km)
    )
    return replace(arrivals, latitude=latitude, longitude=longitude)
