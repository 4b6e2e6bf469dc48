"""The map of a catalogue, for users."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from obspy_tweek.atomic import write_text
from obspy_tweek.catalogue.read import Catalogue, load
from obspy_tweek.catalogue.selection import Filters, filtered, why_none_left
from obspy_tweek.catalogue.strokes import Combined, as_located
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.maps.page import folium_map, map_page
from obspy_tweek.maps.strokes import stroke_scene
from obspy_tweek.maps.tweeks import scene_of

if TYPE_CHECKING:
    import folium


def draw_map(
    catalogue: "Catalogue | Combined",
    path: str | os.PathLike[str] | None = None,
    *,
    title: str = "",
    **filters: Unpack[Filters],
) -> "folium.Map":
    """Return a folium map of a catalogue that needs no network, and write it if `path` is given.

    What the map cannot show as single, certain places is said on it and in a warning. `filters` are those of
    `export_catalogue`, and so are the inputs: the strokes of `combine` are drawn with their ellipses.
    """
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"The map is a web page, so {path} must end in .html.")
    if located := as_located(catalogue):
        scene = stroke_scene(located.filtered(filters), title)
    else:
        table = load(catalogue)
        chosen = filtered(table, **filters)
        scene = scene_of(chosen, title)
        if note := why_none_left(table, chosen, filters):
            scene.notes = [note]
    if path is not None:
        write_text(Path(path), map_page(scene))
    for note in scene.notes:
        warnings.warn(note, TweekWarning, stacklevel=2)
    return folium_map(scene)
