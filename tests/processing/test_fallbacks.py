"""Simulated cases that the first try gets wrong, one for each second try that the fit makes."""

from dataclasses import replace

import numpy as np
import pytest

import obspy_tweek as tweek
from obspy_tweek import sample_data
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")


@pytest.mark.parametrize(
    ("hardware", "seed", "uneven", "distance_km"),
    [
        pytest.param("unlike", 1108, True, 4080, id="the detector's second-best tail"),
        pytest.param("steep", 2102, False, 1044, id="a higher guide than the detector's"),
    ],
)
def test_a_poor_fit_is_searched_again_around(scored, hardware, seed, uneven, distance_km):
    night = simulate_night(seed, HARDWARE[hardware], 5, Weather(6, 0.2, (500, 4500), (33, 4), 2, uneven))
    rows = scored(tweek.locate(night.stream()), night)
    assert rows.distance_km.iloc[0] == pytest.approx(distance_km, rel=0.02)


def test_a_poor_fit_near_the_dip_equator_is_searched_again_with_other_dips():
    table = tweek.locate(tweek.read(sample_data.CRUISE / "1991-02-15T1410Z.mseed"))
    row = table[table.offset_s.between(572, 573)].iloc[0]
    assert row.fit_scope == "whole"
    assert row.distance_km == pytest.approx(3780, rel=0.01)


def test_a_softer_tweek_takes_over_a_storm_that_an_overloaded_one_founded(stormy, scored):
    hardware = replace(HARDWARE["overloaded"], overload=0.3)
    night = stormy((100, 3000), hardware=hardware, seed=5, snr_db=(34, 8), strokes_per_s=3.0)
    rows = scored(tweek.locate(night.stream()), night)
    assert (rows.fit_scope == "whole").sum() >= 10
    assert rows.error_share.median() < 0.01


def test_poorly_fitted_tweeks_move_to_a_storm_that_was_founded_later(scored):
    night = simulate_night(10, HARDWARE["overloaded"], 5, Weather(3, 1.5, snr_db=(30, 7), strays_per_s=4))
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) >= 20
    assert rows.error_share.max() < 0.03


def test_a_weak_tweek_founds_no_storm_under_another_sky(scored):
    night = simulate_night(5104, HARDWARE["mono"], 20, Weather())
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) > 60
    assert rows.error_share.max() < 0.1


def test_a_second_tweek_is_searched_alone_before_it_joins_the_first():
    # A guide 1 km higher makes a stroke look much like one that is 3.5 % nearer.
    shared = {"duration_s": 0.3, "latitude": 48.4, "longitude": 19.6}
    stream = tweek.simulate(3500, 250, h_prime_km=85, snr_db=36, **shared)[:1]
    second = tweek.simulate(3580, 250, h_prime_km=86, snr_db=28, **shared)[0]
    stream[0].data = np.concatenate([stream[0].data, 0.4 * second.data])
    assert tweek.locate(stream).distance_km.tolist() == pytest.approx([3500, 3580], rel=0.015)
