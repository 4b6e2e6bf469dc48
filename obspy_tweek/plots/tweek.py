"""One tweek, drawn as figures 1 and 2 of Shvets and Gorishnya (2010) draw it."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.catalogue.table import Table
from obspy_tweek.errors import SettingsError, TweekWarning
from obspy_tweek.estimators.flat_fit import spectrum_of
from obspy_tweek.estimators.names import REASONS
from obspy_tweek.estimators.result import Estimate
from obspy_tweek.night.matching import Match
from obspy_tweek.pipeline.branch_step import own_branches
from obspy_tweek.pipeline.explaining import stroke_at
from obspy_tweek.pipeline.night_model import NightModel, as_model
from obspy_tweek.pipeline.picking import Moment, Pick
from obspy_tweek.pipeline.strokes import Answer
from obspy_tweek.pipeline.survey import check_call
from obspy_tweek.plots.arguments import StreamOrPath, check_figure_path, check_frequency, opened, save_figure
from obspy_tweek.signal.band import LEAD, unwhitened
from obspy_tweek.signal.bearing import head_azimuth, path_frame
from obspy_tweek.signal.record import Record
from obspy_tweek.station.settings import StationSettings
from obspy_tweek.waveguide import flat
from obspy_tweek.words import printable

_RECORD, _FIT, _MEASURED = "#222222", "#d55e00", "#0072b2"
_SHOWN_HZ = 8000.0  # Room for four branches.
_RIPPLES_HZ = 4200.0  # The ripples lie below the second branch.
_ABOVE_CUTOFF_HZ = 1500.0  # A branch falls toward its cutoff, and is strongest within this.
_SCOPES = {"tail": ", tail only", "storm": ", matched to its storm"}
_ELECTRIC, _ACROSS, _ALONG = "$E_z$", r"$H_\varphi$", r"$H_\rho$"
_CUTOFF_LOOK: Any = {"color": _MEASURED, "linestyle": ":", "linewidth": 1.2, "label": "Measured cutoffs"}
_CUTOFF_TEXT: Any = {
    "textcoords": "offset points",
    "ha": "right",
    "va": "top",
    "fontsize": 8,
    "color": _MEASURED,
}
_CUTOFF_TEXT["bbox"] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
_X_LABELS = ("Time after the onset (ms)", "Frequency (kHz)", "Time after the onset (ms)")


class Fitted(NamedTuple):
    """The samples that were fitted and the model over them, with the rows of a `Record`."""

    delays_s: Floats
    observed: Floats
    modelled: Floats
    used: Mask


def _fitted(pick: Pick, match: Match) -> Fitted:
    snippet, scan = match.snippet, pick.scanned.scan
    assert scan is not None
    both = np.array([unwhitened(rows, scan.smooth_gains) for rows in (snippet.samples, match.fit.modelled)])
    if snippet.has_two_loops:
        both[:, -2:] = (
            np.linalg.inv(np.array([np.cos(snippet.axes_rad[-2:]), np.sin(snippet.axes_rad[-2:])]).T)
            @ both[:, -2:]
        )
    return Fitted(
        (np.arange(both.shape[2]) - LEAD) / snippet.band.rate_hz, both[0], both[1], np.isfinite(snippet.noise)
    )


def _heading(pick: Pick, estimate: Estimate) -> str:
    file, offset_s, time_ns = pick.place
    when = "" if time_ns is None else f"{np.datetime64(time_ns // 1000, 'us')}Z".replace("T", " ")
    where = " · ".join(
        filter(
            None, [pick.block.segment.station.name, when, file and f"{Path(file).name} at {offset_s:.3f} s"]
        )
    )
    if estimate.reason is not None:
        return f"{printable(where)}\nRejected by {estimate.method}: {REASONS[estimate.reason]}"
    figures = [
        f"{estimate.distance_km:.0f} ± {estimate.distance_sigma_km:.0f} km",
        f"height {estimate.height_km:.2f} ± {estimate.height_sigma_km:.2f} km",
    ]
    if (azimuth := estimate.azimuth) is not None:
        either = " or opposite" if azimuth.ambiguous else ""
        figures.append(f"azimuth {azimuth.azimuth_deg:.1f} ± {azimuth.azimuth_sigma_deg:.1f}°{either}")
    if estimate.beta_per_km is not None:
        figures.append(f"h′ {estimate.h_prime_km:.1f} km, β {estimate.beta_per_km:.2f}/km")
    part = _SCOPES.get(estimate.fit_scope or "", "") if estimate.method == "waveform" else ""
    how = f"{estimate.method}{part}, quality {estimate.fit_quality:.2f}"
    return f"{printable(where)}\n{', '.join(figures)} ({how})"


@dataclass(frozen=True)
class _Picture:
    """All that is drawn of one tweek. Each method draws one component's panel."""

    record: Record
    estimate: Estimate
    fitted: Fitted | None
    branches: Table
    azimuth_deg: float
    top_hz: float | None

    @classmethod
    def of(cls, pick: Pick, stroke: Answer, top_hz: float | None) -> "_Picture":
        azimuth = stroke.estimate.azimuth or head_azimuth(pick.record)
        fitted = _fitted(pick, stroke.match) if stroke.match else None
        azimuth_deg = azimuth.azimuth_deg if azimuth else 0.0
        return cls(pick.record, stroke.estimate, fitted, own_branches(pick, stroke), azimuth_deg, top_hz)

    def components(self, rows: Floats) -> dict[str, Floats]:
        """Name the rows, and turn a pair of loops to the path."""
        named = {} if self.record.electric is None else {_ELECTRIC: rows[0]}
        if self.record.loops is not None:
            named[_ACROSS], named[_ALONG] = path_frame(rows[-2:], self.azimuth_deg)
        if self.record.lone is not None:
            named["Signal"] = rows[-1]
        return named

    @property
    def delays_s(self) -> Floats:
        return (np.arange(self.record.rows.shape[1]) - self.record.onset) / self.record.rate_hz

    @property
    def end_s(self) -> float:
        distance_km = self.estimate.distance_km or self.record.chirp.distance_km
        return min(float(self.delays_s[-1]), 0.025 + 3 * distance_km / flat.LIGHT_KM_S)

    @property
    def shown_hz(self) -> float:
        enough_hz = max(_SHOWN_HZ, self.branches["cutoff_hz"].max(initial=0) + _ABOVE_CUTOFF_HZ)
        return min(self.top_hz or enough_hz, self.record.rate_hz / 2)

    def waveform(self, axes: Axes, name: str) -> None:
        """Draw the samples on an axis that is linear for the tail and logarithmic for the head."""
        rows, fitted = self.record.rows, self.fitted
        delays_s, rows = fitted[:2] if fitted else (self.delays_s, rows - rows.mean(axis=1, keepdims=True))
        named, in_tail = self.components(rows), (delays_s > 0.003) & (delays_s < 0.02)
        # The two magnetic parts share a scale, so that they can be compared.
        alike = [named[_ACROSS], named[_ALONG]] if name in (_ACROSS, _ALONG) else [named[name]]
        scale = np.percentile(np.abs(alike)[:, in_tail], 97) + 1e-30
        axes.plot(1e3 * delays_s, named[name] / scale, color=_RECORD, linewidth=0.6, label="Record")
        if fitted:
            model = np.where(fitted.used, self.components(fitted.modelled)[name], np.nan) / scale
            axes.plot(1e3 * delays_s, model, color=_FIT, linewidth=0.6, alpha=0.85, label="Fitted waveform")
        axes.set_yscale("asinh", linear_width=1)
        reach = max(1.3 * np.abs(named[name]).max() / scale, 1.5)
        ticks = [tick for tick in (-100, -10, -1, 0, 1, 10, 100) if abs(tick) <= reach]
        axes.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        axes.set(xlim=(-2, 1e3 * self.end_s), ylim=(-reach, reach), ylabel=f"{name}, in tail amplitudes")
        axes.minorticks_off()

    def spectrum(self, axes: Axes, name: str) -> None:
        estimate = self.estimate
        frequencies_hz, spectrum = spectrum_of(self.components(self.record.rows)[name], self.record, -1.5e-3)
        top_hz = _RIPPLES_HZ if estimate.minima_hz and not self.top_hz else self.shown_hz
        shown = (frequencies_hz > 800) & (frequencies_hz < top_hz)
        level_db = 20 * np.log10(np.abs(spectrum[shown]) / np.abs(spectrum[shown]).max() + 1e-6)
        frequencies_khz = frequencies_hz[shown] / 1e3
        axes.plot(frequencies_khz, level_db, color=_RECORD, linewidth=0.7)
        for marker, label, found_hz in (
            ("v", "Maxima", estimate.maxima_hz),
            ("^", "Minima", estimate.minima_hz),
        ):
            if found_hz and name != _ALONG:
                at_khz = np.array(found_hz) / 1e3
                heights_db = np.interp(at_khz, frequencies_khz, level_db) + (1.5 if marker == "v" else -1.5)
                axes.plot(at_khz, heights_db, marker, color=_MEASURED, markersize=4, label=label)
        for cutoff_hz in self.branches["cutoff_hz"]:
            axes.axvline(cutoff_hz / 1e3, **_CUTOFF_LOOK)
        axes.set(xlim=frequencies_khz[[0, -1]], ylim=(max(level_db.min() - 3, -60), 5), ylabel="dB")

    def sonogram(self, axes: Axes, name: str) -> None:
        record, samples = self.record, self.components(self.record.rows)[name]
        length = round(0.004 * record.rate_hz)
        padded = np.pad(samples - samples.mean(), length // 2)
        frames = np.lib.stride_tricks.sliding_window_view(padded, length)[:: length // 12]
        cells = np.abs(np.fft.rfft(frames * np.hanning(length), 4 * length)).T
        level_db = 20 * np.log10(
            cells / np.median(cells[: round(_SHOWN_HZ * 4 * length / record.rate_hz)]) + 1e-6
        )
        extent = (1e3 * self.delays_s[0], 1e3 * self.delays_s[-1], 0, record.rate_hz / 2e3)
        axes.imshow(level_db, extent=extent, origin="lower", aspect="auto", cmap="Greys", vmin=0, vmax=36)
        delays_s = np.linspace(2e-4, self.end_s, 300)
        for mode, cutoff_hz in zip(self.branches["mode"], self.branches["cutoff_hz"], strict=True):
            if cutoff_hz < self.shown_hz:
                height_km = flat.height_of_cutoff_km(cutoff_hz / mode)
                pitches_khz = flat.pitch_hz(delays_s, self.estimate.distance_km, height_km, mode) / 1e3
                axes.plot(1e3 * delays_s, pitches_khz, "--", color=_FIT, linewidth=0.9, label="Branches")
                axes.axhline(cutoff_hz / 1e3, **_CUTOFF_LOOK)
                place = 1e3 * self.end_s, cutoff_hz / 1e3
                axes.annotate(f"{cutoff_hz:.0f} Hz", place, (-2, -2), **_CUTOFF_TEXT)
        axes.set(xlim=(-2, 1e3 * self.end_s), ylim=(0, self.shown_hz / 1e3), ylabel="Frequency (kHz)")


def _draw(picture: _Picture, grid: NDArray[Any]) -> None:
    """Fill a grid of axes. One row shows the field across the path, and one column its sonogram."""
    names, columns = list(picture.components(picture.record.rows)), grid.shape[1]
    if len(grid) == 1:
        names = [_ACROSS if _ACROSS in names else names[-1]]
    for name, row in zip(names, grid, strict=True):
        for draw, axes in zip(
            (picture.waveform, picture.spectrum, picture.sonogram)[-columns:], row, strict=True
        ):
            draw(axes, name)
    for axes, label in zip(grid[-1], _X_LABELS[-columns:], strict=True):
        axes.set_xlabel(label)


def _grid_of(ax: Any, rows: int) -> NDArray[Any]:
    grid = np.atleast_2d(np.array(ax, object))
    grid = grid.T if grid.shape == (3, 1) else grid
    if grid.shape not in ((1, 1), (1, 3), (rows, 3)) or not all(isinstance(each, Axes) for each in grid.flat):
        raise SettingsError(
            "ax must be one Matplotlib axis for the sonogram, three for the waveform, spectrum and sonogram, "
            f"or {rows} by 3 for every antenna's."
        )
    return grid


def _figure(picture: _Picture, heading: str) -> Figure:
    rows = len(picture.record.rows)
    figure = Figure(figsize=(13, 1.7 + 2.2 * max(rows, 1.5)), layout="constrained")
    grid = figure.subplots(rows, 3, sharex="col", squeeze=False, width_ratios=(1.5, 1, 1))
    _draw(picture, grid)
    titles = ("Waveform, in the fitted band" if picture.fitted else "Waveform", "Spectrum", "Sonogram")
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, fontsize=11)
    lines = {line.get_label(): line for axes in grid[0] for line in axes.get_legend_handles_labels()[0]}
    figure.legend(
        lines.values(), map(str, lines), loc="outside lower center", ncols=len(lines), frameon=False
    )
    figure.suptitle(heading, fontsize=11, parse_math=False)
    return figure


def plot_tweek(
    source: StreamOrPath,
    at: Moment | None = None,
    *,
    path: str | Path | None = None,
    method: str = "auto",
    model: NightModel | str | Path | None = None,
    max_frequency_hz: float | None = None,
    ax: Any = None,
    **settings: Unpack[StationSettings],
) -> Figure:
    """Draw one tweek's waveforms, spectra and sonograms with its fit and its cutoffs, and return the figure.

    The figures are those of its row in the catalogue, and the cutoffs those of `harmonics`.

    Parameters
    ----------
    source
        A `Stream`, or a file or folder.
    at
        A row of the catalogue, a time, or seconds into the file. The nearest stroke within half a second is
        used; by default, the strongest tweek.
    path
        Where to save the figure as well, in the format that the extension names.
    method
        "auto" for the best that each tweek supports, or "waveform", "interference", "count", "sonogram" or
        "phase".
    model
        What `learn` or `read_model` returned, or a folder that `locate` wrote. Without it the recording is
        learnt again, as in `explain`.
    max_frequency_hz
        The highest frequency to show. By default it is 8 kHz, or enough for every branch that is seen.
    ax
        Your own Matplotlib axes: one for the sonogram; three for the waveform, spectrum and sonogram; or a
        row of three for each antenna. They get no heading and no legend.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> figure = tweek.plot_tweek(tweek.simulate(1500))
    >>> figure.savefig("tweek.svg")
    """
    check_call(method, None)
    check_figure_path(path)
    check_frequency(max_frequency_hz)
    segments, name = opened(source, settings)
    pick, stroke = stroke_at(segments, at, name, method, as_model(model))
    estimate = stroke.estimate
    if estimate.reason is not None:
        warnings.warn(
            f"What is drawn was not located: {REASONS[estimate.reason]}.", TweekWarning, stacklevel=2
        )
    picture = _Picture.of(pick, stroke, max_frequency_hz)
    if ax is None:
        figure = _figure(picture, _heading(pick, estimate))
    else:
        _draw(picture, grid := _grid_of(ax, len(pick.record.rows)))
        figure = grid[0, 0].figure.figure  # The axes may lie in a subfigure.
    save_figure(figure, path)
    return figure
