"""The tests of dependence that the verdict goes by, and the errors that it examines.

The errors are prepared as for a robust scan, so outliers neither hide a fault nor make
one. Their null is drawn as the scans' is. They are permuted, and all that the fit did
to the real ones is done to each draw: the design is projected out, and rho and lambda
are estimated again. So a test on them allows for the design and for the errors' law.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, LinearModel, Locations, SpatialModel
from skspatial._numerics.projection import project_on
from skspatial.scan._statistics import Data, fitting
from skspatial.workflow._diagnose.table import (
    DRIFT,
    SHARED_ERRORS,
    SPILLOVER,
    Row,
    skipped,
)

# The draws only have to give a statistic's mean and variance, and the tests allow for
# their number. So a city gets few batches, which hold about so many values together.
_DRAWS_IN_BATCH = 32
_FEWEST_BATCHES = 2
_MOST_BATCHES = 6
_VALUES = 1_000_000
# Draws whose statistics differ by less than this are the same but for rounding.
_LEAST_SPREAD = 1e-4
_TINY = np.finfo(float).tiny


class Errors(NamedTuple):
    """Residuals with a variance of 1.

    Attributes
    ----------
    observed : ndarray of shape (n,)
    drawn : ndarray of shape (batches, draws, n)
    spread : float
        What the observed ones were divided by.
    projection : Projection
        What they have been taken off.
    """

    observed: np.ndarray
    drawn: np.ndarray
    spread: float
    projection: fitting.Projection

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """Return the bounded scores of each row of a matrix, as a robust scan does."""
        standardized, _ = self.projection.standardized(residuals.astype(float))
        scores = np.tanh(standardized)
        scores = self.projection.residuals(scores - scores.mean(axis=1, keepdims=True))
        return scores / scores.std(axis=1, keepdims=True)


def draw_errors(model: FittedModel, place: Locations) -> Errors:
    """Prepare the innovations, and draws of them that no order of the rows changes."""
    n = len(model.y)
    projection = fitting.make_projection(Data(model.innovations, design=model.design))
    values = fitting.without_gross_junk(model).innovations
    unit = np.ptp(values)
    (residuals,) = projection.residuals(values[None] / unit)
    errors = fitting.estimate_errors(residuals, projection.basis)
    (observed,) = projection.residuals(fitting.cut_off(errors[None], residuals))
    if model.terms:  # each draw gets an error in rho or lambda of its own
        with_rates = fitting.make_projection(Data(errors, design=model.tested_design()))
        errors = fitting.estimate_errors(residuals, with_rates.basis)

    map_order = np.lexsort([model.y, *place.xy.T])
    generator = np.random.default_rng(0)
    n_batches = _VALUES // (n * _DRAWS_IN_BATCH)
    n_batches = min(max(n_batches, _FEWEST_BATCHES), _MOST_BATCHES)
    drawn = np.empty((n_batches, _DRAWS_IN_BATCH, n), dtype=np.float32)
    for batch in drawn:
        permuted = np.empty(batch.shape)
        in_order = np.broadcast_to(errors[map_order], batch.shape)
        permuted[:, map_order] = generator.permuted(in_order, axis=1)
        permuted = model.reestimate(permuted)
        refitted = projection.residuals(fitting.cut_off(permuted, residuals))
        batch[:] = refitted / refitted.std(axis=1, keepdims=True)
    spread = observed.std()
    return Errors(observed / spread, drawn, unit * spread, projection)


class _Statistics(NamedTuple):
    """What is worked out for the observed scores, and for each draw.

    Attributes
    ----------
    both_ways, squares : sparse array
        W + W', and the squares of its entries.
    usual_products : ndarray of shape (n,)
        What each row's square adds to the sum of products through the design alone.
    lag_of_fit : ndarray of shape (n,)
        The neighbours' part of y that the features explain, in units of the errors.
    trend : ndarray of shape (n, m)
        Polynomials in the coordinates, along which rho may drift.
    """

    both_ways: sparse.csr_array
    squares: sparse.csr_array
    usual_products: np.ndarray
    lag_of_fit: np.ndarray
    trend: np.ndarray

    def of(self, scores: np.ndarray) -> np.ndarray:
        """Return, for each vector, its sum of neighbours' products and rho's scores.

        Each is divided by a standard error that comes from the products themselves. A
        noisy area holds most of a sum, which so varies more than Moran's I takes it to.
        """
        columns = np.ascontiguousarray(scores.T)
        products = columns * (self.both_ways @ columns) / 2
        products -= columns**2 * self.usual_products[:, None]
        variances = np.sum(columns**2 * (self.squares @ columns**2), axis=0) / 2
        related = products.sum(axis=0) / np.sqrt(variances + _TINY)
        by_row = (products + columns * self.lag_of_fit[:, None]).T
        drifts = by_row @ self.trend / np.sqrt(by_row**2 @ self.trend**2 + _TINY)
        return np.column_stack([related, drifts])


def plain_statistic(errors: Errors, links: sparse.csr_array) -> float:
    """Return the LM statistic for an error term, less what the design accounts for.

    Unlike the tests on scores, it can be set against what other remedies would gain.
    """
    lag = inputs.standardize_rows(links)
    both_ways = sparse.csr_array(lag + lag.T)
    values = errors.observed
    usual = _usual_products(both_ways, errors.projection.basis.T)
    total = values @ (both_ways @ values) / 2 - values**2 @ usual
    return float(total**2 / (both_ways.power(2).sum() / 2))


def learns_from_neighbors(model: FittedModel) -> bool:
    """Tell whether a model may predict from nearby y in a way that no draw repeats.

    Neighbours then pull each other's predictions towards their own errors, which leaves
    even the best predictor's errors a little negatively related.
    """
    if isinstance(model, LinearModel) and model.design_from_neighbors:
        return True
    return model.name is not None and model.design is None


def _usual_products(both_ways: sparse.csr_array, basis: np.ndarray) -> np.ndarray:
    """Return the diagonal of M W M over that of M, which projects off the basis.

    Residuals that share a dummy are negatively related, and more so where it is noisy.
    """
    lagged = both_ways @ basis / 2
    diagonal = np.sum(basis * (project_on(lagged, basis) - 2 * lagged), axis=1)
    room = 1 - np.sum(basis**2, axis=1)
    return np.divide(diagonal, room, out=np.zeros(len(room)), where=room > 1e-8)


def _lag_of_fit(
    model: FittedModel, errors: Errors, lag: sparse.csr_array
) -> np.ndarray:
    """Return W X beta, less what the design explains of it."""
    if not isinstance(model, LinearModel):
        return np.zeros(len(model.y))
    std = 1.0 if model.std is None else model.std
    fitted = model.y - model.innovations * std
    if isinstance(model, SpatialModel) and model.rho and model.lags is not None:
        fitted = fitted - model.rho * model.lags
    lagged = lag @ (fitted - fitted.mean()) / (std * errors.spread)
    return errors.projection.residuals(lagged[None])[0]


def _with_lag_of_fit(
    z: float, scores: np.ndarray, statistics: _Statistics, df: int
) -> float:
    """Add to the evidence ``z`` of shared errors that of the neighbours' fitted values.

    These are the two parts of the LM test for a lag, each weighted by the root of its
    information. The second tells a lag from an error term.
    """
    lagged = statistics.lag_of_fit
    of_errors = statistics.squares.sum() / 2
    of_fit = lagged @ lagged
    if of_fit <= 1e-9 * of_errors:
        return np.nan
    variance = max(lagged**2 @ scores**2, of_fit) * len(scores) / df
    z_of_fit = scores @ lagged / np.sqrt(variance)
    joint = z * np.sqrt(of_errors) + z_of_fit * np.sqrt(of_fit)
    return float(joint / np.sqrt(of_errors + of_fit))


def _hotelling(observed: np.ndarray, drawn: np.ndarray) -> Row:
    """Test whether some statistics come from the law of their draws."""
    count, df = drawn.shape
    gap = observed - drawn.mean(axis=0)
    covariance = np.atleast_2d(np.cov(drawn.T)) * (1 + 1 / count)
    statistic = float(gap @ np.linalg.lstsq(covariance, gap)[0])
    ratio = statistic * (count - df) / (df * (count - 1))
    return Row(statistic, float(stats.f.sf(ratio, df, count - df)), "robust")


def related_errors(
    model: FittedModel, errors: Errors, links: sparse.csr_array, trend: np.ndarray
) -> dict[str, Row]:
    """Test for an error term, a lag, and a rho that drifts along the ``trend``.

    The first two statistics are z-values.
    """
    lag = inputs.standardize_rows(links)
    both_ways = sparse.csr_array(lag + lag.T)
    statistics = _Statistics(
        both_ways=both_ways,
        squares=both_ways.power(2),
        usual_products=_usual_products(both_ways, errors.projection.basis.T),
        lag_of_fit=_lag_of_fit(model, errors, lag),
        trend=trend,
    )
    (scores,) = errors.scores(errors.observed[None])
    (observed,) = statistics.of(scores[None])
    drawn = np.vstack([statistics.of(errors.scores(batch)) for batch in errors.drawn])

    spread = drawn[:, 0].std(ddof=1) * np.sqrt(1 + 1 / len(drawn))
    if not spread > _LEAST_SPREAD:
        reason = skipped("the design fits what neighbours share")
        return dict.fromkeys([SHARED_ERRORS, SPILLOVER, DRIFT], reason)
    z = float((observed[0] - drawn[:, 0].mean()) / spread)
    law = stats.t(len(drawn) - 1)
    rows = {
        SHARED_ERRORS: Row(z, 2 * law.sf(abs(z)), "robust"),
        SPILLOVER: skipped("only for linear models with no spatial term"),
        DRIFT: skipped("only for constant-rho lag models"),
    }
    is_exogenous = isinstance(model, LinearModel) and model.instruments is None
    if learns_from_neighbors(model):
        rows[SHARED_ERRORS] = Row(z, law.sf(z), "robust; a negative z is no fault")
    elif is_exogenous and not model.terms:
        df = max(len(scores) - len(errors.projection.basis), 1)
        z = _with_lag_of_fit(z, scores, statistics, df)
        rows[SPILLOVER] = Row(z, 2 * law.sf(abs(z)), "robust")
        if np.isnan(z):
            rows[SPILLOVER] = skipped("these features cannot tell lag from error")
    elif model.terms == {"lag"} and trend.size:
        rows[DRIFT] = _hotelling(observed[1:], drawn[:, 1:])
    return rows
