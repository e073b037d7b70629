"""Kernels that fit a lag model by maximum likelihood in each of many windows.

In a window, y and its lag Wy are each regressed on the design. For any rho, beta and
the residuals are then those of y less rho times those of Wy, which leaves a search over
rho alone.
"""

from typing import NamedTuple

import numpy as np

from skspatial._runtime.kernels import callee, kernel
from skspatial.lag._zoom.kernels.block import Links, find_pattern
from skspatial.lag._zoom.kernels.determinant import traces
from skspatial.lag._zoom.kernels.least_squares import (
    WindowBasis,
    dot,
    orthonormalize,
    regress,
    subtract,
)
from skspatial.lag._zoom.kernels.nearest import Candidates, Tree, nearest_rows
from skspatial.lag._zoom.kernels.search import (
    USUAL_TRACE_FACTOR,
    SumOfSquares,
    best_rho,
)
from skspatial.lag._zoom.kernels.spillover import spillovers

# Bits of a window's status.
DROPPED = 1  # a column is constant or collinear
BOUND = 2  # rho is at its bound
UNIDENTIFIED = 4  # rho is the fallback
CUT_OFF = 8  # cut edges leave a row with no neighbours


class TrainingRows(NamedTuple):
    """The training rows in elimination order, with W as compressed rows, and Wy."""

    link_starts: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray
    design: np.ndarray
    y: np.ndarray
    lag: np.ndarray


class FitRules(NamedTuple):
    """How a window is fitted.

    ``cut`` drops the links that leave it, and ``standardize`` rescales each row's
    links to sum to one. rho lies within ``bound``, and is ``fallback`` where the
    window cannot identify it.
    """

    cut: bool
    standardize: bool
    bound: float
    fallback: float


class WindowBatch(NamedTuple):
    """The ``size`` rows nearest each centre, less its row ``left_out`` unless -1."""

    centers: np.ndarray
    size: int
    left_out: np.ndarray


class WindowData(NamedTuple):
    """One window's training rows, its block of W, and its lag of y."""

    members: np.ndarray
    links: Links
    lag: np.ndarray


class BatchResults(NamedTuple):
    """What is written for each window. The floats start as NaN.

    ``estimates`` are (beta, rho, sigma²). A dropped column has no beta; if it is
    constant, ``levels`` has its value. ``covariances``, of (beta, rho), has no rows if
    it is not wanted.
    """

    estimates: np.ndarray
    levels: np.ndarray
    covariances: np.ndarray
    status: np.ndarray


@callee
def _make_window(
    training: TrainingRows,
    rules: FitRules,
    members: np.ndarray,
    left_out: int,
    place: np.ndarray,
) -> WindowData:
    """Gather the links among the members, and the lag of y that the window sees.

    ``place`` is working room for each row's position in the window. It is -1 for every
    row, before and after.
    """
    link_starts, neighbors, all_weights, _, y, whole_lag = training
    most_links = 0
    for i, row in enumerate(members):
        place[row] = i
        most_links += link_starts[row + 1] - link_starts[row]
    rows = np.empty(most_links, dtype=np.int32)
    columns = np.empty(most_links, dtype=np.int32)
    weights = np.empty(most_links)
    lag = np.empty(len(members))

    count = 0
    for i, row in enumerate(members):
        start = np.uint64(link_starts[row])
        end = np.uint64(link_starts[row + 1])
        first = count
        loses_link = False
        for link in range(start, end):
            # Every link is written, but only one within the window is counted, so the
            # next overwrites any other. That is faster than a branch.
            free = np.uint64(count)
            column = place[neighbors[link]]
            rows[free] = i
            columns[free] = column
            weights[free] = all_weights[link]
            count += column >= 0
            loses_link |= neighbors[link] == left_out
        lag[i] = whole_lag[row]
        # With kept edges, a row whose only link is to the row left out keeps it.
        if rules.cut or (loses_link and end - start > 1):
            total = 0.0
            lagged = 0.0
            for link in range(start, end):
                other = neighbors[link]
                stays_outside = not rules.cut and other != left_out
                if place[other] >= 0 or stays_outside:
                    total += all_weights[link]
                    lagged += all_weights[link] * y[other]
            divisor = total if rules.standardize and total > 0 else 1.0
            lag[i] = lagged / divisor
            for entry in range(first, count):
                weights[entry] /= divisor

    for row in members:
        place[row] = -1
    links = Links(rows[:count], columns[:count], weights[:count])
    return WindowData(members, links, lag)


@callee
def _n_linked(links: Links) -> int:
    """Count the rows that have a link within the window."""
    count = min(len(links.rows), 1)
    for link in range(1, len(links.rows)):
        count += links.rows[link] != links.rows[link - 1]
    return count


@callee
def _write_covariance(
    covariance: np.ndarray,
    basis: WindowBasis,
    expected_lag: np.ndarray,
    trace_terms: float,
    sigma2: float,
) -> None:
    """Invert the information of (beta, rho) by blocks.

    With sigma² partialled out, rho's own is ``trace_terms``, which is tr(GG) + tr(G'G)
    - 2 tr(G)²/m, plus the squares of the expected lag over sigma².
    """
    k = len(basis.mixing)
    on_design = regress(basis, expected_lag, k)
    variance = 1 / (trace_terms + on_design.squares / sigma2)
    shift = on_design.coefficients  # what beta loses to a unit of rho
    covariance[k, k] = variance
    for i in range(k):
        covariance[i, k] = covariance[k, i] = -shift[i] * variance
        for j in range(k):
            given_rho = sigma2 * dot(basis.mixing[i], basis.mixing[j])
            covariance[i, j] = given_rho + shift[i] * shift[j] * variance


@callee
def _level(design: np.ndarray, members: np.ndarray, column: int) -> float:
    """Return a column's value if it is constant in the window, or else NaN."""
    level = design[members[0], column]
    for row in members:
        if design[row, column] != level:
            return np.nan
    return level


@kernel(inline="always")
def _fit_window(
    training: TrainingRows,
    rules: FitRules,
    window: WindowData,
    results: BatchResults,
    index: int,
    trace_factor: float,
) -> float:
    """Write one window's results, and pass on the ``trace_factor`` of ``best_rho``."""
    members, links, lag = window
    m, k = len(members), training.design.shape[1]
    y = np.empty(m)
    basis = orthonormalize(training.design, members)
    for i in range(m):
        y[i] = training.y[members[i]]
    of_y = regress(basis, y, k)
    of_lag = regress(basis, lag, k)

    # If the design fits y or its lag exactly, the likelihood says nothing about rho.
    rounding = 1e-24 * (dot(y, y) + dot(lag, lag))
    identified = of_y.squares > rounding and of_lag.squares > rounding
    rho = rules.fallback
    status = UNIDENTIFIED
    if identified:
        slope = dot(of_y.residuals, of_lag.residuals) / of_lag.squares
        least = max(of_y.squares - slope * slope * of_lag.squares, 1e-14 * of_y.squares)
        squares = SumOfSquares(least, slope, of_lag.squares)
        pattern = find_pattern(m, links)
        rho, curve, trace_factor = best_rho(
            links, pattern, squares, rules.bound, trace_factor
        )
        status = BOUND if abs(rho) == rules.bound else 0
    if rules.cut and _n_linked(links) < m:
        status |= CUT_OFF

    residuals = of_y.residuals
    subtract(residuals, rho, of_lag.residuals)
    sigma2 = dot(residuals, residuals) / m
    estimates = results.estimates[index]
    estimates[k] = rho
    estimates[k + 1] = sigma2
    for j in range(k):
        if basis.mixing[j, j] == 0:
            status |= DROPPED
            results.levels[index, j] = _level(training.design, members, j)
        else:
            estimates[j] = of_y.coefficients[j] - rho * of_lag.coefficients[j]
    results.status[index] = status

    if identified and len(results.covariances):
        trace, trace_of_square = traces(curve, rho)
        squared_norm, lagged_residuals = spillovers(links, pattern, rho, residuals)
        trace_terms = trace_of_square + squared_norm - 2 * trace * trace / m
        expected_lag = lag  # which is not needed again
        subtract(expected_lag, 1.0, lagged_residuals)
        covariance = results.covariances[index]
        _write_covariance(covariance, basis, expected_lag, trace_terms, sigma2)
    return trace_factor


@kernel
def _fit_windows(
    training: TrainingRows,
    tree: Tree,
    rules: FitRules,
    windows: WindowBatch,
    results: BatchResults,
    place: np.ndarray,
    found: Candidates,
) -> None:
    """Do the work of ``fit_windows``, in the room that it provides."""
    # Each window starts from the last one's radius and trace factor, to save time.
    reach = 0.0
    trace_factor = USUAL_TRACE_FACTOR
    for index in range(len(windows.left_out)):
        left_out = windows.left_out[index]
        center = windows.centers[index]
        size = windows.size
        if left_out >= 0:
            size += 1
        size = min(size, len(tree.rows))
        members, reach = nearest_rows(tree, center, size, left_out, reach, found)
        window = _make_window(training, rules, members, left_out, place)
        trace_factor = _fit_window(
            training, rules, window, results, index, trace_factor
        )


def fit_windows(
    training: TrainingRows,
    tree: Tree,
    rules: FitRules,
    windows: WindowBatch,
    results: BatchResults,
) -> None:
    """Find each window's rows, fit its model, and write the results."""
    n = len(training.y)
    place = np.full(n, -1, dtype=np.int32)
    found = Candidates(np.empty(n, dtype=np.int64), np.empty(n))
    _fit_windows(training, tree, rules, windows, results, place, found)
