"""From the tests' results to one fault, in the order that the scan papers teach."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.base import clone

from skspatial._inputs import FittedModel, standardize_rows
from skspatial._warnings import silenced
from skspatial.scan import NormalScan, VarianceScan
from skspatial.workflow._diagnose.features import CURVATURE, DURBIN, FeatureTests

# In discounting noisy areas, no variance is taken to be below this share of the usual.
_LEAST_VARIANCE = 0.1
# The features' tests name a fault only at this share of alpha, so that they add little
# to how often a sound model is faulted.
_SHARE_FOR_FEATURES = 0.1


class Suspect(NamedTuple):
    """A fault that a test points to, with the test's result as a chi-squared(1)."""

    fault: str
    strength: float


def _as_chi2(pvalue: float) -> float:
    return float(stats.chi2.isf(max(pvalue, 1e-300), 1))


def _dependence(
    table: pd.DataFrame, model: FittedModel, alpha: float
) -> Suspect | None:
    """Name the term that the model lacks, if neighbours' errors are related."""
    pvalues = table["pvalue"]
    statistics = table["statistic"]
    if np.isfinite(pvalues["LM lag"]):
        fault = "lag" if statistics["LM lag"] > statistics["LM error"] else "error"
        if pvalues[f"LM {fault}"] <= alpha / 2:  # the better of two tests
            return Suspect(fault, statistics[f"LM {fault}"])
        return None
    if not pvalues["Moran's I"] <= alpha:
        return None
    missing = {"lag", "error"} - set(model.terms)
    fault = missing.pop() if len(missing) == 1 else "dependence"
    return Suspect(fault, _as_chi2(pvalues["Moran's I"]))


def _varying_rho(
    table: pd.DataFrame, model: FittedModel, alpha: float
) -> Suspect | None:
    pvalue = table.loc["Lag stability", "pvalue"]
    if model.terms == {"lag"} and pvalue <= alpha:
        return Suspect("varying rho", _as_chi2(pvalue))
    return None


def _omitted_lags(features: FeatureTests, alpha: float) -> Suspect | None:
    test = features.found.get(DURBIN)
    if test is None or test.joint.pvalue > _SHARE_FOR_FEATURES * alpha:
        return None
    return Suspect("durbin", test.joint.plain - test.joint.df + 1)


def _curvature(features: FeatureTests, mean: NormalScan) -> Suspect | None:
    """Suspect a bend, unless the mean clusters would explain more than it does."""
    test = features.found.get(CURVATURE)
    if test is None or test.joint.pvalue > _SHARE_FOR_FEATURES * mean.alpha:
        return None
    beyond_chance = test.joint.plain - test.joint.df
    if mean.n_clusters_:
        overlap = features.overlap(test.named(mean.alpha), mean.labels_)
        by_chance = 2 * mean.n_clusters_ * mean.null_distribution_.mean()
        if overlap.clusters.plain - by_chance > beyond_chance:
            return None
    return Suspect("curvature", beyond_chance + 1)


def _robust_moran_pvalue(innovations: np.ndarray, links: sparse.csr_array) -> float:
    """Test Moran's I with a variance that allows for uneven noise.

    A noisy area holds most of the sum of products, so Moran's I varies far more than
    the usual tests take it to.
    """
    errors = innovations - innovations.mean()
    weights = standardize_rows(links)
    both_ways = weights + weights.T
    variance = errors**2 @ (both_ways.multiply(both_ways) @ errors**2) / 2
    if variance == 0:
        return 1.0
    z = errors @ (weights @ errors) / np.sqrt(variance)
    return float(2 * stats.norm.sf(abs(z)))


def _gain_of_cluster(innovations: np.ndarray, inside: np.ndarray) -> float:
    """Return the log-likelihood that a dummy for the marked rows would gain.

    A robust scan's own statistic is of ranks, which level off for a strong cluster, so
    it cannot be set against the LM tests.
    """
    explained = np.corrcoef(innovations, inside)[0, 1] ** 2
    return float(-len(inside) / 2 * np.log(max(1 - explained, 1e-12)))


def _survives_noise(
    mean: NormalScan, variance: VarianceScan, X: Any, model: FittedModel
) -> bool:
    """Tell whether the mean scan still rejects with the noisy areas discounted.

    A robust scan has discounted them already.
    """
    if mean.robust or not variance.n_clusters_:
        return True
    squares = pd.Series((mean.values_ - mean.values_.mean()) ** 2)
    local = squares.groupby(variance.labels_).transform("mean").to_numpy()
    precision = 1 / np.maximum(local, _LEAST_VARIANCE * squares.mean())
    again = clone(mean).set_params(secondary=None)
    with silenced():
        again.fit(X, model, precision=precision)
    return bool(again.pvalue_ <= mean.alpha)


def name_fault(
    table: pd.DataFrame,
    mean: NormalScan,
    variance: VarianceScan,
    X: Any,
    model: FittedModel,
    links: sparse.csr_array,
    features: FeatureTests,
) -> str:
    """Name the strongest fault in the mean, and come to the variance last."""
    alpha = mean.alpha
    dependence = _dependence(table, model, alpha)
    if dependence is not None and dependence.fault != "lag" and variance.n_clusters_:
        is_chance = _robust_moran_pvalue(model.innovations, links) > alpha
        if is_chance:
            dependence = None
    found = [
        dependence,
        _varying_rho(table, model, alpha),
        _omitted_lags(features, alpha),
        _curvature(features, mean),
    ]
    suspects = [suspect for suspect in found if suspect is not None]
    strongest = max(suspects, key=lambda suspect: suspect.strength, default=None)
    if mean.n_clusters_:
        # Both sides are log-likelihood gains, less what chance alone would give.
        gain = _gain_of_cluster(model.innovations, mean.labels_ == 0)
        gain -= mean.null_distribution_.mean()
        is_stronger = strongest is None or gain > (strongest.strength - 1) / 2
        if is_stronger and _survives_noise(mean, variance, X, model):
            return "regimes"
    if strongest is not None:
        return strongest.fault
    if variance.n_clusters_:
        return "variance"
    return "none"
