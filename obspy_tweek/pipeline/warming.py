"""Compile the kernels before the first run's workers start, half of them in a second process.

Left alone, every worker would compile all of them for itself, one after another.
"""

import contextlib
import multiprocessing

import numpy as np

from obspy_tweek.compiled import is_on_disk
from obspy_tweek.estimators.waveform.conditions import Conditions
from obspy_tweek.estimators.waveform.model import FlatGuide, Guide, Template
from obspy_tweek.estimators.waveform.objective import misfit_of
from obspy_tweek.estimators.waveform.pulse import project
from obspy_tweek.estimators.waveform.routes import Route
from obspy_tweek.estimators.waveform.search import scan_of, scores_along
from obspy_tweek.estimators.waveform.target import grid_for, target_of
from obspy_tweek.signal.chirp import NO_CHIRP, subtract_tail
from obspy_tweek.signal.detection import find_tweeks
from obspy_tweek.signal.hum import remove_hum
from obspy_tweek.signal.record import cut_record
from obspy_tweek.station.model import Antenna, Station
from obspy_tweek.waveguide.synthesis import Waves

_RATE_HZ = 16_000.0


def is_compiled() -> bool:
    """Return whether an earlier run has left the kernels on disk."""
    return is_on_disk(project)


def _compile_waveguide() -> None:
    with contextlib.suppress(KeyboardInterrupt):
        for guide in (Guide(Route((45.0, 10.0, 1.6e9)), 2000.0), FlatGuide()):
            guide.template(Conditions().guess(None), grid_for(_RATE_HZ, 1024, False))


def _compile_the_rest() -> None:
    """Take a click with hum and a ringing through detection, and compare it with a model that is empty."""
    times_s = np.arange(round(2 * _RATE_HZ)) / _RATE_HZ
    after_s = np.maximum(times_s - 1, 0)
    data = np.random.default_rng(0).normal(size=(1, len(times_s))) + 30 * np.sin(300 * np.pi * times_s)
    data = (data + 9 * np.sin(3500 * np.pi * after_s) * np.exp(-30 * after_s) + 999 * (times_s == 1)).astype(
        "f4"
    )
    cleaned, onset = remove_hum(data, _RATE_HZ), round(_RATE_HZ)
    noise, station = find_tweeks(cleaned, _RATE_HZ).noise, Station((Antenna("unknown"),))
    subtract_tail(cleaned, _RATE_HZ, onset, NO_CHIRP)
    target = target_of(
        cut_record(data, cleaned, _RATE_HZ, onset, NO_CHIRP, noise, station, None, np.ones(1)), None
    )
    scan = scan_of(target, Conditions().guess(None))
    whole, scanned = (
        Waves(np.zeros(1), np.zeros((1, 8, len(each.frequencies_hz)), "f4")) for each in (target.grid, scan)
    )
    misfit_of(target, Template(scan.parameters, 0.0, whole, {}, {}), scan.parameters, np.inf).energies(0, 1)
    scores_along(scan, scanned, 0.0, np.array([2000.0]))


def warm_up() -> None:
    """Compile the kernels on two cores, unless that has been done or their code cannot be kept."""
    if is_compiled() or project.stats.cache_path is None or multiprocessing.current_process().daemon:  # type: ignore[attr-defined]
        return
    helper = multiprocessing.Process(target=_compile_waveguide, daemon=True)
    helper.start()
    try:
        with np.errstate(all="ignore"):
            _compile_the_rest()
        helper.join()
    finally:
        helper.kill()
