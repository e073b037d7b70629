"""The diagnosis of a model of counts or of two classes.

Its null is drawn from the model's own law, with any overdispersion that it has.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import AlreadyRead, CountModel, Table, standardize_rows
from skspatial._numerics import count_fits
from skspatial._numerics.count_fits import CountFit, Terms
from skspatial._numerics.counts import CountLaw, mostly_succeed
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
UNDERDISPERSED = "underdispersed"
# The draws only have to give a statistic's mean and variance.
_DRAWS = 100
# Pearson's residuals are bounded at about this size.
_BOUND = 2


def _related_errors(
    counts: np.ndarray,
    fit: CountFit,
    terms: Terms,
    links: sparse.csr_array,
    held_out: bool,
) -> Row:
    """Set the sum of neighbours' products against that of counts drawn from the law."""
    law = fit.law
    basis = column_basis(with_constant(terms.slopes) * np.sqrt(law.weights)[:, None])
    if law.units is not None:  # what a site's rows share is overdispersion
        rows, columns = links.nonzero()
        links = links.copy()
        links.data[law.units[rows] == law.units[columns]] = 0
    lag = standardize_rows(links)
    both_ways = sparse.csr_array(lag + lag.T)
    squares = both_ways.power(2)

    def statistic(counts: np.ndarray) -> float:
        residuals = residuals_on(law.standardized(counts), basis)
        scores = residuals_on(np.tanh(residuals / _BOUND), basis)
        variance = scores**2 @ (squares @ scores**2)
        return float(scores @ (both_ways @ scores) / np.sqrt(variance + 1e-300))

    generator = np.random.default_rng(0)
    drawn = [statistic(fit.draw(generator)) for _ in range(_DRAWS)]
    spread = np.std(drawn, ddof=1) * np.sqrt(1 + 1 / _DRAWS)
    if not spread > 1e-4:
        return skipped("the design fits what neighbours share")
    z = float((statistic(counts) - np.mean(drawn)) / spread)
    null = stats.t(_DRAWS - 1)
    if held_out:
        return Row(z, null.sf(z), "against draws; a negative z is no fault")
    return Row(z, 2 * null.sf(abs(z)), "against draws of the model")


def _dispersion(counts: np.ndarray, fit: CountFit, terms: Terms, allowed: float) -> Row:
    """Test the dispersion against that which the model's standard errors allow for."""
    law = fit.law
    ratio, is_too_even = count_fits.variance_ratio(counts, law, terms)
    if np.isnan(ratio):
        return skipped("cannot show with one trial a site")
    name = "alpha" if law.trials is None else "correlation"
    note = f"{name} = {law.dispersion:.3g}"
    if is_too_even:
        note = f"{UNDERDISPERSED}: {ratio:.2g} times the variance"
    if allowed == np.inf:
        return Row(np.nan, np.nan, f"{note}; the model allows for it")
    if law.dispersion <= allowed:
        return Row(0.0, 1.0, note)
    best = count_fits.fit_means(fit.usual, law, terms)
    own = count_fits.fit_means(fit.usual, law._replace(dispersion=allowed), terms)
    losses = [
        count_fits.dispersion_loss(fit.usual, each, terms) for each in (own, best)
    ]
    statistic = max(2 * (losses[0] - losses[1]), 0)
    # The null lies on the edge of the range that is tested.
    return Row(statistic, stats.chi2.sf(statistic, 1) / 2, note)


def _outliers(
    model: CountModel, tails: np.ndarray, scores: np.ndarray, table: Table, alpha: float
) -> pd.DataFrame:
    """List the rows whose counts the law all but rules out, among so many rows."""
    rows = np.flatnonzero(tails < alpha / (2 * len(table)))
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
    fault: str, rows: dict[str, Row], model: CountModel, scan: CountScan, n_odd: int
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
        elif model.dispersion > 0:
            remedy = f"Estimate alpha, which this model fixes at {model.dispersion:g}"
        sentences.append(
            "The counts are overdispersed, so the model's standard errors are too "
            f"small. {remedy}. The tests here allow for it."
        )
    if UNDERDISPERSED in rows[OVERDISPERSION].note:
        sentences.append(
            "The counts are underdispersed, which can hide a cluster. If they have an "
            "upper bound, model them as successes in trials."
        )
    if n_odd:
        sentences.append(f"The least likely counts ({n_odd:,}) are listed in outliers.")
    return " ".join(sentences)


def diagnose_counts(
    model: CountModel,
    table: Table,
    sites: AlreadyRead,
    links: sparse.csr_array,
    options: dict[str, Any],
) -> Diagnosis:
    """Test for clusters, for related errors and for overdispersion."""
    scan = CountScan(**{name: options[name] for name in options if name != "robust"})
    with silenced(ScanWarning):  # the advice says it all
        scan.fit(sites, model)
    # The draws go in an order of the rows that is not the caller's.
    locations = table.located("diagnose")
    sign = -1 if mostly_succeed(model.y, model.trials) else 1
    counts, expected = model.y, model.expected
    if model.trials is not None and sign < 0:
        counts, expected = model.trials - counts, model.trials - expected
    order = np.lexsort([counts, *locations.xy.T])
    back = np.argsort(order)
    ordered = model.take(order)
    counts = counts[order]
    terms = Terms.of(len(table), ordered.design)
    law = CountLaw(expected[order], ordered.trials)
    fit = count_fits.fit_overdispersed(
        counts, law, terms, locations.site_codes()[order]
    )
    related = _related_errors(
        counts, fit, terms, links[order][:, order], model.held_out
    )
    scores = sign * fit.law.standardized(counts)[back]
    tails = fit.law.by_row(fit.law.tails(counts))[back]
    moran = morans_i(scores, links)
    losh = local_variance(scores, links)
    rows = {
        "Moran's I": Row(moran, np.nan, f"of Pearson's residuals; see {SHARED_ERRORS}"),
        "Mean scan": scan_row(scan),
        SHARED_ERRORS: related,
        OVERDISPERSION: _dispersion(counts, fit, terms, model.dispersion),
    }
    fault = _name_fault(rows, scan)
    outliers = _outliers(model, tails, scores, table, scan.alpha)
    untested = pd.DataFrame(columns=["durbin", "curvature"], dtype=float)
    return Diagnosis(
        table=as_table(rows, "not for counts or classes"),
        fault=fault,
        next_step=_advice(fault, rows, model, scan, len(outliers)),
        mean_scan=scan,
        variance_scan=None,
        slope_scan=None,
        losh=losh,
        source=model.source,
        outliers=outliers,
        feature_tests=untested.rename_axis("feature"),
    )
