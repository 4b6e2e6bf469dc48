"""The map of a catalogue, for users."""

import os
import warnings
from collections import ChainMap
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from obspy_tweek.atomic import write_text
from obspy_tweek.catalogue.read import Catalogue, as_list, load, merged
from obspy_tweek.catalogue.selection import Filters, filtered, why_none_left
from obspy_tweek.catalogue.strokes import Combined, as_located
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.maps.page import folium_map, map_page
from obspy_tweek.maps.plot_call import stored_calls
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
    """Return a folium map of a catalogue that needs no network.

    What the map cannot show as single, certain places is said on it and in a warning.

    Parameters
    ----------
    catalogue
        A table from `locate`, the path of a `tweeks.csv` or of its folder, or a list of these. It may also be
        what `combine` returned or wrote.
    path
        An .html file to write as well.
    title
        The map's heading.
    **filters
        Which rows to keep, such as `start` and `min_quality`. `Filters` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> drawn = tweek.draw_map(NETWORK / "Graz.csv", "graz.html", title="Graz")
    """
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise SettingsError(f"The map is a web page, so {path} must end in .html.")
    if located := as_located(catalogue):
        scene = stroke_scene(located.filtered(filters), title)
    else:
        catalogues = as_list(catalogue)
        tables = [load(each) for each in catalogues]
        table = merged(tables)
        chosen = filtered(table, **filters)
        scene = scene_of(chosen, title, call=ChainMap(*map(stored_calls, catalogues, tables)))
        if note := why_none_left(table, chosen, filters):
            scene.notes = [note]
    if path is not None:
        write_text(Path(path), map_page(scene))
    for note in scene.notes:
        warnings.warn(note, TweekWarning, stacklevel=2)
    return folium_map(scene)
