"""Run the fits, judge which of them can be trusted, and give one answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obspy_tweek.estimators.result import Estimate, Fitted, checked
from obspy_tweek.estimators.waveform import trust
from obspy_tweek.estimators.waveform.contest import Entry, contest, flat_descent, ranked, sweep, tail_contest
from obspy_tweek.estimators.waveform.fit import Descent
from obspy_tweek.estimators.waveform.geometry import geometries, widened
from obspy_tweek.estimators.waveform.guides import DISTANCE, LOG_BETA
from obspy_tweek.estimators.waveform.target import ELECTRIC, LONE_LOOP, Target, target_of
from obspy_tweek.estimators.waveform.wiring import turns_as_it_should
from obspy_tweek.signal.bearing import Azimuth, head_azimuth
from obspy_tweek.signal.chirp import Chirp
from obspy_tweek.signal.record import Record
from obspy_tweek.waveguide.modes import h_prime_for_km

_DOUBTFUL_MISFIT = 0.055  # A side minimum fits about this well, so above it every valley is tried.
_SUSPECT_MISFIT = 0.08  # Above this, other starts and the flat guide are tried too.
_HOPELESS_MISFIT = 0.5
_OTHER_DIPS_DEG = (-12.0, 12.0)
_OTHER_HEIGHTS_KM = (
    3.0,
    6.0,
)  # The right-handed mode turns lower, and may be the one that the chirp matched.
_LOW_DIP_SINE = 0.65  # Only where the dip is low does it change the modes enough to hide the right valley.
_NEAREST_TAIL_FIT_KM = 700.0  # Nearer, the tail's pitch has fallen before the head is over.
_POOR_FIT = Estimate("waveform", "poor_fit")


@dataclass(frozen=True)
class Verdict:
    """The answer, and the fit behind it."""

    estimate: Estimate
    descent: Descent | None = None
    flat_is_better: bool = False

    @property
    def fitted(self) -> Fitted | None:
        """Return the record as the fit saw it, and the model."""
        if self.descent is None:
            return None
        target = self.descent.target
        delays_s = np.arange(target.traces.shape[1]) / target.rate_hz - target.lead_s
        return Fitted(delays_s, target.traces, self.descent.state.traces, target.usable > 0)


def _swept(entries: list[Entry]) -> list[Entry]:
    """Add the fits from other distances, if the best is far and may lie in a wrong valley."""
    best = entries[0]
    far = best.descent.state.parameters[DISTANCE] > trust.FEW_MODES_KM
    if far and trust.ONE_MODE_MISFIT < trust.misfit_of(best.descent) < trust.BROKEN_MISFIT:
        return ranked(entries + sweep(best))
    return entries


def _second_look(
    record: Record, targets: list[Target], head: Azimuth | None, entries: list[Entry]
) -> list[Entry]:
    """Return the fits from the starts that are only worth trying when the first ones leave a doubt."""
    best = entries[0]
    allowed, angle_deg = geometries(record, head), head.azimuth_deg if head else 0.0
    misfit, tail_misfit = trust.misfit_of(best.descent), trust.tail_misfit_of(best.descent)
    chirp, field_nt, more = record.chirp, best.guide.field_nt, []

    def around_best(chirp: Chirp, beside: Sequence[Entry] = ()) -> list[Entry]:
        moved = replace(record, chirp=chirp)
        return contest(moved, [best.descent.target], [best.geometry], angle_deg, beside=beside)

    many_modes = _NEAREST_TAIL_FIT_KM < chirp.distance_km < trust.FEW_MODES_KM
    doubtful = misfit > (_SUSPECT_MISFIT if many_modes else _DOUBTFUL_MISFIT)
    if doubtful and (misfit < trust.BROKEN_MISFIT or _is_near(record)):
        alike = [entry for entry in entries if entry.geometry == best.geometry]
        more += around_best(replace(chirp, distance_km=best.descent.state.parameters[DISTANCE]), alike)
    if misfit < trust.BROKEN_MISFIT and tail_misfit > _SUSPECT_MISFIT:
        for rise_km in _OTHER_HEIGHTS_KM:
            more += around_best(replace(chirp, ridge_heights_km=chirp.ridge_heights_km + rise_km))
    if max(misfit, tail_misfit) > _SUSPECT_MISFIT:
        if len(allowed) <= 2 and abs(field_nt[2]) < _LOW_DIP_SINE * np.linalg.norm(field_nt):
            more += contest(record, targets, allowed, angle_deg, _OTHER_DIPS_DEG)
        if chirp.rival is not None:
            more += contest(replace(record, chirp=chirp.rival), targets, allowed, angle_deg)
    return more


def _is_near(record: Record) -> bool:
    return record.chirp.distance_km < _NEAREST_TAIL_FIT_KM


def _from_whole(record: Record, entries: list[Entry], misfit: float, azimuth: Azimuth | None) -> Verdict:
    best = entries[0]
    if not trust.holds_a_tweek(record, best.descent, misfit):
        return Verdict(_POOR_FIT, best.descent)
    if trust.is_daytime(best.descent):
        return Verdict(Estimate("waveform", "on_bound"), best.descent)
    estimate = replace(trust.whole_estimate(entries, misfit), azimuth=azimuth)
    if misfit < trust.BROKEN_MISFIT and estimate.height_km is not None:
        parameters = best.descent.state.parameters
        beta_per_km = float(np.exp(parameters[LOG_BETA]))
        h_prime_km = h_prime_for_km(best.guide.series(parameters), estimate.height_km, beta_per_km)
        estimate = replace(estimate, h_prime_km=h_prime_km, beta_per_km=beta_per_km)
    return Verdict(checked(estimate), best.descent)


def _from_tail(record: Record, lone_kind: int, azimuth: Azimuth | None) -> Verdict:
    target = target_of(record, lone_kind, tail_only=True)
    allowed = widened(geometries(record, azimuth), azimuth.azimuth_sigma_deg if azimuth else 0.0)
    entries = tail_contest(record, target, allowed, azimuth.azimuth_deg if azimuth else 0.0)
    convincing = [entry.descent for entry in entries if trust.holds_a_tweek(record, entry.descent, 1.0)]
    if not convincing:
        return Verdict(_POOR_FIT, entries[0].descent if entries else None)
    return Verdict(checked(replace(trust.tail_estimate(entries), azimuth=azimuth)), convincing[0])


def _judge(record: Record, try_flat: bool) -> Verdict:
    head = head_azimuth(record)
    kinds = (LONE_LOOP, ELECTRIC) if record.lone_may_be_electric else (LONE_LOOP,)
    targets = [target_of(record, kind) for kind in kinds]
    entries = contest(record, targets, geometries(record, head), head.azimuth_deg if head else 0.0)
    if not entries:
        return Verdict(_POOR_FIT)
    misfit = trust.misfit_of(entries[0].descent)
    if misfit > _HOPELESS_MISFIT and not record.chirp.is_clear:
        return Verdict(_POOR_FIT, entries[0].descent)
    if try_flat and (misfit > _SUSPECT_MISFIT or trust.is_mirror_sharp(entries[0].descent)):
        flat = flat_descent(record, entries[0].descent.target, head.azimuth_deg if head else 0.0)
        if flat and flat.state.cost < entries[0].cost and trust.misfit_of(flat) < trust.BROKEN_MISFIT:
            return Verdict(_POOR_FIT, flat_is_better=True)
    entries = _swept(entries)
    first_best, entries = entries[0], ranked(entries + _second_look(record, targets, head, entries))
    entries = entries if entries[0] is first_best else _swept(entries)
    misfit = trust.misfit_of(entries[0].descent)

    azimuth = trust.weighed_azimuth(head, entries, misfit, len(geometries(record, head)) == 2)
    if misfit < trust.BROKEN_MISFIT or _is_near(record):
        return _from_whole(record, entries, misfit, azimuth)
    return _from_tail(record, int(entries[0].descent.target.kinds[-1]), azimuth)


def judge(record: Record, try_flat: bool = False) -> Verdict:
    """Fit a record. With `try_flat`, give up if the paper's flat guide explains it better."""
    verdict = _judge(record, try_flat)
    if record.loops is None or turns_as_it_should(record) is not False:
        return verdict
    # Miswired loops give a mirror image. Distance and height survive that, with the azimuth left open.
    mirrored = _judge(
        replace(record, loops=record.loops * np.array([[1], [-1]], "f4"), oriented=False), False
    )
    if (mirrored.estimate.fit_quality or 0) <= (verdict.estimate.fit_quality or 0):
        return verdict
    return Verdict(replace(mirrored.estimate, azimuth=head_azimuth(record)))


def points_as_it_should(record: Record) -> bool | None:
    """Return whether the electric field and the loops' fit alone agree on the sense, or None if unclear."""
    head = head_azimuth(record)
    if head is None or head.ambiguous or record.electric is None or record.pose.latitude is None:
        return None
    fitted = _judge(replace(record, electric=None, toward_deg=None), False).estimate.azimuth
    if fitted is None or fitted.ambiguous:
        return None
    return bool(np.cos(np.radians(fitted.azimuth_deg - head.azimuth_deg)) > 0)
