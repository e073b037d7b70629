"""Kernels that fit a lag model by maximum likelihood in each of many windows."""

import math

import numpy as np

from skspatial._kernels import kernel
from skspatial.lag._filter import COMPLEX_STEP
from skspatial.lag._lu import analyse, factor, solve

# Bits of a window's status.
DROPPED, BOUND, UNIDENTIFIED, CUT_OFF = 1, 2, 4, 8


@kernel(fastmath={"reassoc"})
def _remove(vector: np.ndarray, basis: np.ndarray, loadings: np.ndarray) -> float:
    """Project a vector off orthonormal (or zero) rows; return its sum of squares."""
    for j in range(len(basis)):
        row, loading = basis[j], 0.0
        for i in range(len(vector)):
            loading += row[i] * vector[i]
        for i in range(len(vector)):
            vector[i] -= loading * row[i]
        loadings[j] = loading
    squares = 0.0
    for i in range(len(vector)):
        squares += vector[i] * vector[i]
    return squares


@kernel
def _local_basis(
    design: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormalise a window's design. ``mixing`` maps loadings to coefficients.

    A column that earlier ones span is dropped: its rows of both results are zero.
    """
    k = design.shape[1]
    basis, mixing, loadings = np.empty((k, len(members))), np.zeros((k, k)), np.empty(k)
    for j in range(k):
        for i in range(len(members)):
            basis[j, i] = design[members[i], j]
        before = _remove(basis[j], basis[:0], loadings)
        after = _remove(basis[j], basis[:j], loadings)
        scale = 1 / math.sqrt(after) if after > 1e-16 * before else 0.0
        for i in range(len(members)):
            basis[j, i] *= scale
        mixing[j, j] = scale
        for earlier in range(j):
            for c in range(j):
                mixing[c, j] -= scale * loadings[earlier] * mixing[c, earlier]
    return basis, mixing


@kernel
def _local_links(
    weights: tuple[np.ndarray, np.ndarray, np.ndarray],
    y: np.ndarray,
    members: np.ndarray,
    place: np.ndarray,
    left_out: int,
    cut: bool,
    standardize: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a window's block of W as (rows, columns, values), and its lag of y."""
    indptr, indices, data = weights
    most = 0
    for row in members:
        most += indptr[row + 1] - indptr[row]
    rows, columns = np.empty(most, dtype=np.int64), np.empty(most, dtype=np.int64)
    values, lag, count = np.empty(most), np.zeros(len(members)), 0
    for i, row in enumerate(members):
        first, total = count, 0.0
        alone = indptr[row + 1] - indptr[row] == 1  # its one link is not left out
        for link in range(indptr[row], indptr[row + 1]):
            other = indices[link]
            if (other == left_out and not alone) or (cut and place[other] < 0):
                continue
            total += data[link]
            lag[i] += data[link] * y[other]
            if place[other] >= 0:
                rows[count], columns[count], values[count] = i, place[other], data[link]
                count += 1
        if standardize and total > 0:
            lag[i] /= total
            for entry in range(first, count):
                values[entry] /= total
    return rows[:count], columns[:count], values[:count], lag


@kernel
def _n_linked(rows: np.ndarray) -> int:
    """Count the distinct rows among sorted ones."""
    count = min(len(rows), 1)
    for entry in range(1, len(rows)):
        count += rows[entry] != rows[entry - 1]
    return count


@kernel
def _factor_filter(
    pattern: tuple[np.ndarray, np.ndarray, np.ndarray],
    values: np.ndarray,
    rho: complex,
    factors: np.ndarray,
) -> None:
    starts, below, slots = pattern
    for slot in range(len(factors)):
        factors[slot] = slot < len(starts) - 1
    for entry in range(len(slots)):
        factors[slots[entry]] = -rho * values[entry]
    factor(starts, below, factors)


@kernel
def _best_rho(
    pattern: tuple[np.ndarray, np.ndarray, np.ndarray],
    values: np.ndarray,
    least_squares: float,
    lag_squares: float,
    residual_squares: float,
    bound: float,
) -> float:
    """Find where the profile likelihood's slope is zero, by bracketed secants.

    The sum of squares is ``residual_squares + lag_squares (rho - least_squares)²``.
    """
    m = len(pattern[0]) - 1
    factors = np.empty(m + 2 * len(pattern[1]), dtype=np.complex128)
    low, high, rho, last_rho, last_slope = -bound, bound, 0.0, 0.0, 0.0
    for iteration in range(100):
        gap = least_squares - rho
        slope = m * lag_squares * gap / (residual_squares + lag_squares * gap * gap)
        if iteration:  # at zero the log-determinant is flat
            _factor_filter(pattern, values, complex(rho, COMPLEX_STEP), factors)
            for j in range(m):
                slope += factors[j].imag / factors[j].real / COMPLEX_STEP
        low, high = (rho, high) if slope > 0 else (low, rho)
        trial = min(max(0.7 * least_squares, -0.8 * bound), 0.8 * bound)
        if iteration:
            trial = rho - slope * (rho - last_rho) / (slope - last_slope)
        if abs(trial - rho) < 1e-9 * bound or high - low < 1e-9 * bound:
            break
        if not low < trial < high or iteration % 8 == 7:
            trial = (low + high) / 2
        last_rho, last_slope, rho = rho, slope, trial
    return math.copysign(bound, rho) if abs(rho) > bound * (1 - 1e-7) else rho


@kernel
def _rho_information(
    pattern: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    rho: float,
    residuals: np.ndarray,
    lag: np.ndarray,
) -> float:
    """Return tr(GG) + tr(G'G) - 2 tr(G)²/m, and replace ``lag`` by its expectation."""
    m = len(lag)
    factors, g = np.empty(m + 2 * len(pattern[1])), np.zeros((m, m))
    _factor_filter(pattern, values, rho, factors)
    for entry in range(len(rows)):
        g[rows[entry], columns[entry]] = values[entry]
    solve(pattern[0], pattern[1], factors, g)
    trace, products = 0.0, 0.0
    for i in range(m):
        trace += g[i, i]
        noise = 0.0
        for j in range(m):
            products += g[i, j] * (g[i, j] + g[j, i])
            noise += g[i, j] * residuals[j]
        lag[i] -= noise
    return products - 2 * trace * trace / m


@kernel
def fit_windows(
    weights: tuple[np.ndarray, np.ndarray, np.ndarray],
    design: np.ndarray,
    y: np.ndarray,
    offsets: np.ndarray,
    windows: np.ndarray,
    left_out: np.ndarray,
    cut: bool,
    standardize: bool,
    bound: float,
    fallback: float,
    estimates: np.ndarray,
    levels: np.ndarray,
    covariances: np.ndarray,
    status: np.ndarray,
) -> None:
    """Write each window's (beta, rho, sigma²) and, if there is room, the covariance.

    Window c has the rows ``windows[offsets[c]:offsets[c + 1]]``, in elimination order.
    A dropped column's beta is NaN; if it is constant, ``levels`` gets its value. Where
    rho is not identified it is ``fallback``.
    """
    k, place = design.shape[1], np.full(len(y), -1)
    on_y, on_lag = np.empty(k), np.empty(k)
    for c in range(len(status)):
        members = windows[offsets[c] : offsets[c + 1]]
        m = len(members)
        residuals = np.empty(m)
        for i in range(m):
            place[members[i]], residuals[i] = i, y[members[i]]
        rows, columns, values, lag = _local_links(
            weights, y, members, place, left_out[c], cut, standardize
        )
        for row in members:
            place[row] = -1
        basis, mixing = _local_basis(design, members)
        pattern, free_lag = analyse(m, rows, columns), lag.copy()

        noise = 1e-24 * (
            _remove(residuals, basis[:0], on_y) + _remove(lag, basis[:0], on_y)
        )
        y_squares = _remove(residuals, basis, on_y)
        lag_squares = _remove(free_lag, basis, on_lag)
        status[c], rho = UNIDENTIFIED, fallback
        if y_squares > noise and lag_squares > noise:
            slope = 0.0
            for i in range(m):
                slope += residuals[i] * free_lag[i] / lag_squares
            rest = max(y_squares - slope * slope * lag_squares, 1e-14 * y_squares)
            rho = _best_rho(pattern, values, slope, lag_squares, rest, bound)
            status[c] = BOUND if abs(rho) == bound else 0
        if cut and _n_linked(rows) < m:
            status[c] |= CUT_OFF
        sigma2 = 0.0
        for i in range(m):
            residuals[i] -= rho * free_lag[i]
            sigma2 += residuals[i] * residuals[i] / m
        estimates[c, k], estimates[c, k + 1] = rho, sigma2
        for j in range(k):
            beta = 0.0
            for i in range(k):
                beta += mixing[j, i] * (on_y[i] - rho * on_lag[i])
            if mixing[j, j] == 0:
                status[c] |= DROPPED
                beta, levels[c, j] = np.nan, design[members[0], j]
                for row in members:
                    if design[row, j] != design[members[0], j]:
                        levels[c, j] = np.nan
            estimates[c, j] = beta

        if len(covariances) and not status[c] & UNIDENTIFIED:
            traces = _rho_information(
                pattern, rows, columns, values, rho, residuals, lag
            )
            variance = 1 / (traces + _remove(lag, basis, on_lag) / sigma2)
            for i in range(k):
                on_y[i] = 0
                for j in range(k):
                    on_y[i] += mixing[i, j] * on_lag[j]
            covariances[c, k, k] = variance
            for i in range(k):
                covariances[c, i, k] = covariances[c, k, i] = -on_y[i] * variance
                for j in range(k):
                    inverse = 0.0
                    for a in range(k):
                        inverse += mixing[i, a] * mixing[j, a]
                    covariances[c, i, j] = (
                        sigma2 * inverse + on_y[i] * on_y[j] * variance
                    )
