"""Krige each home from its comparables, with derivatives in the parameters.

For homes i and j at a distance d, with dates t, traits z and kinds k, the covariance is

    a1 exp(-d / r1) + (a2 + a3 t_i t_j) exp(-d / r2)
        + s_i s_j exp(-sqrt((d / r3)² + sum of (l (k_i - k_j))²)) + noise_i [i = j].

These are the street, the district with its own trend, and like homes. Both log s² and
log noise are linear in z. The pairs i > j are packed in one array, so loops are long.
"""

import numpy as np

from skspatial._runtime.kernels import callee, kernel

# A home's columns. Its traits begin with a constant, and end in its kind.
DATE = 3  # after the three of its place
WEIGHT = 4
TRAITS = 5
LEVEL = 6
KIND = 7
# The parameters' logs: a1, a2, a3, r1, r2, 1 / r3 and each l. Then come the slopes of
# log noise on the traits, and those of log s².
STREET, DISTRICT, DRIFT, STREET_RANGE, DISTRICT_RANGE, LIKENESS = range(6)
LEAST_NOISE = 1e-3
_FAST = {"reassoc", "contract", "nsz", "arcp"}


@callee(fastmath=_FAST)
def _decay(x: float) -> float:
    """Return exp(-x) to ten digits. Unlike a call of exp, it runs in vector lanes."""
    t = min(x, 40.0) / -256
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    for _ in range(8):
        value *= value
    return value


@callee(fastmath=_FAST)
def _fill_gaps(block: np.ndarray, size: int, gaps: np.ndarray) -> None:
    """Square each pair's distance in row 0, and its gap in each kind in the others."""
    for row in range(len(gaps)):
        pair = np.uint64(0)
        for i in range(size):
            if row == 0:
                for j in range(i):
                    gaps[0, pair + np.uint64(j)] = (
                        (block[0, i] - block[0, j]) ** 2
                        + (block[1, i] - block[1, j]) ** 2
                        + (block[2, i] - block[2, j]) ** 2
                    )
            else:
                column = np.uint64(KIND - 1 + row)
                for j in range(i):
                    gap = block[column, i] - block[column, j]
                    gaps[row, pair + np.uint64(j)] = gap * gap
            pair += np.uint64(i)


@callee(fastmath=_FAST)
def _fill_decays(
    gaps: np.ndarray, n_pairs: int, scales: np.ndarray, decays: np.ndarray
) -> None:
    """Fill in the three terms' exponentials, and then the third term's distance."""
    for pair in range(n_pairs):
        decays[3, pair] = 1e-12
    for row in range(len(gaps)):
        square = scales[LIKENESS + row] ** 2
        for pair in range(n_pairs):
            decays[3, pair] += square * gaps[row, pair]
    per_street = 1 / scales[STREET_RANGE]
    per_district = 1 / scales[DISTRICT_RANGE]
    for pair in range(n_pairs):
        distance = np.sqrt(gaps[0, pair])
        decays[0, pair] = _decay(distance * per_street)
        decays[1, pair] = _decay(distance * per_district)
    for pair in range(n_pairs):
        decays[3, pair] = np.sqrt(decays[3, pair])
        decays[2, pair] = _decay(decays[3, pair])


@callee(fastmath=_FAST)
def _factor(matrix: np.ndarray, size: int) -> None:
    """Overwrite a lower triangle by that of L D L', with D on its diagonal."""
    column = np.empty(size)
    for k in range(size):
        for i in range(k + 1, size):
            column[i] = matrix[i, k]
        for i in range(k + 1, size):
            ratio = column[i] / matrix[k, k]
            matrix[i, k] = ratio
            for j in range(np.uint64(k + 1), np.uint64(i + 1)):
                matrix[i, j] -= ratio * column[j]


@callee(fastmath=_FAST)
def _solve_transposed(factors: np.ndarray, size: int, vector: np.ndarray) -> None:
    for i in range(size - 1, 0, -1):
        for j in range(i):
            vector[j] -= factors[i, j] * vector[i]


@callee(fastmath=_FAST)
def _fill_slopes(
    block: np.ndarray,
    size: int,
    scales: np.ndarray,
    own: np.ndarray,
    gaps: np.ndarray,
    decays: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Write left' K right's derivative by each parameter, for the covariance K."""
    noises, spreads = own[0], own[1]
    by_spread = left * right * spreads**2
    unlike = np.empty(gaps.shape[1])
    street = district = drift = street_range = district_range = 0.0
    pair = np.uint64(0)
    for i in range(size):
        alike = 0.0
        for j in range(i):
            p = pair + np.uint64(j)
            both = left[i] * right[j] + left[j] * right[i]
            distance = np.sqrt(gaps[0, p])
            trend = scales[DRIFT] * block[DATE, i] * block[DATE, j]
            street += both * decays[0, p]
            street_range += both * decays[0, p] * distance
            district += both * decays[1, p]
            drift += both * decays[1, p] * trend
            district_range += (
                both * decays[1, p] * distance * (scales[DISTRICT] + trend)
            )
            third = both * spreads[i] * spreads[j] * decays[2, p]
            unlike[p] = third / decays[3, p]
            by_spread[j] += third / 2
            alike += third
        by_spread[i] += alike / 2
        pair += np.uint64(i)
        street += left[i] * right[i]
        district += left[i] * right[i]
        drift += left[i] * right[i] * scales[DRIFT] * block[DATE, i] ** 2

    slopes[STREET] = scales[STREET] * street
    slopes[DISTRICT] = scales[DISTRICT] * district
    slopes[DRIFT] = drift
    slopes[STREET_RANGE] = scales[STREET] * street_range / scales[STREET_RANGE]
    slopes[DISTRICT_RANGE] = district_range / scales[DISTRICT_RANGE]
    for row in range(len(gaps)):
        total = 0.0
        for each in range(pair):
            total += unlike[each] * gaps[row, each]
        slopes[LIKENESS + row] = -total * scales[LIKENESS + row] ** 2
    n_traits = len(block) - TRAITS
    for trait in range(n_traits):
        of_noise = of_spread = 0.0
        for i in range(size):
            of_noise += left[i] * right[i] * noises[i] * block[TRAITS + trait, i]
            of_spread += by_spread[i] * block[TRAITS + trait, i]
        slopes[len(slopes) - 2 * n_traits + trait] = of_noise
        slopes[len(slopes) - n_traits + trait] = of_spread


@kernel(fastmath=_FAST)
def krige(
    sales: np.ndarray,
    homes: np.ndarray,
    neighbors: np.ndarray,
    parameters: np.ndarray,
    premiums: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill in each home's weights on its neighbours, and the variance that is left.

    A -1 ends a home's ``neighbors``. Unless it is empty, ``slopes`` gets the
    derivatives of that variance and of the kriged premium, as (homes, 2, parameters).
    """
    width = homes.shape[1]
    n_traits = width - TRAITS
    most = neighbors.shape[1] + 1
    scales = np.exp(parameters)
    block = np.empty((width, most))
    own = np.zeros((2, most))  # the noise, and s
    gaps = np.empty((1 + width - KIND, most * (most - 1) // 2))
    decays = np.empty((4, gaps.shape[1]))
    matrix = np.empty((most, most))
    contrast = np.zeros(most)
    solved = np.zeros(most)
    for home in range(len(homes)):
        count = 0
        while count < most - 1 and neighbors[home, count] >= 0:
            count += 1
        size = count + 1  # the home itself comes last
        for i in range(size):
            row = homes[home] if i == count else sales[neighbors[home, i]]
            log_noise = log_square = 0.0
            for column in range(width):
                block[column, i] = row[column]
            for trait in range(n_traits):
                log_noise += row[TRAITS + trait] * parameters[trait - 2 * n_traits]
                log_square += row[TRAITS + trait] * parameters[trait - n_traits]
            own[0, i] = np.exp(log_noise) / row[WEIGHT]
            own[1, i] = np.exp(log_square / 2)

        _fill_gaps(block, size, gaps)
        _fill_decays(gaps, size * count // 2, scales, decays)
        pair = np.uint64(0)
        for i in range(size):
            trend = scales[DRIFT] * block[DATE, i]
            for j in range(i):
                p = pair + np.uint64(j)
                matrix[i, j] = (
                    scales[STREET] * decays[0, p]
                    + (scales[DISTRICT] + trend * block[DATE, j]) * decays[1, p]
                    + own[1, i] * own[1, j] * decays[2, p]
                )
            pair += np.uint64(i)
            shared = scales[STREET] + scales[DISTRICT] + trend * block[DATE, i]
            matrix[i, i] = shared + own[1, i] ** 2 + own[0, i] + LEAST_NOISE
        _factor(matrix, size)
        variances[home] = matrix[count, count]
        for i in range(most):
            contrast[i] = 1.0 if i == count else 0.0
        _solve_transposed(matrix, size, contrast)  # minus the weights, and then 1
        for i in range(count):
            weights[home, i] = -contrast[i]
        if len(slopes) == 0:
            continue

        for i in range(count):
            total = premiums[neighbors[home, i]]
            for j in range(i):
                total -= matrix[i, j] * solved[j]
            solved[i] = total
        for i in range(most):
            solved[i] = solved[i] / matrix[i, i] if i < count else 0.0
        _solve_transposed(matrix, count, solved)
        for side in range(2):
            left = solved if side else contrast
            found = slopes[home, side]
            _fill_slopes(block, size, scales, own, gaps, decays, left, contrast, found)
