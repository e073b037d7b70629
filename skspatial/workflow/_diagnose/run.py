"""``diagnose``: read the model, run the tests, and name the fault."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats
from tqdm import tqdm

from skspatial._inputs import (
    FittedModel,
    Table,
    examine,
    inner_locations,
    is_past_only,
    make_generator,
    modelled_rows,
    read_training,
    resolve_weights,
    rule_columns,
    standardize_rows,
    warn_islands,
    with_teams,
)
from skspatial._runtime.parallel import one_thread, side_by_side
from skspatial._runtime.warning import silenced, warn
from skspatial.exceptions import (
    ScanWarning,
)
from skspatial.lag._core import without_bias
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose.advice import about_outliers, next_step
from skspatial.workflow._diagnose.outliers import (
    about_far_features,
    find_suspects,
    pull_in,
    swayed_tests,
    with_second_pvalue,
)
from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.scans import Scan, scan_options, scan_row
from skspatial.workflow._diagnose.table import (
    Row,
    as_table,
)
from skspatial.workflow._diagnose.usual import (
    dependence_tests,
    local_variance,
    rho_drift,
    usual_tests,
)
from skspatial.workflow._diagnose.verdict import name_fault, robust_tests

_DEFAULT_NEIGHBORS = 5


def _read_rows(
    X: Any, geometry: Any, w: Any, estimator: Any, options: dict[str, Any]
) -> tuple[Table, dict[str, Any]]:
    """Read X. Also return the ``coords`` and the ``crs`` that it was read with."""
    coords = options["coords"]
    crs = options["crs"]
    if coords is None and estimator is not None:
        coords, inner_crs = inner_locations(estimator, X, geometry)
        if coords is not None and crs is None:
            crs = inner_crs
    extras = rule_columns(w)
    if options.get("time") is not None:
        extras["time"] = options["time"]
    table, _ = read_training(
        X,
        geometry,
        owner="diagnose",
        coords=coords,
        crs=crs,
        extras=extras,
        bare_coordinates=estimator is None,
    )
    return table.sharing(), {"coords": coords, "crs": crs}


def _links(w: Any, model: FittedModel, table: Table) -> sparse.csr_array:
    """Return the weights asked for, or else the model's own, or else five nearest."""
    if w is None and model.links is not None:
        return model.links
    # The scans' dates do not make it right for these links to span a unit's periods.
    undated = {role: column for role, column in table.extras.items() if role != "time"}
    table = replace(table, extras=undated)
    asked = with_teams(_DEFAULT_NEIGHBORS, table) if w is None else w
    if w is None and asked != _DEFAULT_NEIGHBORS:
        # X may have no features, and then y keeps the deal free of the rows' order.
        table = replace(table, kept={"y": stats.rankdata(model.y)})
    links = resolve_weights(asked, table)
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


def _unbiased(model: FittedModel, links: sparse.csr_array) -> FittedModel:
    """Take out ML's bias. spreg keeps no weights, but those of the tests may be its."""
    if model.terms and model.weights is None and model.lags is not None:
        for weights in (standardize_rows(links), links):
            if model.was_fitted_with(weights):
                return without_bias(replace(model, weights=weights))
    return model if model.without_bias is None else model.without_bias(model)


def _run_scan(scan: Scan, sites: Any, model: FittedModel) -> Row:
    if not scan.robust:
        return scan_row(scan.fit(sites, model))
    with silenced(ScanWarning):  # the advice says so if it could test nothing
        return scan_row(scan.fit(sites, model))


def _run_jobs(
    jobs: dict[str, Callable[[], Any]], n_rows: int, n_jobs: int | None, verbose: bool
) -> dict[str, Any]:
    """Run the jobs side by side, and return their results under their names."""
    # Two threads that both began to import these would each find a half-made libpysal.
    import esda  # noqa: F401
    import spreg  # noqa: F401

    bar = tqdm(total=len(jobs), desc="Diagnosis", unit="step", disable=not verbose)

    def counted(job: Callable[[], Any]) -> Any:
        result = job()
        bar.update()
        return result

    with bar:
        calls = [partial(counted, job) for job in jobs.values()]
        results = side_by_side(calls, n_rows=n_rows, n_jobs=n_jobs)
    return dict(zip(jobs, results, strict=True))


@one_thread()
def diagnose(
    model: Any,
    locations: Any,
    w: Any = None,
    *,
    estimator: Any = None,
    alpha: float = 0.05,
    scan_params: dict[str, Any] | None = None,
    coords: Any = None,
    geometry: Any = None,
    crs: Any = None,
    random_state: Any = None,
    n_jobs: int | None = -1,
    verbose: bool = False,
) -> Diagnosis:
    """Run the spatial tests on a fitted model, and name the next step.

    Faults in the mean come first, because they imitate variance clusters: mean
    clusters, dependence, a feature whose effect bends, and the neighbours' features.
    The verdict goes by tests of bounded scores, which allow for the design, for the
    errors' law and for outliers. They test a lag or error model whose weights are
    known at the rho and lambda that REML gives.

    Parameters
    ----------
    model : fitted regression or array-like of shape (n_samples,)
        A spreg, statsmodels, mgwr or skspatial model, or a pipeline that ends in one of
        ours. Or values, or the response of ``estimator``.
    locations : GeoDataFrame, GeoSeries or array-like of shape (n_samples, 2)
        The model's rows and, with ``estimator``, its features.
    w : W, Graph, matrix, Neighbors, int or str, optional
        The tests use a row-standardised copy. The default is the model's own weights
        if it is one of ours, and otherwise 5.
    estimator : regressor, optional
        If given, a clone is fitted to the features. Unless it is linear or one of
        ours, its out-of-fold residuals over five random folds are tested.
    alpha : float, default=0.05
        How often a sound model may be faulted for its mean, which several tests share,
        and how often for its variance. The scans map the clusters significant at it.
    scan_params : dict, optional
        Parameters for both scans. By default they are robust, use the baseline rule,
        and stop early. A window holds up to 500 rows, but between a tenth and a half of
        them. They stop at 10 clusters, or at 20 from 5,000 rows on.
    coords : pair of str or int, optional
        The columns of ``locations`` that hold x and y.
    geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        The rows' locations, if ``locations`` holds only their features.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional
        The seed of the permutations and of any folds.
    n_jobs : int, default=-1
        The number of joblib workers. It changes no result.
    verbose : bool, default=False
        Whether to show progress.

    Returns
    -------
    Diagnosis

    See Also
    --------
    SpecificationSearch : Follows this advice by itself, step by step from OLS.
    NormalScan, VarianceScan : One test with all its options. Prefer them for panels.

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
    reading = {"coords": coords, "crs": crs} | (scan_params or {})
    table, where = _read_rows(locations, geometry, w, estimator, reading)
    place = table.located("diagnose")
    fitted = examine(locations, model, table, estimator, make_generator(random_state))
    if fitted.units is not None:
        raise ValueError("diagnose is for cross-sections. Scan a panel model directly.")
    links = _links(w, fitted, table)
    if is_past_only(w):
        fitted = replace(fitted, modelled=modelled_rows(w, links))
    unbiased = _unbiased(fitted, links)
    fitted = replace(fitted, without_bias=lambda _: unbiased)  # to spare the scans it
    options = scan_options(
        len(table),
        alpha=alpha,
        random_state=random_state,
        n_jobs=n_jobs,
        scan_params=scan_params,
    )
    options = {"verbose": verbose} | options | where
    mean = NormalScan(**options)
    variance = VarianceScan(**options)
    sites = table.hand_on(locations)
    if geometry is not None or (rule_columns(w) and mean.coords is None):
        sites = table.hand_on_sites("diagnose")

    outliers, deciding = find_suspects(fitted, table, n_jobs)
    # The scans come last, since they can use the cores that fall idle.
    jobs: dict[str, Callable[[], Any]] = {
        "rho": partial(rho_drift, fitted, links, place),
        "robust": partial(robust_tests, unbiased, links, place, mean.alpha),
        "usual": partial(usual_tests, fitted, links, place),
        "LOSH": partial(local_variance, fitted.innovations, links),
    }
    if len(outliers):
        jobs["pulled in"] = partial(dependence_tests, pull_in(fitted), links)
    jobs["mean"] = partial(_run_scan, mean, sites, fitted)
    jobs["variance"] = partial(_run_scan, variance, sites, fitted)
    done = _run_jobs(jobs, len(table), mean.n_jobs, verbose)

    losh = done["LOSH"]
    robust = done["robust"]
    features = robust.features
    rows = robust.rows | done["usual"]
    rows["Lag stability"] = done["rho"]
    rows["Mean scan"] = done["mean"]
    rows["Variance scan"] = done["variance"]
    rows["LOSH"] = Row(np.nanmax(losh), np.nan, "the largest; see plot()")

    evidence = as_table(rows)
    fault = name_fault(evidence, mean, variance, sites, fitted, robust)
    advice = next_step(fault, evidence, fitted, features, mean)
    if deciding:
        advice = f"{about_far_features(deciding)} {advice}"
    if len(outliers):
        pulled_in = done["pulled in"]
        blinded, fooled = swayed_tests(rows, pulled_in, mean.alpha)
        advice += " " + about_outliers(len(outliers), blinded, fooled)
        for name in blinded + fooled:
            rows[name] = with_second_pvalue(rows[name], pulled_in[name])
    return Diagnosis(
        table=as_table(rows),
        fault=fault,
        next_step=advice,
        mean_scan=mean,
        variance_scan=variance,
        losh=losh,
        source=fitted.source,
        outliers=outliers,
        feature_tests=features.pvalues(),
    )
