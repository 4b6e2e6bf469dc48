"""Kp files and models' profiles."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obspy_tweek import InputError, sample_data
from obspy_tweek.catalogue.read import load
from obspy_tweek.ionosphere.kp import read_kp
from obspy_tweek.ionosphere.models import HEIGHTS_KM, read_profile

NEW_YEAR_1991_S = 662_688_000
KP = [4.0, 2.7, 1.3, 1.0, 1.0, 1.0, 0.3, 0.3]
THIRDS = [f"{round(3 * kp) / 3:.3f}" for kp in KP]
CELESTRAK = (
    "1991 01 01 2150 14 40 27 13 10 10 10  3  3 117  27  12   5   4   4   4   2   2   8 0.4 2 198 180.6\n"
)
KP_FILES = {
    "celestrak": f"BEGIN OBSERVED\n{CELESTRAK}END OBSERVED\n"
    f"BEGIN DAILY_PREDICTED\n{CELESTRAK.replace('01 21', '02 21')}",
    "celestrak in a spreadsheet": ";".join(CELESTRAK.replace(".", ",").split()),
    "celestrak csv": "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,KP_SUM,F10.7_DATA_TYPE\n"
    "1991-01-01,2150,14,40,27,13,10,10,10,3,3,117,OBS\n"
    "1991-01-02,2150,15,22,22,22,22,22,22,22,22,176,PRD\n1991-02-01,2151,18,,,,,,,,,,PRM\n",
    "gfz by day": "#YYY MM DD days days_m Bsr dB Kp1 Kp2\n"
    f"1991 01 01 21550 21550.5 2150 14 {' '.join(THIRDS)} 27 12 5 4 4 4 2 2 8 198 186.8 180.6 2\n",
    "gfz by interval": "#YYY MM DD hh.h hh._m days days_m Kp ap D\n"
    + "".join(
        f"1991 01 01 {3 * n:04.1f} {3 * n + 1.5:05.2f} 21550.0 21550.1 {kp} 9 1\n"
        for n, kp in enumerate(THIRDS)
    )
    + "1991 01 02 00.0 01.50 21551.0 21551.1 -1.000 -1 0\n",
}


def saved(folder, text):
    (folder / "file.txt").write_text(text, encoding="utf-8")
    return folder / "file.txt"


@pytest.mark.parametrize("layout", KP_FILES)
def test_every_layout_gives_the_observed_kp_and_no_forecast(tmp_path, layout):
    found = read_kp(saved(tmp_path, KP_FILES[layout])).at(NEW_YEAR_1991_S + 10_800 * np.arange(-0.5, 9))
    np.testing.assert_array_equal(found, [np.nan, *KP, np.nan])


def test_the_sample_file_has_the_great_storm_of_march_1991():
    assert read_kp(sample_data.KP).at(np.array([NEW_YEAR_1991_S + 82 * 86_400 + 4 * 3600])) == [8.7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<html>Not found</html>", "no observed Kp"),
        (CELESTRAK + CELESTRAK[:30], "line 2 is cut"),
        ("2024 05 10 15.0 15.25 33733.625 33733.635 8.000 80 0\n", "not a row of Kp"),
        (KP_FILES["celestrak csv"].replace(",27,", ",2.7,"), "whole tenths"),
    ],
)
def test_what_is_not_kp_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_kp(saved(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "height_km,density_m3\n80,1e6\n90,1e9\n",
        "90 1e9\n80 1e6\n",
        "My model\n\nNe/cm⁻³\tAltitude [m]\n1\t80000\n1000\t90000\n",
        "alt,Te,ne\nkm,K,cm^-3\n70,200,-1\n80,200,1\n90,200,1000\n",
        "Height (km),Electron number density (cm-3)\n80,1\n90,1000\n",
    ],
)
def test_a_profile_is_read_in_the_units_of_its_header(tmp_path, text):
    profile = read_profile(saved(tmp_path, text))
    assert profile[HEIGHTS_KM == 85] == pytest.approx(10**7.5)
    assert np.isnan(profile[HEIGHTS_KM < 80]).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("80,1\n90,1000\n", "density_cm3"),
        ("80000,1e6\n90000,1e9\n", "between 60 and 110 km"),
        ("h,ne\n80,1e6\n90,1e9\n80,2e6\n", "height twice"),
        ("h,ne (log m-3)\n80,6\n90,9\n", "density itself"),
    ],
)
def test_a_doubtful_profile_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_profile(saved(tmp_path, text))


CATALOGUE = "time,status,azimuth_deg,distance_km,height_km,station_lat,station_lon\n"
CATALOGUE += "1991-01-22T02:02:06Z,ok,60,2070,90,-21,9\n"
SAMPLES = [(read_kp, text) for text in KP_FILES.values()]
SAMPLES += [(read_profile, "height_km,density_m3\n80,1e6\n90,1e9\n"), (load, CATALOGUE)]


@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.sampled_from(SAMPLES), st.data())
def test_changed_bytes_give_data_or_the_products_own_error(tmp_path_factory, sample, data):
    reader, content = sample[0], sample[1].encode()
    start = data.draw(st.integers(0, len(content)))
    end = data.draw(st.integers(start, start + 6) | st.just(len(content)))
    patch = data.draw(
        st.binary(max_size=4) | st.sampled_from([b"e999", b" nan ", b"9" * 30, b"\n", b",", b"-"])
    )
    path = tmp_path_factory.getbasetemp() / "changed.txt"
    path.write_bytes(content[:start] + patch + content[end:])
    with contextlib.suppress(InputError):
        assert reader(path) is not None
