"""The diagnosis of a model of continuous values."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from skspatial import _inputs as inputs
from skspatial._inputs import AlreadyRead, FittedModel, SpatialModel, Table
from skspatial._runtime.parallel import side_by_side
from skspatial._runtime.warning import silenced
from skspatial.exceptions import ScanWarning
from skspatial.lag._core import ConstantDependence
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose import scans as scanning
from skspatial.workflow._diagnose.advice import about_outliers, next_step
from skspatial.workflow._diagnose.bias import bias_tests
from skspatial.workflow._diagnose.outliers import about_far_features, find_suspects
from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.scans import Scans
from skspatial.workflow._diagnose.table import SLOPE_SCAN, Row, as_table
from skspatial.workflow._diagnose.usual import local_variance, rho_drift, usual_tests
from skspatial.workflow._diagnose.verdict import name_fault, robust_tests


def _with_its_weights(model: FittedModel, links: sparse.csr_array) -> FittedModel:
    """Give a model of spreg, which keeps no weights, the tests' if they are its own."""
    if not isinstance(model, SpatialModel) or model.weights is not None:
        return model
    if model.lags is not None:
        for weights in (inputs.standardize_rows(links), links):
            if model.was_fitted_with(weights):
                return ConstantDependence(**model.parts() | {"weights": weights})
    return model


def diagnose_values(
    model: FittedModel,
    table: Table,
    sites: AlreadyRead,
    links: sparse.csr_array,
    options: dict[str, Any],
) -> Diagnosis:
    """Run every test, and word the advice. The scans take ``sites`` and ``options``."""
    # Two threads that both began to import these would find a half-made libpysal.
    import esda  # noqa: F401
    import spreg  # noqa: F401

    model = _with_its_weights(model, links)
    place = table.located("diagnose")
    outliers, deciding = find_suspects(model, table, options["n_jobs"])
    # The scans come last, since they can use the cores that fall idle.
    jobs: list[Any] = [
        partial(rho_drift, model, links, place),
        partial(robust_tests, model, links, place, options["alpha"]),
        partial(usual_tests, model, links, place),
        partial(local_variance, model.innovations, links),
        partial(scanning.strongest_slope, model, sites, options),
        partial(NormalScan(**options).fit, sites, model),
        partial(VarianceScan(**options).fit, sites, model),
    ]
    with silenced(ScanWarning):  # the advice says so if a scan could test nothing
        results = side_by_side(jobs, n_rows=len(table), n_jobs=options["n_jobs"])
    stability, robust, usual, losh, (slope, slope_row), mean, variance = results

    rows = robust.rows | usual | bias_tests(model, table)
    rows[SLOPE_SCAN] = slope_row
    rows["Lag stability"] = stability
    rows["Mean scan"] = scanning.scan_row(mean)
    rows["Variance scan"] = scanning.scan_row(variance)
    rows["LOSH"] = Row(np.nanmax(losh), np.nan, "the largest; see plot()")
    tests = as_table(rows)
    scans = Scans(mean, variance, slope)
    fault = name_fault(tests, scans, model, robust)
    sentences = [
        about_far_features(deciding),
        next_step(fault, tests, scans, model, robust.features),
        about_outliers(len(outliers)),
    ]
    return Diagnosis(
        table=tests,
        fault=fault,
        next_step=" ".join(filter(None, sentences)),
        mean_scan=mean,
        variance_scan=variance,
        slope_scan=slope,
        losh=losh,
        source=model.source,
        outliers=outliers,
        feature_tests=robust.features.pvalues(),
    )
