"""Where a station's settings come from, and what they do."""

import json
import pickle
import tomllib
from datetime import datetime

import numpy as np
import obspy
import pytest

from obspy_tweek.errors import SettingsError
from obspy_tweek.station.model import Antenna, Pose
from obspy_tweek.station.settings_file import read_settings, settings_toml

TIMED = "20210714_231500.wav"
TRACK = "time,lat,lon,heading\n2021-07-14T23:14:00Z,10,179,350\n2021-07-14T23:18:00Z,14,187,30\n"


def test_a_flag_wins_over_the_nearest_file_which_wins_over_the_header(folder, make):
    header = [(b"inf1", b"glat=1 glon=2")]
    folder.write("a/b/take.wav", make.wav(make.noise(), before=header))
    assert folder.segment().station.pose == Pose(1, 2)
    folder.write("station.toml", "latitude = 3\nlongitude = 4\nname = 'far'")
    assert folder.segment().station.pose == Pose(3, 4)
    folder.write("a/STATION.TOML", "latitude = 5\nlongitude = 6")
    assert (folder.segment().station.pose, folder.segment().station.name) == (Pose(5, 6), "")
    assert folder.segment(lat=7).station.pose == Pose(7, 6)
    assert folder.segment(station=folder.path / "station.toml").station.pose == Pose(3, 4)


@pytest.mark.parametrize(
    "text",
    [
        'latitude = -35.1\nlongitude = -9.9\nchannels = ["Z", "N", "17deg"]\nstart = 2021-07-14T23:15:00Z',
        '[Station]\nLAT = "35°06\' S"\nLon = 350.1\nChannels = "z, n, 17 deg"\n'
        "Start = 2021-07-15T01:15:00+02:00",
        "lat = 35°06' S  # by GPS\nlon: -9,9\nchannels = [\n z, n,  # the bow\n 17°]\n"
        "start = 14.07.2021 23:15",
        "My station\nlatitude\u00a0= “−35,1”\nlongitude = 9 54 W\nchannels = Z; N; 17,0deg\n"
        "start = 2021-07-14 23:15:00",
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken for a title")
def test_settings_however_they_were_typed(folder, make, text):
    assert read_settings(folder.write("station.toml", text.encode("utf-16"))).values == {
        "latitude": pytest.approx(-35.1),
        "longitude": pytest.approx(-9.9),
        "channels": ("Z", "N", "17deg"),
        "start": make.start_ns,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lattitude = 3", 'Did you mean "latitude"'),
        ("latitude = 3", "needs both"),
        ("latitude = 95\nlongitude = 0", "out of range"),
        ("lat = 1\nlatitude = 2", "twice"),
        ("latitude 3\nlongitude = 1", "line 1"),
        ('channels = ["Z", "Q"]', "not a channel"),
        ('channels = ["N", "EW"]', "same axis"),
        ('channels = ["x", "x"]', "every channel"),
        ("gains = [1, 0]", "zero"),
        ("rate = 48", "samples a second"),
        ("start = 2021-07-14", "no time of day"),
        ('start = "03/04/2021 10:00"', "ambiguous"),
        ('track = "none.csv"', "not a file"),
        ('inventory = "station.toml"', "as an inventory"),
        ("#" * 200_000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_settings_name_the_file_and_the_cause(folder, make, text, cause):
    folder.write(TIMED, make.wav(make.noise()))
    folder.write("station.toml", text)
    with pytest.raises(SettingsError, match=cause) as caught:
        folder.open()
    assert "station.toml" in str(caught.value)


def test_channels_and_gains_follow_the_files_order(folder, make):
    data = make.noise(4)
    folder.write("take.wav", make.wav(data))
    settings = {"channels": "NS,EW,x,Z", "gains": [1, 2, 1, -1]}
    loops = Antenna("magnetic", 270), Antenna("magnetic", 0)
    assert folder.segment(**settings).station.antennas == (*loops, Antenna("electric"))
    assert np.array_equal(folder.samples(**settings), [data[0], 2 * data[1], -data[3]])


def test_a_file_that_does_not_fit_the_settings_costs_only_itself(folder, make):
    folder.write("two.wav", make.wav(make.noise(2)))
    folder.write("three.wav", make.wav(make.noise(3)))
    inputs = folder.open(channels="N,E")
    assert len(inputs.segments) == 1
    assert "three.wav has 3 channels" in str(inputs.problems[0])


@pytest.mark.parametrize(
    "start",
    [
        "2020-01-01 00:00",
        datetime(2020, 1, 1),
        obspy.UTCDateTime(2020, 1, 1),
        np.datetime64("2020-01-01T00:00:00"),
    ],
    ids=type,
)
def test_start_rate_and_clock_offset_replace_the_files_own(folder, make, start):
    folder.write(TIMED, make.wav(make.noise()))
    segment = folder.segment(start=start, clock_offset_s=1.5, rate="44.1 kHz")
    assert (segment.pieces[0].start_ns, segment.rate_hz) == (1_577_836_798_500_000_000, 44100)


def test_one_start_for_two_recordings_is_refused(folder, make):
    folder.write("a.wav", make.wav(make.noise()))
    folder.write("b.wav", make.wav(make.noise()))
    with pytest.raises(SettingsError, match=r"both .*a\.wav and .*b\.wav"):
        folder.open(start="2021-07-14T23:15:00Z")


def test_a_track_is_interpolated_across_north_and_the_antimeridian(folder, make):
    folder.write(TIMED, make.wav(make.noise()))
    folder.write("logs/track.csv", TRACK)
    folder.write("station.toml", 'channels = [1, 2]\ntrack = "logs\\track.csv"')
    station = pickle.loads(pickle.dumps(folder.segment())).station
    assert station.pose_at(make.start_ns) == Pose(11, -179, 0)
    assert "too far" in folder.warned  # No ship is this fast.
    assert "\n" not in folder.warned


def test_a_track_is_never_extrapolated(folder, make):
    folder.write("20210714_232000.wav", make.wav(make.noise()))
    segment = folder.segment(track=folder.write("track.csv", TRACK))
    assert segment.station.pose_at(segment.pieces[0].start_ns) == Pose()
    assert "after the track ends" in folder.warned


def test_a_flags_position_wins_over_a_files_track_but_keeps_its_heading(folder, make):
    folder.write(TIMED, make.wav(make.noise()))
    folder.write("track.csv", TRACK)
    folder.write("station.toml", 'track = "track.csv"')
    assert folder.segment(latitude=1, longitude=2).station.pose_at(make.start_ns) == Pose(1, 2, 0)


def test_two_fixes_for_one_time_are_refused(folder, make):
    folder.write(TIMED, make.wav(make.noise()))
    with pytest.raises(SettingsError, match="line 4: another fix"):
        folder.open(track=folder.write("track.csv", TRACK + "2021-07-14T23:14:00Z,20,179,350\n"))


def test_a_segment_carries_only_its_part_of_a_long_track(folder, make):
    folder.write(TIMED, make.wav(make.noise()))
    rows = "".join(f"{1_626_300_000 + second},1,2\n" for second in range(6000))
    assert len(pickle.dumps(folder.segment(track=folder.write("track.csv", "time,lat,lon\n" + rows)))) < 3000


def test_the_settings_used_give_the_same_station_again(folder, make):
    folder.write("in/take.wav", make.wav(make.noise(), before=[(b"inf1", b"glat=1 glon=2")]))
    first = folder.open(
        name='A "β" \\', channels="z,17.5deg", gains="1,-2", start="2021-07-14 23:15:00.25", toward="SW"
    )
    (used,) = json.loads(json.dumps(first.settings_used))
    text = settings_toml(used["settings"])
    assert tomllib.loads(text) == used["settings"]
    folder.write("in/station.toml", text)
    assert folder.segment().pieces[0].fingerprint == first.segments[0].pieces[0].fingerprint
    assert folder.segment(gains="1,2").pieces[0].fingerprint != first.segments[0].pieces[0].fingerprint


@pytest.mark.parametrize(
    ("typed", "seconds"), [("350 ms", 0.35), ("-2 h", -7200), ("1,5 min", 90), ("3s", 3)]
)
def test_a_clock_offset_may_have_a_unit(folder, typed, seconds):
    settings = read_settings(folder.write("station.toml", f"clock_offset_s = {typed}"))
    assert settings.values["clock_offset_s"] == pytest.approx(seconds)


def test_a_start_with_a_short_year_is_not_taken_for_unix_time(folder):
    with pytest.raises(SettingsError, match="ambiguous"):
        read_settings(folder.write("station.toml", "start = 210714231500"))


def test_a_fix_that_lost_its_sign_is_pointed_out(folder, make):
    folder.write(TIMED, make.wav(make.noise()))
    folder.open(track=folder.write("track.csv", TRACK.replace(",10,179", ",-14,187")))
    assert "line 3: the row has a position too far" in folder.warned
