"""Learn a recording's conditions from a few of its tweeks, which come from as many paths as there are.

Each tweek is fitted with the receiver left free. Its normal equations, with the path eliminated, then say
what it knows of the receiver, and their sum over the tweeks is solved once.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.alone import fit_whole, ranked
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.descent import Descent
from obspy_tweek.estimators.waveform.description import filters_of
from obspy_tweek.estimators.waveform.quality import cost_scale, head_misfit, holds_a_tweek, is_saturated
from obspy_tweek.estimators.waveform.wiring import turns_as_it_should
from obspy_tweek.signal import receiver as receivers
from obspy_tweek.signal.alignment import loop_delay_us
from obspy_tweek.signal.balance import balance_of
from obspy_tweek.signal.bearing import head_azimuth
from obspy_tweek.signal.overload import ceiling_of
from obspy_tweek.signal.receiver import (
    COMPRESSION,
    ELECTRIC_CUT,
    LOOP_CUT,
    LOOP_DELAY_US,
    LOOP_LOG_GAIN,
    MAGNETIC_CUT,
    Receiver,
)
from obspy_tweek.signal.record import Record

Lesson = list[Descent]
"""One tweek's fits, best first."""

_PATH_ERRORS = np.zeros(len(receivers.USUAL))
_PATH_ERRORS[[LOOP_LOG_GAIN, LOOP_DELAY_US, LOOP_CUT, COMPRESSION]] = limits.PATH_ERRORS


def teachers_among(records: Sequence[Record]) -> list[Record]:
    """Return the strongest tweek of each bearing and distance, then the second strongest, and so on."""
    clear = sorted((each for each in records if each.chirp.is_clear), key=lambda each: -each.chirp.strength)
    clear = clear[: 6 * limits.MOST_TEACHERS]
    axes_deg = np.array([head.azimuth_deg if (head := head_azimuth(each)) else 0.0 for each in clear])
    log_km = np.log([each.chirp.distance_km for each in clear])
    alike = (np.abs((axes_deg - axes_deg[:, None] + 90) % 180 - 90) < 8) & (
        np.abs(log_km - log_km[:, None]) < 0.2
    )
    order = np.argsort(np.tril(alike, -1).sum(axis=1), kind="stable")
    return [clear[index] for index in order[: limits.MOST_TEACHERS]]


def _lesson(record: Record, conditions: Conditions) -> Lesson:
    record = conditions.as_wired(record)
    fits = [] if is_saturated(record) else fit_whole(record, conditions.head(record), conditions, learns=True)
    sound = fits and head_misfit(fits[0].misfit) < limits.HOPELESS_MISFIT and holds_a_tweek(fits[0].misfit)
    return fits if sound else []


def _log_odds(these: Lesson, those: Lesson) -> float:
    """Return how much likelier the best of some fits is than the best of others, to the same record."""
    if not (these and those):
        return limits.RIVAL_LOG_ODDS * (bool(these) - bool(those))
    best = min(these[0], those[0], key=lambda fit: fit.cost)
    gap = (those[0].cost - these[0].cost) / cost_scale(best.misfit)
    return float(np.clip(gap, -limits.RIVAL_LOG_ODDS, limits.RIVAL_LOG_ODDS))


def _drawn_to_usual(values: Floats, covariance: Floats, part: slice) -> Floats:
    """Return the values, weighed against those of a receiver with no fault in one part, as half of them are.

    The odds for that are the density of no fault after the tweeks, over that before (Savage and Dickey).
    """
    spread = covariance[part, part] + np.diag((limits.SOUND_SHARE * receivers.SPREADS[part]) ** 2)
    fault = (values - receivers.USUAL)[part]
    pull = np.linalg.solve(spread, fault)
    log_odds = 0.5 * (
        np.sum(np.log(receivers.SPREADS[part] ** 2)) - np.linalg.slogdet(spread)[1] - fault @ pull
    )
    return values - (0.5 + 0.5 * np.tanh(log_odds / 2)) * covariance[:, part] @ pull


def _receiver_from(lessons: list[Lesson], before: Receiver) -> Receiver:
    matrix = np.linalg.inv(before.covariance)
    vector = matrix @ before.values
    for fit in (lesson[0] for lesson in lessons if lesson):
        # A fit that is poor, perhaps in a wrong valley, would blame the receiver.
        weight = (
            1
            / (1 + (head_misfit(fit.misfit, with_noise=False) / limits.GOOD_MISFIT) ** 2)
            / limits.TEMPERATURE
        )
        own_matrix, own_vector = (weight * part for part in fit.receiver_equations())
        # Each path's own errors look like a difference between the loops, however strong its tweek.
        shrink = np.linalg.inv(np.eye(len(matrix)) + own_matrix * _PATH_ERRORS**2)
        matrix, vector = matrix + shrink @ own_matrix, vector + shrink @ own_vector
    covariance = np.linalg.inv(matrix)
    values = covariance @ vector
    for part in (MAGNETIC_CUT, ELECTRIC_CUT, slice(LOOP_LOG_GAIN, COMPRESSION)):
        values = _drawn_to_usual(values, covariance, part)
    # No low cut has a first term under zero, and an overload counts only when it is clear.
    for place, least in (
        (MAGNETIC_CUT.start, 0),
        (ELECTRIC_CUT.start, 0),
        (COMPRESSION, 3 * covariance[COMPRESSION, COMPRESSION] ** 0.5),
    ):
        if values[place] < least:
            values -= covariance[place] * values[place] / covariance[place, place]
            values[place] = 0.0
    return replace(before, values=values, covariance=covariance)


def _is_reversed(lessons: list[Lesson], conditions: Conditions) -> bool:
    """Return whether the paths clearly fit the side opposite to the one that the electric channel gives."""
    votes = []
    for lesson in filter(None, lessons):
        record = lesson[0].target.record
        head = head_azimuth(replace(record, toward_deg=None), conditions.receiver)
        if head is not None and not head.ambiguous and record.oriented and lesson[0].guide.route.site:
            ahead = [fit for fit in lesson if fit.guide.route.faces(head.azimuth_deg)]
            votes.append(_log_odds([fit for fit in lesson if fit not in ahead], ahead))
    against, agreed = (sum(sign * vote > limits.CLEAR_LOG_ODDS for vote in votes) for sign in (1, -1))
    return against >= limits.LEAST_REVERSED and against > 2 * agreed


def _is_electric(lessons: list[Lesson]) -> bool | None:
    """Return whether a lone channel of unknown kind is the electric field, or None if too few tweeks tell."""
    votes = [lesson[0].target.roles[-1] == 0 for lesson in lessons if lesson]
    return None if abs(2 * sum(votes) - len(votes)) < limits.FIRST_TEACHERS else 2 * sum(votes) > len(votes)


def _dips_deg(lessons: list[Lesson]) -> tuple[float, ...] | None:
    """Return the stand-in dips that fit a fair share of the tweeks from an unknown site."""
    dips = [lesson[0].guide.route.dip_deg for lesson in lessons if lesson and not lesson[0].guide.route.site]
    return tuple({dip for dip in dips if dips.count(dip) > len(dips) / 4}) or None if len(dips) > 5 else None


def _both_kinds(record: Record, uneven: Lesson, conditions: Conditions) -> tuple[float, Lesson, Lesson]:
    """Return the log odds that a tweek's path is even, and its lessons as an even and as an uneven one."""

    def moved(lesson: Lesson, even: bool) -> Lesson:
        return [fit.refined(replace(fit.guide.route, even=even)).advance(6) for fit in lesson[:1]]

    is_good = uneven and head_misfit(uneven[0].misfit) < limits.GOOD_MISFIT / 2
    even = ranked(moved(uneven, True) if is_good else _lesson(record, replace(conditions, even=True)))
    if not is_good and _log_odds(even, uneven) > 0:
        uneven = ranked(uneven + moved(even, False))
    log_odds = _log_odds(even, uneven)
    if uneven and even:
        log_odds += (uneven[0].freedom - even[0].freedom) * limits.TEMPERATURE / cost_scale(uneven[0].misfit)
    return log_odds, even, uneven


def _evenness(
    teachers: Sequence[Record], lessons: list[Lesson], conditions: Conditions, log_odds: float = 0.0
) -> tuple[float, list[Lesson], list[Lesson]]:
    """Add some tweeks' evidence for even paths, until there is no hope. Return it and both kinds' lessons."""
    if conditions.mirrored or not all(each.oriented and each.pose.latitude is not None for each in teachers):
        return -np.inf, [], lessons
    evens, unevens = [], list(lessons)
    for place, record in enumerate(teachers):
        if log_odds < -limits.RIVAL_LOG_ODDS:
            break
        own, even, unevens[place] = _both_kinds(record, lessons[place], conditions)
        log_odds += own
        evens.append(even)
    return log_odds, evens, unevens


def _from_heads(teachers: Sequence[Record], heads: Sequence[Record]) -> Receiver:
    """Return what heads alone show of a receiver."""
    loudest = max((each.peak for each in teachers), default=np.inf)
    delay_us = loop_delay_us(teachers)
    balance = balance_of([each for each in heads if each.peak < limits.LINEAR_SHARE * loudest], delay_us)
    values, variances = receivers.USUAL.copy(), receivers.SPREADS**2
    variances[LOOP_LOG_GAIN] = 1 / (1 / variances[LOOP_LOG_GAIN] + balance.log_gain_sigma**-2)
    values[LOOP_LOG_GAIN] = balance.log_gain * variances[LOOP_LOG_GAIN] / balance.log_gain_sigma**2
    values[LOOP_DELAY_US] = delay_us
    return Receiver(values, np.diag(variances), loudest, ceiling_of(heads), tuple(balance.tilts))


def learn(teachers: Sequence[Record], heads: Sequence[Record] = ()) -> Conditions:
    """Return what some tweeks, and any more heads, show of the receiver and the site."""
    first, later = teachers[: limits.FIRST_TEACHERS], teachers[limits.FIRST_TEACHERS :]
    unknown = _from_heads(teachers, heads)
    conditions = Conditions(unknown)
    lessons = [_lesson(record, conditions) for record in first]

    turns = [turns_as_it_should(record) for record in teachers]
    if turns.count(False) > 2 * turns.count(True) + turns.count(None) / 2:
        mirrored = replace(conditions, mirrored=True)
        others = [_lesson(record, mirrored) for record in first]
        if sum(map(_log_odds, others, lessons)) > limits.CLEAR_LOG_ODDS:
            conditions, lessons = mirrored, others

    # Where the first tweeks show beyond doubt that the paths are even, the rest are spared the other kind.
    evenness, evens, unevens = _evenness(first, lessons, conditions)
    surely_even = evenness > limits.RIVAL_LOG_ODDS
    guessed = replace(
        _receiver_from(evens if surely_even else unevens, unknown), covariance=unknown.covariance
    )
    taught = replace(conditions, receiver=guessed, lone_is_electric=_is_electric(lessons), even=surely_even)
    later_evens = later_unevens = [_lesson(record, taught) for record in later]
    is_reversed = _is_reversed(lessons + later_unevens, taught)
    if not surely_even:
        evenness, later_evens, later_unevens = _evenness(later, later_unevens, taught, evenness)
    even = evenness > limits.EVEN_LOG_ODDS
    lessons = evens + later_evens if even else unevens + later_unevens

    # The equations hold only near where they were formed, so they are formed again at the first answer.
    receiver = _receiver_from(lessons, unknown)
    held = replace(receiver, covariance=receiver.covariance / 100)
    again = [[lesson[0].continued(held, learns=True).advance(2)] for lesson in lessons if lesson]
    return replace(
        conditions,
        receiver=_receiver_from(again, unknown),
        even=even,
        trusts_sense=len(again) > limits.LEAST_REVERSED,
        electric_reversed=is_reversed,
        lone_is_electric=_is_electric(lessons),
        dips_deg=_dips_deg(lessons),
        filters=filters_of([lesson[0].misfit for lesson in again]),
        tweeks=len(again),
    )
