"""The networks' own formats, written here from their layouts."""

import h5py
import numpy as np
import pytest

from obspy_tweek.calibration.strokes import list_step_s, parse_strokes, read_strokes, time_step_s
from obspy_tweek.errors import InputError, TweekWarning

START_NS = 1_626_304_500 * 10**9


@pytest.mark.parametrize(
    "text",
    [
        "0 2021 7 14 23 15 0 5123000 -8.25 -71.5 -12 0 8 9 120.5 0.4 0.4 0.6 5.0 10.2 0.0 0 1 0 1",
        "1\t2021\t07\t14\t23\t15\t00\t005123000\t-8.2500\t-71.5000\t+9\t1",
        "# UALF\n2 17 2021 7 14 23 15 0 5123000 -8.25 -71.5 0 0 -12\nKEEP ALIVE",
        "2021-07-14 23:15:00.005123000 pos;-8.25;-71.5;0 str;0.00 dev;9000 sta;10;24;226,529,391",
        "0 -8.250,-71.500 1626304500.005123 0.01 0.16 5",
        "A storm 0 -8.250,-71.500 2021-07-14_23:15:00.005123 0.01 0.16 5\nR site 900.0 12.0\nE\nQ 1 1",
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_list_without_a_header(text):
    assert parse_strokes(f"{text}\n{text}\n", "a.txt").tolist() == [(START_NS + 5_123_000, -8.25, -71.5)] * 2


def test_a_line_that_is_cut_is_named():
    with pytest.warns(TweekWarning, match="line 2"):
        assert (
            len(parse_strokes("0 2021 7 14 23 15 0 5123000 -8.25 -71.5 3\n0 2021 7 14 23 15 0 9 -8.2", "a"))
            == 1
        )


@pytest.mark.parametrize("marked", [True, False])
def test_glms_groups_give_a_stroke_for_each_glow(tmp_path, marked):
    times_s, step_s = np.array([-0.3, 15.0, 15.002, 15.004, 15.002, 15.06]), 25 / 65535
    with h5py.File(tmp_path / "OR_GLM-L2-LCFA_G16.nc", "w") as file:
        file["group_time_offset"] = np.round((times_s + 5) / step_s).astype("u2").view("i2")
        packing = {"scale_factor": np.float32([step_s]), "add_offset": np.float32([-5])}
        packing |= {"units": np.bytes_("seconds since 2021-07-14 23:15:00.000")}
        file["group_time_offset"].attrs.update(packing | ({"_Unsigned": np.bytes_("true")} if marked else {}))
        file["group_lat"], file["group_lon"] = np.float32([[0, 1, 2, 3, 4, 5], [-70] * 6])
        file["group_parent_flash_id"], file["group_energy"] = np.int16(
            [[1, 2, 2, 2, 3, 2], [5, 5, 90, 50, 5, 60]]
        )
    strokes = read_strokes(tmp_path)
    assert strokes["latitude"].tolist() == [0, 2, 4, 5]
    assert (strokes["time_ns"] - START_NS) / 1e9 == pytest.approx(times_s[[0, 2, 4, 5]], abs=step_s)
    assert list_step_s(tmp_path, strokes["time_ns"]) == 0.002


def test_another_netcdf_file_is_refused(tmp_path):
    h5py.File(tmp_path / "a.nc", "w").close()
    with pytest.raises(InputError, match="not a GLM file"):
        read_strokes(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("step_s", "count", "words"), [(60, 3, "minutes"), (1, 50_000, "seconds"), (0.1, 9, "0.01 s")]
)
def test_coarse_times_are_named_however_many_share_them(step_s, count, words):
    time_ns = START_NS + np.sort(np.arange(count) % 3) * round(step_s * 1e9)
    with pytest.raises(InputError, match=f"{words}.*too coarse"):
        time_step_s(time_ns, "a.csv")
