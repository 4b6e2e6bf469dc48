"""The map, as data and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import folium
import numpy as np
import pytest
import shapely

import obspy_tweek as tweek
from obspy_tweek.catalogue.build import catalogue_of
from obspy_tweek.catalogue.table import table_of
from obspy_tweek.maps.tweeks import MOST_DRAWN_TWEEKS, scene_of
from obspy_tweek.outputs.results import write_results

MARKUP = "</script><b id=bold>{{ 6 * 7 }} {% raw</b><img src=x><!--"
# Put first in the page: it notes errors, and the policy refuses and reports every request for a file.
WATCH = """<meta http-equiv="Content-Security-Policy" content="default-src 'unsafe-inline' data:"><script>
const seen = { errors: [], requests: [] };
addEventListener("error", (event) => seen.errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => seen.requests.push(event.blockedURI));
</script>"""
USE = """<script>addEventListener("load", () => {
  const drawn = () => [...document.querySelectorAll("path.leaflet-interactive")];
  const boxes = drawn().map((path) => path.getBoundingClientRect());
  const inView = (box) => box.width + box.height && box.left > 0 && box.right < innerWidth;
  seen.inView = boxes.filter(inView).length;
  const land = document.querySelectorAll(".leaflet-land-pane path:not([fill=none])");
  seen.land = [...land].some((path) => path.getTotalLength() > 100);
  const station = drawn().at(-1).getBoundingClientRect();
  seen.grid = Object.fromEntries([...document.querySelectorAll(".tweek-degrees")].map((label) => {
    const box = label.getBoundingClientRect();
    return [label.textContent, [box.x + box.width / 2 - station.x - station.width / 2, box.y - station.y]];
  }));
  seen.legend = document.querySelector(".tweek-scale").textContent;
  const source = drawn().findLast((path) => path.getAttribute("fill") === "#d55e00").getBoundingClientRect();
  const at = { clientX: source.x + source.width / 2, clientY: source.y + source.height / 2, bubbles: true };
  document.elementFromPoint(at.clientX, at.clientY).dispatchEvent(new MouseEvent("click", at));
  seen.popup = document.querySelector(".leaflet-popup-content").textContent;
  seen.markup = document.querySelectorAll("#bold, img").length;
  [...document.querySelectorAll("label")].find((label) => label.textContent.trim() === "Sources").click();
  seen.switchedOff = boxes.length - drawn().length;
  setTimeout(() => (document.body.dataset.seen = JSON.stringify(seen)), 200);
});</script>"""


def layers(rows):
    return {layer["name"]: layer for layer in scene_of(table_of(rows)).layers}


def test_the_map_works_in_a_browser_with_no_network(mixed_rows, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    write_results([each | {"station_name": MARKUP, "file": MARKUP} for each in mixed_rows], tmp_path, MARKUP)
    page = (tmp_path / "map.html").read_text(encoding="utf-8")
    (tmp_path / "used.html").write_text(page.replace("<head>", f"<head>{WATCH}", 1) + USE, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1300,800 --virtual-time-budget=3000"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, (tmp_path / "used.html").as_uri()], capture_output=True, timeout=120)
    found = re.search(r'<body[^>]* data-seen="([^"]*)"', done.stdout.decode())
    assert found, done.stderr.decode()[-2000:]
    seen = json.loads(html.unescape(found[1]))
    assert (seen["errors"], seen["requests"], seen["markup"]) == ([], [], 0)
    # Three places with a source, a midpoint, a path and a region each; a ring; and the station.
    assert (seen["inView"], seen["land"], seen["switchedOff"]) == (14, True, 1)
    assert "Reflection height (km)" in seen["legend"]
    assert f"Station{MARKUP}" in seen["popup"]
    assert "2070 ± 30 km" in seen["popup"]
    # Each label's pixels from the station, at 18° S and 178° E.
    grid = seen["grid"]
    degree_px = (grid["170° W"][0] - grid["180°"][0]) / 10
    assert grid["180°"][0] == pytest.approx(2 * degree_px, abs=2)
    assert 0 < grid["20° S"][1] < 3 * degree_px


def test_nothing_is_cut_in_two_by_the_antimeridian(mixed_rows):
    drawn = layers(mixed_rows)
    (path,), (source,), (station,) = (drawn[name]["places"] for name in ("Paths", "Sources", "Stations"))
    assert (path[0], path[-1]) == (station, source)
    for layer in drawn.values():
        assert all(np.abs(np.array(place)[..., 1] - station[1]).max() < 25 for place in layer["places"])


@pytest.mark.parametrize("latitude", [-47.0, 47.0])
@pytest.mark.parametrize("off_pole_deg", [-15, -4, 4, 15])
@pytest.mark.parametrize("distance_km", [4400.0, 5200.0])
def test_a_polar_region_lies_at_its_source_and_out_of_the_first_view(
    row, latitude, off_pole_deg, distance_km
):
    tweeks = row(
        station_latitude=latitude,
        station_longitude=38.0,
        azimuth_deg=(180 * (latitude < 0) + off_pole_deg) % 360,
        azimuth_sigma_deg=8.0,
        distance_km=distance_km,
        distance_sigma_km=400.0,
    )
    scene = scene_of(table_of([tweeks]))
    drawn = {layer["name"]: layer["places"] for layer in scene.layers}
    ((outline,),), (source,) = drawn["95 % error regions"], drawn["Sources"]
    assert shapely.contains_xy(shapely.Polygon(outline), *source)
    assert np.abs(np.array(outline)[:, 1] - source[1]).max() < 180.01
    assert np.array(scene.bounds())[:, 1] == pytest.approx(sorted([source[1], drawn["Stations"][0][1]]))


@pytest.mark.parametrize("count", [1, MOST_DRAWN_TWEEKS])
def test_a_ring_round_a_pole_is_framed_by_its_near_side(row, count):
    ring = row(station_latitude=67.0, station_longitude=26.0, azimuth_deg=None, distance_km=3500.0)
    (south, west), (_, east) = scene_of(table_of([ring] * count)).bounds()
    assert (south, west, east) == pytest.approx((35.5, 26 - 88, 26 + 88), abs=2)


def test_only_certain_tweeks_are_drawn_as_sources(mixed_rows):
    counts = {name: len(layer["places"]) for name, layer in layers(mixed_rows).items()}
    assert (counts["Sources"], counts["Sources, ambiguous: one of two"], counts["Range rings"]) == (1, 2, 1)


def test_the_map_says_what_it_cannot_show(mixed_rows):
    with pytest.warns(tweek.TweekWarning) as caught:
        page = tweek.draw_map(catalogue_of(mixed_rows))
    assert isinstance(page, folium.Map)
    assert [str(note.message).split()[0] for note in caught] == ["Ambiguous", "No", "Not"]
    assert "Not on the map" in page.get_root().render()


def test_a_ship_has_a_route_and_two_fixed_stations_have_none(row):
    hour_ns = 3600 * 10**9
    ship = [row(time=n * hour_ns, station_longitude=179.7 + 0.2 * n) for n in range(4)]
    legs = layers(ship)["Route, straight between recordings"]["places"]
    assert [leg[-1][1] - leg[0][1] for leg in legs] == pytest.approx([0.2] * 3)
    pair = [row(time=n * hour_ns, station_longitude=20 * (n % 2)) for n in range(4)]
    assert not any(name.startswith("Route") for name in layers(pair))


def test_a_long_catalogue_is_shown_as_density_that_counts_every_tweek(row):
    count = MOST_DRAWN_TWEEKS + 1
    rows = [row(azimuth_deg=n % 360, distance_km=500 + n) for n in range(count)]
    scene = scene_of(table_of([*rows, row(azimuth_ambiguous=True), *[row(azimuth_deg=None)] * 3]))
    totals = {
        layer["name"]: sum(int(scene.popups[index][2]) for index in layer["popups"])
        for layer in scene.layers
        if layer["name"].startswith(("Source", "Range"))
    }
    assert list(totals.values()) == [3, 2, count]
    assert "density" in scene.notes[0]
