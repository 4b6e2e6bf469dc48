"""What a real station adds to a night. Each function returns a new night, so that they can be chained.

Sizes are shares of full scale. A simulated night's strongest head peaks at 0.8, and its noise is near 0.002.
"""

from dataclasses import replace

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.simulation.night import SimulatedNight, mains_turns

_COUPLING = {"Z": 0.5, "N": 1.0, "E": -0.7}  # A source in the house reaches each antenna by another share.
_WANDER_S = 19.0  # A wandering tone's pitch swings there and back in this time.
_KEYING_EDGE_S = 0.01  # A transmitter shapes its dashes, so that they do not click.
_RINGING_S, _RINGING_SHARE, _CLICK_S = 0.003, 0.25, 0.03


def _times_s(night: SimulatedNight) -> Floats:
    return np.arange(night.data.shape[1]) / night.hardware.rate_hz


def _with_source(night: SimulatedNight, source: Floats) -> SimulatedNight:
    coupling = [_COUPLING[name] for name in night.hardware.channels]
    return replace(night, data=(night.data + np.outer(coupling, source)).astype(np.float32))


def with_tone(
    night: SimulatedNight, pitch_hz: float = 4413.0, size: float = 0.012, wander_hz: float = 0.0
) -> SimulatedNight:
    """Add a tone that is steady, or whose pitch swings by `wander_hz` to either side."""
    times_s = _times_s(night)
    swing_rad = wander_hz * _WANDER_S * np.sin(2 * np.pi * times_s / _WANDER_S)
    return _with_source(night, size * np.sin(2 * np.pi * pitch_hz * times_s + swing_rad))


def with_keyed_tone(
    night: SimulatedNight,
    pitch_hz: float = 9100.0,
    size: float = 0.012,
    on_s: float = 0.4,
    period_s: float = 3.6,
) -> SimulatedNight:
    """Add a transmitter that sends one dash of `on_s` in each period."""
    times_s = _times_s(night)
    since_s = times_s % period_s
    key = np.clip(np.minimum(since_s, on_s - since_s) / _KEYING_EDGE_S, 0, 1)
    return _with_source(night, size * key * np.sin(2 * np.pi * pitch_hz * times_s))


def _with_clicks(night: SimulatedNight, times_s: Floats, sizes: Floats, pitches_hz: Floats) -> SimulatedNight:
    """Add spikes, each of which rings on at its own pitch."""
    rate_hz, source = night.hardware.rate_hz, np.zeros(night.data.shape[1])
    since_s = np.arange(round(_CLICK_S * rate_hz)) / rate_hz
    for at_s, size, pitch_hz in zip(times_s, sizes, pitches_hz, strict=True):
        click = _RINGING_SHARE * np.exp(-since_s / _RINGING_S) * np.sin(2 * np.pi * pitch_hz * since_s)
        click[0] = 1
        room = source[round(at_s * rate_hz) :][: len(click)]
        room += size * click[: len(room)]
    return _with_source(night, source)


def with_fence(
    night: SimulatedNight, period_s: float = 1.0, size: float = 0.4, pitch_hz: float = 1800.0
) -> SimulatedNight:
    """Add an electric fence: one click in each period, which rings where a tweek's tail does."""
    times_s = np.arange(period_s / 4, _times_s(night)[-1], period_s)
    return _with_clicks(night, times_s, np.full(len(times_s), size), np.full(len(times_s), pitch_hz))


def with_switching(
    night: SimulatedNight, clicks_per_s: float = 40.0, size: float = 0.3, seed: int = 0
) -> SimulatedNight:
    """Add ringing clicks with no rhythm and no likeness, up to a size, as from relays and loose contacts."""
    random, duration_s = np.random.default_rng(seed), _times_s(night)[-1]
    count = round(clicks_per_s * duration_s)
    times_s, sizes = random.uniform(0, duration_s, count), random.uniform(size / 15, size, count)
    return _with_clicks(night, times_s, sizes, random.uniform(1500, 2500, count))


def with_dimmer(night: SimulatedNight, size: float = 0.03) -> SimulatedNight:
    """Add a dimmer's buzz: a burst of 0.1 ms at 7 kHz in each half cycle of the night's own mains."""
    since_s = mains_turns(night.mains_hz, _times_s(night)) % 0.5 / night.mains_hz
    return _with_source(night, size * np.exp(-since_s / 1e-4) * np.sin(2 * np.pi * 7000 * since_s))


def with_gain_step(
    night: SimulatedNight, at_s: float, factor: float = 0.7, channel: str = "E"
) -> SimulatedNight:
    """Multiply one channel by a factor from a time on. With 0 it dies, and with −1 it is reversed."""
    data = night.data.copy()
    data[night.hardware.channels.index(channel), round(at_s * night.hardware.rate_hz) :] *= factor
    return replace(night, data=data)


def with_echo(night: SimulatedNight, delay_s: float = 0.02, factor: float = 0.5) -> SimulatedNight:
    """Add a late copy of the recording. With a factor of −1 this is a comb filter against hum."""
    data, delay = night.data.copy(), round(delay_s * night.hardware.rate_hz)
    data[:, delay:] += factor * night.data[:, :-delay]
    return replace(night, data=data)


def with_usual_troubles(night: SimulatedNight) -> SimulatedNight:
    """Add three kinds of tone, a fence and a dimmer, and turn the last channel's gain down half way."""
    night = with_keyed_tone(with_tone(with_tone(night), 2870.0, 0.004, wander_hz=15.0), 5900.0)
    half_s = _times_s(night)[-1] / 2
    return with_gain_step(with_dimmer(with_fence(night, 1.3)), half_s, channel=night.hardware.channels[-1])
