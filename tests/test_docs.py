"""The examples in the docs and the docstrings run, and the docs name what the product has."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pandas
import pytest
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek
from obspy_tweek import sample_data
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.estimators.names import REASONS
from obspy_tweek.outputs.health import SFERIC_COLUMNS, health_columns
from obspy_tweek.station.settings import KEYS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [each for name in tweek.__all__ if inspect.isfunction(each := getattr(tweek, name))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = CliRunner().invoke(main, ["demo", "-o", str(folder)], catch_exceptions=False)
    assert result.exit_code == 0
    return folder


def test_the_demo_does_the_whole_job(demo):
    written = {path.name for path in demo.iterdir()}
    assert {"tweeks.csv", "sources.geojson", "index.html", "map.html", "run.json", "report.html"} <= written
    assert len(tweek.read_catalogue(demo)) == 230
    assert "simulated" in (demo / "map.html").read_text(encoding="utf-8")


def test_the_demos_cruise_is_located_where_its_strokes_fell(demo):
    rows = tweek.read_catalogue(demo).sort_values("time", ignore_index=True)
    true = pandas.read_csv(sample_data.CRUISE_ANSWERS).sort_values("time", ignore_index=True)
    assert (rows.status == "ok").mean() > 0.95
    assert ((rows.distance_km - true.distance_km).abs() > 5 * rows.distance_sigma_km).mean() < 0.01


def test_the_demos_night_shows_its_storms_where_the_true_strokes_fell(demo):
    assert 'href="night/index.html"' in (demo / "index.html").read_text(encoding="utf-8")
    assert 'href="../index.html"' in (demo / "night/index.html").read_text(encoding="utf-8")
    rows = tweek.read_catalogue(demo / "night")
    assert (rows.fit_scope == "storm").sum() > 5
    found = rows.groupby("storm")[["source_latitude", "source_longitude"]].median().to_numpy()
    strokes = pandas.read_csv(demo / "night/simulated/true-strokes.csv")
    true = strokes.groupby("storm")[["latitude", "longitude"]].median().to_numpy()
    assert len(found) == len(true) == 5
    assert abs(found[:, None] - true).max(axis=2).min(axis=0).max() < 1


@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_python_runs(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "tweek-demo")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})


def test_the_tutorials_commands_run_and_print_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/tutorial.md"
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        if "station.toml" in line:
            (tmp_path / "station.toml").write_text(blocks(page, "toml")[0])
        result = CliRunner().invoke(main, line.split("#")[0].split()[1:], catch_exceptions=False)
        assert result.exit_code == 0, line
        printed += result.output
    for line in "".join(blocks(page, "text")).splitlines():
        assert re.sub(r"\d", "0", line) in re.sub(r"\d", "0", printed)
    assert tweek.read_catalogue("tweek-out").source_latitude.notna().all()


def test_the_inner_docstrings_examples_hold():
    public = {f"{each.__module__}.{each.__name__}" for each in FUNCTIONS}
    names = [module.name for module in pkgutil.walk_packages(tweek.__path__, "obspy_tweek.")]
    found = [test for name in names for test in doctest.DocTestFinder().find(importlib.import_module(name))]
    results = [doctest.DocTestRunner().run(test) for test in found if test.name not in public]
    assert sum(result.attempted for result in results) > 10
    assert not sum(result.failed for result in results)


@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
@pytest.mark.usefixtures("without_models")
@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_function_explains_its_arguments_and_has_an_example_that_holds(
    function, tmp_path, monkeypatch
):
    section = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.getdoc(function), re.DOTALL)[1]
    explained = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.MULTILINE)))
    assert explained == list(inspect.signature(function).parameters)

    monkeypatch.chdir(tmp_path)
    # With no names given, an example must import all that it uses, as a reader would.
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def test_the_typed_settings_are_those_that_are_parsed():
    assert set(tweek.StationSettings.__annotations__) == {*KEYS, "station"}


def test_every_option_is_on_some_page():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    options = {
        tuple(option.opts)
        for command in main.commands.values()
        for option in command.params
        if isinstance(option, click.Option) and option.name not in KEYS
    }
    assert [names for names in options if not any(re.search(rf"{n}(?![\w-])", text) for n in names)] == []


def test_a_clone_adds_only_its_two_folders_to_the_package():
    code = (
        "from importlib.util import find_spec\n"
        "print(*(n for n in ('cli', 'sample_data', 'tests', 'scripts') if find_spec(f'obspy_tweek.{n}')))"
    )
    printed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout
    assert printed.split() == ["cli", "sample_data"]


@pytest.mark.parametrize("folder", ["benchmarks", "scripts"])
def test_the_scripts_that_the_docs_name_import_only_what_the_package_has(folder):
    for path in (ROOT / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("obspy_tweek"):
                exec(compile(ast.unparse(node), str(path), "exec"), {})


def test_the_layout_names_every_package():
    packages = [module.name for module in pkgutil.iter_modules(tweek.__path__) if module.name != "__main__"]
    assert [name for name in packages if not re.search(rf"`{name}/?`", text_of("contributing.md"))] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", tweek.__all__),
        ("method.md", REASONS),
        ("catalogue.md", COLUMNS),
        ("catalogue.md", SFERIC_COLUMNS),
        ("health.md", health_columns(1)),
        ("inputs.md", KEYS),
        ("commands.md", main.commands),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if not re.search(rf"`{name}\b", text_of(page))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
