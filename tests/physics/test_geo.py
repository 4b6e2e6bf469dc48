"""The sun, geodesics and the geomagnetic field, against published values and independent programs."""

from datetime import UTC, datetime

import numpy as np
import ppigrf
import pytest
from obspy.geodetics.base import calc_vincenty_inverse

from obspy_tweek.geo.geodesic import between, destination
from obspy_tweek.geo.magnetic import field_nt
from obspy_tweek.geo.sun import solar_time_h, solar_zenith_deg


def unix_s(*date):
    return datetime(*date, tzinfo=UTC).timestamp()


def test_zenith_angle_matches_the_worked_example_of_the_nrel_algorithm():
    # It gives 50.112° with 0.016° of refraction.
    zenith_deg = solar_zenith_deg(39.742476, -105.1786, unix_s(2003, 10, 17, 19, 30, 30))
    assert zenith_deg == pytest.approx(50.128, abs=0.02)


def test_the_sundial_is_sixteen_minutes_ahead_in_early_november():
    assert solar_time_h(15, unix_s(2021, 11, 3, 11)) == pytest.approx(12 + 16.4 / 60, abs=0.01)


def test_geodesics_agree_with_vincenty_across_the_antimeridian():
    latitude, longitude, onward_deg = destination(-40, 175, 70, 3000)
    distance_m, azimuth_deg, back_deg = calc_vincenty_inverse(-40, 175, latitude, longitude)
    assert longitude < 0
    assert (distance_m, azimuth_deg, back_deg - 180) == pytest.approx((3e6, 70, onward_deg))
    assert between(-40, 175, latitude, longitude) == pytest.approx((70, 3000, onward_deg))


def test_an_unknown_argument_gives_an_unknown_answer():
    for answer in (
        *destination(10, [20, np.nan], 30, 400),
        *between(10, 20, [30, np.nan], 40),
        *field_nt([10, np.nan], 20, 0.0),
        solar_zenith_deg(10, 20, [0, np.nan]),
    ):
        assert np.isnan(answer).tolist() == [False, True]
    assert np.isnan(field_nt(10, 20, np.nan)).all()


@pytest.mark.parametrize("date", [(1991, 1, 22), (2026, 8, 9)])
def test_the_field_matches_ppigrf_all_over_the_globe(date):
    random = np.random.default_rng(1)
    latitude, longitude = random.uniform(-89.9, 89.9, 500), random.uniform(-180, 360, 500)
    expected = np.array(ppigrf.igrf(longitude, latitude, 85, datetime(*date)))[:, 0]
    error_nt = np.linalg.norm(np.array(field_nt(latitude, longitude, unix_s(*date))) - expected, axis=0)
    assert (error_nt / np.linalg.norm(expected, axis=0)).max() < np.radians(0.03)


def test_a_date_before_the_igrf_takes_its_first_epoch():
    assert field_nt(50, 10, unix_s(1850, 1, 1)) == field_nt(50, 10, unix_s(1900, 1, 1))
