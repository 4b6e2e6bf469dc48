"""What `info` says, and what it warns of."""

import re

import numpy as np
import pytest
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek
from obspy_tweek.station.settings import KEYS

NIGHT = "20210714_231500.wav"


def run(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)])


def test_a_name_that_the_outputs_code_page_lacks_is_escaped(folder, make):
    folder.write(NIGHT, make.wav(make.noise(1)))
    result = CliRunner(charset="cp1252").invoke(main, ["info", str(folder.path), "--name", "Łeba"])
    assert (result.exit_code, "\\u0141eba" in result.stdout) == (0, True)


def test_each_setting_is_shown_with_its_origin(folder, make):
    folder.write(NIGHT, make.wav(make.noise(3)))
    toml = folder.write("station.toml", 'channels = "z, ns, ew"')
    result = run(folder.path, "--lat", "-35 06", "--lon", "19,6")
    assert (result.exit_code, result.stderr) == (0, "")
    for line in (
        "48000 Hz  [from the header]",
        "2021-07-14T23:15:00Z  [from the file's name]",
        "-35.10000, 19.60000  [from a flag or keyword]",
        f"Z, NS, EW  [from {toml}]",
        "azimuth and source",
    ):
        assert line in result.stdout


def test_every_setting_has_a_flag():
    assert [
        key for key in (*KEYS, "station") if f"--{key.replace('_', '-')}" not in run("--help").stdout
    ] == []


def test_the_exit_status_tells_a_bad_input_from_bad_settings(folder, make):
    folder.write(NIGHT, make.wav(make.noise()))
    folder.write("empty.wav", b"")
    result = run(folder.path)
    assert (result.exit_code, NIGHT in result.stdout, "empty.wav is empty" in result.stderr) == (
        1,
        True,
        True,
    )
    result = run(folder.path, "--channels", "Q")
    assert (result.exit_code, result.stdout) == (2, "")


@pytest.mark.parametrize(
    ("spoil", "longitude", "cause"),
    [
        (lambda data: data.clip(-1200, 1200) * [[20], [20]], 0, "clips in channel"),
        (lambda data: np.where(np.arange(5000) % 999, data, -32768), 0, "clips in channel"),
        (lambda data: data * [[1], [0]], 0, r"dead channel 2 \(E\)"),
        (lambda data: data // [[100], [1]], 0, r"dead channel 1 \(N\)"),
        (lambda data: data[[0, 0]], 0, "one signal in both"),
        (lambda data: data, 180, "by day"),
    ],
)
def test_what_will_hurt_is_warned_of(folder, make, spoil, longitude, cause):
    path = folder.write(NIGHT, make.wav(spoil(make.noise())))
    with pytest.warns(tweek.TweekWarning) as caught:
        (recording,) = tweek.info(path, channels="N,E", latitude=10, longitude=longitude).recordings
    assert len(caught) == len(recording.warnings)
    assert all(re.search(cause, str(warning.message)) for warning in caught)


def test_nans_are_counted(folder, make):
    data = make.noise().astype(float)
    data[0, 10:15] = np.nan
    with pytest.warns(tweek.TweekWarning, match="5 samples that are NaN"):
        tweek.info(folder.write("a.wav", make.sound(data, subtype="FLOAT")))
