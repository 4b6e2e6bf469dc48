"""Compile the kernels before the first run's workers start, half of them in a second process.

Left alone, every worker would compile all of them for itself, one after another.
"""

import contextlib
import multiprocessing

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.compiled import is_on_disk
from obspy_tweek.fit.likelihood import normal_equations
from obspy_tweek.fit.model import FlatGuide
from obspy_tweek.fit.routes import Route
from obspy_tweek.fit.solving import Problem, Search
from obspy_tweek.fit.unknowns import Prior
from obspy_tweek.night import scores, stroke
from obspy_tweek.night.template import COUNT, Template
from obspy_tweek.signal.band import FRAME, LEAD, LENGTH, RATE_HZ, Snippet, band_for
from obspy_tweek.signal.chirp import Chirp, subtract_tail
from obspy_tweek.signal.detection import find_tweeks
from obspy_tweek.signal.hum import remove_hum
from obspy_tweek.signal.raw_heads import exact_onsets, loudness_of


def is_compiled() -> bool:
    """Return whether an earlier run has left the kernels on disk."""
    return is_on_disk(normal_equations)


def _ringing_click() -> Floats:
    """Return two seconds of noise and hum, with a click in their middle."""
    times_s = np.arange(round(2 * RATE_HZ)) / RATE_HZ
    after_s = np.maximum(times_s - 1, 0)
    data = np.random.default_rng(0).normal(size=(1, len(times_s))) + 30 * np.sin(300 * np.pi * times_s)
    ringing = 9 * np.sin(3500 * np.pi * after_s) * np.exp(-30 * after_s)
    return (data + ringing + np.where(times_s == 1, 999, 0)).astype("f4")


def _snippet() -> Snippet:
    samples = _ringing_click()[:, round(RATE_HZ) - LEAD :][:, :LENGTH].copy()
    return Snippet(
        samples, np.ones(LENGTH, "f4"), band_for(RATE_HZ), np.ones((1, FRAME // 2 + 1), "f4"), np.zeros(1)
    )


def _compile_the_searches() -> None:
    with contextlib.suppress(KeyboardInterrupt), np.errstate(all="ignore"):
        snippet = _snippet()
        _ = Search(Problem([snippet], [Route((45.0, 10.0, 1.6e9))], Prior.usual())).fits
        FlatGuide().solve(Prior.usual().mean, 7000.0)
        rows, waves, powers = snippet.samples, np.ones((2, LEAD), "f4"), np.ones((1, LEAD), "f4")
        shifts = scores.likely_shifts(rows, snippet.noise, LEAD, waves, powers, False)
        heads = scores.windows_of(rows, snippet.noise, LEAD + shifts, LEAD, 1.0)
        scores.best_cell(*heads, shifts, waves, powers, np.zeros(1), 0.0, 1.0)


def _compile_the_rest() -> None:
    cleaned, onsets = remove_hum(_ringing_click(), RATE_HZ), np.array([round(RATE_HZ)])
    find_tweeks(cleaned, RATE_HZ)
    subtract_tail(cleaned, RATE_HZ, int(onsets[0]), Chirp(2000.0, 90.0, 0.0, 0.0, is_doubtful=False))
    exact_onsets(cleaned, onsets, 1.0)
    loudness_of(cleaned, onsets, 1.0, np.array([[-1.0], [1.0]]))
    series = np.random.default_rng(0).normal(size=(5, 5000)).astype("f4")
    template = Template(series, np.zeros((1, 1), "f4"), 2000.0, 90.0, float(LEAD), RATE_HZ)
    fading = stroke.Fading(np.array([LEAD, LENGTH]), np.ones(2))
    stroke.fit_stroke(_snippet(), template, np.zeros(COUNT), np.zeros(COUNT), np.ones(COUNT), fading)


def warm_up() -> None:
    """Compile the kernels on two cores, unless that has been done or their code cannot be kept."""
    can_be_kept = normal_equations.stats.cache_path is not None  # type: ignore[attr-defined]
    if is_compiled() or not can_be_kept or multiprocessing.current_process().daemon:
        return
    helper = multiprocessing.Process(target=_compile_the_searches, daemon=True)
    helper.start()
    try:
        with np.errstate(all="ignore"):
            _compile_the_rest()
        helper.join()
    finally:
        helper.kill()
