"""The diagnosis of a model of counts or of two classes.

Its null is drawn from the model's own law, with any overdispersion that it has.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import AlreadyRead, FittedModel, Table, standardize_rows
from skspatial._numerics.counts import CountLaw, dispersion_pvalue, fit_count_law
from skspatial._numerics.projection import column_basis, residuals_on, with_constant
from skspatial._runtime.warning import silenced
from skspatial.exceptions import ScanWarning
from skspatial.scan import CountScan
from skspatial.scan._summary import NOTHING_TO_TEST
from skspatial.workflow._diagnose.advice import about_effect
from skspatial.workflow._diagnose.result import Diagnosis
from skspatial.workflow._diagnose.scans import scan_row
from skspatial.workflow._diagnose.table import SHARED_ERRORS, Row, as_table, skipped
from skspatial.workflow._diagnose.usual import local_variance, morans_i

OVERDISPERSION = "Overdispersion"
# The draws only have to give a statistic's mean and variance.
_DRAWS = 100
# Pearson's residuals are bounded at about this size.
_BOUND = 2


def _related_errors(
    model: FittedModel, law: CountLaw, links: sparse.csr_array, order: np.ndarray
) -> Row:
    """Set the sum of neighbours' products against that of counts drawn from the law.

    They are drawn in an ``order`` of the rows that is not the caller's.
    """
    assert model.design is not None
    roots = np.sqrt(law.weights)
    basis = column_basis(column_basis(with_constant(model.design)) * roots[:, None])
    lag = standardize_rows(links)
    both_ways = sparse.csr_array(lag + lag.T)
    squares = both_ways.power(2)

    def statistic(counts: np.ndarray) -> float:
        residuals = residuals_on(law.standardized(counts), basis)
        scores = residuals_on(np.tanh(residuals / _BOUND), basis)
        variance = scores**2 @ (squares @ scores**2)
        return float(scores @ (both_ways @ scores) / np.sqrt(variance + 1e-300))

    generator = np.random.default_rng(0)
    in_order = law.take(order)
    back = np.argsort(order)
    drawn = [statistic(in_order.draw(generator)[back]) for _ in range(_DRAWS)]
    spread = np.std(drawn, ddof=1) * np.sqrt(1 + 1 / _DRAWS)
    if not spread > 1e-4:
        return skipped("the design fits what neighbours share")
    z = float((statistic(model.y) - np.mean(drawn)) / spread)
    null = stats.t(_DRAWS - 1)
    if model.held_out:
        return Row(z, null.sf(z), "against draws; a negative z is no fault")
    return Row(z, 2 * null.sf(abs(z)), "against draws of the model")


def _dispersion(model: FittedModel, law: CountLaw, statistic: float) -> Row:
    if law.sizes.max() == 0:
        return skipped("cannot show with one trial a row")
    name = "alpha" if law.trials is None else "correlation"
    note = f"{name} = {law.dispersion:.3g}"
    if model.has_dispersion:
        return Row(statistic, np.nan, f"{note}; the model allows for it")
    return Row(statistic, dispersion_pvalue(statistic), note)


def _outliers(
    model: FittedModel, law: CountLaw, table: Table, alpha: float
) -> pd.DataFrame:
    """List the rows whose counts the law all but rules out, among so many rows."""
    tails = law.tails(model.y)
    rows = np.flatnonzero(tails < alpha / (2 * len(table)))
    scores = law.standardized(model.y)
    rows = rows[np.lexsort([-np.abs(scores[rows]), tails[rows]])]
    columns = {
        "position": rows,
        "error": model.innovations[rows],
        "local_median": np.nan,
        "score": scores[rows],
    }
    return pd.DataFrame(columns, table.index[rows])


def _name_fault(rows: dict[str, Row], scan: CountScan) -> str:
    """Name the stronger fault in the mean, whose tests share alpha, or else the law."""
    suspects = {}
    level = max(scan.alpha / 2, min(1 / (scan.permutations + 1), scan.alpha))
    if rows["Mean scan"].pvalue <= level:
        suspects["regimes"] = 2 * (scan.statistic_ - scan.null_distribution_.mean()) + 1
    if rows[SHARED_ERRORS].pvalue <= scan.alpha / 2:
        suspects["dependence"] = rows[SHARED_ERRORS].statistic ** 2
    if suspects:
        return max(suspects, key=lambda fault: suspects[fault])
    return "overdispersion" if rows[OVERDISPERSION].pvalue <= scan.alpha else "none"


def _advice(
    fault: str, rows: dict[str, Row], model: FittedModel, scan: CountScan, n_odd: int
) -> str:
    sentences = []
    if fault == "regimes":
        sentences.append("The model expects too many or too few in parts of the map.")
        sentences.append(about_effect(scan))
        sentences.append(
            "Look for a feature that those places share, or give them effects of their "
            "own with mean_scan.transform, and diagnose again."
        )
    elif fault == "dependence":
        sentences.append("Neighbours' errors are related.")
        if scan.n_clusters_:
            sentences.append(about_effect(scan))
        sentences.append(
            "Add features that vary over the map, or effects for regions. If some is "
            "left, cluster the standard errors by region, or fit a spatial model of "
            "counts, such as one with a CAR effect, which skspatial does not."
        )
    else:
        sentences.append("No test finds spatial structure left.")
    if np.isnan(rows["Mean scan"].pvalue):
        sentences.append(NOTHING_TO_TEST.replace("NormalScan", "CountScan"))
    if rows[OVERDISPERSION].pvalue <= scan.alpha:
        remedy = "Fit a negative binomial model"
        if model.trials is not None:
            remedy = "Use robust standard errors"
        sentences.append(
            "The counts are overdispersed, so the model's standard errors are too "
            f"small. {remedy}. The tests here allow for it."
        )
    if n_odd:
        sentences.append(f"The least likely counts ({n_odd:,}) are listed in outliers.")
    return " ".join(sentences)


def diagnose_counts(
    model: FittedModel,
    table: Table,
    sites: AlreadyRead,
    links: sparse.csr_array,
    options: dict[str, Any],
) -> Diagnosis:
    """Test for clusters, for related errors and for overdispersion."""
    assert model.expected is not None and model.design is not None
    scan = CountScan(**{name: options[name] for name in options if name != "robust"})
    with silenced(ScanWarning):  # the advice says it all
        scan.fit(sites, model)
    law, dispersion = fit_count_law(
        model.y,
        CountLaw(model.expected, model.trials),
        model.design,
        overdispersed=True,
    )
    order = np.lexsort([model.y, *table.located("diagnose").xy.T])
    related = _related_errors(model, law, links, order)
    moran = morans_i(law.standardized(model.y), links)
    losh = local_variance(law.standardized(model.y), links)
    rows = {
        "Moran's I": Row(moran, np.nan, f"of Pearson's residuals; see {SHARED_ERRORS}"),
        "Mean scan": scan_row(scan),
        SHARED_ERRORS: related,
        OVERDISPERSION: _dispersion(model, law, dispersion),
    }
    fault = _name_fault(rows, scan)
    outliers = _outliers(model, law, table, scan.alpha)
    untested = pd.DataFrame(columns=["durbin", "curvature"], dtype=float)
    return Diagnosis(
        table=as_table(rows, "not for counts or classes"),
        fault=fault,
        next_step=_advice(fault, rows, model, scan, len(outliers)),
        mean_scan=scan,
        variance_scan=None,
        losh=losh,
        source=model.source,
        outliers=outliers,
        feature_tests=untested.rename_axis("feature"),
    )
