"""Kernels that fit a lag model by maximum likelihood in each of many windows.

In a window, y and its lag Wy are each regressed on the design. For any rho, beta and
the errors are then those of y less rho times those of Wy, which leaves a search over
rho alone.
"""

import math
from typing import NamedTuple

import numpy as np

from skspatial._kernels import kernel
from skspatial.lag._block import Links, Pattern, find_pattern
from skspatial.lag._determinant import Curve, curve_about, traces
from skspatial.lag._nearest import Candidates, Tree, nearest_rows
from skspatial.lag._spillover import spillovers

# Bits of a window's status.
DROPPED, BOUND, UNIDENTIFIED, CUT_OFF = 1, 2, 4, 8
# The bound on rho, as a share of the value at which I - rho W may be singular.
RHO_LIMIT = 0.9999
_TRACE_SHARE, _TRACE_DECAY = 0.75, 0.85


class Sample(NamedTuple):
    """The training rows in elimination order, with W as compressed rows, and Wy."""

    link_starts: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray
    design: np.ndarray
    y: np.ndarray
    lag: np.ndarray


class Rules(NamedTuple):
    """How a window is fitted.

    ``cut`` drops the links that leave it, and ``standardize`` rescales each row's
    links to sum to one. rho lies within ``bound``, and is ``fallback`` where the
    window cannot identify it.
    """

    cut: bool
    standardize: bool
    bound: float
    fallback: float


class Windows(NamedTuple):
    """The ``size`` rows nearest each centre, less its row ``left_out`` unless -1."""

    centers: np.ndarray
    size: int
    left_out: np.ndarray


class Window(NamedTuple):
    """One window's rows of the sample, its block of W, and its lag of y."""

    members: np.ndarray
    links: Links
    lag: np.ndarray


class Results(NamedTuple):
    """What is written for each window. The floats start as NaN.

    ``estimates`` are (beta, rho, sigma²). A dropped column has no beta; if it is
    constant, ``levels`` has its value. ``covariances``, of (beta, rho), has no rows if
    it is not wanted.
    """

    estimates: np.ndarray
    levels: np.ndarray
    covariances: np.ndarray
    status: np.ndarray


class Basis(NamedTuple):
    """Orthonormal rows that span a design; ``mixing`` maps loadings to coefficients.

    A column that earlier ones span is dropped: its row of both is zero.
    """

    vectors: np.ndarray
    mixing: np.ndarray


class Regression(NamedTuple):
    """Least squares on a window's design. ``squares`` sums the squared residuals."""

    coefficients: np.ndarray
    residuals: np.ndarray
    squares: float


class SumOfSquares(NamedTuple):
    """The errors' sum of squares is ``least + steepness * (rho - least_at)²``."""

    least: float
    least_at: float
    steepness: float


@kernel(fastmath={"reassoc"})
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _subtract(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] -= multiple * source[i]


@kernel
def _regress(basis: Basis, values: np.ndarray, n_columns: int) -> Regression:
    """Regress values on the first columns of the design, by modified Gram-Schmidt."""
    residuals, coefficients = values.copy(), np.zeros(len(basis.mixing))
    for j in range(n_columns):
        loading = _dot(basis.vectors[j], residuals)
        _subtract(residuals, loading, basis.vectors[j])
        for i in range(j + 1):
            coefficients[i] += basis.mixing[i, j] * loading
    return Regression(coefficients, residuals, _dot(residuals, residuals))


@kernel
def _orthonormalize(design: np.ndarray, members: np.ndarray) -> Basis:
    m, k = len(members), design.shape[1]
    basis, column = Basis(np.empty((k, m)), np.zeros((k, k))), np.empty(m)
    for j in range(k):
        for i in range(m):
            column[i] = design[members[i], j]
        on_earlier = _regress(basis, column, j)
        is_new = on_earlier.squares > 1e-16 * _dot(column, column)
        scale = 1 / math.sqrt(on_earlier.squares) if is_new else 0.0
        for i in range(m):
            basis.vectors[j, i] = scale * on_earlier.residuals[i]
        for earlier in range(j):
            basis.mixing[earlier, j] = -scale * on_earlier.coefficients[earlier]
        basis.mixing[j, j] = scale
    return basis


@kernel
def _make_window(
    sample: Sample, rules: Rules, members: np.ndarray, left_out: int, place: np.ndarray
) -> Window:
    """Take the members' links. ``place`` is -1 for every row, before and after."""
    link_starts, neighbors, given, _, y, whole_lag = sample
    most = 0
    for i, row in enumerate(members):
        place[row] = i
        most += link_starts[row + 1] - link_starts[row]
    rows, columns = np.empty(most, dtype=np.int32), np.empty(most, dtype=np.int32)
    weights, lag, count = np.empty(most), np.empty(len(members)), 0
    for i, row in enumerate(members):
        start, end = np.uint64(link_starts[row]), np.uint64(link_starts[row + 1])
        first, loses_link = count, False
        for link in range(start, end):
            free, column = np.uint64(count), place[neighbors[link]]
            rows[free], columns[free], weights[free] = i, column, given[link]
            count += column >= 0  # or else the next link overwrites this one
            loses_link |= neighbors[link] == left_out
        lag[i] = whole_lag[row]
        # With kept edges, a row whose only link is to the row left out keeps it.
        if rules.cut or (loses_link and end - start > 1):
            total, lagged = 0.0, 0.0
            for link in range(start, end):
                other = neighbors[link]
                if place[other] >= 0 or not (rules.cut or other == left_out):
                    total += given[link]
                    lagged += given[link] * y[other]
            divisor = total if rules.standardize and total > 0 else 1.0
            lag[i] = lagged / divisor
            for entry in range(first, count):
                weights[entry] /= divisor
    for row in members:
        place[row] = -1
    return Window(members, Links(rows[:count], columns[:count], weights[:count]), lag)


@kernel
def _n_linked(links: Links) -> int:
    count = min(len(links.rows), 1)
    for link in range(1, len(links.rows)):
        count += links.rows[link] != links.rows[link - 1]
    return count


@kernel
def _slope_and_curvature(
    squares: SumOfSquares, m: int, rho: float, traces_of_g: tuple[float, float]
) -> tuple[float, float]:
    """Differentiate log|A| - m/2 log(sum of squares), given tr(G) and tr(GG)."""
    gap = squares.least_at - rho
    pull = squares.steepness / (squares.least + squares.steepness * gap * gap)
    slope = m * pull * gap - traces_of_g[0]
    return slope, m * pull * (2 * pull * gap * gap - 1) - traces_of_g[1]


@kernel
def _rough_trace(weight_squares: float, rho: float, bound: float) -> float:
    """Guess tr(G), the sum of rho^p tr(W^(p+1)), up to a factor.

    tr(WW) is a share of the squared weights, and later traces decay.
    """
    return weight_squares * rho / (1 - _TRACE_DECAY * rho / bound)


@kernel
def _rough_rho(size: float, m: int, squares: SumOfSquares, bound: float) -> float:
    """Guess rho with no factorisation. The guess affects only the speed."""
    low, high = -bound, bound
    for _ in range(10):
        rho = (low + high) / 2
        trace = _rough_trace(size, rho, bound)
        slope = _slope_and_curvature(squares, m, rho, (trace, 0.0))[0]
        low, high = (rho, high) if slope > 0 else (low, rho)
    return (low + high) / 2


@kernel
def _best_rho(
    links: Links, pattern: Pattern, squares: SumOfSquares, bound: float, share: float
) -> tuple[float, Curve, float]:
    """Maximise the likelihood, by Newton's steps within a bracket.

    ``share`` is the factor that ``_rough_trace`` lacks. Nearby windows have much the
    same, so this one's is returned for the next.
    """
    m, pole = len(pattern.starts) - 1, bound / RHO_LIMIT
    low, high, weight_squares = -bound, bound, _dot(links.weights, links.weights)
    rho = _rough_rho(share * weight_squares, m, squares, bound)
    curve = curve_about(links, pattern, rho, pole)
    for iteration in range(200):
        slope, curvature = _slope_and_curvature(squares, m, rho, traces(curve, rho))
        low, high = (rho, high) if slope > 0 else (low, rho)
        step = slope / abs(curvature)
        settled = abs(step) < 1e-9 * bound
        if high - low < 1e-9 * bound:
            break
        if settled or (low < rho + step < high and iteration % 8 != 7):
            rho += step
        else:
            rho = (low + high) / 2
        if settled:
            break
        if abs(rho - curve.center) > curve.radius:
            curve = curve_about(links, pattern, rho, pole)
    if abs(rho) > bound * (1 - 1e-7):
        return math.copysign(bound, rho), curve, share
    found = traces(curve, rho)[0] / _rough_trace(weight_squares, rho, bound)
    return rho, curve, found if 0 <= found < 2 else share


@kernel
def _write_covariance(
    covariance: np.ndarray,
    basis: Basis,
    expected_lag: np.ndarray,
    trace_terms: float,
    sigma2: float,
) -> None:
    """Invert the information of (beta, rho) by blocks.

    With sigma² partialled out, rho's own is ``trace_terms``, which is tr(GG) + tr(G'G)
    - 2 tr(G)²/m, plus the squares of the expected lag over sigma².
    """
    k = len(basis.mixing)
    on_design = _regress(basis, expected_lag, k)
    variance = 1 / (trace_terms + on_design.squares / sigma2)
    shift = on_design.coefficients  # what beta loses to a unit of rho
    covariance[k, k] = variance
    for i in range(k):
        covariance[i, k] = covariance[k, i] = -shift[i] * variance
        for j in range(k):
            given_rho = sigma2 * _dot(basis.mixing[i], basis.mixing[j])
            covariance[i, j] = given_rho + shift[i] * shift[j] * variance


@kernel
def _level(design: np.ndarray, members: np.ndarray, column: int) -> float:
    """Return a column's value if it is constant in the window, or else NaN."""
    level = design[members[0], column]
    for row in members:
        if design[row, column] != level:
            return np.nan
    return level


@kernel
def _fit_window(
    sample: Sample,
    rules: Rules,
    window: Window,
    results: Results,
    index: int,
    share: float,
) -> float:
    """Write one window's results, and pass on the ``share`` of ``_best_rho``."""
    members, links, lag = window
    m, k = len(members), sample.design.shape[1]
    y, basis = np.empty(m), _orthonormalize(sample.design, members)
    for i in range(m):
        y[i] = sample.y[members[i]]
    of_y, of_lag = _regress(basis, y, k), _regress(basis, lag, k)

    rounding = 1e-24 * (_dot(y, y) + _dot(lag, lag))
    identified = of_y.squares > rounding and of_lag.squares > rounding
    rho, status = rules.fallback, UNIDENTIFIED
    if identified:
        slope = _dot(of_y.residuals, of_lag.residuals) / of_lag.squares
        least = max(of_y.squares - slope * slope * of_lag.squares, 1e-14 * of_y.squares)
        squares = SumOfSquares(least, slope, of_lag.squares)
        pattern = find_pattern(m, links)
        rho, curve, share = _best_rho(links, pattern, squares, rules.bound, share)
        status = BOUND if abs(rho) == rules.bound else 0
    if rules.cut and _n_linked(links) < m:
        status |= CUT_OFF

    errors = of_y.residuals.copy()
    _subtract(errors, rho, of_lag.residuals)
    sigma2, estimates = _dot(errors, errors) / m, results.estimates[index]
    estimates[k], estimates[k + 1] = rho, sigma2
    for j in range(k):
        if basis.mixing[j, j] == 0:
            status |= DROPPED
            results.levels[index, j] = _level(sample.design, members, j)
        else:
            estimates[j] = of_y.coefficients[j] - rho * of_lag.coefficients[j]
    results.status[index] = status

    if identified and len(results.covariances):
        trace, trace_of_square = traces(curve, rho)
        squared_norm, lagged_errors = spillovers(links, pattern, rho, errors)
        trace_terms = trace_of_square + squared_norm - 2 * trace * trace / m
        expected_lag = np.empty(m)
        for i in range(m):
            expected_lag[i] = lag[i] - lagged_errors[i]
        covariance = results.covariances[index]
        _write_covariance(covariance, basis, expected_lag, trace_terms, sigma2)
    return share


@kernel
def fit_windows(
    sample: Sample, tree: Tree, rules: Rules, windows: Windows, results: Results
) -> None:
    """Find each window's rows, fit its model, and write the results."""
    n, reach, share = len(sample.y), 0.0, _TRACE_SHARE
    place = np.full(n, -1, dtype=np.int32)
    found = Candidates(np.empty(n, dtype=np.int64), np.empty(n))
    for index, left_out in enumerate(windows.left_out):
        center = windows.centers[index]
        size = min(windows.size + (left_out >= 0), len(tree.rows))
        members, reach = nearest_rows(tree, center, size, left_out, reach, found)
        window = _make_window(sample, rules, members, left_out, place)
        share = _fit_window(sample, rules, window, results, index, share)
