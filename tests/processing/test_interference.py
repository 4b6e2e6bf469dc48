"""A simulated night with a station's interference, or with a receiver that changes part way."""

import json
import re
from dataclasses import replace

import interference
import pandas as pd
import pytest
from scipy.signal import butter, sosfilt

import obspy_tweek as tweek
from obspy_tweek.io.write import write_stream
from obspy_tweek.simulation.receivers import HARDWARE

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")

SITE = {"latitude": 48.4, "longitude": 19.6, "channels": "Z,N,E"}
HALF_S = 15  # A block.


@pytest.fixture(scope="module")
def long(stormy):
    hardware = replace(HARDWARE["wide"], rate_hz=32_000)
    return stormy(
        (230, 1500), (130, 2200), hardware=hardware, duration_s=2 * HALF_S, strokes_per_s=0.7, strays_per_s=3
    )


@pytest.fixture(scope="module")
def short(long):
    strokes = [each for each in long.strokes if each.offset_s < HALF_S - 0.1]
    return replace(long, data=long.data[:, : HALF_S * long.hardware.rate_hz], strokes=strokes)


@pytest.fixture(scope="module")
def located(scored, tmp_path_factory):
    """Locate a night from its file. Return its scored rows, its faults by kind, and the run."""

    def locate(night):
        folder = tmp_path_factory.mktemp("station")
        write_stream(replace(night, data=night.data / 2).stream(), folder / "night.wav")
        run = tweek.locate_files(folder / "night.wav", folder / "out", layers=False, **SITE)
        assert not run.problems
        faults = {each["kind"]: each for each in json.loads((run.folder / "run.json").read_text())["faults"]}
        return scored(tweek.read_catalogue(run.folder), night), faults, run

    return locate


@pytest.fixture(scope="module")
def clean(short, located):
    return located(short)


def assert_nothing_is_lost_or_made_up(rows, night):
    assert len(rows) >= 0.9 * len(night.strokes)
    assert rows.error_s.max() < 0.002
    assert (rows.error_share < 3 * rows.distance_sigma_km / rows.distance_km).all()


def assert_honest_azimuths(rows):
    given = rows.dropna(subset="azimuth_deg")
    assert (given.error_deg < 3 * given.azimuth_sigma_deg).mean() >= 0.9


def numbers_in(text):
    return [float(each) for each in re.findall(r"\d+\.?\d*", text)]


def began_s(fault):
    """The night begins at a whole minute."""
    return int(re.search(r"\d\d:\d\d:(\d\d)", fault["when"])[1])


def test_a_sound_station_is_called_so(short, clean):
    rows, faults, run = clean
    assert_nothing_is_lost_or_made_up(rows, short)
    assert not faults
    assert "no fault was seen" in run.summary


@pytest.mark.parametrize(
    ("add", "pitch_hz", "more"),
    [
        pytest.param(interference.with_tone, 4413, {}, id="steady"),
        pytest.param(interference.with_tone, 2130, {}, id="among the tails"),
        pytest.param(interference.with_tone, 3000, {"wander_hz": 30}, id="wandering"),
        pytest.param(interference.with_keyed_tone, 5200, {"size": 0.03}, id="keyed"),
    ],
)
def test_a_tone_is_named_and_costs_no_tweek(short, located, add, pitch_hz, more):
    rows, faults, run = located(add(short, pitch_hz, **more))
    assert_nothing_is_lost_or_made_up(rows, short)
    assert rows.error_deg.median() < 2
    assert_honest_azimuths(rows)
    assert numbers_in(faults["tones"]["what"]) == pytest.approx([pitch_hz], abs=35)
    assert "no fault was seen" not in run.summary


@pytest.mark.parametrize(
    ("add", "source"), [(interference.with_fence, "electric fence"), (interference.with_dimmer, "dimmer")]
)
def test_clicks_that_repeat_are_named_and_are_neither_rows_nor_sferics(short, clean, located, add, source):
    rows, faults, run = located(add(short))
    assert_nothing_is_lost_or_made_up(rows, short)
    assert source in faults["clicks"]["what"]
    assert run.sferics <= clean[2].sferics + 5
    assert run.rejected <= clean[2].rejected + 1


@pytest.mark.parametrize(("delay_s", "factor"), [(0.02, -1.0), (0.11, 0.5)], ids=["comb filter", "echo"])
def test_an_echo_gives_no_second_row(short, located, delay_s, factor):
    rows, faults, _ = located(interference.with_echo(short, delay_s, factor))
    assert rows.error_s.max() < 0.002
    assert len(rows) >= 0.7 * len(short.strokes)
    assert numbers_in(faults["echo"]["what"]) == pytest.approx([1000 * delay_s], abs=0.2)


def test_a_band_that_was_cut_away_is_named_and_leaves_honest_sigmas(short, located):
    low_pass = butter(12, 3300, fs=short.hardware.rate_hz, output="sos")
    rows, faults, _ = located(replace(short, data=sosfilt(low_pass, short.data)))
    assert "band" in faults
    assert (rows.error_share < 3 * rows.distance_sigma_km / rows.distance_km).all()


def test_the_health_table_shows_the_tone_and_the_fence(short, clean, located):
    _, _, run = located(interference.with_fence(interference.with_tone(short)))
    (sound,), (ill,) = (pd.read_csv(each.folder / "health.csv").itertuples() for each in (clean[2], run))
    assert ill.recorded_s == HALF_S
    assert (ill.strokes, sound.strokes) == (run.located, clean[2].located)
    assert (ill.clicks, sound.clicks) == (pytest.approx(HALF_S, abs=1), 0)
    assert ill.tones_hz == pytest.approx(4413, abs=10)
    assert ill.tone_db_2 > sound.tone_db_2 + 15
    assert ill.noise_db_2 == pytest.approx(sound.noise_db_2, abs=1)
    assert set(ill.faults.split()) >= {"tones", "clicks"}


def test_a_step_of_gain_is_timed_and_allowed_for(long, located):
    # Unmended, this turns both storms by 10°.
    rows, faults, run = located(interference.with_gain_step(long, 18, 0.7))
    assert_nothing_is_lost_or_made_up(rows, long)
    assert numbers_in(faults["gain_step"]["what"]) == pytest.approx([0.7], abs=0.05)
    assert began_s(faults["gain_step"]) == pytest.approx(18, abs=1)
    assert rows[rows.offset_s > 19].error_deg.median() < 2.5
    assert_honest_azimuths(rows)
    assert rows.storm.nunique() == 2
    assert "no fault was seen" not in run.summary


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("at_s", [HALF_S, 21], ids=["between blocks", "within a block"])
def test_a_loop_that_dies_leaves_distances_and_no_wrong_azimuths(long, located, at_s):
    rows, faults, run = located(interference.with_gain_step(long, at_s, 0.0))
    assert len(rows) >= 0.75 * len(long.strokes)
    assert rows.error_share.quantile(0.9) < 0.03
    assert rows[rows.offset_s < HALF_S - 1].azimuth_deg.notna().all()
    assert_honest_azimuths(rows)
    # Within a block its channel still has pulses, and only the tails show that something changed.
    assert began_s(faults["dead" if at_s == HALF_S else "misordered"]) == pytest.approx(at_s, abs=3)
    assert "no fault was seen" not in run.summary


@pytest.mark.parametrize(("order", "kind"), [([0, 2, 1], "mirrored"), ([1, 2, 0], "misordered")])
def test_channels_that_change_places_part_way_give_no_wrong_azimuths(long, located, order, kind):
    data, first = long.data.copy(), 18 * long.hardware.rate_hz
    data[:, first:] = data[order, first:]
    rows, faults, _ = located(replace(long, data=data))
    assert began_s(faults[kind]) == pytest.approx(18, abs=3)
    assert rows[rows.offset_s < 16].azimuth_deg.notna().all()
    assert_honest_azimuths(rows)


def test_loops_that_leak_into_each_other_give_honest_azimuths(short, located):
    # This turns bearings along the loops' axes by 8°, and leaves those between them.
    rows, faults, _ = located(replace(short, data=[[1, 0, 0], [0, 1, 0.15], [0, 0.15, 1]] @ short.data))
    assert "loop_leak" in faults
    assert_honest_azimuths(rows)
