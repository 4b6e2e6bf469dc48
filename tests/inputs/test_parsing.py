"""Numbers, angles, times and tables as people type them."""

import numpy as np
import pytest

from obspy_tweek.errors import InputError, TweekWarning
from obspy_tweek.parsing.angles import parse_angle
from obspy_tweek.parsing.cells import CellError
from obspy_tweek.parsing.numbers import parse_number, parse_numbers
from obspy_tweek.parsing.table import parse_table
from obspy_tweek.parsing.text import decode, read_text
from obspy_tweek.parsing.times import format_time, parse_time, parse_times

COLUMNS = {"time": [], "date": [], "latitude": ["lat"], "speed": [], "name": []}


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1e3", 1000),
        ("12,5", 12.5),
        ("−3", -3),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("0,125", 0.125),
        ("１２", 12),
    ],
)
def test_numbers_in_any_convention(cell, number):
    assert parse_number(cell) == number


@pytest.mark.parametrize("cell", ["1,234", "inf", "1e999", "1_0", "about 3", "#DIV/0!", "1,2,3"])
def test_what_is_ambiguous_or_no_number_is_refused(cell):
    with pytest.raises(CellError):
        parse_numbers([cell])


def test_the_column_settles_what_a_comma_means():
    assert parse_numbers(["1,234", "0,5"]).tolist() == [1.234, 0.5]
    assert parse_numbers(["1,234", "0.5"]).tolist() == [1234, 0.5]


@pytest.mark.parametrize(
    "cell", ["-35.1", "-35,1", "35°06' S", "35º 6′ 0″ s", "S35 06", "35.1 South", "-35:06:00", "-3.51E+01"]
)
def test_a_latitude_in_any_spelling(cell):
    assert parse_angle(cell, "latitude") == pytest.approx(-35.1)


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("48d24m36s", 48.41),
        ("48d 24m 36s S", -48.41),
        ("48d24mS", -48.4),
        ("48 24 36s", -48.41),
        ("48-24.6N", 48.41),
    ],
)
def test_the_letter_for_seconds_is_no_hemisphere(cell, degrees):
    assert parse_angle(cell, "latitude") == pytest.approx(degrees)


def test_the_sign_of_zero_degrees_holds_for_the_minutes():
    assert parse_angle("-0°30'", "longitude") == -0.5


@pytest.mark.parametrize("cell", ["91", "35°61'", "35 E", "-35 S", "35.5°30'"])
def test_an_impossible_latitude_is_refused(cell):
    with pytest.raises(CellError):
        parse_angle(cell, "latitude")


@pytest.mark.parametrize(
    "cell",
    [
        "2021-07-14 23:15",
        "20210714T231500Z",
        "2021-07-15T04:45:00+05:30",
        "2021-07-14 19:15:00 -0400",
        "14.07.2021 23:15:00,0",
        "7/14/2021 11:15 PM",
        "14/07/2021 23:15 UTC",
        "Wed, 14 Jul 2021 23:15:00 GMT",
        "July 15th, 2021 at 1:15 am CEST",
        "2021-07-15 01:15 Europe/Rome",
        "2021-195 23:15",
        "Thu Jul 15 01:15:00 CEST 2021",
        "Wed Jul 14 23:15:00 2021",
        "2021-07-15 01:15:00 +0200 CEST",
        "23:15 14.07.2021",
        "14.07.2021 23.15.00",
        "14/07/2021 23h15",
        "1626304500",
        "1626304500000000",
    ],
)
def test_a_time_in_any_spelling(cell):
    assert format_time(parse_time(cell)) == "2021-07-14T23:15:00Z"


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("03/04/2021 10:00", "day and month"),
        ("2021-07-14 23:15 CST", "several meanings"),
        ("2021-10-31 02:30 Europe/Rome", "clocks changed"),
        ("2021-07-14", "no time of day"),
        ("15:00.1", "spreadsheet"),
        ("2021-02-30T00:00:00Z", "not a date"),
    ],
)
def test_a_doubtful_time_names_its_cause(cell, cause):
    with pytest.raises(CellError, match=cause):
        parse_time(cell)


def test_one_row_settles_the_order_of_day_and_month():
    assert parse_times(["03/04/2021 0:00", "13/04/2021 0:00"])[0] == np.datetime64("2021-04-03")
    assert parse_times(["03/04/2021 0:00", "03/13/2021 0:00"])[0] == np.datetime64("2021-03-04")


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,speed\n2021-07-14T23:15:00Z,-35.1,1.5\n",
        "Log of time and latitude\n\nSPEED;Lat (deg);Time;\n\n1,5;35°06' S;14.07.2021 23:15;\n;;;\n",
        'sep=,\n"time", "lat", "speed"\nUTC,deg,m/s\n"2021-07-14 23:15:00", "-35,1", "1,5"',
        "Date\tTime (UTC+2)\tLat (°S)\tSpeed\n15.07.2021\t01:15\t35.1\t1.5\n",
        "time,time (local),lat,N/S,speed\n1626304500,01:15,35.1,S,1.5\n",
        "time,tz,lat,,speed\n2021-07-15 01:15,+02:00,35.1,S,1.5\n",
        "time,zone,lat,dir,speed\n2021-07-14 23:15,33U,35.1,South,1.5\n",
        "date (UTC + 2),time (hh:mm),lat (south positive),speed\n2021-07-15,01:15,35.1,1.5\n",
        "time UTC+2,lat (south negative),speed\n2021-07-15 01:15,-35.1,1.5\n",
        "time (CEST),lat,speed\nyyyy-mm-dd hh:mm,deg S,kn\n2021-07-15 01:15,35.1,1.5\n",
        "time (ISO 8601 UTC),lat (°N),speed\n2021-07-14 23:15,-35.1,1.5\n",
        "Saved at 10:00 CEST\ntime,lat,speed\n2021-07-14T23:15:00Z,-35.1,1.5\n",
        "# date time lat speed\n2021/07/14  23:15:00  -35.1  1.5\n# the end\n",
    ],
)
def test_a_table_however_it_was_saved(text):
    table = parse_table(text, "log", COLUMNS, ["time", "latitude"])
    assert table.times("time").tolist() == [1_626_304_500 * 10**9]
    assert table.angles("latitude", "latitude") == pytest.approx([-35.1])
    assert table.numbers("speed").tolist() == [1.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,speed\n1,2\n\nx,3\n", "line 4: latitude"),
        ("lat,speed\n-35,1,2\n", "line 2 has 3 cells"),
        ("lat,Lat\n1,2\n", "two columns"),
        ("lat (deg),lat (min)\n1,2\n", "two columns"),
        ("lat,lat_min\n35,6\n", "minutes of latitude"),
        ("lat (ddmm)\n35.06\n", "true degrees"),
        ("speed\n1\n", "no column latitude"),
        ("", "empty"),
    ],
)
def test_a_faulty_table_names_the_place(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text, "log", COLUMNS, ["latitude"]).angles("latitude", "latitude")


@pytest.mark.parametrize("zone", ["local", "ship time", "Eastern", "bst", "HST", "UTC+5.5"])
def test_a_doubtful_zone_in_a_header_is_not_taken_for_utc(zone):
    with pytest.raises(InputError, match="time zone"):
        parse_table(f"time ({zone})\n2021-07-14 23:15\n", "log", COLUMNS).times("time")


def test_a_zone_in_the_title_is_pointed_out():
    with pytest.warns(TweekWarning, match="read as UTC"):
        parse_table("All in UTC+2\ntime,lat\n2021-07-14 23:15,1\n", "log", COLUMNS).times("time")


def test_a_row_that_is_cut_gives_no_number():
    with pytest.warns(TweekWarning, match="line 3 is cut short"):
        table = parse_table("lat,speed\n35.1,1\n3", "log", COLUMNS)
    assert table.angles("latitude", "latitude").tolist() == [35.1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_in_any_form(encoding):
    assert decode("name = Žilina\r\n".encode(encoding), "file") == "name = Žilina\n"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("São José", "cp1252"),
        ("Харьков", "cp1251"),
        ("武汉随州站", "gbk"),
        ("鹿児島かごしま", "cp932"),
        ("서울 관측소", "cp949"),
    ],
)
def test_a_legacy_code_page_is_read_with_a_warning(name, encoding):
    with pytest.warns(TweekWarning, match="not UTF-8"):
        assert decode(f'name = "{name}"'.encode(encoding), "file") == f'name = "{name}"'


def test_a_workbook_or_a_huge_file_is_refused(folder):
    with pytest.raises(InputError, match="workbook"):
        read_text(folder.write("track.csv", b"PK\3\4\0\0"), 100)
    with pytest.raises(InputError, match="limit"):
        read_text(folder.write("track.csv", "1" * 101), 100)
