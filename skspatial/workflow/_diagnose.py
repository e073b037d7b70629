"""Every test of a fitted model in one table, with what to do next."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import (
    Examined,
    Table,
    column_basis,
    examine,
    is_spreg_model,
    model_order,
    read_table,
    resolve_weights,
    spreg_models,
    to_libpysal,
    warn_islands,
)
from skspatial._summary import Summary, make_summary
from skspatial.autocorrelation import GQSpatialTest
from skspatial.lag import ExpansionSLM, LagStabilityTest, ZoomSLM
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._advice import NEXT_STEPS, name_fault

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = tuple[float, float, str]

_LM_TESTS = {
    "LM lag": "lml",
    "LM error": "lme",
    "Robust LM lag": "rlml",
    "Robust LM error": "rlme",
    "LM lag and error": "sarma",
}
_MOST_GQ_ROWS = 1000


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What ``diagnose`` found.

    Attributes
    ----------
    table : DataFrame
        A row per test: ``statistic``, ``pvalue`` and ``note``. A test that does not
        apply has NaN, and its note says why.
    fault : str
        "regimes", "lag", "error", "dependence", "varying rho", "variance" or "none".
    next_step : str
    mean_scan, variance_scan : NormalScan, VarianceScan
    losh : ndarray of shape (n_samples,)
        Ord and Getis's local variance, from esda. Its average is about 1.
    """

    table: pd.DataFrame
    fault: str
    next_step: str
    mean_scan: NormalScan
    variance_scan: VarianceScan
    losh: np.ndarray

    def summary(self) -> Summary:
        """Report the table and the next step."""
        facts = {"Tested": self.mean_scan._source, "Rows": len(self.losh)}
        notes = [f"Next step: {self.next_step}"]
        return make_summary("Spatial diagnosis", facts, {"Tests": self.table}, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def plot(self, ax: Any = None) -> "tuple[Axes, Axes]":
        """Map the mean clusters, and the variance clusters over LOSH, on two axes."""
        from skspatial.plot import map_values, outline_clusters, pair_of_axes

        left, right = pair_of_axes(ax, (14, 4.6))
        scan, label = self.variance_scan, "local variance (LOSH)"
        geometry = Table.recall(scan._rows).located("A map").geometry()
        title = "Local variance, and its clusters (red high, blue low)"
        if not scan.n_clusters_:
            title = "Local variance; no cluster is significant"
        map_values(geometry, self.losh, label=label, title=title, ax=right)
        outline_clusters(geometry, scan.labels_, scan.to_geodataframe(), right)
        return self.mean_scan.plot(left), right


def _skipped(reason: str) -> Row:
    return np.nan, np.nan, reason


def _slopes(design: np.ndarray) -> np.ndarray:
    """Return independent columns that, with a constant, span a design."""
    return column_basis((design - design.mean(axis=0))[:, np.ptp(design, axis=0) > 0])


def _dependence_tests(y: Any, examined: Examined, w: Any) -> dict[str, Row]:
    """Run spreg's LM tests, and the form of Moran's I that suits the model."""
    import esda
    import spreg

    rows = dict.fromkeys(_LM_TESTS, _skipped("only for OLS"))
    if examined.design is None:
        moran = esda.Moran(examined.values, w, permutations=0)
        note = "" if examined.exact else "approximate"
        return rows | {"Moran's I": (moran.I, moran.p_rand, note)}
    response = y if examined.exact else examined.values
    ols = spreg.OLS(response[:, None], _slopes(examined.design), nonspat_diag=False)
    moran = spreg.MoranRes(ols, w, z=True)
    row = moran.I, moran.p_norm, "for residuals" if examined.exact else "approximate"
    if examined.exact:
        tests = spreg.LMtests(ols, w, tests=list(_LM_TESTS.values()))
        for name, key in _LM_TESTS.items():
            statistic, pvalue = getattr(tests, key)
            rows[name] = statistic, pvalue, ""
    return rows | {"Moran's I": row}


def _anselin_kelejian(
    model: Any, links: sparse.csr_array, table: Table
) -> dict[str, Row]:
    """Return Moran's I for two-stage least squares, if that is the model."""
    import spreg

    inner = getattr(model, "model_", model)
    if type(inner) not in (spreg.GM_Lag, spreg.TSLS) or hasattr(inner, "regimes"):
        return {}
    back = np.argsort(model_order(model, table))
    w = to_libpysal(links[back][:, back], standardize=True)
    test = spreg.AKtest(inner, w, case="gen")
    return {"Moran's I": (test.mi, test.p, "Anselin-Kelejian")}


def _attempt(test: Any, X: Any, y: Any) -> Row:
    """Run a test that a small sample or a wide design may rule out."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*rows are islands")
            test.fit(X, y)
    except ValueError as error:
        return _skipped(str(error).split(":")[0].split(".")[0].lower())
    if isinstance(test, GQSpatialTest):
        return test.statistic_, test.pvalue_, "exact" if test.exact_ else "approximate"
    return test.statistic_, test.pvalue_, f"robust, degree {test.degree}"


def _regression(model: Any, table: Table) -> tuple[Any, Any, set[str]]:
    """Return any y and exogenous features, in X's order, and the spatial terms."""
    inner = getattr(model, "model_", model)
    if is_spreg_model(inner):
        y, features = np.ravel(inner.y), spreg_models.exogenous(inner)
        terms = spreg_models.spatial_terms(inner)
    elif isinstance(model, ExpansionSLM | ZoomSLM):
        y, features = model._y, model._matrix
        terms = {"lag"} if getattr(model, "degree_", 1) == 0 else {"lag", "varying rho"}
    else:
        return None, None, set()
    order = model_order(model, table)
    return y[order], None if features is None else features[order], terms


def _stability(
    y: Any, features: Any, terms: set[str], links: sparse.csr_array, table: Table
) -> Row:
    if features is None or terms - {"lag"}:
        return _skipped("only for OLS and constant-rho lag models")
    features, place = _slopes(features), table.located("diagnose")
    degree = 2 if len(y) >= 60 * (features.shape[1] + 1) else 1
    test = LagStabilityTest(w=links, degree=degree, robust=True, coords=(0, 1))
    return _attempt(test, np.hstack([place.planar(), features]), y)


def _losh(values: np.ndarray, links: sparse.csr_array) -> np.ndarray:
    """Return esda's LOSH. An island is lent a link to itself, or all would be NaN."""
    import esda

    islands = links.sum(axis=1) == 0
    w = to_libpysal(links + sparse.diags_array(1.0 * islands), standardize=True)
    return np.where(islands, np.nan, esda.LOSH(connectivity=w).fit(values).Hi)


def diagnose(
    model: Any,
    locations: Any,
    w: Any = 5,
    *,
    alpha: float = 0.05,
    scan_params: dict[str, Any] | None = None,
    crs: Any = None,
    random_state: Any = None,
    n_jobs: int | None = -1,
) -> Diagnosis:
    """Run the spatial tests on a fitted model, and name the next step.

    Mean clusters and dependence come first, because both imitate variance clusters.

    Parameters
    ----------
    model : fitted spreg or skspatial regression, or array-like of shape (n_samples,)
    locations : GeoDataFrame, GeoSeries or array-like of shape (n_samples, 2)
        The model's rows.
    w : W, Graph, sparse matrix, int or str, default=5
        The tests use a row-standardised copy.
    alpha : float, default=0.05
        The level of each family of tests: mean, dependence, stability and variance.
    scan_params : dict, optional
        Parameters for both scans. By default they stop early, and at ten clusters.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional
    n_jobs : int, default=-1

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> import spreg
    >>> from skspatial import diagnose
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> ols = spreg.OLS(areas[["CRIME"]], areas[["INC", "HOVAL"]])
    >>> diagnose(ols, areas, "queen", random_state=0).fault
    'regimes'
    """
    options = {"early_stopping": True, "max_clusters": 10, "alpha": alpha, "crs": crs}
    options |= {"random_state": random_state, "n_jobs": n_jobs} | (scan_params or {})
    mean, variance = NormalScan(**options), VarianceScan(**options)
    table = read_table(mean, locations, reset=True, bare_coordinates=True)
    table.located("diagnose")
    examined, links = examine(locations, model, table), resolve_weights(w, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows.")
    warn_islands(links, table.index)
    weights = to_libpysal(links, standardize=True)
    y, features, terms = _regression(model, table)

    rows = _dependence_tests(y, examined, weights)
    rows |= _anselin_kelejian(model, links, table)
    rows["GQ"] = _skipped(f"more than {_MOST_GQ_ROWS} rows")
    if len(table) <= _MOST_GQ_ROWS:
        gq = GQSpatialTest(w=w, row_standardize=True, coords=mean.coords, crs=mean.crs)
        rows["GQ"] = _attempt(gq, locations, model)
    for name, scan in (("Mean scan", mean), ("Variance scan", variance)):
        scan.fit(locations, model)
        rows[name] = scan.statistic_, scan.pvalue_, f"{scan.n_clusters_} significant"
    losh = _losh(examined.values, links)
    rows["LOSH"] = np.nanmax(losh), np.nan, "the largest; see plot()"
    rows["Lag stability"] = _stability(y, features, terms, links, table)

    results = pd.DataFrame.from_dict(
        rows, "index", columns=["statistic", "pvalue", "note"]
    )
    results = results.astype({"statistic": float, "pvalue": float}).rename_axis("test")
    fault = name_fault(results, mean, variance, locations, model, terms)
    return Diagnosis(results, fault, NEXT_STEPS[fault], mean, variance, losh)
