"""The objective: how unlikely a record is under the model, and its slope and curvature.

Each channel c is modelled as  d_c = w ∗ h_c ∗ F_c + noise,  where F_c is the path's field as that antenna
sees it, h_c the receiver, and w a short free filter: the stroke's pulse. The loops share one w, and the
electric channel has its own. Other sferics, hum and the model's own errors make the noise uneven in time, so
its variance is taken from the misfit e nearby:

    σ²(t) = 0.7 + ½·⟨e² + (0.03·d)²⟩,    cost = Σ over independent samples of log σ²(t).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import kernel
from obspy_tweek.estimators.result import Fitted
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.model import Template
from obspy_tweek.estimators.waveform.parameters import ANGLE, COUNT, RECEIVER
from obspy_tweek.estimators.waveform.pulse import ANY_PULSE, TAPS, TAPS_AHEAD, TIMED_PULSE, project, response
from obspy_tweek.estimators.waveform.target import Target, local_power
from obspy_tweek.signal.receiver import COMPRESSION

_USUAL_PULSE_DELAY_S = 5e-5  # The current's rise and decay, and a high cut near 12 kHz.
_SOUND = 0.75  # Later in the transform's period, a loud head's faint precursor comes round again.
_SMOOTHING = 12  # Samples to either side that share a variance: a sferic is about as long.


@dataclass(frozen=True, eq=False)
class Misfit:
    """One record against the model at one set of parameters."""

    target: Target
    parameters: Floats
    cost: float
    """Minus the log likelihood, comparable between fits to one target."""
    slope: Floats
    curvature: Floats
    """The Gauss–Newton step is curvature⁻¹ · slope."""
    observed: Floats
    modelled: Floats
    variances: list[Floats]
    """For each group of rows, what each sample is uncertain by."""
    pulses: list[Floats]
    """The taps of each group's filter."""

    @cached_property
    def _sums(self) -> Floats:
        products = np.zeros((4, self.observed.shape[1] + 1))
        for rows, variance in zip(self.target.groups, self.variances, strict=True):
            _add_products(self.observed[rows], self.modelled[rows], self.target.usable / variance, products)
        return np.cumsum(products, axis=1) * self.target.grid.independent_share

    @cached_property
    def head_energies(self) -> tuple[float, float, float]:
        return self.energies(*limits.HEAD_S)

    @cached_property
    def head_left(self) -> float:
        """Return the share of the head's energy that is unexplained, with no weights."""
        head = slice(*map(self.sample_at, limits.HEAD_S))
        usable, observed = self.target.usable[head], self.observed[:, head]
        left = float(np.sum((observed - self.modelled[:, head]) ** 2 @ usable)) - len(observed) * float(
            usable.sum()
        )
        return min(max(left, 0) / (float(np.sum(observed**2 @ usable)) + 1e-9), 1.0)

    @property
    def fitted(self) -> Fitted:
        """Return the record as the fit saw it, and the model."""
        grid = self.target.grid
        delays_s = np.arange(self.observed.shape[1]) / grid.rate_hz - grid.lead_s
        return Fitted(delays_s, self.observed, self.modelled, self.target.usable > 0)

    def sample_at(self, delay_s: float) -> int:
        """Return the sample at a delay after the onset."""
        grid = self.target.grid
        return min(max(round((grid.lead_s + delay_s) * grid.rate_hz), 0), self.observed.shape[1])

    def energies(self, first_s: float, last_s: float) -> tuple[float, float, float]:
        """Return the weighted energy of the data, the residual and the noise between two delays."""
        data, cross, model, noise = (
            self._sums[:, self.sample_at(last_s)] - self._sums[:, self.sample_at(first_s)]
        ).tolist()
        return data, data - 2 * cross + model, noise

    def amplitudes(self, first_s: float, last_s: float, parts: int = 1) -> tuple[Floats, float]:
        """Return the record's amplitude over the model's, in parts of equal energy, and its error."""
        first, last = (
            self.sample_at(first_s),
            min(self.sample_at(last_s), round(_SOUND * self.target.grid.size)),
        )
        _, cross, model, _ = self._sums[:, first : max(first, last) + 1]
        each = (model[-1] - model[0]) / parts + 1e-30
        return np.diff(np.interp(model[0] + each * np.arange(parts + 1), model, cross)) / each, each**-0.5


@kernel
def _add_products(observed: Floats, modelled: Floats, weights: Floats, out: Floats) -> None:
    for row in range(len(observed)):
        for index in range(weights.size):
            data, model, weight = observed[row, index], modelled[row, index], weights[index]
            out[0, index + 1] += weight * data * data
            out[1, index + 1] += weight * data * model
            out[2, index + 1] += weight * model * model
            out[3, index + 1] += weight


@kernel
def as_antennas(
    fields: Floats, angle_rad: float, axes_rad: Floats, shaping: Complexes, out: Complexes
) -> None:
    """Turn Ez, Hφ and Hρ and their derivatives into each channel's. The angle's gains the loops' own part."""
    for row in range(axes_rad.size):
        electric = np.isnan(axes_rad[row])
        turned = 0.0 if electric else angle_rad - axes_rad[row]
        across, along = -np.sin(turned) * (1 - electric), -np.cos(turned) * (1 - electric)
        factors, a, b, c = shaping[row], np.float32(electric), np.float32(across), np.float32(along)
        for term in range(fields.shape[0]):
            parts = fields[term]
            spectrum = out[row, term]
            for index in range(factors.size):
                real = a * parts[0, index] + b * parts[2, index] + c * parts[4, index]
                imag = a * parts[1, index] + b * parts[3, index] + c * parts[5, index]
                spectrum[index] = complex(real, imag) * factors[index]
        parts, spectrum = fields[0], out[row, 1]
        for index in range(factors.size):
            real, imag = c * parts[2, index] - b * parts[4, index], c * parts[3, index] - b * parts[5, index]
            spectrum[index] += complex(real, imag) * factors[index]


@kernel
def variance_of(
    observed: Floats, modelled: Floats, doubts: Floats, usable: Floats, model_error: float
) -> Floats:
    """Return what each sample is uncertain by: the noise, the misfit around it, and the model's own error."""
    squares = np.zeros(observed.shape[1], np.float32)
    share, error = np.float32(0.5 / len(observed)), np.float32(model_error)
    for row in range(len(observed)):
        for index in range(squares.size):
            misfit, unknown = observed[row, index] - modelled[row, index], error * observed[row, index]
            squares[index] += (
                (misfit * misfit + unknown * unknown + doubts[row, index] ** 2) * share * usable[index]
            )
    variance = local_power(squares, _SMOOTHING)
    for index in range(variance.size):
        variance[index] += np.float32(0.7)
    return variance


@kernel
def _weights(variance: Floats, usable: Floats) -> Floats:
    """Return the roots of the weights under which a least-squares step also lowers the cost."""
    weights = local_power(usable / variance, _SMOOTHING)
    for index in range(weights.size):
        weights[index] = np.sqrt(weights[index]) * usable[index]
    return weights


def channel_shaping(target: Target, receiver_values: Floats) -> Complexes:
    """Return each row's factor on the model's spectra: the receiver, the whitening and the delay."""
    return target.shaping * target.grid.responses(receiver_values)[target.roles[0] : target.roles[-1] + 1]


def misfit_of(
    target: Target,
    template: Template,
    parameters: Floats,
    loudest: float,
    variances: list[Floats] | None = None,
    with_receiver: bool = False,
) -> Misfit:
    """Compare a record with the model. `variances` weigh the samples; without them, a first round finds some.

    `loudest` is the receiver's. With `with_receiver`, the slope and curvature cover the receiver too.
    """
    grid, values = target.grid, parameters[RECEIVER:]
    fields, free = template.fields(parameters), template.free
    extra_terms = COMPRESSION if with_receiver else 0
    spectra = np.zeros((len(fields) + extra_terms, len(target.traces), grid.size // 2 + 1), np.complex64)
    shaping = channel_shaping(target, values) * grid.delay(TAPS - 1 - TAPS_AHEAD)
    inside = spectra[..., grid.bins]
    as_antennas(fields, parameters[ANGLE], target.axes_rad, shaping, inside.swapaxes(0, 1))
    if with_receiver:
        inside[len(fields) :] = inside[0] * grid.response_terms[target.roles, :COMPRESSION].swapaxes(0, 1)
        free = free + list(range(RECEIVER, COUNT))
    basis = scipy.fft.irfft(spectra, grid.size, overwrite_x=True)
    basis *= grid.growth

    observed, cubes = target.traces, target.nothing
    if np.isfinite(loudest) and (with_receiver or values[COMPRESSION]):
        cubes = target.cubes * np.float32(loudest**-2)
        observed = observed + np.float32(values[COMPRESSION]) * cubes
    doubts = (
        np.float32(limits.OVERLOAD_DOUBT * values[COMPRESSION]) * cubes
        if values[COMPRESSION]
        else target.nothing
    )
    extra = (-cubes if with_receiver else cubes)[None][: int(with_receiver)]

    normal, cost = np.zeros((len(free) + 1, len(free) + 1)), 0.0
    modelled, left, pulses = np.empty_like(observed), [], []
    shapes, usable = TIMED_PULSE if grid.tail_only else ANY_PULSE, target.usable
    for group, rows in enumerate(target.groups):
        own, doubt = observed[rows], doubts[rows]
        if variances:
            variance = variances[group]
        else:
            variance = variance_of(own, own, doubt, usable, limits.FIRST_MODEL_ERROR)
            first = project(basis[:1], rows.start, own, extra[:0], _weights(variance, usable), shapes)[1]
            variance = variance_of(own, first, doubt, usable, limits.MODEL_ERROR)
        pulse, modelled[rows], equations = project(
            basis, rows.start, own, extra, _weights(variance, usable), shapes
        )
        left.append(variance_of(own, modelled[rows], doubt, usable, limits.MODEL_ERROR))
        pulses.append(pulse)
        cost += grid.independent_share * len(own) * float(np.log(left[-1]) @ usable)
        normal += grid.independent_share * equations
    slope, curvature = np.zeros(COUNT), np.zeros((COUNT, COUNT))
    places = np.array(free)
    slope[places], curvature[places[:, None], places] = normal[1:, 0], normal[1:, 1:]
    cost = cost if np.isfinite(cost + normal.sum()) else np.inf
    return Misfit(target, parameters, cost, slope, curvature, observed, modelled, left, pulses)


def head_delay_s(misfit: Misfit) -> float:
    """Return how much later than light a record's onset came.

    The stroke's pulse is taken to begin where its delay at 3 to 6 kHz says, less what is usual for one.
    """
    grid = misfit.target.grid
    spectrum, delays_s = response(
        misfit.pulses[-1], grid.rate_hz, np.linspace(0.4, 0.8, 7) * grid.frequencies_hz[-1]
    )
    pulse_s = np.average(delays_s, weights=np.abs(spectrum) ** 2)
    return float(grid.lead_s - misfit.target.zero_s - pulse_s + _USUAL_PULSE_DELAY_S)
