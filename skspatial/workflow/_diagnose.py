"""Every test of a fitted model in one table, with what to do next."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import tqdm

from skspatial._inputs import (
    FittedModel,
    Table,
    examine,
    is_past_only,
    make_generator,
    modelled_rows,
    read_training,
    resolve_weights,
    rule_columns,
    standardize_rows,
    to_libpysal,
    warn_islands,
)
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow import _battery as battery
from skspatial.workflow._advice import name_fault, next_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    source : str
        What was tested.
    """

    table: pd.DataFrame
    fault: str
    next_step: str
    mean_scan: NormalScan
    variance_scan: VarianceScan
    losh: np.ndarray
    source: str = "model's errors"

    def summary(self) -> Summary:
        """Report the table and the next step."""
        facts = {"Tested": self.source, "Rows": len(self.losh)}
        notes = [f"Next step: {self.next_step}"]
        if _at_cap(self.mean_scan) or _at_cap(self.variance_scan):
            cap = (
                f"A scan stopped at its cap of {self.mean_scan.max_clusters} clusters, "
                "so there may be more. Raise max_clusters in scan_params to see them."
            )
            notes.insert(0, cap)
        return make_summary("Spatial diagnosis", facts, {"Tests": self.table}, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def plot(self, ax: Any = None) -> "tuple[Axes, Axes]":
        """Map the mean clusters, and the variance clusters over LOSH, on two axes."""
        from skspatial.plot import map_values, outline_clusters, pair_of_axes

        left, right = pair_of_axes(ax, (16, 7))
        scan, label = self.variance_scan, "local variance (LOSH)"
        geometry = scan.locations()
        title = "Local variance, and its clusters (red high, blue low)"
        if not scan.n_clusters_:
            title = "Local variance; no cluster is significant"
        self.mean_scan.plot(left)
        map_values(geometry, self.losh, label=label, title=title, log=True, ax=right)
        footprints = scan.to_geodataframe("footprint")
        return left, outline_clusters(geometry, scan.labels_, footprints, right)


def _links(w: Any, model: FittedModel, table: Table) -> sparse.csr_array:
    """Return the weights asked for, or else the model's own, or else five nearest."""
    if w is None and model.links is not None:
        return model.links
    links = resolve_weights(5 if w is None else w, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows.")
    if not is_past_only(w):
        warn_islands(links, table.index)
    if w is None and not model.was_fitted_with(standardize_rows(links)):
        warn(
            f"{model.name} was not fitted with five nearest neighbours, which the "
            "tests use by default. spreg does not keep its weights, so pass them as w."
        )
    return links


def _at_cap(scan: NormalScan | VarianceScan) -> bool:
    return bool(scan.secondary) and scan.n_clusters_ == scan.max_clusters


def _scan_note(scan: NormalScan | VarianceScan) -> str:
    note = f"{scan.n_clusters_} significant" + ", at the cap" * _at_cap(scan)
    return note + ", multiscale" * (scan.search_ == "multiscale")


def diagnose(
    model: Any,
    locations: Any,
    w: Any = None,
    *,
    estimator: Any = None,
    alpha: float = 0.05,
    scan_params: dict[str, Any] | None = None,
    crs: Any = None,
    random_state: Any = None,
    n_jobs: int | None = -1,
    verbose: bool = False,
) -> Diagnosis:
    """Run the spatial tests on a fitted model, and name the next step.

    Mean clusters and dependence come first, because both imitate variance clusters.

    Parameters
    ----------
    model : fitted regression or array-like of shape (n_samples,)
        A spreg, statsmodels or skspatial model, or a pipeline that ends in one of
        ours. Or values, or the response of ``estimator``.
    locations : GeoDataFrame, GeoSeries or array-like of shape (n_samples, 2)
        The model's rows and, with ``estimator``, its features.
    w : W, Graph, matrix, int or str, optional
        The tests use a row-standardised copy. The default is the model's own weights
        if it is one of ours, and otherwise 5.
    estimator : regressor, optional
        If given, a clone is fitted to the features. Unless it is linear or one of
        ours, its out-of-fold residuals over five random folds are tested.
    alpha : float, default=0.05
        The level of each family of tests: mean, dependence, stability and variance.
    scan_params : dict, optional
        Parameters for both scans. By default they stop early, and at ten clusters.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional
    n_jobs : int, default=-1
    verbose : bool, default=False
        Whether to show progress.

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
    options |= {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose} | (
        scan_params or {}
    )
    mean, variance = NormalScan(**options), VarianceScan(**options)
    table, _ = read_training(
        locations,
        owner="diagnose",
        coords=mean.coords,
        crs=mean.crs,
        extras=rule_columns(w) | ({} if mean.time is None else {"time": mean.time}),
        bare_coordinates=estimator is None,
    )
    place, folds = table.located("diagnose"), make_generator(random_state)
    found = examine(locations, model, table, estimator, folds)
    if found.units is not None:
        raise ValueError("diagnose is for cross-sections. Scan a panel model directly.")
    links = _links(w, found, table)
    if is_past_only(w):
        found = replace(found, modelled=modelled_rows(w, links))

    sites = locations
    if rule_columns(w) and mean.coords is None:  # the scans do not know those columns
        sites = table.sites("diagnose")
    steps = tqdm(total=5, desc="Diagnosis", unit="step", disable=not verbose)
    weights = to_libpysal(links, standardize=True)
    rows = battery.dependence_tests(found, weights)
    rows["GQ"] = battery.gq_test(found, links, place)
    steps.update()
    for name, scan in (("Mean scan", mean), ("Variance scan", variance)):
        scan.fit(sites, found)
        rows[name] = scan.statistic_, scan.pvalue_, _scan_note(scan)
        steps.update()
    losh = battery.local_variance(found.innovations, links, weights)
    rows["LOSH"] = np.nanmax(losh), np.nan, "the largest; see plot()"
    steps.update()
    rows["Lag stability"] = battery.stability_test(found, links, place)
    rows["Slope stability"] = battery.slope_drift(found, place)
    rows |= battery.classical_tests(found)
    steps.update()
    steps.close()

    results = pd.DataFrame.from_dict(
        rows, "index", columns=["statistic", "pvalue", "note"]
    )
    results = results.astype({"statistic": float, "pvalue": float}).rename_axis("test")
    fault = name_fault(results, mean, variance, sites, found)
    advice = next_step(fault, results, found, mean.alpha)
    return Diagnosis(results, fault, advice, mean, variance, losh, found.source)
