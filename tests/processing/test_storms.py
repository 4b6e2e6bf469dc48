"""Storms in simulated nights: their labels, their faint strokes, and the side that they lie on."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from interference import with_switching
from obspy_tweek.cli.main import main

import obspy_tweek as tweek
from obspy_tweek.io.write import write_stream
from obspy_tweek.night import paths
from obspy_tweek.simulation.night import TWEEK_SNR_DB, Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")

SITE = {"latitude": 48.4, "longitude": 19.6, "channels": "Z,N,E"}
FLAGS = [f"--{key}={value}" for key, value in SITE.items()]


def assert_a_label_for_each_storm(rows, storms):
    """Nine in ten of a storm's rows share a label, and no label spans two storms."""
    assert rows.true_storm.nunique() == storms
    for _, own in rows.groupby("true_storm"):
        assert own.storm.value_counts().max() >= 0.9 * len(own)
    assert (rows.groupby("storm").true_storm.nunique() == 1).all()


@pytest.mark.parametrize("hardware", ["wide", "mono"])
def test_two_storms_on_one_bearing_stay_apart(stormy, scored, hardware):
    night = stormy((250, 1500), (250, 1900), hardware=hardware, duration_s=6, strokes_per_s=1.0)
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) >= 0.8 * len(night.strokes)
    assert_a_label_for_each_storm(rows, 2)
    assert rows.error_share.max() < 0.05


def test_a_moving_storm_keeps_its_label_across_files(stormy, tmp_path):
    for step in range(3):
        stream = stormy((250 + step, 1500 + 30 * step), duration_s=2.5).stream()
        for trace in stream:
            trace.stats.starttime += 240 * step
        write_stream(stream, tmp_path / f"take{step}.wav")
    tweek.locate_files(sorted(tmp_path.glob("*.wav")), tmp_path / "out", layers=False, **SITE)
    rows = tweek.read_catalogue(tmp_path / "out").query("status == 'ok'")
    assert rows.file.nunique() == 3
    assert rows.storm.notna().all()
    assert rows.storm.nunique() == 1
    assert np.diff(rows.groupby("file").distance_km.median()) == pytest.approx([30, 30], abs=15)


def test_a_turning_ship_sees_one_storm(stormy, scored, tmp_path):
    night = stormy((250, 1500), hardware=replace(HARDWARE["wide"], loop_spread=0.0))
    stream = night.stream()
    heading_rad = np.radians(20 + 10 * stream[0].times())
    north, east = stream[1].data, stream[2].data
    stream[1].data = north * np.cos(heading_rad) + east * np.sin(heading_rad)
    stream[2].data = east * np.cos(heading_rad) - north * np.sin(heading_rad)
    write_stream(stream, tmp_path / "ship.wav")
    start = stream[0].stats.starttime
    (tmp_path / "track.csv").write_text(
        f"time,latitude,longitude,heading\n{start},48.4,19.6,20\n{start + 5},48.4005,19.6,70\n"
    )
    table = tweek.locate(tweek.read(tmp_path / "ship.wav", channels="Z,1,2", track=tmp_path / "track.csv"))
    rows = scored(table, night)
    assert len(rows) >= 0.8 * len(night.strokes)
    assert_a_label_for_each_storm(rows, 1)
    assert rows.error_deg.max() < 3


@pytest.fixture(scope="module")
def faint(stormy, tmp_path_factory):
    """A storm with many faint strokes, among strays of which half are on its bearing."""
    night = stormy((250, 1800), duration_s=8, strokes_per_s=3.0, snr_db=(22.0, 7.0), strays_per_s=8.0)
    path = tmp_path_factory.mktemp("faint") / "night.wav"
    write_stream(night.stream(), path)
    return night, path, tweek.locate(tweek.read(path, **SITE))


def located_by_the_command(path, folder, *flags):
    result = CliRunner().invoke(main, ["locate", str(path), "-o", str(folder), "--jobs=1", *FLAGS, *flags])
    assert result.exit_code == 0, result.output
    return tweek.read_catalogue(folder)


def test_faint_strokes_are_placed_and_strays_are_not(faint, scored):
    night, _, table = faint
    rows = scored(table, night)
    assert rows.error_s.max() < 0.001
    assert_a_label_for_each_storm(rows, 1)
    weak = np.array([each.offset_s for each in night.strokes if each.snr_db < TWEEK_SNR_DB])
    assert np.mean(abs(weak[:, None] - rows.offset_s.to_numpy()).min(axis=1) < 0.001) >= 0.7
    matched = rows[rows.fit_scope == "storm"]
    assert len(matched) >= 3
    assert matched.error_share.median() < 0.015
    assert matched.height_km.to_numpy() == pytest.approx(rows.height_km.median(), abs=0.3)


def test_the_command_gives_what_locate_gives_for_a_stream(faint, tmp_path):
    _, path, table = faint
    columns = ["time", "status", "fit_scope", "storm", "distance_km", "azimuth_deg", "height_km"]
    pandas.testing.assert_frame_equal(located_by_the_command(path, tmp_path)[columns], table[columns])


def test_faint_strokes_can_be_turned_off(faint, tmp_path):
    _, path, table = faint
    tweeks = table[table.fit_scope.isin(["whole", "tail"])]
    for without in (
        tweek.locate(tweek.read(path, **SITE), faint=False),
        located_by_the_command(path, tmp_path, "--no-faint"),
    ):
        assert list(without[without.status == "ok"].time) == list(tweeks.time)


def test_an_uneven_path_across_the_dip_equator(stormy, scored):
    # The dip equator crosses this meridian near 11° N.
    night = stormy((10, 2400), site=(0.0, 10.0, 1_616_196_000.0))
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) >= 0.8 * len(night.strokes)
    assert rows.error_share.median() < 0.015
    assert (rows.error_share < 3 * rows.distance_sigma_km / rows.distance_km).all()
    assert rows.error_deg.max() < 4


def test_daylight_settles_the_side_and_toward_wins(monkeypatch):
    # With no word from the fit, only the sun can tell. It has set here, and not yet in the west.
    monkeypatch.setattr(paths.Problem, "has_both_sides", False)

    def located(time, **settings):
        stream = tweek.simulate(2500, 90, latitude=0, longitude=0, time=time, snr_db=40, rate_hz=32_000)
        return tweek.locate(stream[1:], **settings).iloc[0]

    assert located("2021-03-20T23:59:00Z").azimuth_ambiguous
    dusk = located("2021-03-20T19:12:00Z")
    assert not dusk.azimuth_ambiguous
    assert dusk.azimuth_deg == pytest.approx(90, abs=3 * dusk.azimuth_sigma_deg)
    assert located("2021-03-20T19:12:00Z", toward=260).azimuth_deg == pytest.approx(270, abs=10)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_faint_stroke_goes_to_the_storm_that_fits_it_best(stormy, scored, seed):
    # With one loop, only their waveforms tell these two storms apart.
    night = stormy((80, 1600), (100, 2000), hardware="mono", duration_s=15, seed=seed, snr_db=(25.0, 7.0))
    matched = scored(tweek.locate(night.stream()), night).query("fit_scope == 'storm' and error_s < 0.002")
    assert matched.true_storm.nunique() == 2
    assert (matched.error_share < 0.08).mean() > 0.9


def test_clicks_that_ring_make_no_storm():
    night = simulate_night(0, HARDWARE["mono"], 20, Weather(0, strays_per_s=0))
    night.data *= 0.01
    with pytest.warns(tweek.TweekWarning, match="clicks and rings"):
        table = tweek.locate(with_switching(night).stream())
    assert not (table.status == "ok").any()


def test_a_later_pulse_of_one_discharge_gets_no_second_row(night):
    built, times_s = night(4), np.arange(0.3, 3.9, 0.3)
    for at_s in times_s:
        built.tweek(at_s, size=4)
    for at_s in times_s[-3:]:
        built.tweek(at_s + 0.003, size=3)
    table = tweek.locate(built.stream(), **built.site)
    assert table[table.status == "ok"].offset_s.tolist() == pytest.approx(times_s, abs=1e-3)
