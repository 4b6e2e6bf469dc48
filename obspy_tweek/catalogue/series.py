"""Series: the tweeks that one station recorded in one sitting."""

from math import dist

import numpy as np
from numpy.typing import NDArray

from obspy_tweek.catalogue.table import Table, place, row_count, unix_time_s
from obspy_tweek.geo.geodesic import MEAN_RADIUS_KM
from obspy_tweek.geo.sphere import unit_vectors

SERIES_GAP_MIN = 30.0  # A sitting's tweeks come seconds apart, and the height barely moves in half an hour.
SAME_STATION_KM = 50.0  # No ship sails farther within that gap, so a longer jump is another station.


def series_numbers(table: Table, gap_min: float = SERIES_GAP_MIN) -> NDArray[np.int64]:
    """Return each row's series, numbered from 1 in order of time.

    A series ends at a gap in time, and never mixes stations. Rows without a time make one series a file.
    """
    numbers = np.zeros(row_count(table), dtype=np.int64)
    times_s, names = unix_time_s(table).tolist(), table["station_name"].tolist()
    spots_km = np.nan_to_num(unit_vectors(*place(table, "station")) * MEAN_RADIUS_KM).tolist()
    latest: dict[int, int] = {}  # The last row of each series that can still grow.
    untimed: dict[str, int] = {}
    count = 0
    for row in np.argsort(table["time"], kind="stable").tolist():
        if times_s[row] != times_s[row]:
            number = untimed.setdefault(table["file"][row], count + 1)
        else:
            latest = {n: last for n, last in latest.items() if times_s[row] - times_s[last] <= 60 * gap_min}
            near = (
                n
                for n, last in latest.items()
                if names[last] == names[row] and dist(spots_km[last], spots_km[row]) <= SAME_STATION_KM
            )
            number = next(near, count + 1)
            latest[number] = row
        numbers[row], count = number, max(count, number)
    return numbers
