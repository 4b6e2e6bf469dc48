"""Locate lightning and measure the night ionosphere from one station's tweek atmospherics."""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a clone, `cli/` and `sample_data/` lie beside this folder; an install puts them inside it.
if not Path(__path__[0], "cli").is_dir():
    __path__.append(str(Path(__path__[0]).parent))

# The public API. A name is imported at its first use, so that ObsPy's format checks and `--help` stay quick.
_MODULE_OF = {
    "read": "pipeline.streams",
    "locate": "pipeline.streams",
    "locate_files": "job",
    "LiveLocator": "live.locator",
    "simulate": "simulation.tweek",
    "plot_tweek": "plots.tweek",
    "plot_recording": "plots.recording",
    "write_sound": "plots.sound",
    "dehum": "pipeline.steps",
    "detect": "pipeline.steps",
    "azimuth": "pipeline.steps",
    "rotate_to_path": "pipeline.steps",
    "polarisation": "pipeline.steps",
    "tail_cutoff": "pipeline.steps",
    "waveform": "pipeline.steps",
    "interference": "pipeline.steps",
    "count": "pipeline.steps",
    "sonogram": "pipeline.steps",
    "phase": "pipeline.steps",
    "draw_map": "maps.draw",
    "export_catalogue": "gis.export",
    "plot_ionosphere": "ionosphere.figures.panels",
    "report_ionosphere": "ionosphere.report",
    "study_ionosphere": "ionosphere.study",
    "compare": "calibration.comparison",
    "plot_comparison": "calibration.figure",
    "report_comparison": "calibration.report",
    "to_events": "gis.events",
    "read_catalogue": "catalogue.read",
    "write_catalogue": "catalogue.write",
    "storms": "catalogue.storms",
    "combine": "network.combination",
    "report_combination": "network.report",
    "info": "io.report",
    "InputError": "errors",
    "OutputError": "errors",
    "SettingsError": "errors",
    "TweekError": "errors",
    "TweekWarning": "errors",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
