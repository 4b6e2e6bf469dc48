"""Say a cheap no to the many sferics that cannot be a storm's faint strokes.

All of a block's heads are filtered at once, and projected on the few dozen waveforms that each storm's
strokes can have in their first milliseconds. Only those that little is left of go on to the fit.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats
from obspy_tweek.estimators.waveform import limits
from obspy_tweek.estimators.waveform.objective import as_antennas
from obspy_tweek.estimators.waveform.parameters import ANGLE, DISTANCE, RECEIVER
from obspy_tweek.estimators.waveform.pulse import TAPS, TAPS_AHEAD
from obspy_tweek.estimators.waveform.storm import Storm
from obspy_tweek.estimators.waveform.target import LEAD_S, Grid, filtered, grid_for, whitening_of
from obspy_tweek.signal.record import BEFORE_S, Record

_SIZE = 256
SNIPPET_S = BEFORE_S + 0.013
_WINDOW = slice(round(16_000 * (LEAD_S - 5e-4)), round(16_000 * (LEAD_S + 0.01)))
_AFTER_PULSE = round(16_000 * (5e-4 + limits.AFTER_PULSE_S))
_HEAD = round(16_000 * (5e-4 + limits.HEAD_S[1]))
_PLACES = np.array([-0.6, -0.3, 0, 0.3, 0.6])  # In distance, as shares of the storm's reach.
_TURNS = np.array([-0.5, 0, 0.5])  # And in bearing.
_STEP_MISFIT = 0.25  # What a stroke between these places leaves.
_LEAST_SHARE = 0.8  # Of the significance that the fit asks for, so much must show in these 10 ms.
_AMPLITUDE_SLACK = 0.3  # By this share, and three sigmas, a stroke between the places may ring more or less.
_MOST_STORMS = 3  # For one head. Without a bearing, a weak one is somewhat like many.


def _spaces(storm: Storm, grid: Grid, whitening: Floats) -> Floats:
    """Return orthonormal waveforms that span all pulses, as (place in the storm, wave, row, time)."""
    path, lead = storm.best.path, storm.best.path.lead.target
    parameters, rows = path.settled.parameters.copy(), lead.groups[-1]
    template, centre_km = path.settled.light.template(parameters, grid), float(parameters[DISTANCE])
    early_s = (TAPS - 1 - TAPS_AHEAD) / grid.rate_hz - lead.head_slowness * centre_km / 3e5
    shaping = whitening * np.exp(-2j * np.pi * grid.frequencies_hz * (grid.lead_s + early_s))
    shaping = (shaping * grid.responses(parameters[RECEIVER:])[lead.roles[rows]]).astype(np.complex64)
    turns_rad = _TURNS * limits.STORM_RADIUS_KM / centre_km if lead.head else np.zeros(1)
    spectra = np.zeros((len(_PLACES), len(turns_rad), len(shaping), 3, _SIZE // 2 + 1), np.complex64)
    for by_turn, share in zip(spectra, _PLACES, strict=True):
        parameters[DISTANCE] = max(centre_km + share * storm.reach_km, template.nearest_km)
        fields = template.fields(parameters)
        for out, turn_rad in zip(by_turn, turns_rad, strict=True):
            as_antennas(
                fields, parameters[ANGLE] + turn_rad, lead.axes_rad[rows], shaping, out[..., grid.bins]
            )
    models = (scipy.fft.irfft(spectra[..., 0, :], _SIZE) * grid.growth).reshape(-1, len(shaping), _SIZE)
    shifted = np.stack([models[..., _WINDOW.start + tap : _WINDOW.stop + tap] for tap in range(TAPS)], axis=1)
    flat = shifted.reshape(len(models), TAPS, -1).astype(float)
    sizes, turned = np.linalg.eigh(flat @ flat.swapaxes(1, 2))
    spaces = (turned / np.sqrt(np.maximum(sizes, 0) + 1e-4 * sizes[:, -1:] + 1e-60)[:, None]).swapaxes(
        1, 2
    ) @ flat
    return spaces.reshape(shifted.shape).astype(np.float32)


class Screen:
    """The storms' waveforms, for snippets that are cut as some record was."""

    def __init__(self, like: Record) -> None:
        self._grid, self._onset = grid_for(like.rate_hz, _SIZE, False), round(BEFORE_S * like.rate_hz)
        self._whitening = whitening_of(like.channels, like.rate_hz, self._grid)
        self._spaces: dict[object, Floats] = {}

    def passes(self, snippets: Floats, storms: list[Storm]) -> NDArray[np.bool_]:
        """Return which storms each head may belong to. `snippets` has the axes head, channel and time."""
        count, channels, _ = snippets.shape
        traces = filtered(snippets.reshape(count * channels, -1), self._onset, self._grid, self._whitening)
        traces, lefts = traces.reshape(count, channels, -1), np.full((count, len(storms)), np.inf)
        self._spaces = {
            key: space
            for key, space in self._spaces.items()
            if any(key is each.best.path.settled for each in storms)
        }
        for column, storm in enumerate(storms):
            settled, lead = storm.best.path.settled, storm.best.path.lead.target
            if len(lead.roles) != channels:
                continue
            if settled not in self._spaces:
                self._spaces[settled] = _spaces(storm, self._grid, self._whitening)
            spaces, own = self._spaces[settled], traces[:, lead.groups[-1], _WINDOW]
            noise = float(np.quantile(np.mean(own[..., _HEAD:] ** 2, axis=(1, 2)), 0.3)) + 1e-30
            amounts = (own.reshape(count, -1) @ spaces.reshape(-1, own[0].size).T).reshape(
                count, len(spaces), TAPS
            )
            best = np.einsum("hpw,hpw->hp", amounts, amounts).argmax(axis=1)
            modelled = np.empty_like(own)
            for place in np.unique(best):
                modelled[best == place] = np.tensordot(amounts[best == place, place], spaces[place], 1)
            energy, left = (np.sum(each[..., :_HEAD] ** 2, axis=(1, 2)) for each in (own, own - modelled))
            allowed = (2 * storm.misfit + _STEP_MISFIT) ** 2 * energy + 2.2 * noise * own[0, :, :_HEAD].size
            later, expected = own[..., _AFTER_PULSE:], modelled[..., _AFTER_PULSE:]
            matched, size = np.sum(later * expected, axis=(1, 2)), np.sum(expected**2, axis=(1, 2))
            least = _LEAST_SHARE * limits.LEAST_SIGNIFICANCE
            kept = np.flatnonzero((left < allowed) & (matched > least * np.sqrt(size * noise)))
            if not len(kept):
                continue
            # In another stroke's tail, that tail is the noise.
            local = np.maximum(np.median((later[kept] - expected[kept]) ** 2, axis=(1, 2)) / 0.455, noise)
            amplitude, error = matched[kept] / size[kept], np.sqrt(local / size[kept])
            kept = kept[(amplitude > least * error) & (np.abs(amplitude - 1) < _AMPLITUDE_SLACK + 3 * error)]
            lefts[kept, column] = left[kept]
        return np.isfinite(lefts) & (lefts.argsort(axis=1).argsort(axis=1) < _MOST_STORMS)
