"""Save a figure of a recording in the format that its name asks for."""

from pathlib import Path

from matplotlib.figure import Figure

from obspy_tweek.atomic import staged_file
from obspy_tweek.errors import SettingsError

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_figure_path(path: str | Path | None) -> None:
    if path is not None and Path(path).suffix.lower() not in _FORMATS:
        raise SettingsError(f"Cannot draw to {path}. End its name with one of {', '.join(_FORMATS)}.")


def save_figure(figure: Figure, path: str | Path | None) -> None:
    if path is not None:
        with staged_file(Path(path)) as staged:
            figure.savefig(staged, dpi=130)
