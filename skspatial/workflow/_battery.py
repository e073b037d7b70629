"""The rows of ``diagnose``'s table, each from a fitted model's description."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import (
    FittedModel,
    Locations,
    column_basis,
    slope_basis,
    standardize_rows,
    to_libpysal,
)
from skspatial.autocorrelation import GQSpatialTest
from skspatial.lag._stability import LagStabilityTest, why_untestable

Row = tuple[float, float, str]

_LM_TESTS = {
    "LM lag": "lml",
    "LM error": "lme",
    "Robust LM lag": "rlml",
    "Robust LM error": "rlme",
    "LM lag and error": "sarma",
}
_MOST_GQ_ROWS = 1000


def skipped(reason: str) -> Row:
    """Return the row of a test that does not apply."""
    return np.nan, np.nan, reason


def _spans(design: np.ndarray, vector: np.ndarray) -> bool:
    basis = column_basis(design)
    rest = vector - basis @ (basis.T @ vector)
    return bool(np.linalg.norm(rest) <= 1e-7 * np.linalg.norm(vector))


def is_ols(model: FittedModel) -> bool:
    """Tell whether the model is a linear one with an intercept, and unweighted."""
    if not model.exact or model.design is None or model.exogenous is None:
        return False
    plain = np.array_equal(model.design, model.exogenous)
    return plain and _spans(model.design, np.ones(len(model.y)))


def as_spreg_ols(model: FittedModel) -> Any:
    """Return spreg's OLS with the model's design: of y, or else of its innovations."""
    import spreg

    assert model.design is not None
    y = model.y if is_ols(model) else model.innovations
    response = (y - y.mean()) / model.innovations.std()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return spreg.OLS(
            response[:, None], slope_basis(model.design), nonspat_diag=False
        )


def _lm_tests(ols: Any, w: Any) -> dict[str, Row]:
    import spreg

    # Where the design spans the lag of the fit, the lag and error tests are one test.
    apart = not _spans(ols.x, (w.sparse @ ols.predy).ravel()) and ols.k > 1
    chosen = dict(list(_LM_TESTS.items())[: 5 if apart else 2])
    tests = spreg.LMtests(ols, w, tests=list(chosen.values()))
    rows = dict.fromkeys(
        _LM_TESTS, skipped("these features cannot tell lag from error")
    )
    for name, key in chosen.items():
        statistic, pvalue = getattr(tests, key)
        rows[name] = statistic, pvalue, ""
    return rows


def _anselin_kelejian(model: FittedModel, w: Any) -> Row:
    """Return Moran's I for two-stage least squares."""
    import spreg

    assert model.exogenous is not None and model.instruments is not None
    x = slope_basis(model.exogenous)
    sources = slope_basis(model.instruments)
    left, singular, _ = np.linalg.svd(sources - x @ (x.T @ sources), False)
    parts = [p for p in (model.endogenous, model.lags) if p is not None]
    endogenous = slope_basis(np.column_stack(parts))
    y = (model.y - model.y.mean())[:, None] / model.innovations.std()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        fit = spreg.TSLS(y, x, endogenous, left[:, singular > 1e-7], nonspat_diag=False)
    test = spreg.AKtest(fit, w, case="gen")
    return test.mi, test.p, "Anselin-Kelejian"


def dependence_tests(model: FittedModel, links: sparse.csr_array) -> dict[str, Row]:
    """Run spreg's LM tests, and the form of Moran's I that suits the model."""
    import esda
    import spreg

    w = to_libpysal(links, standardize=True)
    rows = dict.fromkeys(_LM_TESTS, skipped("only for OLS"))
    if model.instruments is not None and model.terms <= {"lag"}:
        return rows | {"Moran's I": _anselin_kelejian(model, w)}
    if model.design is None or not _spans(model.design, np.ones(len(model.y))):
        moran = esda.Moran(model.innovations, w, permutations=0)
        note = "" if model.name is None else "approximate"
        return rows | {"Moran's I": (moran.I, moran.p_rand, note)}
    ols, exact = as_spreg_ols(model), is_ols(model)
    moran = spreg.MoranRes(ols, w, z=True)
    row = moran.I, moran.p_norm, "for residuals" if exact else "approximate"
    return (_lm_tests(ols, w) if exact else rows) | {"Moran's I": row}


def _attempt(test: Any, X: Any, model: FittedModel) -> str:
    """Run a test that a small sample or a wide design may rule out; say if it does."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(rows are islands|GQ is undefined)")
            test.fit(X, model)
    except ValueError as error:
        return str(error).split(":")[0].split(".")[0].lower()
    return "no degrees of freedom" if np.isnan(test.statistic_) else ""


def _labelled(links: sparse.csr_array) -> Any:
    """Return weights and an X that share real labels, being matched already."""
    from libpysal.weights import WSP

    ids = pd.RangeIndex(1, links.shape[0] + 1)
    return WSP(links, id_order=list(ids)), ids


def gq_test(model: FittedModel, links: sparse.csr_array, place: Locations) -> Row:
    """Run the GQ test, on a small sample."""
    if len(model.y) > _MOST_GQ_ROWS:
        return skipped(f"more than {_MOST_GQ_ROWS} rows")
    w, ids = _labelled(links)
    test = GQSpatialTest(w=w, row_standardize=True)
    if problem := _attempt(test, place.geometry(ids), model):
        return skipped(problem)
    return test.statistic_, test.pvalue_, "exact" if test.exact_ else "approximate"


def stability_test(
    model: FittedModel, links: sparse.csr_array, place: Locations
) -> Row:
    """Run the robust test of a constant rho, if the model can be its null."""
    if model.name is None:
        return skipped("only for OLS and constant-rho lag models")
    if problem := why_untestable(model):
        return skipped(f"the model {problem}")
    assert model.exogenous is not None
    degree = (
        2 if len(model.y) >= 60 * (slope_basis(model.exogenous).shape[1] + 1) else 1
    )
    w, ids = _labelled(
        standardize_rows(links) if model.weights is None else model.weights
    )
    test = LagStabilityTest(w=w, degree=degree, robust=True, row_standardize=False)
    if problem := _attempt(test, place.geometry(ids), replace(model, lags=None)):
        return skipped(problem)
    return test.statistic_, test.pvalue_, f"robust, degree {degree}"


def local_variance(values: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """Return esda's LOSH. An island is lent a link to itself, or all would be NaN."""
    import esda

    islands = links.sum(axis=1) == 0
    w = to_libpysal(links + sparse.diags_array(1.0 * islands), standardize=True)
    return np.where(islands, np.nan, esda.LOSH(connectivity=w).fit(values).Hi)
