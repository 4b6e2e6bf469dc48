"""The linear part of the fit: the one short filter that stands for the stroke and the receiver together.

It is solved anew at every step and projected out of the other unknowns (variable projection, Kaufman, 1975).
"""

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.compiled import inlined, kernel, summing_kernel

TAPS, TAPS_AHEAD = 12, 4  # 0.75 ms at the fit's rate, of which a third lies before the onset.
ANY_FILTER = np.eye(TAPS)
# A gain and a phase with no delay, near 2 kHz: one tap on the onset, and an odd pair around it.
GAIN_AND_PHASE = np.array([ANY_FILTER[TAPS_AHEAD], ANY_FILTER[TAPS_AHEAD + 2] - ANY_FILTER[TAPS_AHEAD - 2]])
_RIDGE = 1e-6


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
    """Add the products of columns `first` to `last` with themselves and with all before them."""
    for right in range(first, last):
        for left in range(right + 1):
            a, b, total = columns[left], columns[right], 0.0
            for index in range(a.size):
                total += a[index] * b[index]
            gram[left, right] += total


@kernel
def _filter(trace: Floats, taps: Floats, weights: Floats, out: Floats) -> None:
    out[:] = 0
    for tap in range(TAPS):
        shifted, gain = trace[TAPS - 1 - tap :], taps[tap]
        if gain != 0:
            for index in range(out.size):
                out[index] += gain * shifted[index]
    for index in range(out.size):
        out[index] *= weights[index]


@summing_kernel
def project(basis: Floats, traces: Floats, weights: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """Solve one group's filter as a sum of `shapes`. Return the fitted rows and the normal equations.

    `basis` holds, for each row, the model and then its derivatives. It begins `TAPS - 1 - TAPS_AHEAD` samples
    before the traces. The equations' first row and column belong to the residual.
    """
    rows, count = traces.shape
    free, terms = shapes.shape[0], basis.shape[1]
    columns = np.empty((rows, free + terms, count))
    gram = np.zeros((free + terms, free + terms))
    for row in range(rows):
        for shape in range(free):
            _filter(basis[row, 0], shapes[shape], weights, columns[row, shape])
        for index in range(count):
            columns[row, free, index] = traces[row, index] * weights[index]
        _accumulate(gram, columns[row], 0, free + 1)
    for shape in range(free):
        gram[shape, shape] += 1e-30 + gram[shape, shape] * _RIDGE * (1 + (shape - TAPS_AHEAD) ** 2)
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
    fitted, ones = np.empty((rows, count)), np.ones(count, np.float32)
    for row in range(rows):
        _filter(basis[row, 0], taps, ones, fitted[row])
        for term in range(1, terms):
            _filter(basis[row, term], taps, weights, columns[row, free + term])
        _accumulate(gram, columns[row], free + 1, free + terms)
    _eliminate(gram, free)
    normal = np.empty((terms, terms))
    for row in range(terms):
        for column in range(terms):
            normal[row, column] = gram[free + min(row, column), free + max(row, column)]
    return fitted, normal
