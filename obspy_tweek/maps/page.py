"""The map as a page that holds all that it needs, so that it works with no network."""

import base64
import html
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from obspy_tweek.maps.links import nav
from obspy_tweek.maps.packing import script_json
from obspy_tweek.maps.scene import Scene
from obspy_tweek.maps.status import REFRESH_S, Status
from obspy_tweek.words import printable

if TYPE_CHECKING:
    import folium

MERCATOR_LIMIT_DEG = 85.0  # Web Mercator ends here, so a map that reaches farther is drawn in plain degrees.
# They share one scope, and only `drawTweeks` leaves it.
_SCRIPTS = "unpack earth elements base shapes clock places strokes cells storms popups lightning view map"
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><link rel="icon" href="data:,">
<style>html, body, #map {{ height: 100%; margin: 0; }}</style>
{head}</head>
<body>{top}<div id="map"></div>
<script>{script}</script></body></html>
"""
_NOTHING = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Nothing to map</title><link rel="icon" href="data:,">
<body style="font: 1.1em system-ui, sans-serif; background: #0b1622; color: #e6edf3;
max-width: 32em; margin: 25vh auto; padding: 0 1em">
<h1>Nothing to map</h1><p>{notes}</p>{top}</body></html>
"""


def asset(name: str, package: str = "maps") -> str:
    """Return a text file that ships with one of the packages."""
    return (files(f"obspy_tweek.{package}") / "assets" / name).read_text(encoding="utf-8")


def map_page(scene: Scene, links: Mapping[str, str] | None = None, status: Status | None = None) -> str:
    """Return a scene as a page, with links by their address. With a `status`, it reloads itself."""
    top = page_top(links or {}, status)
    if scene.is_empty:
        return _NOTHING.format(top=top, notes=html.escape(printable(" ".join(scene.notes))))
    title = html.escape(printable(scene.title))
    return _PAGE.format(title=title, head=map_head(), top=top, script=map_script(scene, "map"))


def page_top(links: Mapping[str, str], status: Status | None) -> str:
    """Return a dark page's links and, if it is live, its status and the script that reloads it."""
    top = f"<style>{asset('top.css')}</style>{nav(links)}"
    if status:
        top += f"{status.line()}<script>{asset('reload.js')}reloadAfter({REFRESH_S});</script>"
    return top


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
    names = ("title", "subtitle", "notes", "layers", "popups", "lightning")
    content = {name: getattr(scene, name) for name in names}
    return script_json(content | {"bounds": scene.bounds()})
