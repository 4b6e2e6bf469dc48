"""Programs written against a release keep working, and what it stored still opens.

Each folder `release_…/` holds that release's interface, and what it wrote for simulated tweeks, without the
large pages and pictures. Never write these files again with later code. Both have `locate night -o out`.
Release 0.2.0 also has `live night -o nights`, `combine … -o pooled` and `compare porto pooled -o check`.
"""

import ast
import csv
import dataclasses
import inspect
import json
import shutil
import typing
from importlib.metadata import entry_points
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek
from obspy_tweek import sample_data
from obspy_tweek.ionosphere.figures.panels import PANELS

RELEASES = {number: Path(__file__).with_name(f"release_{number}") for number in ("0_1_0", "0_2_0")}
INTERFACES = {number: json.loads((path / "interface.json").read_text()) for number, path in RELEASES.items()}
since_0_2_0 = pytest.mark.parametrize("release", ["0_2_0"], indirect=True)


def each_of(kind):
    listed = {
        f"{number}-{name}": (name, form)
        for number, all_kinds in INTERFACES.items()
        for name, form in all_kinds.get(kind, {}).items()
    }
    return pytest.mark.parametrize(("name", "released"), listed.values(), ids=list(listed))


def run(command):
    assert CliRunner().invoke(main, command.split(), catch_exceptions=False).exit_code == 0


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(params=RELEASES)
def release(request, tmp_path, monkeypatch):
    """Return a release's folder, and work in a copy of it."""
    shutil.copytree(RELEASES[request.param], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return RELEASES[request.param]


@each_of("functions")
def test_a_function_takes_the_same_arguments_with_the_same_defaults(name, released):
    old = ast.parse(f"def f{released}: pass").body[0].args
    signature = inspect.signature(attrgetter(name)(tweek))
    new = signature.parameters
    positional = [key for key, each in new.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old.args)] == [each.arg for each in old.args]

    required = len(old.args) - len(old.defaults)
    more = [0, 0] if old.vararg else []
    named = dict(zip((each.arg for each in old.kwonlyargs), old.kw_defaults, strict=True))
    keywords = [key for key, default in named.items() if default is None]
    signature.bind(*range(required), *more, **dict.fromkeys([*keywords, "any"] if old.kwarg else keywords))
    optional = zip(old.args[required:] + old.kwonlyargs, old.defaults + old.kw_defaults, strict=True)
    for argument, default in optional:
        assert default is None or new[argument.arg].default == ast.literal_eval(default)


@pytest.mark.parametrize("interface", INTERFACES.values(), ids=list(INTERFACES))
def test_results_errors_and_settings_keep_their_names(interface):
    for name, fields in interface["results"].items():
        kind = getattr(tweek, name)
        assert set(fields.split()) <= {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    for name, bases in interface["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(tweek, name).__mro__}
    assert set(interface["settings"].split()) <= set(tweek.StationSettings.__annotations__)
    assert set(interface.get("filters", "").split()) <= set(tweek.Filters.__annotations__)
    assert [name for name in interface.get("names", "").split() if not hasattr(tweek, name)] == []


@each_of("commands")
def test_a_command_keeps_its_flags(name, released):
    flags = {flag for option in main.commands[name].params for flag in option.opts + option.secondary_opts}
    assert set(released.split()) <= flags


@each_of("choices")
def test_a_flag_keeps_its_choices(name, released):
    command, flag = name.split()
    (option,) = (each for each in main.commands[command].params if flag in each.opts)
    assert set(released.split()) <= set(option.type.choices)


@each_of("inner_results")
def test_a_result_within_a_result_keeps_its_fields(name, released):
    outer, field = name.split(".")
    kind = typing.get_args(typing.get_type_hints(getattr(tweek, outer))[field])[0]
    assert set(released.split()) <= {each.name for each in dataclasses.fields(kind)}


@each_of("plugins")
def test_obspy_still_finds_each_plugin(name, released):
    assert all(entry_points(group=name)[plugin] for plugin in released.split())


def test_the_panels_and_the_sample_data_keep_their_names():
    assert set(INTERFACES["0_2_0"]["panels"].split()) <= set(PANELS)
    assert all(getattr(sample_data, name).exists() for name in INTERFACES["0_2_0"]["sample_data"].split())


def check_values(table, path):
    for row, (_, read) in zip(rows_of(path), table.iterrows(), strict=True):
        assert read["time"] == pd.Timestamp(row["time"])
        for name in row:
            if name.endswith(("_km", "_deg", "_hz", "_us", "itude")):
                assert read[name] == pytest.approx(float(row[name]))
            elif name in ("station_name", "storm", "fit_scope"):
                assert read[name] == row[name]


def check_columns(old_path, new_path):
    old, new = (list(pd.read_csv(path)) for path in (old_path, new_path))
    assert new[: len(old)] == old


def test_a_catalogue_reads_with_the_values_that_were_stored(release):
    check_values(tweek.read_catalogue("out"), release / "out/tweeks.csv")


@pytest.mark.parametrize("command", ["map out -o out/map.html", "export out -o old.gpkg"])
def test_a_command_takes_an_output_folder(release, command):
    run(command)
    assert Path("out/tweeks.csv").read_bytes() == (release / "out/tweeks.csv").read_bytes()


@pytest.mark.usefixtures("without_models")
def test_the_study_takes_an_output_folder(release):
    assert len(tweek.study_ionosphere("out").tweeks) == len(rows_of(release / "out/tweeks.csv"))


@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
def test_locate_goes_on_in_an_output_folder_and_keeps_its_columns_keys_and_settings(release):
    assert tweek.locate_files("night", "out").problems == ()
    # Without a list of what was written, the old results may be a user's own, so they are kept aside.
    if not (release / "out/.written").exists():
        assert Path("out/earlier-1/tweeks.csv").read_bytes() == (release / "out/tweeks.csv").read_bytes()

    for table in (release / "out").glob("*.csv"):
        check_columns(table, Path("out", table.name))
    for old, new in zip(rows_of(release / "out/tweeks.csv"), rows_of(Path("out/tweeks.csv")), strict=True):
        assert new["station_name"] == old["station_name"]
        assert abs(pd.Timestamp(new["time"]) - pd.Timestamp(old["time"])) < pd.Timedelta(milliseconds=0.5)
        assert float(new["distance_km"]) == pytest.approx(float(old["distance_km"]), rel=0.02)

    def both(name):
        return (json.loads((folder / name).read_text("utf-8")) for folder in (release / "out", Path("out")))

    old, new = both("run.json")
    assert old.keys() <= new.keys()
    assert new["settings_used"][0]["settings"] == old["settings_used"][0]["settings"]
    for layer in ("sources", "midpoints", "paths"):
        old, new = (each["features"][0]["properties"] for each in both(f"{layer}.geojson"))
        assert old.keys() <= new.keys()


@since_0_2_0
@pytest.mark.usefixtures("without_models", "release")
def test_the_studys_tables_keep_their_columns():
    tweek.report_ionosphere("out", "study")
    for name, released in INTERFACES["0_2_0"]["study_tables"].items():
        assert list(pd.read_csv(Path("study", name)))[: len(released.split())] == released.split()


@since_0_2_0
@pytest.mark.usefixtures("release")
@each_of("exports")
def test_a_shapefile_keeps_its_short_names(name, released):
    run(f"export {name} -o layer.shp")
    assert set(released.split()) <= set(pyogrio.read_info("layer.shp")["fields"])


@since_0_2_0
def test_combined_strokes_open_with_their_places_and_picks(release):
    run("map pooled -o strokes.html")
    run("export pooled/strokes.csv -o strokes.gpkg")
    for row, event in zip(rows_of(release / "pooled/strokes.csv"), tweek.to_events("pooled"), strict=True):
        origin = event.origins[0]
        assert (str(origin.time), len(event.picks)) == (row["time"], int(row["stations"]))
        assert (origin.latitude, origin.longitude) == (float(row["latitude"]), float(row["longitude"]))


@since_0_2_0
def test_combine_keeps_its_columns(release):
    tweek.report_combination(sorted(sample_data.NETWORK.glob("*.csv")), "pooled")
    for table in (release / "pooled").glob("*.csv"):
        check_columns(table, Path("pooled", table.name))


@since_0_2_0
def test_compare_takes_the_strokes_and_its_own_settings_and_keeps_its_keys(release):
    old = json.loads((release / "check/comparison.json").read_text("utf-8"))
    (recording,) = tweek.info("night", station="check/station.toml").recordings
    assert recording.settings["clock_offset_s"] == pytest.approx(old["clock_offset_s"], abs=1e-6)
    tweek.report_comparison("porto", "pooled", "check", station="check/station.toml")
    new = json.loads(Path("check/comparison.json").read_text("utf-8"))
    assert old.keys() <= new.keys()
    assert new["matched"] == old["matched"]
    assert new["clock_offset_s"] == pytest.approx(old["clock_offset_s"], abs=1e-5)
    assert new["station_file"] == "station.toml"  # It is still known as unedited, and so is replaced.
    check_columns(release / "check/matches.csv", "check/matches.csv")


@since_0_2_0
@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
def test_a_live_night_goes_on_and_neither_loses_nor_doubles_a_row(release):
    night = Path("nights/2021-07-14")
    for start in ("2021-07-14T23:15:00Z", "2021-07-14T23:16:00Z"):  # The first was done by the release.
        locator = tweek.LiveLocator(folder="nights")
        locator.feed(tweek.read("night", start=start))
        locator.finish()
    rows = tweek.read_catalogue(night).query("status == 'ok'")
    check_values(rows[:4], release / night / "tweeks.csv")
    later_s = (rows.time.to_numpy()[4:] - rows.time.to_numpy()[:4]) / pd.Timedelta(seconds=1)
    assert later_s.tolist() == pytest.approx([60] * 4, abs=1e-3)
    assert len(json.loads((night / "sources.geojson").read_text("utf-8"))["features"]) == 8
    old, new = (json.loads((folder / night / "run.json").read_text("utf-8")) for folder in (release, Path()))
    assert old.keys() <= new.keys()
    assert new["recorded_s"] > old["recorded_s"] + 1
