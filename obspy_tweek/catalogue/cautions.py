"""What a reader of one row should be told about its fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.catalogue.table import Table, is_faint

WEAK_QUALITY = 0.8  # A fit that leaves a fifth of the signal unexplained may have the wrong distance.
WEAK_SIGMA_SHARE = 0.1  # Of the distance. At twice this a tweek is rejected.

_TAIL = "Only the tail was fitted, so the distance is less sure."
_WEAK = "The fit is weak: treat the distance as rough."
CAUTIONS = (
    "",
    _WEAK,
    _TAIL,
    "The fit is weak, and of the tail alone: treat the distance as rough.",
    "A faint stroke, placed by matching it to its storm. The height is the storm's.",
)


def caution_numbers(table: Table) -> NDArray[np.int64]:
    """Return each row's place in `CAUTIONS`."""
    weak = table["fit_quality"] < WEAK_QUALITY
    weak |= table["distance_sigma_km"] > WEAK_SIGMA_SHARE * table["distance_km"]
    # A catalogue without `fit_scope` shows an unexplained head by the want of a profile.
    unsaid = (table["fit_scope"] == "") & (table["method"] == "waveform") & np.isnan(table["beta_per_km"])
    return np.where(is_faint(table), 4, weak + 2 * (unsaid | (table["fit_scope"] == "tail")))


def clearness_db(snr_db: Any, fit_quality: Any) -> Any:
    """Score tweeks as examples to show: a clear one is strong and well fitted."""
    return snr_db - 10 * np.log10(1.01 - fit_quality)
