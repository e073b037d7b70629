"""Describe statsmodels' regressions of counts and of successes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skspatial._inputs.models import counts as counting
from skspatial._inputs.models.fitted import CountModel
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


def _is_glm(model: Any) -> bool:
    return "GLM" in ancestry(model, "statsmodels")


def _design(model: Any, means: np.ndarray, law: str) -> np.ndarray:
    """Return how the log means, or the log odds, move with each coefficient."""
    exog = np.asarray(model.exog, dtype=float)
    link = type(model.family.link if _is_glm(model) else model).__name__.lower()
    canonical = "logit" if law == "binomial" else "log"
    if link == canonical or not (_is_glm(model) or link == "probit"):
        return exog
    if _is_glm(model):
        slopes = 1 / model.family.link.deriv(means)
    else:
        slopes = stats.norm.pdf(stats.norm.ppf(means))
    if law != "binomial" and _log_exposure(model).any():
        raise ValueError(
            f"This GLM has an offset under the {link} link, where it is no exposure. "
            "Give CountScan the counts, with the fitted values as their exposure."
        )
    variances = means * (1 - means) if law == "binomial" else means
    return exog * (slopes / variances)[:, None]


def _log_exposure(model: Any) -> np.ndarray:
    """Add the offset and the exposure, of which statsmodels keeps the log."""
    parts = [getattr(model, name, None) for name in ("exposure", "offset")]
    given = [np.asarray(part, dtype=float) for part in parts if part is not None]
    return sum(given, np.zeros(len(model.endog)))


def _multiples(model: Any, law: str) -> np.ndarray:
    """Return what turns each row's rate, share or outcome back into a count."""
    if not _is_glm(model):
        return np.ones(len(model.endog))
    multiples = model.freq_weights * model.var_weights * model.n_trials
    counts = model.endog * multiples
    are_outcomes = np.isin(model.endog, [0, 1]).all() and law == "binomial"
    are_whole = np.allclose(counts, counts.round(), rtol=1e-9, atol=1e-6)
    if law == "binomial":
        are_whole &= np.allclose(multiples, multiples.round())
    are_weighted = (multiples != 1).any()
    if (are_weighted and not are_whole) or (are_outcomes and np.ptp(model.var_weights)):
        raise ValueError(
            "This GLM's weights do not turn its y into counts, as class weights and "
            "survey weights do not. var_weights may only be the exposure behind a rate "
            "or the trials behind a share. Test the model without them, or give "
            "repeated rows as freq_weights."
        )
    return multiples


def _allowed_dispersion(results: Any, law: str) -> float:
    """Return the overdispersion that the model's standard errors allow for."""
    has_robust_errors = getattr(results, "cov_type", "nonrobust") != "nonrobust"
    if has_robust_errors or getattr(results, "scale", 1) != 1:
        return np.inf
    if law != "negative binomial":
        return 0.0
    return results.model.family.alpha if _is_glm(results.model) else np.inf


def is_held_back(results: Any) -> bool:
    """Tell whether a fit had a penalty or constraints."""
    classes = ancestry(results, "statsmodels")
    is_penalised = any(name.startswith(("Regularized", "L1")) for name in classes)
    is_penalised |= bool(getattr(results, "regularized", False))
    return is_penalised or getattr(results, "constraints", None) is not None


def from_glm(results: Any) -> CountModel:
    """Describe a fit of counts or of successes."""
    model = results.model
    law = law_of(results)
    assert law is not None
    bounded = law == "binomial"
    means = np.asarray(model.predict(np.asarray(results.params)), dtype=float)
    means = means.clip(1e-12, 1 - 1e-12 if bounded else None)
    design = _design(model, means, law)
    multiples = _multiples(model, law)

    labels = model.data.row_labels
    raw = counting.describe_counts(
        f"{law} GLM" if _is_glm(model) else type(model).__name__,
        np.asarray(model.endog) * multiples,
        multiples if bounded else multiples * np.exp(_log_exposure(model)),
        pd.RangeIndex(len(means)) if labels is None else labels,
        bounded=bounded,
    )
    described = counting.with_expected(raw, means * multiples)
    n_missing = len(getattr(model.data, "missing_row_idx", []))
    exog_names = model.exog_names[: model.exog.shape[1]]
    # A formula turns labels into two columns, and the first is the success.
    has_labels = isinstance(model.endog_names, list) and "[" in model.endog_names[0]
    return replace(
        described,
        design=counting.if_fitted_freely(described, design)
        if is_held_back(results)
        else design,
        covariates=np.asarray(model.exog, dtype=float),
        labels=labels,
        names=("the counts", *map(str, exog_names)),
        left_out=f"{n_missing} of them, for missing values" if n_missing else "",
        dispersion=_allowed_dispersion(results, law),
        case=model.endog_names[0] if has_labels else "",
    )
