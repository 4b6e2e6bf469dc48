"""The map as a page that holds all that it needs, so that it works with no network."""

import base64
import html
import re
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from obspy_tweek.maps.packing import script_json
from obspy_tweek.maps.scene import Scene
from obspy_tweek.words import printable

if TYPE_CHECKING:
    import folium

MERCATOR_LIMIT_DEG = 85.0  # Web Mercator ends here, so a map that reaches farther is drawn in plain degrees.
# They share one scope, and only `drawTweeks` leaves it.
_SCRIPTS = "unpack earth elements base shapes clock strokes cells storms popups catalogue view map"
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><link rel="icon" href="data:,">
<style>html, body, #map {{ height: 100%; margin: 0; }}</style>
{head}</head>
<body><div id="map"></div>
<script>{script}</script></body></html>
"""
_NOTHING = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Nothing to map</title><link rel="icon" href="data:,">{refresh}
<body style="font: 1.1em system-ui, sans-serif; background: #0b1622; color: #e6edf3;
text-align: center; margin: 30vh 1em">
<h1>Nothing to map</h1><p>{notes}</p></body></html>
"""


def asset(name: str) -> str:
    """Return a text file that ships with the maps."""
    return (files("obspy_tweek.maps") / "assets" / name).read_text(encoding="utf-8")


def map_page(scene: Scene, refresh_s: float | None = None) -> str:
    """Return a scene as a page. With `refresh_s` the open page reloads that often, and keeps its view."""
    if scene.is_empty:
        refresh = f'<meta http-equiv="refresh" content="{max(round(refresh_s), 1)}">' if refresh_s else ""
        return _NOTHING.format(refresh=refresh, notes=html.escape(printable(" ".join(scene.notes))))
    script = map_script(scene, "map") + reload_script(refresh_s)
    return _PAGE.format(title=html.escape(printable(scene.title)), head=map_head(), script=script)


def reload_script(refresh_s: float | None) -> str:
    """Return the script with which a page reloads itself, or nothing."""
    return f"\n{asset('reload.js')}reloadAfter({float(refresh_s)});" if refresh_s else ""


def map_script(scene: Scene, element: str, **options: Any) -> str:
    """Return the script that draws a scene in the element with this id, on a page that has `map_head`."""
    leaflet = f'L.map("{element}", {{crs: L.CRS.{_system(scene)}, zoomControl: false, zoomSnap: 0.1}})'
    return f"const tweekMap = {leaflet};\ndrawTweeks(tweekMap, {_content(scene)}, {script_json(options)});"


def map_head() -> str:
    """Return the styles and scripts that a page needs to draw a scene: Leaflet's, the base map and ours."""
    from xstatic.pkg.leaflet import BASE_DIR

    def picture(match: re.Match[str]) -> str:
        return (
            f"url(data:image/png;base64,{base64.b64encode(Path(BASE_DIR, match[1]).read_bytes()).decode()})"
        )

    style = re.sub(r"url\((images/[\w.-]+)\)", picture, Path(BASE_DIR, "leaflet.css").read_text("utf-8"))
    leaflet = Path(BASE_DIR, "leaflet.js").read_text("utf-8").split("//# sourceMappingURL")[0]
    ours = "\n".join(asset(f"{name}.js") for name in _SCRIPTS.split())
    return (
        f"<style>{style}\n{asset('map.css')}</style>\n<script>{leaflet}</script>\n"
        f'<script>const drawTweeks = (() => {{\n"use strict";\nconst BASE = {asset("base.json")};\n{ours}\n'
        "return drawScene;\n})();</script>"
    )


def folium_map(scene: Scene) -> "folium.Map":
    """Return a scene as a folium map, to which a user can add. The same scene gives the same page."""
    import folium

    page = folium.Map(tiles=None, crs=_system(scene), zoom_control=False, zoom_snap=0.1)
    # All three would point at the network.
    page.default_js, page.default_css, page.glyphicons_css = [], [], ""
    page._id = "tweeks"  # folium's own names are random.
    head = f'<title>Lightning from tweeks</title><link rel="icon" href="data:,">\n{map_head()}\n'
    # Written as it is: folium would run the braces in a name as a template.
    verbatim: Any = folium.Element("{{ this.text }}")
    verbatim.text = f"{head}<script>const tweekScene = {_content(scene)};</script>"
    cast(folium.Figure, page.get_root()).header.add_child(verbatim, name="tweek_head")
    drawing = folium.MacroElement()
    drawing._id = "drawing"
    call = f"drawTweeks({page.get_name()}, tweekScene);"
    drawing._template = type(page._template)("{% macro script(this, kwargs) %}" + call + "{% endmacro %}")
    page.add_child(drawing)
    return page


def _system(scene: Scene) -> str:
    return "EPSG3857" if scene.reach_deg < MERCATOR_LIMIT_DEG else "EPSG4326"


def _content(scene: Scene) -> str:
    names = ("title", "subtitle", "notes", "layers", "popups", "tweeks")
    content = {name: getattr(scene, name) for name in names}
    return script_json(
        content | {"scales": [vars(scale) for scale in scene.scales], "bounds": scene.bounds()}
    )
