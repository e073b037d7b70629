"""Tests of whether neighbours' errors are related: spreg's, esda's and GQ."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import FittedModel, Locations, slope_basis, to_sparse_libpysal
from skspatial.autocorrelation import GQSpatialTest
from skspatial.workflow._diagnose.rows import Row, skipped, spans, try_to_fit
from skspatial.workflow._spreg.calling import quietly

# Our names for the LM tests, and spreg's.
_SIMPLE_LM_TESTS = {"LM lag": "lml", "LM error": "lme"}
_LM_TESTS = _SIMPLE_LM_TESTS | {
    "Robust LM lag": "rlml",
    "Robust LM error": "rlme",
    "LM lag and error": "sarma",
}
LM_WX_TESTS = {"LM WX": "lmwx", "Robust LM WX": "rlmwx"}
DEPENDENCE_TESTS = [*_LM_TESTS, "Moran's I", "GQ"]
_MOST_GQ_ROWS = 1000


def _has_intercept(model: FittedModel) -> bool:
    return model.design is not None and spans(model.design, np.ones(len(model.y)))


def is_ols(model: FittedModel) -> bool:
    """Tell whether the model is unweighted least squares with an intercept."""
    if not model.exact or model.design is None or model.exogenous is None:
        return False
    return np.array_equal(model.design, model.exogenous) and _has_intercept(model)


def _spreg_ols(model: FittedModel, response: np.ndarray) -> Any:
    """Return spreg's OLS on the model's design, in units that spreg is safe with."""
    import spreg

    assert model.design is not None
    scaled = (response - response.mean()) / model.innovations.std()
    with quietly():
        return spreg.OLS(scaled[:, None], slope_basis(model.design), nonspat_diag=False)


def _are_independent(columns: np.ndarray) -> bool:
    """Tell whether spreg can safely invert these columns' cross-products."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    scaled = columns / lengths
    return bool(np.linalg.eigvalsh(scaled.T @ scaled)[0] > 1e-10)


def _lm_tests(ols: Any, w: Any) -> dict[str, Row]:
    import spreg

    # Where the design spans the lag of the fit, the lag and error tests are one test.
    lag_of_fit = (w.sparse @ ols.predy).ravel()
    tells_apart = ols.k > 1 and not spans(ols.x, lag_of_fit)
    chosen = _LM_TESTS if tells_apart else _SIMPLE_LM_TESTS
    untold = skipped("these features cannot tell lag from error")
    rows = dict.fromkeys(_LM_TESTS, untold)
    rows |= dict.fromkeys(LM_WX_TESTS, skipped("needs features whose lags are new"))
    if ols.k > 1 and _are_independent(np.hstack([ols.x, w.sparse @ ols.x[:, 1:]])):
        chosen = chosen | LM_WX_TESTS
    tests = spreg.LMtests(ols, w, tests=list(chosen.values()))
    for name, key in chosen.items():
        rows[name] = Row(*getattr(tests, key))
    return rows


def _anselin_kelejian(model: FittedModel, w: Any) -> Row:
    """Return Moran's I for two-stage least squares."""
    import spreg

    assert model.exogenous is not None and model.instruments is not None
    x = slope_basis(model.exogenous)
    instruments = slope_basis(model.instruments)
    beyond_x = instruments - x @ (x.T @ instruments)
    vectors, singular, _ = np.linalg.svd(beyond_x, full_matrices=False)
    excluded = vectors[:, singular > 1e-7]
    parts = [part for part in (model.endogenous, model.lags) if part is not None]
    endogenous = slope_basis(np.column_stack(parts))
    y = (model.y - model.y.mean())[:, None] / model.innovations.std()
    with quietly():
        fit = spreg.TSLS(y, x, endogenous, excluded, nonspat_diag=False)
    test = spreg.AKtest(fit, w, case="gen")
    return Row(test.mi, test.p, "Anselin-Kelejian")


def _moran(model: FittedModel, w: Any) -> Row:
    """Return Moran's I of the model's own innovations, for any model but OLS."""
    import esda
    import spreg
    from libpysal.graph import Graph

    if model.instruments is not None and model.terms <= {"lag"}:
        return _anselin_kelejian(model, w)
    if model.short_of_least_squares or not _has_intercept(model):
        graph = Graph.from_sparse(w.sparse)
        moran = esda.Moran(model.innovations, graph, permutations=0)
        note = "" if model.name is None else "approximate"
        return Row(moran.I, moran.p_rand, note)
    # The design gives the mean and variance of I, and the innovations its value.
    ols = _spreg_ols(model, model.innovations)
    ols.u = ols.y
    ols.utu = float(np.sum(ols.y**2))
    moran = spreg.MoranRes(ols, w, z=True)
    return Row(moran.I, moran.p_norm, "approximate")


def dependence_tests(model: FittedModel, links: sparse.csr_array) -> dict[str, Row]:
    """Run spreg's LM tests, and the form of Moran's I that suits the model."""
    import spreg

    w = to_sparse_libpysal(links)
    if not is_ols(model):
        rows = dict.fromkeys(_LM_TESTS | LM_WX_TESTS, skipped("only for OLS"))
        return rows | {"Moran's I": _moran(model, w)}
    ols = _spreg_ols(model, model.y)
    moran = spreg.MoranRes(ols, w, z=True)
    row = Row(moran.I, moran.p_norm, "for residuals")
    return _lm_tests(ols, w) | {"Moran's I": row}


def gq_test(model: FittedModel, links: sparse.csr_array, place: Locations) -> Row:
    """Run the GQ test, on a small sample."""
    from libpysal.weights import WSP

    if len(model.y) > _MOST_GQ_ROWS:
        return skipped(f"more than {_MOST_GQ_ROWS} rows")
    # Shared labels tell the test that the weights are matched to the rows already.
    ids = pd.RangeIndex(1, len(model.y) + 1)
    test = GQSpatialTest(w=WSP(links, id_order=list(ids)), row_standardize=True)
    problem = try_to_fit(test, place.geometry(ids), model)
    if problem:
        return skipped(problem)
    return Row(test.statistic_, test.pvalue_, "exact" if test.exact_ else "approximate")
