"""The simulator puts in what it says, as plain spectra and peaks show it."""

import interference
import numpy as np
import pytest
from scipy.signal import find_peaks, spectrogram

import obspy_tweek as tweek
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

RATE_HZ = HARDWARE["wide"].rate_hz


@pytest.fixture(scope="module")
def quiet():
    return simulate_night(0, HARDWARE["wide"], 10, Weather(0, strays_per_s=0))


def added(changed, night):
    """Return what was added to the north loop."""
    return (changed.data - night.data)[1]


def pitches_hz(samples):
    frequencies_hz, _, power = spectrogram(samples, RATE_HZ, "hann", RATE_HZ // 4)
    return frequencies_hz[power.argmax(axis=0)]


def test_a_tone_has_its_pitch_and_wanders_as_far_as_it_is_told(quiet):
    steady = added(interference.with_tone(quiet, 4412, 0.01), quiet)
    assert set(pitches_hz(steady)) == {4412}
    assert steady.max() == pytest.approx(0.01, rel=0.01)
    wandering = pitches_hz(added(interference.with_tone(quiet, 6000, wander_hz=40), quiet))
    assert (wandering.min(), wandering.max()) == pytest.approx((5960, 6040), abs=4)


def test_a_keyed_tone_is_silent_between_its_dashes(quiet):
    keyed = added(interference.with_keyed_tone(quiet, on_s=0.5, period_s=2), quiet)
    is_on = np.abs(keyed).reshape(20, -1).max(axis=1) > 0.001
    assert np.flatnonzero(is_on).tolist() == [0, 4, 8, 12, 16]


def test_a_fence_and_a_dimmer_keep_their_rhythm(quiet):
    fence, _ = find_peaks(added(interference.with_fence(quiet, 1.25, 0.4), quiet), 0.3)
    assert np.diff(fence) / RATE_HZ == pytest.approx([1.25] * 7)
    buzz, _ = find_peaks(added(interference.with_dimmer(quiet, 0.03), quiet), 0.01, distance=100)
    assert len(buzz) == pytest.approx(2 * quiet.mains_hz * 10, abs=1.5)


def test_a_gain_steps_in_one_channel_of_a_copy(quiet):
    ratios = interference.with_gain_step(quiet, 4, 0.5, "N").data / quiet.data
    assert np.all(ratios[1, 4 * RATE_HZ :] == 0.5)
    assert np.all(ratios[1, : 4 * RATE_HZ] == 1) and np.all(ratios[::2] == 1)


def test_an_echo_is_a_late_copy(quiet):
    echo = added(interference.with_echo(quiet, 0.02, 0.5), quiet)
    assert echo[960:] == pytest.approx(0.5 * quiet.data[1, :-960], abs=1e-6)
    assert not echo[:960].any()


def samples(*place, **options):
    return np.array([trace.data for trace in tweek.simulate(*place, snr_db=None, rate_hz=48_000, **options)])


def test_polarity_turns_a_stroke_over_and_strength_scales_it():
    usual = samples(2000, strength_db=0)
    assert samples(2000, strength_db=20, polarity=1) == pytest.approx(-10 * usual, abs=1e-5)
    assert 0.05 < np.abs(usual).max() < 0.2


def test_a_strength_keeps_the_loss_with_distance():
    near, far = (np.abs(samples(distance_km, strength_db=0)).max() for distance_km in (1000, 4000))
    assert near > 2 * far  # Spreading alone gives 2.
    assert np.abs(samples(4000)).max() == pytest.approx(0.5)


def test_a_path_has_its_real_field_unless_it_is_declared_uniform():
    across_the_dip_equator = {"latitude": -10, "longitude": 0}
    real, uniform = (
        samples(4000, 10, uniform_paths=each, **across_the_dip_equator) for each in (False, True)
    )
    tail = slice(480, None)
    assert np.std((real - uniform)[:, tail]) > 0.2 * np.std(real[:, tail])
