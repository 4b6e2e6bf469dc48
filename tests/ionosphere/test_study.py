"""The study of the ionosphere: its numbers."""

import sys
from datetime import UTC, datetime
from importlib.util import find_spec

import numpy as np
import pandas as pd
import ppigrf
import pytest
from made_rows import catalogue_of
from scipy.interpolate import RegularGridInterpolator

import obspy_tweek as tweek
from obspy_tweek import sample_data
from obspy_tweek.geo.sphere import unit_vectors, wrapped
from obspy_tweek.ionosphere import models
from obspy_tweek.ionosphere.density import CONVENTION, FITTED
from obspy_tweek.ionosphere.report_page import findings
from obspy_tweek.ionosphere.trends import fit_line

MINUTE_NS = 60 * 10**9
pytestmark = pytest.mark.usefixtures("without_models")


def at(text):
    return pd.Timestamp(text).value


def study(rows, **options):
    return tweek.study_ionosphere(catalogue_of(rows), **options)


def test_the_cruise_gives_back_what_the_simulation_put_in(cruise):
    found = tweek.study_ionosphere(cruise)
    assert list(found.series["count"]) == [14] + [12] * 18
    assert list(found.trends.columns) == ["group", "y", "x", "count", "slope", "slope_sigma", "intercept"]
    trends = found.trends.set_index(["y", "x", "group"]).sort_index()
    night = trends.loc["height_km", "solar_zenith_deg"].loc[["summer", "equinox"]]
    assert list(night["slope"]) == pytest.approx([0.055, 0.055], abs=0.001)
    assert list(night["intercept"] + 140 * night["slope"]) == pytest.approx(list(found.groups["height_km"]))
    assert -np.diff(found.groups["height_km"]) == pytest.approx([1.65], abs=0.05)
    assert abs(trends.loc[("height_km", "distance_km", "all"), "slope"]) < 1e-4


def test_clustered_errors_match_the_scatter_of_repeated_cruises():
    random = np.random.default_rng(3)
    series = np.repeat(np.arange(40), 10)
    x = random.uniform(105, 170, 40)[series] + random.normal(0, 3, 400)
    lines = []
    for _ in range(300):
        y = 0.055 * x + random.normal(0, 0.5, 40)[series] + random.normal(0, 0.2, 400)
        soundings = pd.DataFrame({"x": x, "y": y, "series": series, "path_number": range(400)})
        lines.append(fit_line(soundings, "y", "x"))
    assert (lines[-1].slope, lines[-1].intercept) == pytest.approx(tuple(np.polyfit(x, y, 1)))
    slopes, levels = [line.slope for line in lines], np.array([line.at(140) for line in lines])
    assert np.mean([line.slope_sigma for line in lines]) == pytest.approx(np.std(slopes), rel=0.12)
    assert levels[:, 1].mean() == pytest.approx(levels[:, 0].std(), rel=0.12)


def test_two_series_give_a_slope_but_no_error(cruise):
    found = tweek.study_ionosphere(cruise, end="1991-01-22")
    assert found.trends["slope_sigma"].isna().all()
    assert found.groups["slope"][0] > 0
    assert "needs 3 series" in found.notes["zenith"][0]


def night_rows(row, minutes, distance_km, start="1991-01-21T20:00"):
    """Return 24 tweeks from all round, whose heights rise by 0.05 km a degree of the midpoint's angle."""
    times = at(start) + np.linspace(0, minutes * MINUTE_NS, 24).astype(int)
    catalogue = catalogue_of(
        [row(time=t, azimuth_deg=75 * n % 360, distance_km=distance_km + 10 * n) for n, t in enumerate(times)]
    )
    return catalogue.assign(height_km=83 + 0.05 * catalogue["solar_zenith_deg"])


@pytest.mark.parametrize(
    ("zenith_at", "cause"), [("station", "span only 0.0"), ("midpoint", "under 1 h of the night")]
)
def test_half_a_minute_gives_no_trend_with_the_zenith_angle(row, zenith_at, cause):
    found = tweek.study_ionosphere(night_rows(row, 0.5, 1200), zenith_at=zenith_at)
    assert set(found.trends["x"]) == {"azimuth_deg", "distance_km"}
    assert found.groups[["slope", "height_km"]].isna().all(axis=None)
    assert found.checks.empty
    assert cause in found.notes["zenith"][0]
    assert len(findings(found)) == 1


def test_a_wide_span_at_one_moment_is_fitted_but_not_called_the_nights_trend(row):
    found = tweek.study_ionosphere(night_rows(row, 0.5, 3500))
    assert found.groups["slope"][0] == pytest.approx(0.05)
    assert "compares places" in found.notes["zenith"][-1]
    assert (len(found.checks), len(findings(found))) == (0, 1)


@pytest.mark.parametrize("start", ["1991-01-21T20:00", "1991-01-21T22:00"])
def test_three_hours_of_one_night_are_fitted_even_around_midnight(row, start):
    found = tweek.study_ionosphere(night_rows(row, 180, 500, start))
    assert found.groups["slope"][0] == pytest.approx(0.05)
    assert "with only 7 half hours" in found.notes["zenith"][0]
    assert np.isfinite(found.groups["slope_sigma"][0])
    assert len(found.checks)


@pytest.mark.parametrize(
    ("method", "cause"), [("waveform", "only a tweek's tail"), ("phase", "only the waveform")]
)
def test_a_missing_fitted_profile_is_put_down_to_its_cause(row, method, cause):
    assert cause in study([row(method=method)]).notes["density"][-1]


def test_a_kp_file_of_other_dates_is_named_as_the_cause(row):
    first, last = study([row(time=at("2021-07-14"))], kp=sample_data.KP, max_kp=4).notes["tweeks"]
    assert "covers their dates" in first
    assert last == "There is no tweek to study."


def test_a_series_ends_at_a_gap_and_never_mixes_stations(row):
    rows = [row(time=minute * MINUTE_NS, height_km=km) for minute, km in ((0, 89), (20, 91), (51, 88))]
    rows += [row(time=5 * MINUTE_NS, station_name="Other"), row(time=9 * MINUTE_NS, station_latitude=0)]
    series = study(rows).series
    assert list(series["count"]) == [2, 1, 1, 1]
    assert series[["height_km", "height_sigma_km"]].to_numpy()[[0, 3]].tolist() == [[90, 1], [88, 0.2]]
    assert len(study(rows, series_gap_min=40).series) == 3


@pytest.mark.parametrize(("latitude", "initials"), [(48, "wweesssseeww"), (-34, "sseewwwweess")])
def test_seasons_are_the_stations_own(row, latitude, initials):
    rows = [row(time=at(f"2021-{month:02}-15"), station_latitude=latitude) for month in range(1, 13)]
    assert "".join(name[0] for name in study(rows).tweeks["group"]) == initials


def test_a_range_of_dates_stands_apart(cruise):
    groups = tweek.study_ionosphere(cruise, groups={"storm": ("1991-02-01", "1991-02-01")}).groups
    assert dict(zip(groups["group"], groups["count"], strict=True)) == {
        "summer": 122,
        "equinox": 96,
        "storm": 12,
    }
    assert np.isnan(groups["height_km"][2])  # Its zenith angles do not reach 140°.


def test_disturbed_times_are_left_out(cruise):
    series = tweek.study_ionosphere(cruise, kp=sample_data.KP, max_kp=4).series
    assert set(range(1, 20)) - set(series["series"]) == {6, 9}
    assert len(tweek.study_ionosphere(cruise, kp=sample_data.KP, max_kp=4.33).series) == 18


def test_a_time_without_kp_is_not_taken_for_a_quiet_one(row):
    found = study([row(), row(time=at("2021-07-14"))], kp=sample_data.KP, max_kp=9)
    assert len(found.tweeks) == 1
    assert "no value for 1 of 2" in found.notes["tweeks"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_kp": 3}, "needs a file"),
        ({"kp": "missing.txt"}, "missing.txt"),
        ({"zenith_at": "source"}, "midpoint"),
        ({"map_series": 20}, "no series 20"),
        ({"groups": {"a": ("1991-01-01", "1991-02-02"), "b": ("1991-02-01", "1991-03-01")}}, "overlap"),
        ({"groups": {"all": ("1991-01-01", "1991-02-02")}}, "cannot be named"),
    ],
)
def test_wrong_settings_are_refused(cruise, options, cause):
    with pytest.raises(tweek.SettingsError, match=cause):
        tweek.study_ionosphere(cruise, **options)


def test_an_ambiguous_midpoint_is_never_used(cruise):
    found = tweek.study_ionosphere(cruise.assign(azimuth_ambiguous=True))
    assert found.zenith == "station_solar_zenith_deg"
    assert found.surface is None
    assert not {"azimuth_deg", "solar_zenith_deg"} & set(found.trends["x"])


def test_the_checks_find_a_trend_that_is_only_a_drift_in_distance(cruise):
    distance_km = 1000 + 10 * (cruise["solar_zenith_deg"] - 100)
    checks = tweek.study_ionosphere(
        cruise.assign(distance_km=distance_km, height_km=88 + distance_km / 1000)
    ).checks
    found = checks.set_index(["group", "cause", "fit"]).loc["all", "distance_km", "line"]
    span_deg = np.ptp(cruise["solar_zenith_deg"].to_numpy())
    assert list(found) == pytest.approx([0.001, 10 * span_deg, 0.01 * span_deg, 0.01 * span_deg])


def test_the_sine_wave_sees_a_drift_in_azimuth_through_north(cruise):
    turn_deg = cruise["solar_zenith_deg"] - 140
    drifting = cruise.assign(azimuth_deg=turn_deg % 360, height_km=90 + np.sin(np.radians(turn_deg)))
    found = tweek.study_ionosphere(drifting).checks.iloc[-1]
    assert (found["fit"], found["explained_km"]) == ("sine", pytest.approx(found["night_trend_km"]))


def test_the_two_densities_follow_their_formulas(row, tmp_path):
    (tmp_path / "mine.csv").write_text("Altitude (km);Ne (cm-3)\n70;0,01\n90;1000\n")
    midnight = row(time=at("1991-01-21T23:00"), h_prime_km=85.0, beta_per_km=0.8)
    found = study([midnight], profiles=tmp_path / "mine.csv")
    place = found.tweeks.iloc[0]
    field = ppigrf.igrf(place.midpoint_longitude, place.midpoint_latitude, 85, datetime(1991, 1, 22))
    density_m3 = 0.012404 * 1665.5 * (1665.5 + 27.99 * np.linalg.norm(field))
    fitted_km = 85 + np.log(density_m3 / (1.43e13 * np.exp(-0.15 * 85))) / 0.65
    mine_km = 70 + 4 * np.log10(density_m3 / 1e4)
    levels = found.density.set_index("profile")
    assert list(levels.index) == [CONVENTION, FITTED, "mine"]
    assert list(levels["density_m3"]) == pytest.approx([density_m3] * 3, rel=0.001)
    assert list(levels["height_km"]) == pytest.approx([90, fitted_km, mine_km], abs=0.01)
    above_km = levels.loc["mine", ["convention_above_km", "fitted_above_km"]]
    assert list(above_km) == pytest.approx([90 - mine_km, fitted_km - mine_km], abs=0.01)
    convention = found.profiles[found.profiles["profile"] == CONVENTION].set_index("height_km")["density_m3"]
    assert convention[91] / convention[89] == pytest.approx(10)
    assert found.notes["density"] == ["No tweek is from dusk."]


def test_a_missing_model_says_how_to_add_it(row, monkeypatch):
    for name, model in (("FIRI", models.firi), ("IRI", models.iri)):
        monkeypatch.setitem(models.MODELS, name, model)
    for module in ("pyfiri.firi", "iri2016"):
        monkeypatch.setitem(sys.modules, module, None)
    models._firi_model.cache_clear()
    models._build_iri.cache_clear()
    notes = " ".join(study([row()]).notes["density"])
    assert "pip install pyfiri" in notes
    assert 'pip install ".[iri]"' in notes


@pytest.mark.parametrize(
    ("package", "model", "height_km"), [("pyfiri", models.firi, 84), ("iri2016", models.iri, 82)]
)
@pytest.mark.parametrize(("year", "latitude"), [(1991, -21.0), (2026, 10.0)])
def test_the_models_reach_the_reflecting_density_in_the_night_d_region(
    package, model, height_km, year, latitude
):
    if find_spec(package) is None:
        pytest.skip(f"needs {package}")
    profile = model(models.Conditions(datetime(year, 1, 22, tzinfo=UTC), latitude, 0.0, 130.0))
    assert models.HEIGHTS_KM[profile > 3e7][0] == pytest.approx(height_km, abs=1.5)


@pytest.mark.parametrize(("latitude", "longitude"), [(-21, 10), (-18, 179), (-88, 0)])
def test_the_height_map_recovers_a_tilted_ionosphere_anywhere(row, latitude, longitude):
    def tilted_km(north, east):
        return 90 + 10 * unit_vectors(north, east) @ [0.1, 1, 0.3]

    station = {"station_latitude": latitude, "station_longitude": longitude}
    rows = [row(**station, azimuth_deg=a, distance_km=d) for a in range(0, 360, 45) for d in (800, 2000)]
    catalogue = catalogue_of(rows)
    catalogue["height_km"] = tilted_km(catalogue["midpoint_latitude"], catalogue["midpoint_longitude"])
    surface = tweek.study_ionosphere(catalogue).surface
    grid = np.meshgrid(surface.latitude, surface.longitude, indexing="ij")
    assert np.nanmax(np.abs(surface.height_km - tilted_km(*grid))) < 0.05
    from_station_km = 6371 * np.arccos(
        np.clip(unit_vectors(*grid) @ unit_vectors(latitude, longitude), -1, 1)
    )
    assert np.isfinite(surface.height_km[from_station_km < 880]).all()
    assert np.isnan(surface.height_km[from_station_km > 1020]).all()


def test_the_height_map_is_blank_far_from_any_midpoint(row):
    surface = study([row(azimuth_deg=azimuth, distance_km=4000) for azimuth in range(0, 360, 30)]).surface
    heights = RegularGridInterpolator((surface.latitude, surface.longitude), surface.height_km)
    assert np.isnan(heights((-21.1, 9.75)))
    assert heights((-6, wrapped(9.75, surface.centre_longitude))) == pytest.approx(90)


@pytest.mark.parametrize(
    ("distances_km", "cause"), [((500, 520, 2000), "has 2"), ((500, 1500, 3000), "one line")]
)
def test_too_few_or_collinear_midpoints_give_a_message(row, distances_km, cause):
    found = study([row(distance_km=km) for km in distances_km])
    assert found.surface is None
    assert cause in found.notes["height_map"][0]


def test_the_height_map_shows_the_series_or_window_that_is_asked_for(cruise):
    for options, series in (
        ({}, 1),
        ({"map_series": 7}, 7),
        ({"map_window": ("1991-04-06", "1991-04-06")}, 12),
    ):
        assert set(tweek.study_ionosphere(cruise, **options).surface.tweeks["series"]) == {series}


def test_a_fixed_station_gives_the_rate_and_the_rose(row):
    # Two a minute for two hours around midnight, on two nights. In mid-April the sundial keeps clock time.
    times = [at(f"2021-04-{day}T23:00:15") + n * MINUTE_NS // 2 for day in (14, 15) for n in range(240)]
    found = study([row(time=t, station_longitude=0, azimuth_ambiguous=n < 100) for n, t in enumerate(times)])
    assert list(found.night["solar_time_h"]) == [23.25, 23.75, 0.25, 0.75]
    assert list(found.night["tweeks_per_min"]) == pytest.approx([2] * 4, rel=0.01)
    assert found.rose.to_numpy().tolist() == [[60, 2000, 3000, 430], [240, 2000, 3000, 50]]


def test_a_storms_height_counts_once_and_its_faint_strokes_not_at_all(row):
    def series(**changes):
        tweeks = [row(time=n * 10**9, height_km=90 + 0.01 * (n % 2), **changes) for n in range(100)]
        faint = [row(time=n * 10**9 + 9**9, height_km=80.0, fit_scope="storm", **changes) for n in range(50)]
        return study(tweeks + faint).series.iloc[0]

    assert (series(storm="1")["count"], series(storm="1").height_km) == (100, pytest.approx(90.005))
    assert series(storm="1").height_sigma_km == pytest.approx(0.2)
    assert series().height_sigma_km == pytest.approx(0.02)


def test_storms_that_outlast_their_series_widen_a_trends_error():
    random = np.random.default_rng(4)
    series = np.repeat(np.arange(150), 4)
    storm, x = series // 5, 105 + 0.4 * series
    tweeks = pd.DataFrame({"x": x, "series": series, "path_number": storm})
    heights_km = (random.normal(0, 0.5, 30)[storm] + random.normal(0, 0.1, 600) for _ in range(150))
    lines = [fit_line(tweeks.assign(y=y), "y", "x") for y in heights_km]
    stated = np.mean([line.slope_sigma for line in lines])
    assert stated == pytest.approx(np.std([line.slope for line in lines]), rel=0.2)
