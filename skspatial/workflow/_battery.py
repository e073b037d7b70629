"""The rows of ``diagnose``'s table, each from a fitted model's description."""

import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import (
    FittedModel,
    Locations,
    column_basis,
    slope_basis,
    standardize_rows,
    to_libpysal,
    with_constant,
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
_MOST_GQ_ROWS, _MOST_SLOPES = 1000, 20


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


def dependence_tests(model: FittedModel, w: Any) -> dict[str, Row]:
    """Run spreg's LM tests, and the form of Moran's I that suits the model."""
    import esda
    import spreg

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
    if model.weights is None:
        model = replace(model, weights=standardize_rows(links))
    test = LagStabilityTest(degree=degree, robust=True)
    sites = place.geometry(pd.RangeIndex(len(model.y)))
    if problem := _attempt(test, sites, replace(model, labels=None)):
        return skipped(problem)
    return test.statistic_, test.pvalue_, f"robust, degree {degree}"


def slope_drift(model: FittedModel, place: Locations) -> Row:
    """Test slopes that are quadratic in the coordinates, by a robust score test."""
    if model.exogenous is None or model.design is None:
        return skipped("only for linear models")
    x, y = (stats.zscore(a) if np.ptp(a) else 0 * a for a in place.planar().T)
    terms = slope_basis(np.column_stack([x, y, x * x, x * y, y * y]))
    varied = [len(pd.unique(column)) > 2 for column in model.exogenous.T]
    slopes = slope_basis(model.exogenous[:, varied])[:, :_MOST_SLOPES]
    known = column_basis(with_constant(np.hstack([model.design, terms])))
    drifts = (slopes[:, :, None] * terms[:, None]).reshape(len(x), -1)
    if not drifts.shape[1] or len(x) < 3 * (known.shape[1] + drifts.shape[1]):
        return skipped("too few rows or features")
    both = np.column_stack([model.innovations, drifts])
    rest = both - known @ (known.T @ both)
    new = np.linalg.norm(rest[:, 1:], axis=0) > 1e-8 * np.linalg.norm(drifts, axis=0)
    scores = column_basis(rest[:, 1:][:, new] * rest[:, :1])
    if not scores.shape[1]:
        return skipped("the design spans the drift")
    statistic = float((scores.sum(axis=0) ** 2).sum())
    return statistic, stats.chi2.sf(statistic, scores.shape[1]), "robust, degree 2"


def classical_tests(model: FittedModel) -> dict[str, Row]:
    """Run spreg's tests of normal and even errors, and its condition number."""
    import spreg

    errors = model.innovations - model.innovations.mean()
    fit = SimpleNamespace(
        u=errors[:, None] / errors.std(), n=len(errors), utu=len(errors)
    )
    normal = spreg.jarque_bera(fit)
    rows: dict[str, Row] = {
        "Jarque-Bera": (normal["jb"], normal["pvalue"], "normal errors")
    }
    rows["Koenker-Bassett"] = rows["Condition number"] = skipped("needs features")
    if model.exogenous is None or not (squares := slope_basis(model.exogenous**2)).size:
        return rows
    if np.ptp(fit.u**2) > 1e-9:
        # spreg squares x, and fails if the squares are collinear, so it gets the roots
        # of a basis of them.
        fit.x = with_constant(np.sqrt(squares - squares.min(axis=0)))
        fit.k = fit.x.shape[1]
        even = spreg.koenker_bassett(fit)
        rows["Koenker-Bassett"] = even["kb"], even["pvalue"], "even variance"
    unit = model.exogenous[:, model.exogenous.any(axis=0)]
    unit = unit / np.linalg.norm(unit, axis=0)
    index = np.inf
    if np.linalg.eigvalsh(unit.T @ unit)[0] > 1e-14:
        with warnings.catch_warnings(action="ignore"):  # of eigenvalues held as complex
            index = spreg.condition_index(SimpleNamespace(xtx=unit.T @ unit))
    return rows | {"Condition number": (index, np.nan, "above 30 is collinear")}


def local_variance(values: np.ndarray, links: sparse.csr_array, w: Any) -> np.ndarray:
    """Return esda's LOSH. An island is lent a link to itself, or all would be NaN."""
    import esda

    islands = links.sum(axis=1) == 0
    if islands.any():
        w = to_libpysal(links + sparse.diags_array(1.0 * islands), standardize=True)
    return np.where(islands, np.nan, esda.LOSH(connectivity=w).fit(values).Hi)
