"""What a reader of one row should be told about its fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.arrays import Mask
from obspy_tweek.catalogue.table import Table, is_faint, row_count

GOOD_QUALITY = 0.8  # A fit that leaves over a fifth of the signal unexplained may have the wrong distance.
WEAK_SIGMA_SHARE = 0.1  # Of the distance, along the path or across it. At twice this a tweek is rejected.


def _weaknesses(table: Table) -> dict[str, Mask]:
    """Return each cause of a weak fit, with the rows that have it."""
    # The quality is judged as it is shown. A faint stroke's mostly tells of the noise.
    poor = (table["fit_quality"].round(2) < GOOD_QUALITY) & ~is_faint(table)
    wide = table["distance_sigma_km"] > WEAK_SIGMA_SHARE * table["distance_km"]
    astray = np.radians(table["azimuth_sigma_deg"]) > WEAK_SIGMA_SHARE
    return {
        f"its quality is under {GOOD_QUALITY}": poor,
        f"the distance's sigma is over {100 * WEAK_SIGMA_SHARE:.0f} %": wide,
        f"the azimuth's sigma is over {np.degrees(WEAK_SIGMA_SHARE):.1f}°": astray,
    }


def is_weak(table: Table) -> Mask:
    """Return the rows whose place is only rough."""
    return np.any(list(_weaknesses(table).values()), axis=0)


def caution_texts(table: Table) -> NDArray[np.object_]:
    """Return each row's cautions in sentences, or nothing."""
    causes = np.full(row_count(table), "", object)
    for cause, rows in _weaknesses(table).items():
        causes[rows & (causes != "")] += ", and "
        causes[rows] += cause
    texts = np.where(causes == "", "", "A weak fit, as " + causes + ". Treat the place as rough. ")
    # A catalogue without `fit_scope` shows an unexplained head by the want of a profile.
    unsaid = (table["fit_scope"] == "") & (table["method"] == "waveform") & np.isnan(table["beta_per_km"])
    texts[unsaid | (table["fit_scope"] == "tail")] += (
        "Only the tail was fitted, so the distance is less sure."
    )
    texts[is_faint(table)] += "A faint stroke, placed by matching it to its storm. The height is the storm's."
    return np.array([text.strip() for text in texts], object)


def quality_text(fit_quality: float) -> str:
    """Return a fit's quality, with what it should be."""
    return f"Fit quality {fit_quality:.2f}, where {GOOD_QUALITY} to 1 is good."


def clearness_db(snr_db: Any, fit_quality: Any) -> Any:
    """Score tweeks as examples to show: a clear one is strong and well fitted."""
    return snr_db - 10 * np.log10(1.01 - fit_quality)
