"""Each hand-written derivative against a central difference."""

import numpy as np
import pytest

from obspy_tweek.fit import unknowns as at
from obspy_tweek.fit.channels import antenna_matrix, channel_spectra
from obspy_tweek.fit.likelihood import TAPS
from obspy_tweek.fit.model import MARGIN, WHOLE, Guide, grid_for
from obspy_tweek.fit.routes import Route
from obspy_tweek.night import template as templates
from obspy_tweek.night.stack import turning_of
from obspy_tweek.signal.band import LEAD, LENGTH, RATE_HZ, band_for
from obspy_tweek.waveguide.flat import LIGHT_KM_S

GRID = grid_for(band_for(48_000))
AXES_RAD = np.radians([np.nan, 10, 85])  # The loops are not square, so that no term drops out.
CUTS = range(at.MAGNETIC_CUT.start, at.ELECTRIC_CUT.stop)
# For each unknown, a step and the share by which its derivative may err. Those of the path are themselves
# one-sided differences.
STEPS = {
    "DISTANCE": (0.25, 0.01),
    "ANGLE": (0.01, 0.001),
    "DELAY": (0.001, 0.001),
    "LEAN_ALONG": (0.1, 0.001),
    "LEAN_ACROSS": (0.1, 0.001),
    "HEIGHT": (0.004, 0.04),
    "ROUGHNESS": (0.01, 0.02),
    "DIP": (0.004, 0.05),
    "BEARING": (0.01, 0.05),
    "LOG_BETA": (0.01, 0.05),
    "CURVATURE": (0.004, 0.05),
    "LOOP_LOG_GAIN": (0.01, 0.001),
    "LOOP_DELAY_US": (0.5, 0.001),
    "LOOP_CUT": (0.01, 0.001),
    "LOOP_LEAK": (0.01, 0.001),
}


def unlikeness(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def stepped(values, place, step):
    values = values.copy()
    values[place] += step
    return values


def solved_guide(values):
    guide = Guide(Route((48.4, 19.6, 1.6e9), 250.0, (), (8.0, 20.0)), 1800.0)
    guide.solve(values, float(GRID.frequencies_hz[-1]))
    return guide


@pytest.fixture(scope="module")
def values():
    values = at.USUAL.copy()
    values[[at.DISTANCE, at.ANGLE, at.DELAY]] = 1800, np.radians(250), 0.05
    values[[at.LEAN_ALONG, at.LEAN_ACROSS]] = 0.4, -0.3
    values[[at.LOOP_LOG_GAIN, at.LOOP_DELAY_US, at.LOOP_CUT, at.LOOP_LEAK]] = 0.1, 6, 0.05, 0.08
    return values


@pytest.fixture(scope="module")
def guide(values):
    return solved_guide(values)


def test_the_table_below_leaves_no_unknown_out(guide, values):
    slopes = channel_spectra(guide, values, AXES_RAD, GRID).places
    assert set(slopes) == {*(getattr(at, name) for name in STEPS), *CUTS} == set(range(at.COUNT))


@pytest.mark.parametrize("name", STEPS)
def test_the_channels_derivative_by_an_unknown(guide, values, name):
    place, (step, share) = getattr(at, name), STEPS[name]
    # The modes are found anew at either end, so that the guide's own linear shortcut is checked too.
    low, high = (
        channel_spectra(solved_guide(own) if place in guide.shaping else guide, own, AXES_RAD, GRID).rows[
            WHOLE
        ]
        for own in (stepped(values, place, -step), stepped(values, place, step))
    )
    slope = channel_spectra(guide, values, AXES_RAD, GRID).slope(place)
    assert unlikeness(slope, (high - low) / (2 * step)) < share


@pytest.mark.parametrize("axes_rad", [AXES_RAD, AXES_RAD[1:], AXES_RAD[:2], AXES_RAD[:1]], ids=len)
def test_the_derivatives_by_the_low_cuts_for_any_antennas(guide, values, axes_rad):
    slopes = channel_spectra(guide, values, axes_rad, GRID)
    for place in CUTS:
        low, high = (
            channel_spectra(guide, stepped(values, place, step), axes_rad, GRID).rows[WHOLE]
            for step in (-0.01, 0.01)
        )
        if place in slopes.places:
            assert unlikeness(slopes.slope(place), (high - low) / 0.02) < 0.003
        else:
            assert np.array_equal(low, high)


def template_with(series):
    return templates.Template(series, turning_of(AXES_RAD, 0.9), 2000.0, 90.0, LEAD - 1.3, RATE_HZ)


@pytest.mark.parametrize(("farther_km", "higher_km"), [(0.0, 0.0), (120.0, -1.5), (-80.0, 0.7)])
def test_the_warp_lays_each_hop_on_the_storms_own(farther_km, higher_km):
    def arrivals(distance_km, height_km):
        ways_km = np.hypot(distance_km, 2 * height_km * np.arange(1, 90))
        return template.light + (ways_km - distance_km) / LIGHT_KM_S * RATE_HZ

    template = template_with(np.zeros((0, 0), "f4"))
    places = templates.warp(template, farther_km, higher_km, 0.0, LENGTH)[0]
    found = np.interp(arrivals(2000 + farther_km, 90 + higher_km), np.arange(LENGTH), places)
    assert found == pytest.approx(arrivals(2000, 90), abs=0.01)


@pytest.mark.parametrize(("farther_km", "higher_km"), [(0.0, 0.0), (120.0, -1.5)])
def test_the_warps_slopes_by_distance_and_height(farther_km, higher_km):
    def warped(more_km, rise_km):
        return templates.warp(
            template_with(np.zeros((0, 0), "f4")), farther_km + more_km, higher_km + rise_km, -9.0, LENGTH
        )

    _, by_distance, by_height = warped(0, 0)
    assert unlikeness(by_distance, (warped(10, 0)[0] - warped(-10, 0)[0]) / 20) < 0.001
    assert unlikeness(by_height, warped(0, 0.5)[0] - warped(0, -0.5)[0]) < 0.001


def test_a_strokes_rotation_is_what_the_antennas_see_of_a_turned_field():
    gains = np.array([[1], [1], [0.9]])
    before, after = (gains * antenna_matrix(angle_rad, AXES_RAD) for angle_rad in (0.7, 1.1))
    assert templates.rotation(turning_of(AXES_RAD, 0.9), 0.4) @ before == pytest.approx(after, abs=1e-5)


@pytest.fixture(scope="module")
def ringing():
    """A template of fading tones, whose slope is known exactly."""
    times = np.arange(templates.FINE * (LENGTH + 3 * MARGIN))[:, None, None] / templates.FINE
    random = np.random.default_rng(0)
    rates = -0.003 + 1j * random.uniform(0.6, 1.0, (5, 3))
    waves = np.exp(rates * times + 1j * random.uniform(0, 7, (5, 3)))
    waves[:, templates.DRIFT] /= 50
    waves[:, templates.SLOPE] = (rates * waves)[:, templates.WAVE]
    return template_with(waves.real.reshape(len(times), -1).T.astype(np.float32, "C"))


def stroke_model(template, values, amounts):
    """Return a stroke's model and its derivatives. The first samples reach back beyond the template."""
    slow = np.zeros((2, LENGTH + templates.PULSE_TAPS - 1), "f4")
    series, times = templates.series_of(template, values, slow, float(-templates.EARLY))
    taps = np.append(np.arange(TAPS), range(40, 44))
    parts, columns = (np.full((count, 3, LENGTH), np.nan, "f4") for count in (2, templates.COUNT + len(taps)))
    templates.through_pulse(series[templates.WAVE], taps, amounts, parts[0])
    templates.write_slopes(series, times, template.turning, 1, taps, amounts, parts, columns)
    return parts[0, :, 2 * LEAD :], columns[..., 2 * LEAD :]


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("FARTHER", 2.0),
        ("HIGHER", 0.02),
        ("TURNED", 0.01),
        ("LEAN_ALONG", 0.1),
        ("LEAN_ACROSS", 0.1),
        ("ELECTRIC_GAIN", 0.1),
    ],
)
def test_a_strokes_column_for_an_unknown(ringing, name, step):
    place, values, amounts = getattr(templates, name), np.zeros(templates.COUNT), np.zeros(TAPS + 4)
    values[:3], amounts[3:6] = (0, 0.2, 0.1), (0.3, 1, -0.4)
    low, high = (stroke_model(ringing, stepped(values, place, each), amounts)[0] for each in (-step, step))
    column = stroke_model(ringing, values, amounts)[1][place]
    assert unlikeness(column, (high - low) / (2 * step)) < 0.06


def test_a_strokes_columns_for_its_taps_sum_to_its_model(ringing):
    amounts = np.random.default_rng(1).normal(size=TAPS + 4)
    modelled, columns = stroke_model(ringing, np.array([30, 0.2, 0.1, 0.5, -0.3, 0.1]), amounts)
    assert unlikeness(np.tensordot(amounts, columns[templates.COUNT :], 1), modelled) < 1e-5
