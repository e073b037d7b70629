"""``diagnose``: read the model, its rows and its weights, and have it tested."""

from dataclasses import replace
from typing import Any

from scipy import sparse, stats

from skspatial import _inputs as inputs
from skspatial._runtime.parallel import one_thread
from skspatial._runtime.warning import warn
from skspatial.workflow._diagnose.continuous import diagnose_values
from skspatial.workflow._diagnose.counts import diagnose_counts
from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.scans import scan_options


def _read_rows(
    X: Any, geometry: Any, w: Any, estimator: Any, options: dict[str, Any]
) -> tuple[inputs.Table, dict[str, Any]]:
    """Read X. Also return the ``coords`` and the ``crs`` that it was read with."""
    coords = options["coords"]
    crs = options["crs"]
    if coords is None and estimator is not None:
        coords, inner_crs = inputs.inner_locations(estimator, X, geometry)
        crs = inner_crs if crs is None else crs
    extras = inputs.rule_columns(w)
    if options.get("time") is not None:
        extras["time"] = options["time"]
    table, _ = inputs.read_training(
        X,
        geometry,
        owner="diagnose",
        coords=coords,
        crs=crs,
        extras=extras,
        bare_coordinates=estimator is None,
    )
    return table.sharing(), {"coords": coords, "crs": crs}


def _links(
    w: Any, model: inputs.Examined, table: inputs.Table
) -> tuple[sparse.csr_array, str]:
    """Return and name the weights asked for, or the model's own, or the default."""
    own = inputs.links_of(model)
    if w is None and own is not None:
        return own, inputs.name_tested_weights(w, model, table)
    # The scans' dates do not make it right for these links to span a unit's periods.
    undated = {role: column for role, column in table.extras.items() if role != "time"}
    table = replace(table, extras=undated)
    asked = inputs.or_default(w, table)
    if w is None and asked != "queen":
        asked = inputs.with_teams(asked, table)
        # X may have no features, and then y keeps the deal free of the rows' order.
        table = replace(table, kept={"y": stats.rankdata(model.y)})
    links = inputs.resolve_weights(asked, table)
    if not links.nnz:
        raise ValueError("w has no links among these rows.")
    if not inputs.is_past_only(w):
        inputs.warn_islands(links, table.index)
    name = inputs.name_tested_weights(asked, model, table)
    if w is not None or not isinstance(model, inputs.SpatialModel):
        return links, name
    if not model.was_fitted_with(inputs.standardize_rows(links)):
        warn(
            f"{model.name} was not fitted with {name}, which the tests use by default. "
            "spreg does not keep its weights, so pass them as w."
        )
    return links, name


@one_thread()
def diagnose(
    model: Any,
    locations: Any,
    w: Any = None,
    *,
    estimator: Any = None,
    exposure: Any = None,
    trials: Any = None,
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

    An overall bias comes first. Then come faults in the mean, which imitate variance
    clusters: clusters of a level or a slope, dependence, a bend, and lags of X.
    The verdict goes by tests of bounded scores, which allow for the design, for the
    errors' law and for outliers. They test a lag or error model whose weights are
    known at the rho and lambda that REML gives.

    A model of counts or of two classes gets ``CountScan``, and tests of dependence and
    of overdispersion.

    Parameters
    ----------
    model : fitted regression or array-like of shape (n_samples,)
        A spreg, statsmodels, mgwr or skspatial model, or a pipeline that ends in one of
        ours. Or values, or the response of ``estimator``.
    locations : GeoDataFrame, GeoSeries or array-like of shape (n_samples, 2)
        The model's rows and, with ``estimator``, its features.
    w : W, Graph, matrix, Neighbors, int or str, optional
        The tests use a row-standardised copy. The default is the model's own weights
        if it is one of ours, and otherwise that of ``ClusterRegression``.
    estimator : regressor or binary classifier, optional
        If given, a clone is fitted to the features. Unless it is linear or one of
        ours, its out-of-fold residuals over five random folds are tested.
    exposure, trials : array-like of shape (n_samples,), optional
        For counts or successes that are not a fitted model, as in ``CountScan.fit``.
    alpha : float, default=0.05
        How often a sound model may be faulted for its mean, which several tests share,
        and how often for its variance. The scans map the clusters significant at it.
    scan_params : dict, optional
        Parameters for both scans. By default they are robust, use the baseline rule,
        and stop early. A window holds up to 500 rows, but between a tenth and a half of
        them. They stop at 10 clusters, or at 20 from 5,000 rows on.
    coords : pair of str or int, optional
        The columns of ``locations`` that hold x and y.
    random_state : int, RandomState or Generator, optional
        The seed of the permutations and of any folds.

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
    table.located("diagnose")
    generator = inputs.make_generator(random_state)
    fitted: inputs.FittedModel | inputs.CountModel
    if (
        inputs.is_of_counts(model, estimator)
        or exposure is not None
        or trials is not None
    ):
        at_risk = {"exposure": exposure, "trials": trials}
        fitted = inputs.examine_counts(
            locations, model, table, estimator, at_risk, generator
        )
    else:
        fitted = inputs.examine(locations, model, table, estimator, generator)
    if isinstance(fitted, inputs.PanelModel):
        raise ValueError("diagnose is for cross-sections. Scan a panel directly.")
    links, weights = _links(w, fitted, table)
    precision = None
    if isinstance(fitted, inputs.LinearModel):
        precision = None if fitted.std is None else fitted.std**-2
        if inputs.is_past_only(w):
            fitted = replace(fitted, modelled=inputs.modelled_rows(w, links))

    options = scan_options(
        len(table),
        alpha=alpha,
        random_state=random_state,
        n_jobs=n_jobs,
        scan_params=scan_params,
    )
    options = {"verbose": verbose} | options | where
    sites = table.hand_on(locations)
    # The scans know neither of a separate geometry, nor of the columns of a rule.
    if geometry is not None or (inputs.rule_columns(w) and where["coords"] is None):
        sites = table.hand_on_sites("diagnose")
        options["coords"] = None

    if isinstance(fitted, inputs.CountModel):
        found = diagnose_counts(fitted, table, sites, links, options)
    else:
        inputs.refuse_rates(table, fitted.y, precision)
        found = diagnose_values(fitted, table, sites, links, options)
    return replace(found, weights=weights)
