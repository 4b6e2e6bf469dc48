"""Position, axes and responses from StationXML."""

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy import signal

from obspy_tweek.errors import InputError
from obspy_tweek.io.streams import read, segments_of
from obspy_tweek.station.model import Antenna, Pose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:obspy")
RATE_HZ = 48000


def inventory(*channels):
    return Inventory([Network("XX", [Station("VLF", 48.4, 19.6, 0, channels=list(channels))])])


def channel(code, azimuth, dip=0, **more):
    return Channel(code, "", 48.4, 19.6, 0, 0, azimuth=azimuth, dip=dip, **more)


def high_pass(corner_hz, gain):
    response = Response.from_paz([0j], [-2 * np.pi * corner_hz + 0j], gain, 20000, "M/S", "COUNTS", 20000)
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = "T"
    return response


def test_position_axes_and_polarity_of_the_right_epoch(folder, make):
    data = make.noise(3)
    folder.write("a.mseed", make.seed(make.stream(data, ["JQZ", "JF1", "JF2"])))
    old, new = {"end_date": UTCDateTime(2020, 1, 1)}, {"start_date": UTCDateTime(2020, 1, 1)}
    loops = channel("JF1", 25, **new), channel("JF1", 70, **old), channel("JF2", 115)
    inventory(channel("JQZ", 0, dip=90), *loops).write(folder.path / "site.xml", "STATIONXML")
    folder.write("station.toml", 'inventory = "site.xml"')
    station = folder.segment().station
    assert station.pose == Pose(48.4, 19.6)
    assert station.antennas == (Antenna("electric"), Antenna("magnetic", 25), Antenna("magnetic", 115))
    assert np.array_equal(folder.samples(), data * [[-1], [1], [1]])


def test_a_channel_that_is_not_listed_is_named(make):
    with pytest.raises(InputError, match=r"XX\.VLF\.\.JFE"):
        segments_of(make.stream(make.noise()), inventory=inventory(channel("JFN", 0)))


def test_two_different_receivers_give_one_field_once_corrected(folder, make):
    time_s = np.arange(RATE_HZ // 4) / RATE_HZ
    field = 1e4 * signal.gausspulse(time_s - 0.125, fc=3000, bw=0.6)
    s = 2j * np.pi * np.fft.rfftfreq(len(field), 1 / RATE_HZ)
    receivers = {"JFN": (500, 1.0), "JFE": (4000, 3.0)}
    data = [
        np.fft.irfft(np.fft.rfft(field) * gain * s / (s + 2 * np.pi * hz)) for hz, gain in receivers.values()
    ]
    listed = inventory(*(channel(c, 90 * (c == "JFE"), response=high_pass(*r)) for c, r in receivers.items()))
    path = folder.write("a.mseed", make.seed(make.stream(np.round(data))))

    segment = folder.segment(inventory=listed)
    whole = segment.read(0, segment.frames)
    # The samples stay in the first channel's counts at 2 kHz.
    assert np.abs(whole - field * 2000 / np.hypot(2000, 500)).max() < 0.03 * field.max()
    assert np.allclose(segment.read(5990, 30), whole[:, 5990:6020], atol=0.01)
    (again,) = segments_of(read(path, inventory=listed), inventory=listed)
    assert np.array_equal(again.read(0, again.frames), whole)


def test_a_flat_response_only_evens_the_gains_and_keeps_clipped_tops(make):
    data = make.noise().clip(-600, 600)
    flat = [Response.from_paz([], [], gain, 2000, "M/S", "COUNTS", 2000) for gain in (1e9, 4e9)]
    listed = inventory(channel("JFN", 0, response=flat[0]), channel("JFE", 90, response=flat[1]))
    (segment,) = segments_of(make.stream(data), inventory=listed)
    assert np.array_equal(segment.read(0, 5000), data * [[1], [0.25]])
