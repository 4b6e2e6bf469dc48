"""The compiled kernels against plain NumPy twins."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.signal import hilbert

from obspy_tweek.fit import likelihood, limits, search
from obspy_tweek.night import heights, scores, storm, stroke
from obspy_tweek.night import template as templates
from obspy_tweek.signal import bands, branches, chirp, heads, hum, raw_heads, warped
from obspy_tweek.signal.band import LEAD
from obspy_tweek.signal.scan import LOUD_FROM, LOUD_LENGTH, SHORT_LENGTH
from obspy_tweek.waveguide.flat import LIGHT_KM_S
from obspy_tweek.waveguide.synthesis import Waves, field_parts


@pytest.fixture
def noise():
    random = np.random.default_rng(0)
    return lambda *shape: random.standard_normal(shape, np.float32)


def assert_close(found, expected, share=1e-5):
    """Single precision errs by a share of the largest value."""
    finite = np.abs(np.asarray(expected)[np.isfinite(expected)])
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * finite.max())


def local_power(rows):
    triangle = np.bartlett(27)
    return convolve1d(
        np.mean(np.square(rows, dtype=float), axis=0), triangle / triangle.sum(), mode="constant"
    )


def by_group(rows, first_loop):
    """Return the local power of each row's own group."""
    return np.array(
        [local_power(rows[:first_loop] if row < first_loop else rows[first_loop:]) for row in range(3)]
    )


def test_local_power(noise):
    rows = noise(2, 200)
    assert_close(likelihood.local_power(rows), local_power(rows))


@pytest.mark.parametrize("first_loop", [0, 1])
def test_variances_weights_and_costs(noise, first_loop):
    samples, residual, floor, share = 80 * noise(3, 200), noise(3, 200), 1 + noise(200) ** 2, 0.6
    floor[50:60] = np.inf
    known = likelihood.known_variances(samples, floor, first_loop)
    assert_close(known, floor + limits.MODEL_ERROR**2 * by_group(samples, first_loop))

    usable = np.isfinite(floor)
    variances = (known + by_group(np.where(usable, residual, 0), first_loop) / share) / 2
    weights = likelihood.weigh(residual, known, first_loop, share)
    assert_close(weights, 1 / variances)
    costs = np.where(usable, share * np.log(variances).sum(axis=0), 0)
    for first in (0, 37):
        assert likelihood.cost_of(weights, share, first) == pytest.approx(costs[first:].sum(), rel=1e-5)


def test_a_step_under_priors(noise):
    design, precision, away = (
        noise(9, 40).astype(float),
        1 + noise(8).astype(float) ** 2,
        noise(8).astype(float),
    )
    normal = design @ design.T
    covariance, pull = np.linalg.inv(normal[1:, 1:] + np.diag(precision)), normal[0, 1:] - precision * away
    step, promise, variances, log_volume = likelihood.solved(normal, precision, away, 3)
    assert_close(step, covariance @ pull, 1e-4)
    assert_close(variances, np.diag(covariance)[:3], 1e-4)
    assert promise == pytest.approx(0.5 * pull @ covariance @ pull, rel=1e-4)
    assert log_volume == pytest.approx(0.5 * np.linalg.slogdet(covariance * precision)[1], rel=1e-4)


def test_the_unexplained_share(noise):
    samples, left, weights, floor = 9 * noise(2, 50), 3 * noise(2, 50), noise(50) ** 2, 1 + noise(50) ** 2
    floor[:5] = np.inf
    hiss = 2 * 0.6 * weights[5:].sum() * floor.min()
    energies = [np.sum(rows[:, 5:] ** 2 @ weights[5:]) for rows in (left, samples)]
    expected = np.sqrt((energies[0] - limits.HISS_MARGIN * hiss) / (energies[1] - hiss))
    assert likelihood._unexplained(samples, samples - left, floor, weights, 0.6) == pytest.approx(
        expected, 1e-5
    )


@pytest.mark.parametrize("strokes", [1, 4, 5])
def test_a_banks_scores(noise, strokes):
    weighted, weights, waves, powers = (
        noise(strokes, 90),
        noise(strokes, 30) ** 2,
        noise(8, 90),
        noise(4, 30) ** 2,
    )
    matches = np.square(weighted @ waves.T).reshape(strokes, 4, 2).sum(axis=2)
    expected, chosen = matches / (weights @ powers.T), np.arange(strokes)[::-1][:3].copy()
    assert_close(scores.scores_of(weighted, weights, chosen, waves, powers), expected[chosen])
    best = np.zeros(strokes)
    scores.raise_to_best(weighted, weights, chosen, waves, powers, best)
    assert_close(best, np.where(np.isin(range(strokes), chosen), expected.max(axis=1), 0))

    shifts, farther_km = 3 * np.arange(strokes), 20.0 * np.arange(4)
    expected = expected - likelihood.student_cost(shifts / 3)[:, None] - 0.5 * ((farther_km - 30) / 25) ** 2
    window, column = divmod(expected.argmax(), 4)
    cell = scores.best_cell(weighted, weights, shifts, waves, powers, farther_km, 30.0, 25.0)
    assert cell == pytest.approx((expected.max(), shifts[window], farther_km[column]), rel=1e-4)


def test_a_heads_likely_shifts_lie_around_its_true_one_unless_it_is_spoilt(noise):
    head, rows, floor = np.zeros(96, "f4"), 0.1 * noise(1, 400), np.ones(400, "f4")
    head[32:48] = 9 * np.hanning(16) * np.cos(1.5 * np.arange(16))
    waves = np.array([head, hilbert(head).imag], "f4")
    rows[0, 112:208] += head
    given = rows, floor, 100, waves, np.sum(waves**2, axis=0, keepdims=True)
    found = set(scores.likely_shifts(*given, False))
    assert {11, 12, 13} < found < set(range(7, 18))
    assert set(scores.likely_shifts(*given, True)) == {-4, -2, -1, 0, 1, 2}


def test_two_steps_of_a_grid_share_each_sample(noise):
    rows, weights, places = noise(2, 50), noise(50).astype(float), np.linspace(0.3, 21, 50)
    shares = np.maximum(1 - np.abs(places[:, None] - np.arange(20)), 0)
    assert_close(branches._spread(rows, weights, places, 20), rows * weights @ shares)


@pytest.mark.parametrize("count", [200, 120])
def test_normal_equations_and_the_lines_between_knots(noise, count):
    columns, parts, weights = noise(4, 3, count), noise(2, 3, count), noise(3, count) ** 2
    knots, times = np.array([20, 50, 130, 200]), np.arange(count)
    triangles = np.array([np.interp(times, knots, each) for each in np.eye(len(knots))])
    design = np.concatenate([columns, *(triangle * parts for triangle in triangles)])
    expected = np.einsum("ict,jct,ct->ij", design, design, weights)
    assert_close(likelihood.normal_equations(columns, parts, weights, knots), expected)
    values = noise(len(knots), 2).astype(float)
    assert_close(likelihood.between_knots(values, knots, count), values.T @ triangles)


@pytest.fixture
def waves(noise):
    hz, parts = np.linspace(1500, 5000, 60), noise(3, 8, 60)
    sines = np.linspace(0.5, 0.999, 180).reshape(3, 60)
    parts[:, 0], parts[:, 1] = 2 * np.pi * hz / LIGHT_KM_S * (sines - 1), -1e-3
    return Waves(np.array([0.0, 5.0, 30.0]), parts), hz, sines


def test_the_searchs_weights_by_time_of_arrival(waves, noise):
    (given, hz, sines), gains, weights = waves, noise(60), noise(2, 40)
    arrivals = ((1 / sines - 1) * 70).astype(int)
    factors = gains * np.pad(weights, ((0, 0), (0, 99)))[[0, 0, 1, 1, 1, 1]][:, arrivals].swapaxes(0, 1)
    exists = np.arange(60) >= given.first_bin[:, None, None]
    expected = given.parts[:, 2:] * np.where(exists, factors, 1)
    assert_close(search._weighed(given, hz, gains, weights, 70.0).parts[:, 2:], expected)


@pytest.mark.parametrize("is_lone_loop", [False, True])
def test_the_searchs_score(waves, noise, is_lone_loop):
    def fields(parts):
        return parts[::2] + 1j * parts[1::2]

    def score(model, data):
        shares = (
            abs(np.vdot(model[..., band], data[..., band])) ** 2
            / (np.linalg.norm(model[..., band]) * np.linalg.norm(data[..., band])) ** 2
            for band in (slice(0, 25), slice(25, 60))
        )
        return -model.size / 60 * np.dot([25, 35], np.log1p(-0.95 * np.array(list(shares))))

    parts = field_parts(waves[0], 300.0) + noise(6, 60)
    if is_lone_loop:
        parts[4:] = parts[2:4]
    model, data = fields(field_parts(waves[0], 301.0)), fields(parts)
    angles_rad = np.radians(np.arange(11.25, 180, 22.5))
    by_angle = [score(np.sin(each) * model[1] + np.cos(each) * model[2], data[1]) for each in angles_rad]
    expected = score(model[0], data[0]) + (max(by_angle) if is_lone_loop else score(model[1:], data[1:]))
    energies = np.add.reduceat(abs(data) ** 2, [0, 25], axis=1).astype(float)
    gains, edges, weights = np.ones(60), np.array([0, 25, 60]), np.ones((2, 600), "f4")
    spectra = search.FieldSpectra(parts, energies, waves[1], gains, edges, weights, 16e3, is_lone_loop)
    found = search._scores_along(spectra, waves[0], 100.0, np.array([401.0]))
    assert found[0, 0] == pytest.approx(expected, rel=1e-4)
    if is_lone_loop:
        assert found[1, 0] == pytest.approx(np.degrees(angles_rad[np.argmax(by_angle)]))


def test_sampling_a_fine_table(noise):
    table, places = noise(5, 400), np.linspace(-40, 60, 77, dtype=np.float32)
    at = (places + templates.MARGIN) * templates.FINE
    assert_close(
        templates.sampled(table, places), [np.interp(at, np.arange(400), each) for each in table], 1e-4
    )


def test_a_banks_waves_are_its_storms_at_each_place_and_turned(noise):
    phases = templates.Template(noise(4, 5000), noise(2, 2), 2000.0, 90.0, 31.5, 16e3)
    farther_km, higher_km, turn = np.array([-40.0, 0, 60]), np.array([0.3, 0, -1]), noise(2, 2)
    times = [
        templates.warp(phases, *pair, 0.0, SHORT_LENGTH)[0]
        for pair in zip(farther_km, higher_km, strict=True)
    ]
    expected = np.array([turn @ templates.sampled(phases.series, own).reshape(2, 2, -1) for own in times])
    waves, powers = storm._waves_at(phases, farther_km, higher_km, turn)
    assert_close(waves, expected.reshape(6, -1))
    assert_close(powers, np.sum(expected**2, axis=(1, 2)))


def test_a_strokes_pulse_is_a_convolution(noise):
    rows, pulse, out = noise(3, 99 + templates.PULSE_TAPS), np.zeros(templates.PULSE_TAPS), noise(3, 100)
    taps = np.add.outer([0, 4, templates.PULSE_TAPS - 4], range(4)).ravel()
    pulse[taps] = noise(12)
    templates.through_pulse(rows, taps, pulse[taps], out)
    assert_close(out, [np.convolve(row, pulse, "valid") for row in rows])


def test_a_strokes_series_are_mixed_turned_and_faded(noise):
    given, turn, values, gains = noise(5, 3, 50), noise(3, 3), noise(templates.COUNT).astype(float), noise(50)
    expected = given.copy()
    amounts = values[[templates.FARTHER, templates.LEAN_ALONG, templates.LEAN_ACROSS]]
    expected[templates.WAVE] += np.tensordot(
        amounts, given[[templates.DRIFT, templates.ALONG, templates.ACROSS]], 1
    )
    expected[[templates.WAVE, templates.SLOPE]] *= 1 + gains
    assert_close(templates._mixed(given.reshape(15, 50), turn, values, gains), turn @ expected)


def test_a_later_pulse_is_found_at_its_delay_and_only_once(noise):
    wave, weights, taps = noise(2, 299 + templates.PULSE_TAPS), np.ones((2, 300), "f4"), np.arange(12)
    residual = np.array([np.convolve(row, np.eye(templates.PULSE_TAPS)[30], "valid") for row in wave], "f4")
    first = stroke._next_echo(wave, residual, weights, taps)
    assert first in (28, 29)
    assert not stroke._next_echo(wave, residual, weights, np.append(taps, first + np.arange(4)))
    assert not stroke._next_echo(wave, noise(2, 300), weights, taps)


@pytest.mark.parametrize("firsts", [[20, 30, 41], [20, 300]], ids=["dense", "sparse"])
def test_weighted_windows(noise, firsts):
    rows, floor = noise(2, 400), 1 + noise(400) ** 2
    windows, inner = np.add.outer(firsts, np.arange(60)), slice(12, -12)  # Beyond a window, it may see zeros.
    expected = (1 / (floor + 0.5 * local_power(rows)))[windows]
    weighted, weights = scores.windows_of(rows, floor, np.array(firsts), 60, 0.5)
    assert_close(weights[:, inner], expected[:, inner])
    assert_close(weighted.reshape(-1, 2, 60), rows[:, windows].swapaxes(0, 1) * weights[:, None])


def test_the_smoother_solves_the_random_walks_least_squares(noise):
    values, variances, steps = (
        each.astype(float) for each in (noise(9), 0.1 + noise(9) ** 2, 0.1 + noise(8) ** 2)
    )
    differences = np.diff(np.eye(9), axis=0)
    covariance = np.linalg.inv(np.diag(1 / variances) + differences.T / steps @ differences)
    means, spreads = heights._smoothed(values, variances, steps)
    assert_close(means, covariance @ (values / variances))
    assert_close(spreads, np.diag(covariance))


@pytest.mark.parametrize("step", [1, 2, 5, 12])
def test_a_bands_samples_and_powers(noise, step):
    data, taps = noise(2, 3001), bands.band_taps(16_000, 3500, 7500, 6e-4)
    filtered = np.array([np.convolve(row, (taps[0] + 1j * taps[1])[::-1], "valid") for row in data])
    expected = np.pad(filtered, ((0, 0), (taps.shape[1] // 2,) * 2))[:, ::step][:, : 3001 // step]
    assert_close(bands.band_samples(data, taps, 0, step, 3001 // step), expected)
    assert_close(bands.band_powers(data, taps, step), np.abs(expected) ** 2)


def test_taming_the_pulses_in_a_tail(noise):
    tail = (noise(2, 80) + 1j * noise(2, 80)).astype("c8")
    tail[:, 40] *= 30
    level = np.sum(np.abs(tail) ** 2, axis=0)
    means = np.convolve(level, np.ones(6) / 6, "valid")
    inner = np.arange(12, 68)
    gains = np.minimum(4 * np.maximum(means[inner - 12], means[inner + 6]) / level[inner], 1)
    expected, left = tail[:, inner] * gains, chirp._tame_pulses(tail)
    assert gains.min() < 0.05
    assert_close(tail[:, inner], expected)
    assert_close(left, np.sum(np.abs(tail) ** 2, axis=0))


def test_evening_out_a_tail(noise):
    tail, level = (noise(2, 80) + 1j * noise(2, 80)).astype("c8"), 40 * noise(80).astype(float) ** 2
    gains = 1 / (1 + np.convolve(level, chirp._SMOOTHING, "same") / 2 / chirp._LOUD)
    expected = tail * np.sqrt(gains)
    assert_close(chirp._even_out(tail, level), gains)
    assert_close(tail, expected)


@pytest.mark.parametrize("count", [90, 50, 0])
def test_a_tail_is_binned_on_warped_time_and_its_powers_are_summed(noise, count):
    tails, templates = ((noise(*shape) + 1j * noise(*shape)).astype("c8") for shape in ((2, count), (64, 90)))
    bins = np.sort(30 * noise(64, 90) ** 2).clip(0, 200).astype(int)
    binned = np.einsum("rt,dt,dtb->rbd", tails, templates[:, :count], np.eye(256)[bins[:, :count]])
    powers = np.sum(np.abs(np.fft.fft(binned, axis=1)) ** 2, axis=0)
    found = warped.warped_powers(tails, *warped.warps_of(templates, bins), 3, 250)
    np.testing.assert_allclose(found, powers[3:250], atol=1e-5 * powers.max())


def test_a_tails_strengths_and_the_best_of_them(noise):
    data, bank, variances = noise(2, 1500), chirp._bank(16e3), np.array([0.3, 2.0])
    tail = chirp._whitened(data, bank.taps, 50, bank.step, 250, variances)
    assert_close(tail, bands.band_samples(data, bank.taps, 50, bank.step, 250) / np.sqrt(variances)[:, None])
    level, evened = np.sum(np.abs(tail) ** 2, axis=0, dtype=float), tail.copy()
    gains = chirp._even_out(evened, level)
    powers = warped.warped_powers(evened, *bank.warps, chirp._LOW - 1, chirp._HIGH + 1)
    expected = 0.7 * powers / (bank.weights[:, :250] @ gains)
    found, cutoff, distance = chirp._strengths(tail, level, *bank.warps, bank.weights, 0.7)
    assert_close(found, expected)
    assert (cutoff - 1, distance) == divmod(expected[1:-1].argmax(), expected.shape[1])


def test_a_tails_envelope_is_a_running_mean_that_only_fades_at_the_end(noise):
    tail, window, valid = (noise(2, 80) + 1j * noise(2, 80)).astype("c8"), np.hanning(12), np.arange(80) >= 7
    cover = np.convolve(valid, window, "same") + 1e-9
    expected = np.array([np.convolve(row * valid, window, "same") * valid / cover for row in tail])
    sizes = np.linalg.norm(expected[:, 30:], axis=0)
    expected[:, 30:] *= np.minimum(1.5 * np.minimum.accumulate(sizes) / sizes, 1)
    assert_close(chirp._smoothed_envelope(tail, 7, 30, window), expected)


def test_subtracting_a_wave(noise):
    data, envelope, phases_rad = noise(2, 90), noise(2, 10) + 1j * noise(2, 10).astype(float), np.arange(50.0)
    lines = np.array([np.interp(np.arange(5, 50), 5 * np.arange(1, 11), row) for row in envelope])
    expected = data.copy()
    expected[:, 25:70] -= 2 * (lines * np.exp(1j * phases_rad[5:])).real
    chirp._subtract_wave(data, 20, 5, envelope, np.exp(1j * phases_rad))
    assert_close(data, expected)


def test_peaks(noise):
    level = 6 * noise(3000) ** 2
    highest = maximum_filter1d(level, 25, origin=4, mode="constant")  # From 16 before to 8 after.
    assert heads._peaks(level, 16, 8).tolist() == np.flatnonzero((level == highest) & (level > 16)).tolist()


@pytest.mark.parametrize("ratio", [2.0, 3.0, 6.25])
def test_exact_onsets_are_the_first_steep_samples(noise, ratio):
    raw, frames = noise(2, 4000), [500, 1501, 2702]
    for frame in frames:
        raw[:, frame : frame + 40] += 400 * np.exp(-np.arange(40) / 8)
    rough = np.round(np.array(frames) / ratio).astype(int) + np.array([-3, 0, 3])
    assert raw_heads.exact_onsets(raw, rough, ratio).tolist() == frames


def test_loudness(noise):
    raw, middles, rails = noise(2, 900), noise(2), np.array([[-2, -1], [2, 1.5]], "f4")
    first = 3 * (100 + LOUD_FROM - LEAD) - 1
    cells = raw[:, first : first + 3 * LOUD_LENGTH].reshape(2, LOUD_LENGTH, 3)
    swings, on_rail = (
        each[:, 0, :-1] for each in raw_heads._loudness(raw, np.array([100]), 3.0, middles, rails)
    )
    assert_close(swings, np.abs(cells - middles[:, None, None]).max(axis=2)[:, :-1])
    beyond = (cells <= rails[0, :, None, None]) | (cells >= rails[1, :, None, None])
    assert_close(on_rail, beyond.sum(axis=2)[:, :-1])


def test_thinning_and_the_best_comb(noise):
    data, weights = noise(2, 100), noise(100)
    assert_close(hum._thinned(data, weights, 3), data[:, :99].reshape(2, 33, 3).sum(axis=2) * weights[:99:3])
    excess, candidates_hz = noise(2000) ** 2, np.linspace(49, 51, 41)
    sums = [excess[(np.arange(1, int(1997 / hz)) * hz + 0.5).astype(int)].sum() for hz in candidates_hz]
    assert hum._best_comb(excess, 1.0, candidates_hz) == pytest.approx(
        (candidates_hz[np.argmax(sums)], max(sums))
    )


def test_the_mains_are_refined_to_a_small_part_of_a_bin():
    times_s = np.arange(8000) / 8000
    buzz = sum(np.sin(2 * np.pi * harmonic * 50.137 * times_s) for harmonic in range(1, 40, 2))
    ratios = 1 + np.abs(np.fft.rfft(buzz * np.hanning(8000))).astype("f4") ** 2
    assert hum._refined_hz(ratios, 1.0, 50.13) == pytest.approx(50.137, abs=0.001)


def test_folding_over_the_mains_cycle_and_subtracting_it(noise):
    count, bins, cycles, drift = 4000, 160, 0.01253, 2e-10
    offsets = np.arange(count) - count / 2
    places = bins / 2 * offsets * (cycles + drift * offsets / 2) % bins
    data = noise(2, count)
    window = np.hanning(count).astype("f4")
    quiet = np.where(noise(count) > -1, 1, 0).astype("f4")
    apart = np.abs((places - np.arange(bins)[:, None] + bins / 2) % bins - bins / 2)
    shares, means = np.maximum(1 - apart, 0) * window * quiet, np.empty((2, bins), "f4")
    hum._fold(data, quiet, 0, window, hum._runs(count, bins, cycles, drift, 0.0), means)
    assert_close(means, data @ shares.T / shares.sum(axis=1), 1e-3)

    series, cover = noise(2, 4, bins), noise(count)
    nearest = np.round(places).astype(int)
    cubics = np.polynomial.polynomial.polyval(
        places - nearest, series[..., nearest % bins].swapaxes(0, 1), False
    )
    expected = data - window * cover * cubics
    hum._subtract(data, 0, series, hum._runs(count, bins, cycles, drift, 0.5), window, cover)
    # A sample midway between two bins may go to either.
    clear = np.abs(places - nearest) < 0.49
    assert_close(data[:, clear], expected[:, clear], 1e-3)
