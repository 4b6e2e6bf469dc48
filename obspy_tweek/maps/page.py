"""The map as a folium page that holds all that it needs, so that it works with no network."""

import base64
import json
import re
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from obspy_tweek.atomic import write_text
from obspy_tweek.catalogue.table import Table, is_ok
from obspy_tweek.maps.scene import Scene
from obspy_tweek.maps.tweeks import scene_of

if TYPE_CHECKING:
    import folium

MERCATOR_LIMIT_DEG = 85.0  # Web Mercator ends here, so a map that reaches farther is drawn in plain degrees.
MOST_SVG_SHAPES = 3000  # SVG prints sharply, but past this only a canvas pans smoothly.
# Public, and served without a key to a page that is opened from disk.
TILES = (
    "https://gibs.earthdata.nasa.gov/wmts/epsg3857/best/BlueMarble_NextGeneration/default/"
    "GoogleMapsCompatible_Level8/{z}/{y}/{x}.jpeg"
)
EMPTY_PAGE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>No tweeks</title><link rel="icon" href="data:,">
<body style="font: 1.1em system-ui, sans-serif; color: #1b2631; text-align: center; margin-top: 30vh">
<h1>Nothing to map</h1><p>No tweek was located, so there is no lightning to show.</p></body></html>
"""


def asset(name: str) -> str:
    """Return a text file that ships with the outputs."""
    return (files("obspy_tweek.maps") / "assets" / name).read_text(encoding="utf-8")


def write_page(table: Table, path: Path, title: str = "") -> None:
    """Write a catalogue's map."""
    # Importing folium would be a large part of a run that finds nothing.
    write_text(
        path, folium_map(scene_of(table, title)).get_root().render() if is_ok(table).any() else EMPTY_PAGE
    )


def folium_map(scene: Scene) -> "folium.Map":
    """Return a scene as a folium map. The same scene gives the same page."""
    import folium

    mercator = scene.reach_deg < MERCATOR_LIMIT_DEG
    page = folium.Map(
        tiles=None,
        crs="EPSG3857" if mercator else "EPSG4326",
        prefer_canvas=sum(len(layer["places"]) for layer in scene.layers) > MOST_SVG_SHAPES,
        zoom_control="bottomright",
        zoom_snap=0.1,
    )
    # All three would point at the network.
    page.default_js, page.default_css, page.glyphicons_css = [], [], ""
    page._id = "tweeks"  # folium's own names are random.

    def add(element: Any, name: str) -> str:
        element._id = name
        page.add_child(element)
        return element.get_name()

    land = add(folium.FeatureGroup("Land"), "land")
    if mercator:
        options: dict[str, Any] = {"overlay": True, "show": False, "max_native_zoom": 8}
        add(folium.TileLayer(TILES, attr="NASA GIBS", name="Satellite picture (online)", **options), "online")
    groups = [
        add(folium.FeatureGroup(layer["name"], show=layer["shown"]), str(index))
        for index, layer in enumerate(scene.layers)
    ]
    switches = add(folium.LayerControl(collapsed=False), "switches")
    content = {name: getattr(scene, name) for name in ("title", "subtitle", "notes", "layers", "popups")}
    content |= {"scales": [asdict(scale) for scale in scene.scales], "bounds": scene.bounds()}
    # Escaped, so that no name can close the script or open a comment in it.
    data = json.dumps(content, separators=(",", ":"), default=float).replace("<", "\\u003c")
    header = cast(folium.Figure, page.get_root()).header
    header.add_child(_verbatim(_head()), name="tweek_head")
    header.add_child(_verbatim(f"<script>const tweekScene = {data};</script>"), name="tweek_scene")
    drawing = folium.MacroElement()
    call = f"drawTweeks({page.get_name()}, {land}, [{', '.join(groups)}], {switches}, tweekScene, tweekLand);"
    drawing._template = type(page._template)("{% macro script(this, kwargs) %}" + call + "{% endmacro %}")
    add(drawing, "drawing")
    return page


def _verbatim(text: str) -> Any:
    """Return an element that is written as it is. folium would run the braces in a name as a template."""
    import folium

    element = folium.Element("{{ this.text }}")
    element.text = text  # type: ignore[attr-defined]
    return element


def _head() -> str:
    from xstatic.pkg.leaflet import BASE_DIR

    def picture(match: re.Match[str]) -> str:
        return (
            f"url(data:image/png;base64,{base64.b64encode(Path(BASE_DIR, match[1]).read_bytes()).decode()})"
        )

    style = re.sub(r"url\((images/[\w.-]+)\)", picture, Path(BASE_DIR, "leaflet.css").read_text("utf-8"))
    script = Path(BASE_DIR, "leaflet.js").read_text("utf-8").split("//# sourceMappingURL")[0]
    return (
        '<title>Lightning from tweeks</title><link rel="icon" href="data:,">\n'
        f"<style>{style}\n{asset('map.css')}</style>\n<script>{script}</script>\n"
        f"<script>const tweekLand = {asset('land.json')};\n{asset('map.js')}</script>"
    )
