"""The parts of a scan, on plain arrays: the band, the whitening, what repeats, and the station's health."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt, welch

from obspy_tweek.signal import health
from obspy_tweek.signal.band import FRAME, RATE_HZ, band_for, resampled
from obspy_tweek.signal.heads import deaf_rows, find_heads, pulses_of
from obspy_tweek.signal.noise import whitened
from obspy_tweek.signal.raw_heads import treble_tilt
from obspy_tweek.signal.repeats import echo_samples, rhythms

BAND, TIMES_S = band_for(48_000), np.arange(round(8 * RATE_HZ)) / RATE_HZ
ONE_GROUP = [slice(0, None)]


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def hiss(random):
    return random.standard_normal((2, len(TIMES_S)), np.float32)


def densities(row, low_hz=1700, high_hz=6000):
    """Return a row's density in steps of 60 Hz, over that of white noise of unit variance."""
    hz, density = welch(row, RATE_HZ, nperseg=256)
    return density[(hz > low_hz) & (hz < high_hz)] * RATE_HZ / 2


def with_pulses(rows, onsets, size=60):
    for onset in onsets:
        rows[:, onset : onset + 3] += size * np.array([1, -1.5, 0.5], np.float32)
    return rows


@pytest.mark.parametrize("rate_hz", [8000, 20_000, 44_100, 48_000, 100_000, 192_000])
def test_resampling_keeps_a_tone_of_the_band_in_size_and_time(rate_hz):
    band = band_for(rate_hz)
    (found,) = resampled(np.sin(2 * np.pi * 2900 * np.arange(rate_hz) / rate_hz).astype("f4")[None], rate_hz)
    assert band.rate_hz == pytest.approx(RATE_HZ, rel=0.015)
    expected = np.sin(2 * np.pi * 2900 * np.arange(len(found)) / band.rate_hz)
    assert np.abs(found - expected)[300:-300].max() < 0.005


def test_resampling_folds_no_transmitter_into_the_band():
    transmitter = np.sin(2 * np.pi * 19_800 * np.arange(48_000) / 48_000).astype("f4")
    assert np.abs(resampled(transmitter[None], 48_000)[:, 300:-300]).max() < 1e-3


@pytest.mark.parametrize("pole", [0.0, 0.6, -0.4])
def test_coloured_noise_comes_out_white_with_unit_density(hiss, pole):
    rows, noise = whitened(lfilter([30], [1, -pole], hiss).astype("f4"), BAND, ONE_GROUP)
    assert densities(rows[0]) == pytest.approx(1, abs=0.3)
    assert rows.var() == pytest.approx(BAND.share, rel=0.1)
    assert noise.tones_hz(BAND) == []
    assert health.cut_hz(noise.floor[-1], BAND) is None


def test_sferics_are_no_part_of_the_noise(hiss, random):
    quiet = whitened(hiss, BAND, ONE_GROUP)[1]
    busy = whitened(with_pulses(hiss, random.integers(0, len(TIMES_S) - 3, 200)), BAND, ONE_GROUP)[1]
    assert busy.gains[:, 300:900] == pytest.approx(quiet.gains[:, 300:900], rel=0.15)


def test_the_loops_keep_their_ratio_and_the_electric_channel_has_a_gain_of_its_own(hiss):
    rows = np.array([100 * hiss[0], hiss[1], 0.5 * hiss[1]])
    electric, first, second = whitened(rows, BAND, [slice(0, 1), slice(1, None)])[0]
    assert second == pytest.approx(0.5 * first, abs=1e-4)
    assert electric.var() == pytest.approx(BAND.share, rel=0.1)


@pytest.mark.parametrize(
    "tone",
    [
        pytest.param(np.sin(2 * np.pi * 3210 * TIMES_S), id="steady"),
        pytest.param(np.sin(2 * np.pi * 3210 * TIMES_S + 20 * np.sin(TIMES_S)), id="wandering"),
        pytest.param(np.sin(2 * np.pi * 3210 * TIMES_S) * np.sin(np.pi * TIMES_S / 2) ** 20, id="keyed"),
    ],
)
def test_a_tone_is_named_and_turned_down_to_the_noise(hiss, tone):
    rows, noise = whitened(hiss + 10 * tone.astype("f4"), BAND, ONE_GROUP)
    assert noise.tones_hz(BAND) == pytest.approx([3210], abs=10)
    assert densities(rows[0, FRAME:-FRAME]).max() < 2
    assert densities(rows[0], 3500) == pytest.approx(1, abs=0.3)


def test_a_band_that_was_cut_away_is_named_and_is_not_raised_again(hiss):
    cut = sosfilt(butter(12, 3500, fs=RATE_HZ, output="sos"), hiss).astype("f4")
    rows, noise = whitened(cut, BAND, ONE_GROUP)
    assert health.cut_hz(noise.floor[-1], BAND) == pytest.approx(4200, abs=400)
    assert densities(rows[0], 5600).max() < 0.1


@pytest.mark.parametrize(("period_s", "jitter_s"), [(1.3, 0), (1.0, 0.002), (0.01, 5e-5)])
def test_clicks_are_told_from_sferics_by_their_rhythm(random, period_s, jitter_s):
    beats_s = np.delete(np.arange(0.2, 15, period_s), 5)  # One is hidden.
    times_s = np.append(beats_s + random.normal(0, jitter_s, len(beats_s)), random.uniform(0, 15, 150))
    sizes = np.vstack([np.tile([40.0, 15.0], (len(beats_s), 1)), random.lognormal(2, 1, (150, 2))])
    order = np.argsort(times_s)
    is_found, is_click = rhythms(times_s[order], sizes[order]) > 0, order < len(beats_s)
    assert is_found[is_click].mean() > 0.95
    assert is_found[~is_click].sum() <= 2


def test_alike_sferics_at_random_times_keep_no_rhythm(random):
    for count in (5, 30, 300, 1000) * 5:
        assert not rhythms(np.sort(random.uniform(0, 15, count)), np.ones((count, 2))).any()


@pytest.mark.parametrize(("delay", "factor"), [(320, -1.0), (50, 0.4), (3500, 0.3)])
def test_an_echo_is_timed(hiss, delay, factor):
    assert echo_samples(hiss[0] + factor * np.roll(hiss[0], delay), RATE_HZ) == delay


def test_noise_a_tone_and_a_flash_are_no_echo(hiss):
    assert not echo_samples(hiss[0], RATE_HZ)
    assert not echo_samples(hiss[0] + np.sin(2 * np.pi * 2000 * TIMES_S), RATE_HZ)
    assert not echo_samples(with_pulses(hiss, 64_000 + 900 * np.arange(2), 5000)[0], RATE_HZ)


def test_heads_are_found_at_their_onsets_and_later_hops_are_not_heads(hiss):
    onsets = np.array([5000, 5100, 40_000])
    rows = with_pulses(with_pulses(hiss, onsets), onsets + 12, 30)
    assert [onset for onset, _ in find_heads(rows, pulses_of(rows, RATE_HZ))] == pytest.approx(onsets, abs=1)


def test_a_row_that_shows_none_of_the_pulses_is_deaf(hiss):
    onsets = list(range(1000, 100_000, 5000))
    with_pulses(hiss[:1], onsets)
    assert deaf_rows(hiss, onsets, RATE_HZ).tolist() == [False, True]
    assert not deaf_rows(hiss, onsets[:3], RATE_HZ).any()


def test_the_noises_level_follows_a_step_of_gain_and_not_the_sferics(hiss, random):
    rows = with_pulses(hiss, random.integers(0, len(TIMES_S) - 3, 100))
    rows[1, 8 * health.LEVEL_STEP :] *= 0.7
    first, second = health.noise_levels(rows)
    assert second - first == pytest.approx([0] * 8 + [np.log(0.7)] * 8, abs=0.06)


def test_automatic_gain_shows_as_noise_that_ducks_after_loud_heads(hiss):
    onsets = np.arange(8000, 120_000, 12_000)
    assert not health.has_automatic_gain(with_pulses(hiss, onsets), onsets)
    for onset in onsets:
        hiss[:, onset : onset + 8000] *= 1 - 0.7 * np.exp(-np.arange(8000) / 3000)
    assert health.has_automatic_gain(hiss, onsets)


@pytest.mark.parametrize(
    ("order", "signs"),
    [([0, 1, 2], (1, 0, 1, 0)), ([0, 2, 1], (-1, 0, 1, 0)), ([1, 0, 2], (None, None, 0, None))],
)
def test_a_tail_shows_how_the_antennas_are_wired(night, order, signs):
    # In the north a tail turns anticlockwise, and is nearly round.
    made = night(0.3).tweek(0.1, size=30)
    band, rows = band_for(made.rate_hz), resampled(made.data[order].astype("f4"), made.rate_hz)
    gains, axes_rad = np.ones((3, FRAME // 2 + 1)), np.radians([np.nan, 0, 90])
    found = health.wiring_signs(rows, round(0.1 * band.rate_hz), band, gains, axes_rad)
    for value, sign in zip(found, signs, strict=True):
        assert sign is None or value == pytest.approx(sign, abs=0.4)
    assert np.isnan(health.wiring_signs(rows, 100, band, gains, axes_rad)).all()


def test_heads_that_nearly_coincide_keep_no_rhythm():
    times_s = np.array([0.1, 0.1, 0.10006, 0.7, 1.9, 2.0, 3.3])
    assert not rhythms(times_s, np.ones((len(times_s), 1), np.float32)).any()


@pytest.mark.parametrize(
    "cycles",
    [[5400 * TIMES_S + 60 * np.sin(TIMES_S / 1.5)], [4941 * TIMES_S, 4957 * TIMES_S + 1]],
    ids=["wandering", "close together"],
)
def test_tones_are_subtracted_and_leave_no_deep_notch(hiss, cycles):
    tones = sum(size * np.sin(2 * np.pi * each) for size, each in zip((8, 3), cycles, strict=False))
    rows, noise = whitened(hiss + np.float32(tones), BAND, ONE_GROUP)
    assert noise.tones_hz(BAND) == pytest.approx([cycles[0][-1] / TIMES_S[-1]], abs=40)
    assert np.min(noise.gains / noise.smooth_gains) > 0.3
    assert np.exp(np.ptp(health.noise_levels(rows)[:, 1:-1])) < 1.2


def test_a_weak_line_is_turned_down_but_not_so_that_a_loud_click_rings(hiss):
    middle = len(TIMES_S) // 2
    since_s = np.maximum(TIMES_S - TIMES_S[middle], 0)
    click = 600 * np.exp(-since_s / 3e-3) * np.sin(2 * np.pi * 1780 * since_s)
    rows, noise = whitened(
        hiss + np.float32(0.2 * np.sin(2 * np.pi * 1800 * TIMES_S) + click), BAND, ONE_GROUP
    )
    assert 0.1 < np.min(noise.gains / noise.smooth_gains) < 0.5
    before = rows[:, middle - 800 : middle - 80]
    assert np.var(before) < 1.2 * np.var(rows[:, : middle // 2])
    line = np.abs(rows[:, : middle // 2] @ np.exp(2j * np.pi * 1800 * TIMES_S[: middle // 2]))
    assert np.all(line / (middle // 2) < 0.5 * 0.2 / 2)


@pytest.mark.parametrize("log_tilt", [0.0, 0.15, -0.2])
def test_the_loops_high_cuts_are_compared_in_their_noise_beside_a_tone(random, log_tilt):
    count = 15 * 48_000
    hz, spectra = np.fft.rfftfreq(count, 1 / 48_000), np.fft.rfft(random.standard_normal((2, count)))
    spectra[1] *= 1.1 * np.exp(log_tilt * np.minimum(hz / 14_000, 1) ** 2)
    loops = np.fft.irfft(spectra).astype("f4")
    loops[0] += np.sin(2 * np.pi * 10_400 / 48_000 * np.arange(count))
    levels = np.log([[1.0], [1.1]])
    assert treble_tilt(loops, levels, 48_000) == pytest.approx(log_tilt, abs=0.03)
    assert treble_tilt(loops[:, :9000], levels, 48_000) == 0
