"""Describe statsmodels' regressions of counts and of successes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs.models.counts import describe_counts, with_expected
from skspatial._inputs.models.fitted import FittedModel
from skspatial._inputs.models.listed import ancestry

# The law of each class, and of each family of a GLM.
_LAWS = {
    "Poisson": "Poisson",
    "NegativeBinomial": "negative binomial",
    "NegativeBinomialP": "negative binomial",
    "Binomial": "binomial",
    "Logit": "binomial",
    "Probit": "binomial",
}


def law_of(results: Any) -> str | None:
    """Name the law of a model of counts or successes that is known here, if it is."""
    model: Any = getattr(results, "model", None)
    classes = ancestry(model, "statsmodels")
    if classes[:1] == ["GLM"]:
        classes = ancestry(model.family, "statsmodels")
    return _LAWS.get(classes[0]) if classes else None


def _design(model: Any, means: np.ndarray, law: str) -> np.ndarray:
    """Return how the log means, or the log odds, move with each coefficient."""
    exog = np.asarray(model.exog, dtype=float)
    if "GLM" in ancestry(model, "statsmodels"):
        slopes = 1 / model.family.link.deriv(means)
    elif "Probit" in ancestry(model, "statsmodels"):
        slopes = stats.norm.pdf(stats.norm.ppf(means))
    else:
        return exog
    variances = means * (1 - means) if law == "binomial" else means
    return exog * (slopes / variances)[:, None]


def from_glm(results: Any) -> FittedModel:
    """Describe a fit. Weights turn a rate or a share back into its count."""
    model = results.model
    law = law_of(results)
    assert law is not None
    n = len(model.endog)
    bounded = law == "binomial"
    is_glm = "GLM" in ancestry(model, "statsmodels")
    means = np.asarray(results.fittedvalues if is_glm else results.predict(), float)
    means = means.clip(1e-12, 1 - 1e-12 if bounded else None)

    multiples = np.ones(n)
    if is_glm:
        multiples = multiples * model.freq_weights * model.var_weights * model.n_trials
    at_risk = multiples
    for name in ("exposure", "offset"):  # statsmodels keeps the log of the first
        if not bounded and getattr(model, name, None) is not None:
            at_risk = at_risk * np.exp(np.asarray(getattr(model, name)))

    labels = model.data.row_labels
    described = describe_counts(
        f"{law} GLM" if is_glm else type(model).__name__,
        np.asarray(model.endog) * multiples,
        at_risk,
        pd.RangeIndex(n) if labels is None else labels,
        bounded=bounded,
    )
    n_missing = len(getattr(model.data, "missing_row_idx", []))
    exog_names = model.exog_names[: model.exog.shape[1]]
    return replace(
        with_expected(described, means * multiples),
        design=_design(model, means, law),
        covariates=np.asarray(model.exog, dtype=float),
        labels=labels,
        names=("the counts", *map(str, exog_names)),
        left_out=f"{n_missing} of them, for missing values" if n_missing else "",
        has_dispersion=law == "negative binomial",
    )
