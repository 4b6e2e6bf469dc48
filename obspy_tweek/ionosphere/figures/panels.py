"""The table of panels, and the figures that the report makes of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from obspy_tweek.errors import SettingsError
from obspy_tweek.ionosphere.figures import places, station, times, trends
from obspy_tweek.ionosphere.figures.density import density, modes
from obspy_tweek.ionosphere.figures.trends import group_look
from obspy_tweek.ionosphere.fixed_station import is_fixed
from obspy_tweek.ionosphere.study import Study
from obspy_tweek.ionosphere.trends import FEWEST_TWEEKS
from obspy_tweek.parsing.cells import quoted
from obspy_tweek.plots.style import label

PAGE_WIDTH_IN = 7.0  # Two columns of a journal.


@dataclass(frozen=True)
class Panel:
    draw: Callable[..., None]
    has_data: Callable[[Study], Any]
    part: str
    """The study's notes that say why it has none."""
    says_something: Callable[[Study], Any] = lambda _: True
    """Whether the report is the better for it. `plot_ionosphere` draws it all the same."""


def _has(*columns: str) -> Callable[[Study], Any]:
    return lambda study: len(
        study.soundings.dropna(subset=[study.zenith if c == "zenith" else c for c in columns])
    )


def _has_several(*columns: str) -> Callable[[Study], bool]:
    return lambda study: _has(*columns)(study) >= FEWEST_TWEEKS


def _moves(study: Study) -> bool:
    return not is_fixed(study.tweeks)


def _has_nights(study: Study) -> bool:
    return study.nights["night"].nunique() > 1


def _has_half_hours(study: Study) -> bool:
    return len(study.night) > 1


def drift_matters(study: Study) -> bool:
    """Return whether the storms' drift could pass for a trend. It cannot in one fitted within paths."""
    return bool(len(study.checks)) and not study.groups.dropna(subset=["slope"])["within_paths"].all()


def _check(y: str, x: str) -> Panel:
    says_something = drift_matters if x == "zenith" else _has_several(y, x)
    return Panel(partial(trends.check, y=y, x=x), _has(y, x), "checks", says_something)


def _date_hour(column: str, title: str, colours: str) -> Panel:
    draw = partial(times.date_hour, column=column, title=title, colours=colours)
    return Panel(
        draw, lambda study: len(study.night) and study.hours[column].count(), "fixed_station", _has_nights
    )


def _by_date(column: str) -> Panel:
    return Panel(
        partial(times.by_date, column=column),
        lambda study: study.nights[column].count(),
        "series",
        _has_nights,
    )


def _density(period: str) -> Panel:
    return Panel(
        partial(density, period=period), lambda study: (study.density["period"] == period).any(), "density"
    )


PANELS = {
    "route": Panel(places.route, _has("station_latitude", "station_longitude"), "series", _moves),
    "series": Panel(trends.series, _has("height_km"), "series", _moves),
    "zenith": Panel(trends.zenith, _has("zenith"), "zenith", lambda study: study.groups["slope"].count()),
    "kp": Panel(trends.kp, _has("zenith", "kp"), "tweeks", lambda study: study.groups["slope"].count()),
    "height_azimuth": _check("height_km", "azimuth_deg"),
    "height_distance": _check("height_km", "distance_km"),
    "azimuth_zenith": _check("azimuth_deg", "zenith"),
    "distance_zenith": _check("distance_km", "zenith"),
    "density_dusk": _density("dusk"),
    "density_midnight": _density("midnight"),
    "density_all": _density("all"),
    "height_map": Panel(places.height_map, lambda study: study.surface, "height_map"),
    "night_height": Panel(
        station.night_height, lambda study: len(study.night), "fixed_station", _has_half_hours
    ),
    "night_rate": Panel(
        station.night_rate,
        lambda study: study.night["tweeks_per_min"].count(),
        "fixed_station",
        _has_half_hours,
    ),
    "rose": Panel(station.rose, lambda study: len(study.rose), "fixed_station", _has_several()),
    "paths": Panel(times.paths, lambda study: len(study.paths), "paths"),
    "hours_height": _date_hour("height_km", "Reflection height (km)", "viridis"),
    "hours_rate": _date_hour("tweeks_per_min", "Tweeks a minute", "plasma"),
    "date_height": _by_date("height_km"),
    "date_h_prime": _by_date("h_prime_km"),
    "date_beta": _by_date("beta_per_km"),
    "date_kp": _by_date("kp"),
    "modes": Panel(modes, lambda study: len(study.modes), "modes", lambda study: len(study.modes) > 1),
}

# Each figure's panels, with the height in inches of a row that holds one, and how many stand in a row.
FIGURES: dict[str, tuple[dict[str, float], int]] = {
    "series": ({"route": 3.7, "series": 2.3}, 1),
    "zenith": ({"zenith": 4.0, "kp": 1.1}, 1),
    "checks": (
        dict.fromkeys(("height_azimuth", "height_distance", "azimuth_zenith", "distance_zenith"), 2.8),
        2,
    ),
    "density": (dict.fromkeys(("density_dusk", "density_midnight", "density_all"), 4.2), 2),
    "height-map": ({"height_map": 5.3}, 1),
    "night": ({"night_height": 2.8, "night_rate": 1.8}, 1),
    "rose": ({"rose": 4.6}, 1),
    "paths": ({"paths": 0.6}, 1),
    "hours": ({"hours_height": 2.8, "hours_rate": 2.8}, 1),
    "nights": ({"date_height": 2.0, "date_h_prime": 1.5, "date_beta": 1.5, "date_kp": 1.1}, 1),
    "modes": ({"modes": 3.3}, 1),
}
_SHARING_X = ("zenith", "night", "hours", "nights")
_STRIP_IN = 1.05  # What each path adds to its figure.


def plot_ionosphere(study: Study, panel: str, ax: Axes | None = None) -> Axes:
    """Draw one panel of a study, and return its Matplotlib axis.

    Parameters
    ----------
    study
        What `study_ionosphere` returned.
    panel
        "route", "series", "zenith", "kp", "height_azimuth", "height_distance", "azimuth_zenith",
        "distance_zenith", "density_dusk", "density_midnight", "density_all", "height_map", "night_height",
        "night_rate", "rose", "paths", "hours_height", "hours_rate", "date_height", "date_h_prime",
        "date_beta", "date_kp" or "modes".
    ax
        The axis to draw on, which for "rose" must be polar. By default, that of a new figure.

    Raises
    ------
    SettingsError
        If the study has no data for the panel.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> from obspy_tweek.sample_data import NETWORK  # simulated catalogues
    >>> ax = tweek.plot_ionosphere(tweek.study_ionosphere(NETWORK / "Graz.csv"), "rose")
    >>> ax.name
    'polar'
    """
    if panel not in PANELS:
        raise SettingsError(f"There is no panel {quoted(panel)}. Choose from {', '.join(PANELS)}.")
    if not PANELS[panel].has_data(study):
        raise SettingsError(
            " ".join([f"The study has no data for {panel}.", *study.notes[PANELS[panel].part]])
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot(polar=panel == "rose")
    PANELS[panel].draw(study, ax)
    return ax


def figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that the study has data for, with its name."""
    for name, (heights_in, columns) in FIGURES.items():
        panels = [
            panel
            for panel in heights_in
            if PANELS[panel].has_data(study) and PANELS[panel].says_something(study)
        ]
        if not panels:
            continue
        columns = min(columns, len(panels))
        rows_in = [heights_in[panel] for panel in panels[::columns]]
        if name == "paths":
            rows_in[0] += _STRIP_IN * len(times.shown_paths(study))
        figure = Figure(figsize=(PAGE_WIDTH_IN, sum(rows_in)), layout="constrained")
        grid = figure.add_gridspec(len(rows_in), columns, height_ratios=rows_in)
        axes: list[Axes] = []
        for index, panel in enumerate(panels):
            shared = axes[0] if axes and name in _SHARING_X else None
            axes.append(figure.add_subplot(grid[index], polar=panel == "rose", sharex=shared))
            PANELS[panel].draw(study, axes[-1], **({"legend": False} if name == "density" else {}))
            if columns > 1:
                axes[-1].set_title(f"({ascii_lowercase[index]})", loc="left", fontweight="bold")
        if name in _SHARING_X:
            for ax in axes:
                ax.label_outer()
        _shared_legend(study, name, figure, axes)
        yield name, figure


def _shared_legend(study: Study, name: str, figure: Figure, axes: list[Axes]) -> None:
    entries: dict[str, Any] = {}
    if name == "density":
        entries = {
            text: line for ax in axes for line, text in zip(*ax.get_legend_handles_labels(), strict=True)
        }
    elif name == "checks" and len(study.groups) > 1:
        for group in study.groups["group"]:
            entries[label(group)] = Line2D([], [], linestyle="", markersize=4, **group_look(study, group))
    if entries:
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=2 if name == "density" else 3,
            frameon=False,
        )
