"""The station's health and its sferics, in their tables and on the overview."""

import json
import re
from dataclasses import replace

import interference
import numpy as np
import pandas as pd
import pytest
import soundfile

import obspy_tweek as tweek
from obspy_tweek.overview.faults import gap_finding
from obspy_tweek.overview.rose import rose_of
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
SITE = {"latitude": 48.4, "longitude": 19.6, "channels": "Z,N,E"}
STORM_DEG = 240


@pytest.fixture(scope="module")
def night():
    weather = Weather(1, strokes_per_s=2, snr_db=(36, 2), strays_per_s=0, places=((STORM_DEG, 1500),))
    return simulate_night(1, HARDWARE["wide"], 4, weather, (48.4, 19.6, 1_634_252_400.0))


def located(folder, recordings, **options):
    """Locate recordings, given by their day and time in October 2021, and return the output folder."""
    (folder / "in").mkdir()
    for start, each in recordings.items():
        soundfile.write(folder / f"in/2021-10-{start}00Z.wav", each.data.T, each.hardware.rate_hz, "FLOAT")
    tweek.locate_files(folder / "in", folder / "out", **SITE, **options)
    return folder / "out"


def test_a_sound_station_is_called_so_and_its_rose_points_at_the_storm(visit, night, tmp_path):
    out = located(tmp_path, {"14T2300": night}, sferics=True)
    page = visit(out / "index.html", (390, 720))
    text = page.locator("#health").inner_text()
    assert re.search("No fault was seen|Nothing was seen that harms", text)
    assert float(re.search(r"Second loop's gain\s+([\d.]+)", text)[1]) == pytest.approx(1, abs=0.1)
    assert f"The busiest bearing is about {STORM_DEG}°" in page.locator("#rose").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert {"health.csv", "sferics.csv", "model.zip"} <= set(page.locator(".files a").all_inner_texts())
    heard_s = pd.read_csv(out / "sferics.csv").offset_s.to_numpy()
    assert all(np.abs(heard_s - each.offset_s).min() < 1e-3 for each in night.strokes)


def test_bad_nights_stand_out_and_their_faults_are_told(visit, night, markup, tmp_path):
    kinds = {
        10: night,
        11: interference.with_tone(night, 4413),
        12: night,
        14: interference.with_gain_step(night, 0, factor=0),
        15: interference.with_gain_step(night, 0, factor=0.1, channel="Z"),
    }
    recordings = {f"{day}T23{minute}": each for day, each in kinds.items() for minute in ("00", "10")}
    out = located(tmp_path, recordings, name=markup)
    minutes = pd.read_csv(out / "health.csv")
    assert minutes.recorded_s.tolist() == [4] * 10
    assert minutes.tones_hz.notna().tolist() == [False] * 2 + [True] * 2 + [False] * 6
    assert minutes.noise_db_1[8] - minutes.noise_db_1[0] == pytest.approx(-20, abs=0.3)
    assert minutes.strokes.sum() == (tweek.read_catalogue(out).status == "ok").sum()

    page = visit(out / "index.html")
    assert page.locator(".nights .odd").all_inner_texts() == ["10-11", "10-14", "10-15"]
    text = page.locator("#health").inner_text()
    assert re.search(
        r"a tone at 441\d Hz, from 2021-10-11 23:00:00 to 23:10:04 UTC.\s+.*Move the antenna", text
    )
    assert "2021-10-14 had a dead channel" in text
    assert "20 dB less noise on channel 1 (Z)" in text
    assert "No fault" not in text and "gap" not in text
    assert page.locator("#bold, #image").count() == 0
    assert {"Tones", "Noise (dB)"} <= set(
        page.locator(".health-chart canvas").get_attribute("aria-label").split(", ")
    )


def test_brief_faults_are_told_apart_each_with_its_own_time(night, tmp_path):
    quiet = replace(night, data=np.random.default_rng(0).normal(0, 0.002, night.data.shape))
    spoilt = {
        2: interference.with_tone(quiet, 4413),
        4: interference.with_gain_step(quiet, 0, factor=0),
        5: replace(quiet, data=0 * quiet.data),
    }
    out = located(tmp_path, {f"14T230{minute}": spoilt.get(minute, quiet) for minute in range(7)})
    told = {each["kind"]: each["when"] for each in json.loads((out / "run.json").read_text())["faults"]}
    assert told == {
        kind: f"from 2021-10-14 23:0{minute}:00 to 23:0{minute}:04 UTC"
        for kind, minute in (("tones", 2), ("dead", 4), ("muted", 5))
    }


def test_a_schedule_is_no_gap_but_a_missed_turn_is():
    starts_s = 1_634_252_400.0 + 600 * np.arange(8)
    assert gap_finding(starts_s, np.full(8, 60.0)) is None
    found = gap_finding(np.delete(starts_s, 3), np.full(7, 60.0))
    assert found.text == "Nothing was recorded for 19 min, from 2021-10-14 23:21 to 23:40 UTC."


def test_an_ambiguous_sferic_counts_half_on_each_side_of_the_rose(tmp_path):
    rows = ["azimuth_deg,azimuth_ambiguous", *["358.0,false"] * 3, *["91.0,true"] * 4, ","]
    (tmp_path / "sferics.csv").write_text("\n".join(rows))
    petals = rose_of(tmp_path / "sferics.csv")["petals"]
    assert [each["text"] for each in petals] == ["0°: 3 sferics", "90°: 2 sferics", "270°: 2 sferics"]


def test_a_fault_is_named_once_though_a_loop_dies_while_it_holds(night, tmp_path):
    late = replace(night, data=np.vstack([np.roll(night.data[0], 1), night.data[1:]]))
    out = located(tmp_path, {"14T2300": late, "14T2310": interference.with_gain_step(late, 0, factor=0)})
    run = json.loads((out / "run.json").read_text())
    assert [each["electric_delay_us"] for each in run["receivers"]] == pytest.approx([21, 21], abs=10)
    assert sorted(each["kind"] for each in run["faults"]) == ["dead", "electric_delay"]
