"""The examples in the docs and the docstrings run, and the docs name what the product has."""

import doctest
import importlib
import pkgutil
import re
import shutil
from pathlib import Path

import pandas
import pytest
from click.testing import CliRunner
from obspy_tweek.cli.main import main

import obspy_tweek as tweek
from obspy_tweek.catalogue.columns import COLUMNS
from obspy_tweek.estimators.names import REASONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_demos_night_shows_its_storms_where_the_true_strokes_fell(demo):
    assert 'href="night/index.html"' in (demo / "index.html").read_text(encoding="utf-8")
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


def test_the_docstrings_examples_hold():
    names = [module.name for module in pkgutil.walk_packages(tweek.__path__[:1], "obspy_tweek.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert not sum(result.failed for result in results)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", tweek.__all__),
        ("method.md", REASONS),
        ("catalogue.md", COLUMNS),
        ("commands.md", main.commands),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if not re.search(rf"`{name}\b", text_of(page))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
