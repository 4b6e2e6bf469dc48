"""The linear part of the fit: the short filter that stands for the stroke's pulse.

It is solved anew at every step and projected out of the other unknowns (variable projection; Kaufman, 1975).
"""

import numpy as np

from obspy_tweek.arrays import Complexes, Floats
from obspy_tweek.compiled import inlined, kernel, summing_kernel

TAPS, TAPS_AHEAD = 12, 4  # 0.75 ms at the fit's rate, of which a third lies before the onset.
ANY_PULSE = np.eye(TAPS)
# A gain and a phase with no delay, near 2 kHz: one tap on the onset, and an odd pair around it.
TIMED_PULSE = np.array([ANY_PULSE[TAPS_AHEAD], ANY_PULSE[TAPS_AHEAD + 2] - ANY_PULSE[TAPS_AHEAD - 2]])
# Keeps the taps finite where the band is narrower than their rate, and the pulse near its onset.
_RIDGE = 1e-5


@kernel
def _eliminate(gram: Floats, count: int) -> None:
    """Eliminate the first unknowns of symmetric normal equations, in their upper triangle and in place."""
    for pivot in range(count):
        for row in range(pivot + 1, gram.shape[0]):
            factor = gram[pivot, row] / gram[pivot, pivot]
            for column in range(row, gram.shape[0]):
                gram[row, column] -= factor * gram[pivot, column]


@inlined
def _accumulate(gram: Floats, columns: Floats, first: int, last: int) -> None:
    """Write the products of columns `first` to `last` with themselves and with all before them."""
    for right in range(first, last):
        for left in range(right + 1):
            a, b, total = columns[left], columns[right], np.float32(0)
            for index in range(a.size):
                total += a[index] * b[index]
            gram[left, right] = total


@kernel
def _filter(rows: Floats, first_row: int, taps: Floats, weights: Floats, out: Floats) -> None:
    """Write weighted rows, end to end, after a filter. They begin TAPS − 1 samples early."""
    count = weights.size
    for row in range(out.size // count):
        total, is_first = out[row * count : (row + 1) * count], True
        for tap in range(TAPS):
            shifted, gain = rows[first_row + row, TAPS - 1 - tap :], np.float32(taps[tap])
            if is_first and (gain != 0 or tap == TAPS - 1):
                for index in range(count):
                    total[index] = gain * shifted[index]
                is_first = False
            elif gain != 0:
                for index in range(count):
                    total[index] += gain * shifted[index]
        for index in range(count):
            total[index] *= weights[index]


@summing_kernel
def project(
    basis: Floats, first_row: int, observed: Floats, extra: Floats, weights: Floats, shapes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Solve one group's pulse as a sum of `shapes`. Return its taps, the modelled rows, and normal equations.

    `basis` holds the model's rows and then their derivatives, of which the group's begin at `first_row`.
    `extra` holds derivatives that the pulse does not filter. The equations' first row and column belong to
    the residual.
    """
    (rows, count), free, terms = observed.shape, len(shapes), len(basis) + len(extra)
    columns, gram = np.empty((free + terms, rows * count), np.float32), np.zeros((free + terms, free + terms))
    for shape in range(free):
        _filter(basis[0], first_row, shapes[shape], weights, columns[shape])
    for row in range(rows):
        part = columns[free, row * count :]
        for index in range(count):
            part[index] = observed[row, index] * weights[index]
    _accumulate(gram, columns, 0, free + 1)
    for shape in range(free):
        gram[shape, shape] += 1e-30 + gram[shape, shape] * _RIDGE * (1 + (shape - TAPS_AHEAD - 0.5) ** 2)
    reduced = gram.copy()
    _eliminate(reduced, free)
    amounts, taps = np.zeros(free), np.zeros(TAPS)
    for shape in range(free - 1, -1, -1):
        known = reduced[shape, free]
        for later in range(shape + 1, free):
            known -= reduced[shape, later] * amounts[later]
        amounts[shape] = known / reduced[shape, shape]
        for tap in range(TAPS):
            taps[tap] += amounts[shape] * shapes[shape, tap]
    modelled = np.empty(rows * count, np.float32)
    _filter(basis[0], first_row, taps, np.ones(count, np.float32), modelled)
    for term in range(1, len(basis)):
        _filter(basis[term], first_row, taps, weights, columns[free + term])
    for row in range(rows):
        # The residual takes the record's place, so that float32 holds what little of it is left.
        part, own = columns[free, row * count :], modelled[row * count :]
        for index in range(count):
            part[index] -= own[index] * weights[index]
        for term in range(len(extra)):
            part = columns[free + len(basis) + term, row * count :]
            for index in range(count):
                part[index] = extra[term, first_row + row, index] * weights[index]
    _accumulate(gram, columns, free, free + terms)
    for shape in range(free):
        gram[shape, free] = 0
    _eliminate(gram, free)
    normal = np.empty((terms, terms))
    for row in range(terms):
        for column in range(terms):
            normal[row, column] = gram[free + min(row, column), free + max(row, column)]
    return taps, modelled.reshape(rows, count), normal


def response(taps: Floats, rate_hz: float, at_hz: Floats) -> tuple[Complexes, Floats]:
    """Return a pulse's spectrum, and its group delay after the onset, in seconds."""
    delays_s = (np.arange(TAPS) - TAPS_AHEAD) / rate_hz
    phasors: Complexes = np.exp(-2j * np.pi * at_hz[:, None] * delays_s)
    spectrum = phasors @ taps.astype(complex) + 1e-30
    return spectrum, (phasors @ (taps * delays_s) / spectrum).real
