"""Describe counts and successes: raw ones, or those of a scikit-learn estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import SplineTransformer

from skspatial._inputs.models.fitted import FittedModel
from skspatial._inputs.models.folds import FoldFitter, predicted_means, random_folds
from skspatial._inputs.models.from_sklearn import linear_design
from skspatial._inputs.models.inner import arguments, fit_clone
from skspatial._inputs.models.wrappers import is_frozen, last_step, layers
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._numerics.counts import CountLaw, even_law, fit_count_law
from skspatial.exceptions import NotEstimableError

# A predicted chance, or a rate as a share of the average, is held this far from zero.
_LEAST_PREDICTED = 1e-4
_CALIBRATION_KNOTS = 5


def _is_classifier(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)


def models_counts(estimator: Any, y: Any) -> bool:
    """Tell a classifier, or a Poisson regression of whole numbers, from the others."""
    if _is_classifier(estimator):
        return True
    step = last_step(estimator)
    step = getattr(step, "estimator", step) if hasattr(step, "cv") else step
    settings = [getattr(step, name, None) for name in ("loss", "objective")]
    if not isinstance(step, PoissonRegressor) and "poisson" not in map(str, settings):
        return False
    values = np.asarray(y)
    return values.dtype.kind in "biuf" and not (values % 1).any()


def _refuse_rows(bad: np.ndarray, index: pd.Index, problem: str, fix: str) -> None:
    if bad.any():
        raise ValueError(
            f"{problem} in {bad.sum()} of {len(bad)} rows ({list_some(index[bad])}). "
            f"{fix}"
        )


def _whole_numbers(values: np.ndarray, index: pd.Index, name: str) -> np.ndarray:
    _refuse_rows(values < 0, index, f"{name} is negative", "Mend or drop those rows.")
    _refuse_rows(
        np.abs(values - values.round()) > 1e-6 * np.maximum(values, 1).clip(max=1000),
        index,
        f"{name} is not a whole number",
        "Pass the counts behind any rates or shares, with their exposure or trials.",
    )
    return values.round()


def describe_counts(
    name: str | None,
    counts: np.ndarray,
    at_risk: np.ndarray,
    index: pd.Index,
    *,
    bounded: bool,
) -> FittedModel:
    """Check some counts, and give them one rate. If ``bounded`` they are successes."""
    counts = _whole_numbers(counts, index, "y")
    if bounded:
        at_risk = _whole_numbers(at_risk, index, "trials")
        fix = "The trials must count the successes too."
        _refuse_rows(counts > at_risk, index, "y exceeds the trials", fix)
    _refuse_rows(at_risk < 0, index, "exposure is negative", "Mend or drop those rows.")
    _refuse_rows(
        (counts > 0) & (at_risk == 0),
        index,
        "There are cases with an exposure of zero",
        "Mend those rows, or merge them with their neighbours.",
    )
    if not counts.any():
        raise NotEstimableError(
            "y has no cases, so there is nothing to test.", "no cases"
        )
    if bounded and np.array_equal(counts, at_risk):
        raise NotEstimableError(
            "Every trial is a success, so there is nothing to test.", "no failures"
        )
    law = even_law(counts, at_risk, bounded=bounded)
    plain = FittedModel(name, counts, counts, trials=law.trials, at_risk=at_risk)
    return with_expected(plain, law.expected)


def with_expected(model: FittedModel, expected: np.ndarray) -> FittedModel:
    """Return a description of counts with these means, and their residuals."""
    residuals = CountLaw(expected, model.trials).standardized(model.y)
    return replace(model, expected=expected, innovations=residuals)


def _read_classes(y: Any, table: Table) -> np.ndarray:
    """Return a classifier's labels in the order of X, if there are two of them."""
    labels = pd.Series(np.ravel(align_rows(y, len(table), table.labels, "y")))
    _refuse_rows(labels.isna().to_numpy(), table.index, "y is missing", "Drop them.")
    if labels.nunique() > 2:
        raise ValueError(
            f"y has {labels.nunique()} classes ({list_some(labels.unique())}), and "
            "only two can be tested. Test one against the others, as in y == label."
        )
    return labels.to_numpy()


def from_counts(y: Any, table: Table, exposure: Any, trials: Any) -> FittedModel:
    """Describe counts with an exposure, successes with trials, or zeros and ones."""
    if exposure is not None and trials is not None:
        raise ValueError(
            "exposure is for counts, and trials for successes. Pass one of them."
        )
    first = next(iter(np.ravel(y)), None)
    if isinstance(first, str):
        raise ValueError(
            f"y holds labels such as {str(first)!r}. Say which is a case, as in "
            f"y == {str(first)!r}."
        )
    counts = table.vector(y)
    if exposure is not None:
        at_risk = table.vector(exposure, "exposure")
        return describe_counts(None, counts, at_risk, table.index, bounded=False)
    if trials is None and counts.max() > 1:
        raise ValueError(
            "y is not all zeros and ones, so pass the exposure behind the counts, or "
            "the trials behind the successes. If all rows are alike, pass ones. If y "
            "holds classes, test one against the others, as in y == label."
        )
    at_risk = np.ones(len(table)) if trials is None else table.vector(trials, "trials")
    return describe_counts(None, counts, at_risk, table.index, bounded=True)


def _raw_counts(
    estimator: Any, y: Any, table: Table, exposure: Any, trials: Any
) -> tuple[FittedModel, np.ndarray]:
    """Return the counts at one rate, and the y that the estimator is to predict."""
    if not _is_classifier(estimator):
        if trials is not None:
            raise ValueError(
                "A regressor cannot model successes in trials. Fit statsmodels' "
                "binomial GLM, and pass that as y."
            )
        if exposure is None:
            exposure = np.ones(len(table))
        raw = from_counts(y, table, exposure, None)
        assert raw.at_risk is not None
        return raw, raw.y / np.where(raw.at_risk > 0, raw.at_risk, 1)

    if exposure is not None or trials is not None:
        raise ValueError(
            "A classifier has one trial a row. Pass no exposure or trials."
        )
    if not hasattr(estimator, "predict_proba"):
        raise ValueError(
            f"{type(last_step(estimator)).__name__} gives no probabilities. Wrap it in "
            "a CalibratedClassifierCV."
        )
    labels = _read_classes(y, table)
    second = getattr(estimator, "classes_", np.unique(labels))[-1]
    return from_counts(labels == second, table, None, None), labels


def _weight_argument(estimator: Any) -> str:
    """Name the argument of ``fit`` that reaches the last step as ``sample_weight``."""
    if get_config()["enable_metadata_routing"]:
        return "sample_weight"
    steps = [
        each.steps[-1][0] for each in layers(estimator) if isinstance(each, Pipeline)
    ]
    return "__".join([*steps, "sample_weight"])


def _on_links_scale(means: np.ndarray, raw: FittedModel, least: float) -> np.ndarray:
    if raw.trials is None:
        return np.log(np.maximum(means, least * np.abs(means).mean() + 1e-300))
    return special.logit(means.clip(least, 1 - least))


def _calibration_design(scores: np.ndarray) -> np.ndarray:
    """Return a spline in an estimator's scores, with which any curve of them fits."""
    knots = np.unique(np.quantile(scores, np.linspace(0, 1, _CALIBRATION_KNOTS)))
    if len(knots) < 2:
        return np.empty((len(scores), 0))
    spline = SplineTransformer(degree=1, knots=knots[:, None], include_bias=False)
    return spline.fit_transform(scores[:, None])


def from_count_estimator(
    estimator: Any,
    X: Any,
    y: Any,
    table: Table,
    at_risk: dict[str, Any],
    generator: np.random.Generator,
) -> FittedModel:
    """Fit a clone, and describe it as calibrated. A flexible one is judged out of fold.

    ``at_risk`` holds the user's exposure and trials. A linear estimator is refitted on
    its own inputs, so neither its penalty nor its class weights pass for a cluster.
    """
    raw, target = _raw_counts(estimator, y, table, **at_risk)
    assert raw.expected is not None
    fit_params = {}
    if at_risk["exposure"] is not None and not is_frozen(estimator):
        fit_params[_weight_argument(estimator)] = raw.at_risk
    fitted, features = fit_clone(
        estimator, X, target, table, fit_params, takes_classifiers=True
    )
    means = predicted_means(fitted, features)
    design = linear_design(fitted, features, _on_links_scale(means, raw, 1e-15))

    held_out = design is None and not is_frozen(fitted)
    if held_out:
        splits = list(random_folds(table, raw.y, generator).split())
        folds = FoldFitter(estimator, features, raw.y, fit_params, target=target)
        residuals, _ = folds.out_of_fold(splits)
        means = raw.y - residuals
    if design is None:
        design = _calibration_design(_on_links_scale(means, raw, _LEAST_PREDICTED))
    flat = CountLaw(raw.expected, raw.trials)
    law, _ = fit_count_law(raw.y, flat, design, overdispersed=False)
    return replace(
        with_expected(raw, law.expected),
        name=type(last_step(fitted)).__name__,
        design=design,
        estimator=fitted,
        held_out=held_out,
    )


def from_fitted_estimator(
    fitted: Any, X: Any, y: Any, table: Table, at_risk: dict[str, Any]
) -> FittedModel:
    """Describe new rows' counts by an estimator's predictions, as they are."""
    raw, _ = _raw_counts(fitted, y, table, **at_risk)
    means = predicted_means(fitted, arguments(fitted, X, table))
    return with_expected(raw, raw.at_risk * means.clip(0))
