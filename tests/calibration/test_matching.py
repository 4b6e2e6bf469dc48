import numpy as np
import pandas as pd
import pytest

import obspy_tweek as tweek


def compared(night):
    return tweek.compare(night.catalogue, night.strokes)


def notes(comparison):
    return " ".join(comparison.notes)


@pytest.mark.parametrize("offset_s", [0.0, 0.35, -60.0, 59.99])
def test_the_clocks_offset_is_found_up_to_a_minute_either_way(night, offset_s):
    made = night(clock=lambda _: offset_s)
    comparison = compared(made)
    assert comparison.clock_offset_s == pytest.approx(offset_s, abs=3e-5)
    assert abs(comparison.matched - made.seen) <= 1
    assert abs(comparison.clock_drift_ppm) < 4 * comparison.clock_drift_sigma_ppm


@pytest.mark.parametrize(("count", "span_s"), [(80, 30), (600, 6 * 3600)])
def test_a_drift_is_followed(night, count, span_s):
    made = night(count, span_s, clock=lambda time_s: 2 - 85e-6 * time_s, others_per_s=0.5)
    comparison = compared(made)
    assert comparison.clock_drift_ppm == pytest.approx(-85, abs=2)
    assert comparison.clock_offset_s == pytest.approx(2 - 85e-6 * span_s / 2, abs=4e-6 * span_s)
    assert abs(comparison.matched - made.seen) <= 2
    assert "one clock_offset_s leaves" in notes(comparison)


def test_a_clock_that_is_set_anew_gives_stretches(night):
    made = night(240, 90, clock=lambda time_s: np.array([0.4, -0.2, 0.9, 0.9])[(time_s // 30).astype(int)])
    comparison = compared(made)
    starts_s = [stretch["start_offset_s"] for stretch in comparison.clock_stretches]
    assert starts_s == pytest.approx([0.4, -0.2, 0.9], abs=1e-4)
    assert abs(comparison.matched - made.seen) <= 3


@pytest.mark.parametrize("seed", range(4))
def test_an_unrelated_list_of_the_same_minutes_matches_nothing(night, station, seed):
    comparison = tweek.compare(night(seed=seed).catalogue, night(seed=seed + 9).strokes, station=station())
    assert (comparison.matched, comparison.clock_offset_s, comparison.settings) == (0, None, None)
    assert "more matches than chance" in notes(comparison)


def test_a_list_from_another_night_says_when_each_runs(night):
    made = night()
    made.strokes["time"] += pd.Timedelta(days=1)
    assert "strokes from 2022-03-06T11:58" in notes(compared(made))


def test_measured_distances_and_azimuths_do_not_choose_the_matches(night):
    made = night(others_per_s=100)
    honest = compared(made)
    made.catalogue[["distance_km", "azimuth_deg"]] = made.catalogue[["distance_km", "azimuth_deg"]].values[
        ::-1
    ]
    shuffled = compared(made)
    assert shuffled.matches["stroke_time"].equals(honest.matches["stroke_time"])
    assert shuffled.errors["distance_km"]["median_absolute"] > 200


def test_the_chance_figure_foretells_the_false_and_the_contested_matches(night):
    comparison = compared(night(1500, 60, seen_share=0.5, others_per_s=200))
    false = (comparison.matches["position_error_km"] > 400).sum()
    assert false + comparison.contested == pytest.approx(comparison.chance_matches, rel=0.35)
    assert abs(comparison.azimuth_offset_deg) < 0.5


def test_a_stroke_that_is_listed_twice_matches_once(night):
    made = night(others_per_s=0)
    assert tweek.compare(made.catalogue, [made.strokes, made.strokes]).matched == made.seen


def test_times_cut_to_milliseconds_still_match_and_widen_the_sigma(night):
    made = night()
    made.strokes["time"] = made.strokes["time"].dt.floor("ms")
    comparison = compared(made)
    assert abs(comparison.matched - made.seen) <= 2
    assert abs(comparison.clock_offset_s) < 2 * comparison.clock_offset_sigma_s


def test_true_sigmas_cover_as_a_normal_distribution_does(night):
    errors = compared(night(1500, 100, others_per_s=0)).errors
    assert errors["distance_km"]["scatter"] == pytest.approx(20, rel=0.1)
    for name, share in (("distance_km", 0.683), ("azimuth_deg", 0.683), ("position_km", 0.393)):
        assert errors[name]["within_1_sigma"] == pytest.approx(share, abs=0.05)


def test_rejected_rows_serve_the_clock_and_the_antennas_but_give_no_errors(night):
    made = night(measure=lambda bearing_deg, _: bearing_deg + 12)
    made.catalogue["status"] = "rejected"
    comparison = compared(made)
    assert comparison.azimuth_offset_deg == pytest.approx(12, abs=0.6)
    assert comparison.errors == {}


@pytest.mark.parametrize(("column", "flag"), [("time", "--start"), ("station_latitude", "--lat")])
def test_a_catalogue_without_times_or_a_position_is_refused(night, column, flag):
    made = night()
    with pytest.raises(tweek.InputError, match=flag):
        tweek.compare(made.catalogue.drop(columns=column), made.strokes)
