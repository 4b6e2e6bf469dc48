"""Why a recording may hold no tweek, from its clock, its counts and its spectrum."""

from typing import Any

import numpy as np
import scipy.fft

from obspy_tweek.arrays import Floats
from obspy_tweek.catalogue.digest import Digest
from obspy_tweek.geo.sun import solar_zenith_deg
from obspy_tweek.overview.account import Account, Coverage
from obspy_tweek.overview.findings import method_hint
from obspy_tweek.overview.media import polyline
from obspy_tweek.overview.sonogram import ShownBlocks
from obspy_tweek.overview.timeline import SUNSET_DEG
from obspy_tweek.plots.excerpt import EDGE_HZ, RATE_HZ, TAIL_BAND_HZ, Excerpt
from obspy_tweek.words import duration

_DARK_DEG = 100.0  # The sun still lights the ionosphere until it is about 10° below the horizon.
_FRAME = 4096  # Lines 50 Hz apart stand well apart.
_TONE_SHARE = 0.5  # Of the tails' band. Noise alone puts under a fifth of it over the median.
_DEAF_DB = 25.0  # Natural noise has its own dip near 2 kHz, of some 10 to 20 dB.
_CLIPPED_SHARE = 1e-3
_BRIEF_S = 10.0  # A poor night may bring only a few tweeks a minute.
_SHOWN_DB = 70.0


def diagnosis_of(digest: Digest, account: Account, coverage: Coverage, shown: ShownBlocks) -> dict[str, Any]:
    """Return the likely causes in words, and the line of the recording's spectrum in a box of 800 by 140."""
    longest = max(shown.excerpts, key=lambda excerpt: excerpt.duration_s)
    hz, power = _spectrum(longest)
    if not power.any():
        return {
            "causes": ["The recording is silent. Check the cable, the input and the channels."],
            "spectrum": "",
        }
    rate_hz = coverage.blocks[shown.numbers[0]].segment.rate_hz
    causes = [method_hint(digest, account.method)]
    if any(not fault.is_allowed_for for fault in account.faults):
        causes.append("The station's faults, which are named below, may be the cause.")
    elif account.warnings or account.problems:
        causes.append("The warnings above may be the cause.")
    causes += [_sun(coverage), *_receiver(longest, hz, power, rate_hz)]
    if not account.sferics and not digest.rejected and not account.problems:
        causes.append(
            "There is not even a sferic, which would be a sharp upright line. "
            "Check the antenna, the level and the channels."
        )
    if coverage.duration_s.sum() < _BRIEF_S and not coverage.triggered.all():
        causes.append(
            f"The recording lasts only {duration(coverage.duration_s.sum())}. Record for some minutes."
        )
    level_db = 10 * np.log10(power[1:].reshape(-1, 2).max(axis=1) / power.max() + 1e-12)
    level_db[hz[1::2] > RATE_HZ / 2 - EDGE_HZ] = np.nan
    line = polyline(hz[1::2] / 10, 140 * np.minimum(-level_db / _SHOWN_DB, 1))
    return {"causes": list(filter(None, causes)), "spectrum": line}


def _spectrum(excerpt: Excerpt) -> tuple[Floats, Floats]:
    length = min(_FRAME, excerpt.rows.shape[1])
    frames = excerpt.rows[:, : excerpt.rows.shape[1] // length * length].reshape(-1, length)
    power = (np.abs(scipy.fft.rfft(frames * np.hanning(length), _FRAME)) ** 2).mean(axis=0)
    return scipy.fft.rfftfreq(_FRAME, 1 / RATE_HZ), power


def _sun(coverage: Coverage) -> str:
    some = range(0, len(coverage), len(coverage) // 200 + 1)
    latitude, longitude = np.transpose([coverage.position(number) for number in some])
    zenith_deg = np.fmax.reduce(solar_zenith_deg(latitude, longitude, coverage.unix_s[some]))
    if np.isnan(zenith_deg):
        return (
            "It may have been day: tweeks need a path that is dark all the way. "
            "Give --start, --lat and --lon, and this page will tell."
        )
    if zenith_deg < _DARK_DEG:
        state = "up" if zenith_deg < SUNSET_DEG else "barely down"
        return (
            f"The sun was {state} at the station. Record at least two hours after sunset, "
            "or check that the start is in UTC."
        )
    return "It was dark at the station, if the start is in UTC. The storms may have been in daylight, or far."


def _receiver(excerpt: Excerpt, hz: Floats, power: Floats, rate_hz: float) -> list[str]:
    tails = power[(hz > TAIL_BAND_HZ[0]) & (hz < TAIL_BAND_HZ[1])]
    causes = []
    if (share := 1 - np.median(tails) / tails.mean()) > _TONE_SHARE and excerpt.duration_s > 0.5:
        causes.append(
            f"Steady tones, such as mains hum, make up {min(100 * share, 99):.0f} % of the tails' band. "
            "They are taken out before the search, but what lies under them is lost. "
            "Move away from power lines and electronics."
        )
    above = power[(hz > 4000) & (hz < rate_hz / 2)]
    if len(above) and np.median(above) > 10 ** (_DEAF_DB / 10) * np.median(tails):
        causes.append(
            "The receiver hardly passes 1.5 to 2.4 kHz, where tails lie. Turn off any high-pass filter."
        )
    if excerpt.clipped_share > _CLIPPED_SHARE:
        causes.append(
            f"{100 * excerpt.clipped_share:.1f} % of the samples are at the limits. "
            "Set the gain so that loud clicks just fit."
        )
    return causes
