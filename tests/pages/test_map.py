"""The map, worked in a browser as a user would work it."""

import json
import re
import shlex

import folium
import numpy as np
import pytest

import obspy_tweek as tweek
from obspy_tweek.catalogue import digest
from obspy_tweek.catalogue.build import catalogue_of
from obspy_tweek.catalogue.table import select, table_of
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.maps.page import map_page
from obspy_tweek.maps.tweeks import scene_of

PHONE = (390, 720)
SITE = {"station_latitude": 48.4, "station_longitude": 19.6, "beta_per_km": 0.8}
DUSK_S = 1_626_291_000  # 2021-07-14 19:30 UTC
HOUR_NS = 3600 * 10**9
PIXEL = """([pane, place]) => {
  const canvas = document.querySelector(`.leaflet-${pane}-pane canvas`);
  const [box, at] = [canvas.getBoundingClientRect(), tweekMap.latLngToContainerPoint(place)];
  return [...canvas.getContext("2d").getImageData(at.x - box.x, at.y - box.y, 1, 1).data];
}"""


@pytest.fixture
def show(visit, tmp_path):
    def open_map(rows, size=(1200, 800), view="", title="", refresh_s=None):
        (tmp_path / "map.html").write_text(map_page(scene_of(table_of(rows), title), refresh_s), "utf-8")
        return visit(tmp_path / "map.html", size, view, own_clock=bool(refresh_s))

    return open_map


@pytest.fixture
def two_storms(row):
    """Thirty strokes in the west in the first half hour, and twenty in the south in the second."""
    times_ns = (DUSK_S * 10**9 + np.arange(50) * HOUR_NS // 50).tolist()
    return [
        row(
            **SITE,
            time=time,
            storm="AB"[n >= 30],
            azimuth_deg=(270, 180)[n >= 30],
            distance_km=1300 + 10 * (n % 30),
        )
        for n, time in enumerate(times_ns)
    ]


def place_of(row, turn_deg=0, share=1):
    reached = destination(
        row["station_latitude"],
        row["station_longitude"],
        row["azimuth_deg"] + turn_deg,
        share * row["distance_km"],
    )
    return [float(reached[0]), float(reached[1])]


def near(page, place):
    centre = page.evaluate("tweekMap.getCenter().lng")
    return [place[0], place[1] + 360 * round((centre - place[1]) / 360)]


def pixel(page, pane, place):
    return page.evaluate(PIXEL, [pane, near(page, place)])


def click(page, place):
    """Return the text of the popup that a click on a place opens."""
    page.evaluate("void tweekMap.closePopup()")
    page.locator(".leaflet-popup").wait_for(state="detached")
    page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
    at = page.evaluate("place => tweekMap.latLngToContainerPoint(place)", near(page, place))
    page.mouse.click(at["x"], at["y"])
    return page.locator(".tweek-popup").text_content()


def test_every_kind_of_row_is_at_its_place_across_the_antimeridian(show, mixed_rows):
    page = show(mixed_rows)
    certain, ambiguous, ringed = mixed_rows[:3]
    popup = click(page, place_of(certain))
    assert all(text in popup for text in ("1991-01-22T12:00:00.000001Z", "2070 ± 30 km", "90.00 ± 0.20 km"))
    for turn_deg in (0, 180):
        assert "one of two places" in click(page, place_of(ambiguous, turn_deg))
    assert "somewhere on this ring" in click(page, place_of(ringed | {"azimuth_deg": 300}))
    assert "Suva" in click(page, [-18, 178])
    assert page.evaluate("tweekMap.getBounds().getEast() - tweekMap.getBounds().getWest()") < 120
    assert page.locator(".leaflet-control-scale").inner_text().endswith(" km")


def test_the_pages_geodesic_is_the_catalogues(show, row):
    far = row(**SITE, azimuth_deg=20.0, azimuth_ambiguous=True, distance_km=6000.0)
    other = place_of(far, 180)
    page = show([far], view=f"#map=11/{other[0]}/{other[1]}")  # A pixel is 76 m.
    assert "one of two places" in click(page, other)


def test_a_popup_fits_a_phone_and_users_text_stays_text(show, row, markup):
    file = f"-{markup}/it's a very long name for one recording $HOME.flac"
    odd = row(**SITE, file=file, station_name=markup, storm=markup, fit_quality=0.5, fit_scope="tail")
    page = show([odd], PHONE, "#switched=Storms", markup)
    popup = click(page, place_of(odd))
    assert f"Station{markup}" in popup
    assert "weak, and of the tail alone" in popup
    assert "Fileit's a very …" in popup
    assert shlex.split(page.locator("code").text_content()) == [
        "obspy-tweek",
        "plot",
        f"./{file}",
        "--at",
        "1.250",
    ]
    page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
    box = page.locator(".leaflet-popup").bounding_box()
    assert min(box["x"], box["y"], PHONE[0] - box["x"] - box["width"]) >= 0
    page.locator(".leaflet-popup-close-button").click()
    page.locator(".leaflet-popup").wait_for(state="detached")
    assert (page.title(), page.locator("#bold, #image").count()) == (markup, 0)


def test_each_catalogues_popups_take_the_flags_of_its_own_run(visit, row, tmp_path):
    runs = {
        "a": (
            {"plot": {"flags": ["--channels=Z,N,E", "--output=a.png"], "by_folder": False}},
            ["--channels=Z,N,E"],
        ),
        "b": ({"plot": {"flags": ["--channels=NS,EW"], "by_folder": False}}, ["--channels=NS,EW"]),
        "of-0.1.0": ({}, []),
    }
    rows = {name: row(**SITE, station_name=name, azimuth_deg=90.0 * n) for n, name in enumerate(runs)}
    for name, (run, _) in runs.items():
        (tmp_path / name).mkdir()
        tweek.write_catalogue(catalogue_of([rows[name]]), tmp_path / name / "tweeks.csv")
        (tmp_path / name / "run.json").write_text(
            json.dumps(run | {"settings_used": [{"files": ["night.flac"]}]})
        )
    tweek.draw_map([tmp_path / name for name in runs], tmp_path / "map.html")
    page = visit(tmp_path / "map.html", view="#map=2/50/20")
    for name, (_, flags) in runs.items():
        click(page, place_of(rows[name]))
        assert shlex.split(page.locator("code").text_content())[5:] == flags


def test_storms_give_way_to_their_strokes(show, two_storms):
    page = show(two_storms, view="#map=4/45/12")
    assert click(page, place_of(two_storms[15])).startswith("Storm AStrokes30")
    page.get_by_text("Show its strokes").click()
    page.wait_for_function("tweekMap.getZoom() === 7 && !document.querySelector('.leaflet-zoom-anim')")
    assert "1450 ± 30 km" in click(page, place_of(two_storms[15]))


def test_the_slider_chooses_and_colours_the_strokes_and_plays(show, two_storms):
    page = show(two_storms, view="#switched=Storms")
    first, last = place_of(two_storms[0]), place_of(two_storms[-1])
    assert sum(pixel(page, "strokes", first)[:3]) + 200 < sum(pixel(page, "strokes", last)[:3])
    page.get_by_label("Time").fill("500")
    assert page.locator("output").inner_text() == "2021-07-14 19:59:24 UTC"
    assert [pixel(page, "strokes", place)[3] for place in (first, last)] == [255, 0]
    page.get_by_label("Strokes shown").select_option(label="Last 10 min")
    assert [pixel(page, "strokes", place)[3] for place in (first, place_of(two_storms[24]))] == [0, 255]
    page.get_by_label("Time").fill("980")
    page.get_by_label("Play").click()
    page.wait_for_function("document.querySelector('output').textContent.includes('20:28:48')")
    assert page.get_by_label("Play").is_visible()


def test_daylight_lies_where_the_sun_is_up(show, two_storms):
    page = show(two_storms, view="#map=2/20/0")
    for step, unix_s in (("0", DUSK_S), ("1000", DUSK_S + 3528)):
        page.get_by_label("Time").fill(step)
        for place in ([lat, lon] for lat in (-40, 10, 60) for lon in (-110, -45, -15, 20, 150)):
            zenith_deg = solar_zenith_deg(*place, unix_s)
            assert abs(zenith_deg - 90) < 1 or (pixel(page, "daylight", place)[3] > 0) == (zenith_deg < 90)


def test_cells_are_shown_alone_and_under_the_coast(show, row):
    rows = [row(**SITE, height_km=height_km, time=n) for n, height_km in enumerate((88.0, 89.0, 93.0))]
    page = show([*rows, row(**SITE, height_km=80.0, fit_scope="storm", time=3)], view="#map=5/53/35")
    page.get_by_label("Density").check()
    assert click(page, place_of(rows[0])).endswith("Strokes4")
    page.evaluate("void tweekMap.closePopup()")
    page.get_by_label("Mean height").check()
    assert click(page, place_of(rows[0], share=0.5)).endswith("Mean height90.0 kmMidpoints3")
    assert pixel(page, "strokes", place_of(rows[0]))[3] == 0
    height = "pane => +getComputedStyle(tweekMap.getPane(pane)).zIndex"
    assert page.evaluate(height, "coast") > max(page.evaluate(height, pane) for pane in ("cells", "areas"))


def test_the_base_map_has_land_and_sea(show, two_storms):
    page = show(two_storms, view="#map=1.5/0/20")
    land, sea = ([48.4, 19.6], [-80, 50], [67, 175], [-25, 135]), ([35, -40], [-50, 80], [43, 34])
    assert [pixel(page, "land", place)[3] == 255 for place in (*land, *sea)] == [True] * 4 + [False] * 3


def test_a_page_that_refreshes_keeps_its_view_and_follows_new_strokes(show, two_storms, tmp_path):
    page = show(two_storms[:30], refresh_s=600)
    page.get_by_label("Paths").check()
    page.evaluate("void tweekMap.setView([40, 10], 6, {animate: false})")
    (tmp_path / "map.html").write_text(map_page(scene_of(table_of(two_storms))), "utf-8")
    page.clock.fast_forward("10:00")
    page.get_by_text("50 tweeks").wait_for()
    assert page.evaluate("[tweekMap.getZoom(), tweekMap.getCenter().lat]") == pytest.approx([6, 40], abs=0.05)
    assert page.get_by_label("Paths").is_checked()
    assert "20:28:48" in page.locator("output").inner_text()


@pytest.mark.parametrize("changes", [{"time": None}, {"azimuth_deg": 0.0, "distance_km": 4500.0}])
def test_a_stroke_with_no_time_or_by_the_pole_is_drawn(show, row, changes):
    assert "Tweek" in click(show([row(**SITE | changes)]), place_of(row(**SITE | changes)))


def test_the_folium_map_works_takes_additions_and_says_what_it_cannot_show(
    visit, mixed_rows, markup, tmp_path
):
    with pytest.warns(tweek.TweekWarning) as caught:
        drawn = tweek.draw_map(catalogue_of(mixed_rows), title=markup)
    assert [str(note.message).split()[0] for note in caught] == ["Ambiguous", "No", "Not"]
    folium.CircleMarker([-18, 170], color="lime").add_to(drawn)
    drawn.save(tmp_path / "folium.html")
    page = visit(tmp_path / "folium.html")
    assert page.get_by_text("Not on the map").is_visible()
    assert (page.locator("path[stroke=lime]").count(), page.locator("h1").text_content()) == (1, markup)


def test_a_hundred_thousand_rows_take_under_ten_megabytes_and_more_are_thinned(row, monkeypatch):
    random, count = np.random.default_rng(0), digest.MOST_SAMPLED
    table = select(table_of([row()]), np.zeros(count, int))
    for name in (
        "offset_s",
        "azimuth_deg",
        "distance_km",
        "height_km",
        "source_latitude",
        "station_latitude",
    ):
        table[name] *= random.uniform(0.5, 1.5, count)
    table["time"] += random.integers(0, 10**13, count)
    table["file"][:] = [f"archive/2021/station/record-{number:07}.mseed" for number in range(count)]
    whole = scene_of(table)
    assert (whole.notes, whole.tweeks["rows"]["count"]) == ([], count)
    assert len(map_page(whole)) < 10e6
    monkeypatch.setattr(digest, "MOST_SAMPLED", 1000)
    assert re.match("Thinned to (99.|100.) strokes", scene_of(table).notes[0])


def test_a_ring_round_a_pole_is_framed_by_its_near_side(row):
    ring = row(station_latitude=67.0, station_longitude=26.0, azimuth_deg=None, distance_km=3500.0)
    (south, west), (_, east) = scene_of(table_of([ring])).bounds()
    assert (south, west, east) == pytest.approx((35.5, 26 - 88, 26 + 88), abs=2)


def test_a_ship_has_a_route_and_two_fixed_stations_have_none(row):
    def layers(rows):
        return {layer["name"]: layer for layer in scene_of(table_of(rows)).layers}

    legs = layers([row(time=n * HOUR_NS, station_longitude=179.7 + 0.2 * n) for n in range(4)])["Route"][
        "places"
    ]
    assert [leg[-1][1] - leg[0][1] for leg in legs] == pytest.approx([0.2] * 3)
    assert "Route" not in layers([row(time=n * HOUR_NS, station_longitude=20 * (n % 2)) for n in range(4)])
