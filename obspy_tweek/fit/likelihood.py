"""How unlikely some samples are under a model. The fits of a path and of a stroke share all of this.

Other sferics make the noise uneven in time, so a sample's variance v is unknown, and is taken from what is
known beforehand (v₀) and from the residual e nearby, in equal parts. That is Student's likelihood:

    v(t) = ½·(v₀(t) + ⟨e²⟩ / b),    cost = b · Σ over samples of log v(t),

where b is the band's share of all frequencies, and so the share of the samples that are independent.

No path is quite the model's. Its errors are slow gains on parts of the model, which are straight between
`KNOTS`. They are linear unknowns with a normal prior, like the taps of the stroke's pulse.
"""

from functools import lru_cache

import numpy as np

from obspy_tweek.arrays import Floats, Integers
from obspy_tweek.compiled import inlined, kernel, summing_kernel
from obspy_tweek.fit import limits
from obspy_tweek.signal.band import LEAD, LENGTH, RATE_HZ, Snippet

TAPS, TAPS_AHEAD = 12, 4  # The pulse lasts 0.75 ms, of which a third lies before the onset.
# What a tap may be, as a share of the pulse's size. Branches of the channel add echoes of a tenth.
TAP_SPREADS = np.maximum(1 / (1 + ((np.arange(TAPS) - TAPS_AHEAD) / 1.5) ** 2), 0.1)
# The head's hops come quickly. A tail that fades does so in 10 to 30 ms.
KNOTS_MS = np.array([0, 0.5, 1.2, 2.2, 3.6, 5.5, 8, 11, 14.5, 18.5, 23, 28, 34, 41, 50, 62])
KNOTS = np.minimum(LEAD + np.round(KNOTS_MS * RATE_HZ / 1000).astype(np.int64), LENGTH)
TAIL_FROM = LEAD + round(0.003 * RATE_HZ)  # A sferic that comes through daylight is over by then.
_VECTOR = 32  # Loops of whole multiples of this leave no slow remainder.
_REACH = 12  # Samples to either side that share a variance: a sferic is about as long.


@kernel
def local_power(rows: Floats) -> Floats:
    """Return the rows' mean square, as a running mean with triangular weights."""
    count = rows.shape[1]
    squares, out = np.zeros(count + 2 * _REACH, np.float32), np.zeros(count, np.float32)
    inner = squares[_REACH:]
    for row in rows:
        for index in range(count):
            inner[index] += row[index] * row[index]
    for lag in range(2 * _REACH + 1):
        share = np.float32((_REACH + 1 - abs(lag - _REACH)) / (_REACH + 1) ** 2 / len(rows))
        shifted = squares[lag:]
        for index in range(count):
            out[index] += share * shifted[index]
    return out


@kernel
def known_variances(samples: Floats, noise: Floats, first_loop: int) -> Floats:
    """Return v₀ for each row. It is infinite where a sample is of no use."""
    known = np.empty(samples.shape, np.float32)
    for first, last in ((0, first_loop), (first_loop, len(samples))):
        if last > first:
            level = local_power(samples[first:last])
            for row in range(first, last):
                for index in range(level.size):
                    known[row, index] = noise[index] + np.float32(limits.MODEL_ERROR**2) * level[index]
    return known


@kernel
def weigh(residual: Floats, known: Floats, first_loop: int, share: float) -> Floats:
    """Return each sample's weight 1 / v."""
    count = residual.shape[1]
    weights = np.empty(known.shape, np.float32)
    for row in range(len(known)):
        for index in range(count):
            weights[row, index] = residual[row, index] if known[row, index] < np.inf else np.float32(0)
    for first, last in ((0, first_loop), (first_loop, len(residual))):
        if last > first:
            level = local_power(weights[first:last])
            for row in range(first, last):
                for index in range(count):
                    weights[row, index] = np.float32(2) / (
                        known[row, index] + level[index] / np.float32(share)
                    )
    return weights


@lru_cache(maxsize=4)
def known_and_plain(snippet: Snippet) -> tuple[Floats, Floats]:
    """Return a snippet's known variances, and its weights under no model at all."""
    known = known_variances(snippet.samples, snippet.noise, snippet.first_loop)
    return known, weigh(snippet.samples, known, snippet.first_loop, snippet.band.share)


@kernel
def cost_of(weights: Floats, share: float, first: int) -> float:
    """Return the cost of the samples from one on. A sample of no use has none."""
    total = 0.0
    for row in weights:
        # A logarithm is dear, and a product of eight weights still fits in double precision.
        for low in range(first, row.size, 8):
            product = 1.0
            for index in range(low, min(low + 8, row.size)):
                product *= row[np.uint64(index)] if row[np.uint64(index)] > 0 else 1.0
            total += np.log(product)
    return -share * total


@kernel
def _unexplained(samples: Floats, modelled: Floats, noise: Floats, weights: Floats, share: float) -> float:
    """Return the root of the weighted residual's energy over the samples', each less the noise's own."""
    counted = left = energy = 0.0
    least_noise = np.inf
    for index in range(noise.size):
        if noise[index] < np.inf:
            counted, least_noise = counted + weights[index], min(least_noise, noise[index])
            for row in range(len(samples)):
                left += weights[index] * (samples[row, index] - modelled[row, index]) ** 2
                energy += weights[index] * samples[row, index] ** 2
    if counted == 0:
        return 1.0
    hiss = len(samples) * share * counted * least_noise
    return np.sqrt(min(max((left - limits.HISS_MARGIN * hiss) / max(energy - hiss, 1e-9), 0.0), 1.0))


def unexplained_share(
    snippet: Snippet, modelled: Floats, part: slice, weights: Floats | None = None
) -> float:
    """Return the share of the signal's amplitude that a model clearly misses, in all channels but Ez."""
    samples, own = (
        np.array(each[snippet.groups[-1], part], np.float32) for each in (snippet.samples, modelled)
    )
    noise = snippet.noise[part]
    counts = np.ones(len(noise), np.float32) if weights is None else weights[-1, part]
    return _unexplained(samples, own, noise, counts, snippet.band.share)


@inlined
def _add_products(block: Floats, length: int, places: Integers, normal: Floats) -> None:
    """Add the products of a block's rows to their places, on and above the diagonal.

    Rows are taken four against two, so that each sample that is loaded serves several products.
    """
    for left in range(0, len(block), 4):
        first, second, third, fourth = block[left], block[left + 1], block[left + 2], block[left + 3]
        for right in range(left, len(block), 2):
            one, other = block[right], block[right + 1]
            a = b = c = d = e = f = g = h = np.float32(0)
            for index in range(length):
                a, e = a + first[index] * one[index], e + first[index] * other[index]
                b, f = b + second[index] * one[index], f + second[index] * other[index]
                c, g = c + third[index] * one[index], g + third[index] * other[index]
                d, h = d + fourth[index] * one[index], h + fourth[index] * other[index]
            for row, (with_one, with_other) in enumerate(((a, e), (b, f), (c, g), (d, h))):
                normal[places[left + row], places[right]] += with_one
                normal[places[left + row], places[right + 1]] += with_other


@summing_kernel
def normal_equations(columns: Floats, parts: Floats, weights: Floats, knots: Integers) -> Floats:
    """Return the weighted products of some columns, and of some parts times each knot's triangle.

    Both have the axes column, channel and time. The result has the columns first, and then each knot's parts.
    Only two triangles cover any one sample, so the sum goes from knot to knot.
    """
    dense, local = len(columns), len(parts)
    rows, count = weights.shape
    size, roots, rising = dense + local * len(knots), np.sqrt(weights), np.empty(count, np.float32)
    normal = np.zeros((size + 1, size + 1))  # The last row and column take what the padding gives.
    places = np.full(-(-(dense + 2 * local) // 4) * 4, size)
    for knot in range(len(knots) - 1):
        first, last = knots[knot] if knot else 0, min(knots[knot + 1], count)
        if last <= first:
            break
        length, padded = last - first, -(-rows * (last - first) // _VECTOR) * _VECTOR
        for index in range(length):
            rising[index] = max(first + index - knots[knot], 0) / (knots[knot + 1] - knots[knot])
        block = np.zeros((places.size, padded), np.float32)
        for row in range(rows):
            root = roots[row, first:]
            for column in range(dense):
                given, out = columns[column, row, first:], block[column, row * length :]
                for index in range(length):
                    out[index] = given[index] * root[index]
            for part in range(local):
                given = parts[part, row, first:]
                falling_out = block[dense + part, row * length :]
                rising_out = block[dense + local + part, row * length :]
                for index in range(length):
                    value = given[index] * root[index]
                    rising_out[index] = value * rising[index]
                    falling_out[index] = value - value * rising[index]
        for row in range(dense + 2 * local):
            places[row] = row if row < dense else row + local * knot
        _add_products(block, padded, places, normal)
    whole = np.empty((size, size))
    for left in range(size):
        for right in range(left, size):
            whole[left, right] = whole[right, left] = normal[left, right]
    return whole


@kernel
def between_knots(values: Floats, knots: Integers, count: int) -> Floats:
    """Return, for each column of values at the knots, the straight lines through them."""
    out = np.empty((values.shape[1], count), np.float32)
    for part in range(len(out)):
        for index in range(count):
            out[part, index] = values[0 if index < knots[0] else -1, part]
        for knot in range(len(knots) - 1):
            low = values[knot, part]
            rise = (values[knot + 1, part] - values[knot, part]) / (knots[knot + 1] - knots[knot])
            for index in range(knots[knot], min(knots[knot + 1], count)):
                out[part, index] = low + rise * (index - knots[knot])
    return out


@summing_kernel
def solved(
    normal: Floats, precision: Floats, away: Floats, wanted: int
) -> tuple[Floats, float, Floats, float]:
    """Solve `normal_equations` whose first column is the residual, under independent priors.

    `away` is how far the unknowns lie from their priors' means. Return the step, the cost that it promises to
    save, the variances of the first `wanted` unknowns, and the log of Occam's factor.
    """
    size = len(precision)
    # Cholesky's factor L, and under it the rows L⁻¹·pull and L⁻¹·(each wanted unknown's unit vector).
    lower, log_volume = np.zeros((size + 1 + wanted, size)), 0.0
    for row in range(size):
        for column in range(row):
            lower[row, column] = normal[1 + row, 1 + column]
        # The products were summed in single precision, and must stay positive definite.
        lower[row, row] = normal[1 + row, 1 + row] * (1 + 1e-5) + precision[row]
        lower[size, row] = normal[0, 1 + row] - precision[row] * away[row]
        if row < wanted:
            lower[size + 1 + row, row] = 1
    for row in range(len(lower)):
        for column in range(min(row + 1, size)):
            left = lower[row, column]
            for index in range(column):
                left -= lower[row, index] * lower[column, index]
            lower[row, column] = np.sqrt(left) if row == column else left / lower[column, column]
    step, squares = lower[size].copy(), np.zeros(1 + wanted)
    for row in range(size - 1, -1, -1):
        log_volume += np.log(np.sqrt(precision[row]) / lower[row, row])
        step[row] /= lower[row, row]
        for index in range(row):
            step[index] -= step[row] * lower[row, index]
        for index in range(1 + wanted):
            squares[index] += lower[size + index, row] ** 2
    return step, 0.5 * squares[0], squares[1:], log_volume


def student_cost(sigmas: Floats) -> Floats:
    """Return minus the log density of errors of so many sigmas, with four degrees of freedom."""
    return 2.5 * np.log1p(sigmas**2 / 4)


def markov(spreads: Floats, alike: float) -> Floats:
    """Return the covariance of values at successive knots, each of which is so much like the last."""
    steps = np.arange(len(spreads))
    return np.outer(spreads, spreads) * alike ** np.abs(steps - steps[:, None])
