"""The usual tests, on the errors as they are: spreg's, esda's, GQ and that of rho.

They fill the table. The verdict goes by those of ``related`` and ``features``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, LinearModel, Locations, SpatialModel
from skspatial._numerics.projection import (
    column_basis,
    residuals_on,
    slope_basis,
    spans,
    with_constant,
)
from skspatial._runtime.warning import silenced
from skspatial.autocorrelation import GQSpatialTest
from skspatial.exceptions import NotEstimableError
from skspatial.lag._core.one_way import one_way_order
from skspatial.lag._stability import LagStabilityTest, why_untestable
from skspatial.workflow._diagnose.features import ScoreTests, quadratic_trend
from skspatial.workflow._diagnose.table import (
    LM_TESTS,
    LM_WX_TESTS,
    SIMPLE_LM_TESTS,
    Row,
    skipped,
)
from skspatial.workflow._spreg.calling import quietly

_MOST_GQ_ROWS = 1000
# A quadratic rho is tested, and not a linear one, with so many rows for each
# coefficient. Each of them then drifts by six terms, so there must not be too many.
_ROWS_FOR_DEGREE_TWO = 60
_MOST_COEFFICIENTS_FOR_DEGREE_TWO = 12


def _koenker_bassett(errors: np.ndarray, squares: np.ndarray) -> Row:
    """Return n R² of the squared errors on a basis of the squared regressors."""
    sizes = errors**2 - 1
    if np.ptp(sizes) <= 1e-9:
        return skipped("all errors are of one size")
    statistic = np.sum((sizes @ squares) ** 2) / sizes.var()
    pvalue = stats.chi2.sf(statistic, squares.shape[1])
    return Row(statistic, pvalue, "null: even variance")


def _condition_number(exogenous: np.ndarray) -> Row:
    columns = exogenous[:, exogenous.any(axis=0)]
    number = np.linalg.cond(columns / np.linalg.norm(columns, axis=0))
    return Row(number if number < 1e7 else np.inf, np.nan, "above 30 is collinear")


def classical_tests(model: FittedModel) -> dict[str, Row]:
    """Test for errors that are not normal, or whose spread moves with the features."""
    errors = stats.zscore(model.innovations)
    normality = stats.jarque_bera(errors)
    rows = {
        "Jarque-Bera": Row(normality.statistic, normality.pvalue, "null: normal errors")
    }
    others = ["Koenker-Bassett", "Condition number"]
    if not isinstance(model, LinearModel):
        return rows | dict.fromkeys(others, skipped("only for linear models"))
    squares = slope_basis(model.exogenous**2)
    if squares.size == 0:
        return rows | dict.fromkeys(others, skipped("needs features"))
    rows["Koenker-Bassett"] = _koenker_bassett(errors, squares)
    rows["Condition number"] = _condition_number(model.exogenous)
    return rows


def _has_intercept(model: FittedModel) -> bool:
    return model.design is not None and spans(model.design, np.ones(len(model.y)))


def is_ols(model: FittedModel) -> bool:
    """Tell whether the model is unweighted least squares with an intercept."""
    if not model.exact or model.design is None or not isinstance(model, LinearModel):
        return False
    return np.array_equal(model.design, model.exogenous) and _has_intercept(model)


def _are_independent(columns: np.ndarray) -> bool:
    """Tell whether spreg can safely invert these columns' cross-products."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    scaled = columns / lengths
    return bool(np.linalg.eigvalsh(scaled.T @ scaled)[0] > 1e-10)


def _lm_tests(model: FittedModel, w: Any) -> dict[str, Row]:
    import spreg

    assert model.design is not None
    # These are units that spreg is safe with.
    y = (model.y - model.y.mean())[:, None] / model.innovations.std()
    with quietly():
        ols = spreg.OLS(y, slope_basis(model.design), nonspat_diag=False)
    # Where the design spans the lag of the fit, the lag and error tests are one test.
    lag_of_fit = (w.sparse @ ols.predy).ravel()
    tells_apart = ols.k > 1 and not spans(ols.x, lag_of_fit)
    chosen = LM_TESTS if tells_apart else SIMPLE_LM_TESTS
    untold = skipped("these features cannot tell lag from error")
    rows = dict.fromkeys(LM_TESTS, untold)
    rows |= dict.fromkeys(LM_WX_TESTS, skipped("needs features whose lags are new"))
    if ols.k > 1 and _are_independent(np.hstack([ols.x, w.sparse @ ols.x[:, 1:]])):
        chosen = chosen | LM_WX_TESTS
    tests = spreg.LMtests(ols, w, tests=list(chosen.values()))
    for name, key in chosen.items():
        rows[name] = Row(*getattr(tests, key))
    return rows


def _anselin_kelejian(model: SpatialModel, w: Any) -> Row:
    """Return Moran's I for two-stage least squares."""
    import spreg

    assert model.instruments is not None
    x = slope_basis(model.exogenous)
    instruments = slope_basis(model.instruments)
    beyond_x = residuals_on(instruments, x)
    vectors, singular, _ = np.linalg.svd(beyond_x, full_matrices=False)
    excluded = vectors[:, singular > 1e-7]
    parts = [part for part in (model.endogenous, model.lags) if part is not None]
    endogenous = slope_basis(np.column_stack(parts))
    y = (model.y - model.y.mean())[:, None] / model.innovations.std()
    with quietly():
        fit = spreg.TSLS(y, x, endogenous, excluded, nonspat_diag=False)
    test = spreg.AKtest(fit, w, case="gen")
    return Row(test.mi, test.p, "Anselin-Kelejian")


def morans_i(values: np.ndarray, links: sparse.csr_array) -> float:
    """Return Moran's I alone, under the row-standardised links."""
    weights = inputs.standardize_rows(links)
    z = values - values.mean()
    return float(len(z) / weights.sum() * z @ (weights @ z) / (z @ z))


def _moran_of_residuals(model: FittedModel, links: sparse.csr_array) -> Row:
    """Set I against its mean and variance given the design (Cliff and Ord, 1972)."""
    assert model.design is not None
    basis = column_basis(model.design)
    n, k = basis.shape
    weights = inputs.standardize_rows(links)
    symmetric = (weights + weights.T) * (n / weights.sum() / 2)
    lagged = symmetric @ basis
    within = basis.T @ lagged
    squares = symmetric.power(2).sum() - 2 * np.sum(lagged**2) + np.sum(within**2)
    mean = -np.trace(within) / (n - k)
    variance = 2 * (squares / (n - k) - mean**2) / (n - k + 2)
    statistic = morans_i(model.innovations, links)
    pvalue = stats.chi2.sf((statistic - mean) ** 2 / max(variance, 1e-20), 1)
    return Row(statistic, pvalue, "for residuals" if is_ols(model) else "approximate")


def _moran(model: FittedModel, links: sparse.csr_array, w: Any) -> Row:
    """Return the form of Moran's I that suits the model."""
    import esda
    from libpysal.graph import Graph

    is_projected = _has_intercept(model)
    if isinstance(model, LinearModel):
        if model.instruments is not None and model.terms <= {"lag"}:
            return _anselin_kelejian(SpatialModel.of(model), w)
        is_projected &= not model.short_of_least_squares
    if is_projected:
        return _moran_of_residuals(model, links)
    moran = esda.Moran(model.innovations, Graph.from_sparse(w.sparse), permutations=0)
    return Row(moran.I, moran.p_rand, "" if model.name is None else "approximate")


def dependence_tests(model: FittedModel, links: sparse.csr_array) -> dict[str, Row]:
    """Run spreg's LM tests, and Moran's I."""
    from libpysal.weights import WSP

    # A W holds Python lists, which on a city take longer to make than the tests.
    w = WSP(sparse.csr_matrix(inputs.standardize_rows(links)))
    rows = dict.fromkeys(LM_TESTS | LM_WX_TESTS, skipped("only for OLS"))
    if is_ols(model):
        rows = _lm_tests(model, w)
    return rows | {"Moran's I": _moran(model, links, w)}


def _try_to_fit(test: Any, X: Any, model: FittedModel) -> str:
    """Run a test that a small sample or a wide design may rule out; say if it does."""
    try:
        with silenced(UserWarning):  # they speak of parameters that the user cannot set
            test.fit(X, model)
    except NotEstimableError as error:
        return error.reason
    if np.isnan(test.statistic_):
        return "no degrees of freedom"
    return ""


def gq_test(model: FittedModel, links: sparse.csr_array, place: Locations) -> Row:
    """Run the GQ test, on a small sample."""
    from libpysal.weights import WSP

    if len(model.y) > _MOST_GQ_ROWS:
        return skipped(f"more than {_MOST_GQ_ROWS} rows")
    # Shared labels tell the test that the weights are matched to the rows already.
    ids = pd.RangeIndex(1, len(model.y) + 1)
    test = GQSpatialTest(w=WSP(links, id_order=list(ids)))
    problem = _try_to_fit(test, place.geometry(ids), model)
    if problem:
        return skipped(problem)
    return Row(test.statistic_, test.pvalue_, "" if test.exact_ else "approximate")


def _drift_of_earlier_y(model: SpatialModel, place: Locations, degree: int) -> Row:
    """Test a constant rho on links that never lead back, such as those to the past.

    A row's error cannot reach its own lag, which is then a regressor like any other.
    So a score test of least squares holds, and needs no factors of the weights.
    """
    assert model.weights is not None
    rows = (
        np.ones(len(model.y), dtype=bool) if model.modelled is None else model.modelled
    )
    y = model.y - model.y.mean()
    lag = (model.weights @ y)[rows, None]
    trend = quadratic_trend(place) if degree == 2 else slope_basis(place.planar())
    trend = trend[rows]
    design = with_constant(slope_basis(model.exogenous))[rows]
    drifting = design[:, :, None] * with_constant(trend)[:, None]
    known = column_basis(np.hstack([drifting.reshape(len(lag), -1), lag]))
    if len(lag) < 3 * (known.shape[1] + trend.shape[1]):
        return skipped("too few rows")
    found = ScoreTests(y[rows], known, lag * trend).test()
    if found.df == 0:
        return skipped("too few sites")
    return Row(found.statistic, found.pvalue)


def rho_drift(model: FittedModel, links: sparse.csr_array, place: Locations) -> Row:
    """Run the robust test of a constant rho, if the model can be its null."""
    if not isinstance(model, LinearModel) or model.short_of_least_squares:
        return skipped("only for OLS and constant-rho lag models")
    problem = why_untestable(model)
    if problem:
        return skipped(f"the model {problem}")
    model = SpatialModel.of(model)
    n_coefficients = slope_basis(model.exogenous).shape[1] + 1
    most = min(len(model.y) / _ROWS_FOR_DEGREE_TWO, _MOST_COEFFICIENTS_FOR_DEGREE_TWO)
    degree = 2 if n_coefficients <= most else 1
    note = f"robust, degree {degree}"
    if model.weighted:
        note += ", without the rows' weights"

    weights = inputs.standardize_rows(links) if model.weights is None else model.weights
    model = replace(model, weights=weights, labels=None)
    if one_way_order(weights) is not None:
        row = _drift_of_earlier_y(model, place, degree)
        return row._replace(note=row.note or note)
    test = LagStabilityTest(degree=degree)
    sites = place.geometry(pd.RangeIndex(len(model.y)))
    problem = _try_to_fit(test, sites, model)
    if problem:
        return skipped(problem)
    return Row(test.statistic_, test.pvalue_, note)


def usual_tests(
    model: FittedModel, links: sparse.csr_array, place: Locations
) -> dict[str, Row]:
    """Test the errors as they are, for dependence and for their shape."""
    rows = dependence_tests(model, links)
    rows["GQ"] = gq_test(model, links, place)
    return rows | classical_tests(model)


def local_variance(values: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """Return esda's LOSH. An island is lent a link to itself, or all would be NaN."""
    import esda
    from libpysal.graph import Graph

    islands = links.sum(axis=1) == 0
    self_links = sparse.diags_array(islands.astype(float))
    graph = Graph.from_sparse(inputs.standardize_rows(links + self_links))
    losh = esda.LOSH(connectivity=graph).fit(values).Hi
    return np.where(islands, np.nan, losh)
