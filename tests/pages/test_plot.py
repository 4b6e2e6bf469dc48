"""`plot` on a stretch, and its sounds."""

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek

SETTINGS = {"latitude": 48.4, "longitude": 19.6, "channels": "Z,N,E", "start": "2021-07-14T23:15:00Z"}


def plot(*words):
    return CliRunner().invoke(main, ["plot", *map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize("at", [3.0, "2021-07-14T23:15:03Z"])
def test_a_stretch_has_a_mark_at_each_tweek_in_it(recording, at):
    figure = tweek.plot_recording(recording("a.wav", 6, [1.0, 2.5, 3.5]), at, duration_s=2, **SETTINGS)
    marks, picture = figure.axes[:2]
    assert picture.get_xlim() == (2, 4)
    assert marks.lines[0].get_xdata() == pytest.approx([2.5, 3.5], abs=1e-3)
    assert [float(text.get_text().split()[0]) for text in marks.texts] == pytest.approx([1500] * 2, rel=0.03)
    levels_db = np.asarray(picture.images[0].get_array()).mean(axis=0)
    assert levels_db[len(levels_db) // 4] > np.median(levels_db) + 10


def test_a_stretch_needs_no_tweek_but_must_exist(recording, tmp_path):
    path, out = recording("a.wav", 2, []), tmp_path / "a.png"
    assert "--duration" in plot(path, "-o", out).stderr
    codes = [
        plot(path, "-o", out, *words.split()).exit_code
        for words in ("--duration 0", "--duration nan", "--duration 1 --at 9")
    ]
    assert (codes, out.exists()) == ([2, 2, 1], False)
    assert (plot(path, "-o", out, "--duration", 10).exit_code, out.exists()) == (0, True)


def test_a_sound_holds_the_tweek_and_never_replaces_or_passes_for_a_recording(recording, tmp_path):
    path, out = recording("a.wav", 3, [1.0]), tmp_path / "heard.WAV"
    assert plot(path, "-o", out).exit_code == 0
    sound, rate_hz = soundfile.read(out)
    assert (len(sound) / rate_hz, np.abs(sound).argmax() / rate_hz) == pytest.approx((0.6, 0.2), abs=0.005)
    assert plot(path, "-o", out, "--duration", 2).exit_code == 0
    assert soundfile.info(out).duration == 2
    assert [each.files for each in tweek.info(tmp_path).recordings] == [(str(path),)]
    before = path.read_bytes()
    assert (plot(path, "-o", path).exit_code, path.read_bytes()) == (2, before)
