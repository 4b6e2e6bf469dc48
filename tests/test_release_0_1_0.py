"""Programs written against release 0.1.0 keep working, and what it stored still opens.

`release_0_1_0/` holds that release's interface, and what its `locate night -o out` wrote for two tweeks that
it simulated, without the large map. Never write these files again with later code.
"""

import ast
import csv
import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek

RELEASE = Path(__file__).with_name("release_0_1_0")
INTERFACE = json.loads((RELEASE / "interface.json").read_text())


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out"


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_a_function_takes_the_same_arguments_with_the_same_defaults(name):
    old = ast.parse(f"def f{INTERFACE['functions'][name]}: pass").body[0].args
    signature = inspect.signature(getattr(tweek, name))
    new = signature.parameters
    positional = [key for key, each in new.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert positional[: len(old.args)] == [each.arg for each in old.args]

    required = len(old.args) - len(old.defaults)
    signature.bind(*range(required), **({"any_keyword": 0} if old.kwarg else {}))
    optional = zip(old.args[required:] + old.kwonlyargs, old.defaults + old.kw_defaults, strict=True)
    for argument, default in optional:
        assert new[argument.arg].default == ast.literal_eval(default)


def test_results_errors_and_settings_keep_their_names():
    for name, fields in INTERFACE["results"].items():
        kind = getattr(tweek, name)
        assert set(fields.split()) <= {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    for name, bases in INTERFACE["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(tweek, name).__mro__}
    assert set(INTERFACE["settings"].split()) <= set(tweek.StationSettings.__annotations__)


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_a_command_keeps_its_flags(name):
    flags = {flag for option in main.commands[name].params for flag in option.opts + option.secondary_opts}
    assert set(INTERFACE["commands"][name].split()) <= flags


def test_a_catalogue_reads_with_the_values_that_were_stored():
    table = tweek.read_catalogue(RELEASE / "out")
    for row, (_, read) in zip(rows_of(RELEASE / "out/tweeks.csv"), table.iterrows(), strict=True):
        assert read["time"].isoformat()[:19] == row["time"][:19]
        for name in row:
            if name.endswith(("_km", "_deg", "_hz", "itude")):
                assert read[name] == pytest.approx(float(row[name]))


@pytest.mark.parametrize("command", ["map out -o out/map.html", "export out -o old.gpkg"])
def test_a_command_takes_an_output_folder(command, stored):
    assert CliRunner().invoke(main, command.split(), catch_exceptions=False).exit_code == 0
    assert (stored / "tweeks.csv").read_bytes() == (RELEASE / "out/tweeks.csv").read_bytes()


@pytest.mark.usefixtures("without_models")
def test_the_study_takes_an_output_folder():
    assert len(tweek.study_ionosphere(RELEASE / "out").tweeks) == 2


def test_locate_goes_on_in_an_output_folder_and_keeps_its_columns_keys_and_settings(stored):
    with pytest.warns(tweek.TweekWarning, match="earlier work"):
        assert tweek.locate_files("night", stored).problems == ()
    assert (stored / "earlier-1/tweeks.csv").read_bytes() == (RELEASE / "out/tweeks.csv").read_bytes()

    for old, new in zip(rows_of(RELEASE / "out/tweeks.csv"), rows_of(stored / "tweeks.csv"), strict=True):
        assert list(new)[: len(old)] == list(old)
        assert (new["station_name"], new["time"][:23]) == (old["station_name"], old["time"][:23])
        assert float(new["distance_km"]) == pytest.approx(float(old["distance_km"]), rel=0.02)

    def both(name):
        return (json.loads((folder / name).read_text("utf-8")) for folder in (RELEASE / "out", stored))

    old, new = both("run.json")
    assert old.keys() <= new.keys()
    assert new["settings_used"][0]["settings"] == old["settings_used"][0]["settings"]
    for layer in ("sources", "midpoints", "paths"):
        old, new = (each["features"][0]["properties"] for each in both(f"{layer}.geojson"))
        assert old.keys() <= new.keys()
