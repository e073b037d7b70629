"""Describe counts and successes: raw ones, or those of a scikit-learn estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor, TweedieRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import SplineTransformer

from skspatial._inputs.models.fitted import CountModel
from skspatial._inputs.models.folds import FoldFitter, predicted_means, random_folds
from skspatial._inputs.models.from_sklearn import linear_design
from skspatial._inputs.models.inner import Inner, fit_clone
from skspatial._inputs.models.wrappers import is_frozen, last_step
from skspatial._inputs.rows.identity import align_rows
from skspatial._inputs.tables.labels import list_some
from skspatial._inputs.tables.table import Table
from skspatial._numerics.count_fits import Terms, fit_means
from skspatial._numerics.counts import CountLaw, even_law
from skspatial.exceptions import NotEstimableError

# A predicted chance, or a rate as a share of the average, is held this far from zero.
_LEAST_PREDICTED = 1e-4
_CALIBRATION_KNOTS = 5
# A fit is free if a refit would gain a smaller score statistic than chance gives.
_FREE_GAIN = 1
_CASES_ALONE = "For a row for each case, with no population, give time= and no y."


def _is_classifier(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)


def _predictor(estimator: Any) -> tuple[Any, list[str]]:
    """Return the step that predicts, and the names of the pipelines' steps to it."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        step, names = _predictor(last)
        return step, [name, *names]
    is_search = hasattr(estimator, "cv") and hasattr(estimator, "refit")
    if isinstance(estimator, FrozenEstimator) or is_search:
        return _predictor(getattr(estimator, "estimator", None))
    return estimator, []


def models_counts(estimator: Any) -> bool:
    """Tell a classifier, or a regressor with Poisson's loss, from the others."""
    if _is_classifier(estimator):
        return True
    step, _ = _predictor(estimator)
    if isinstance(step, TweedieRegressor):
        return bool(step.power == 1)
    losses = [getattr(step, name, None) for name in ("loss", "objective", "criterion")]
    return isinstance(step, PoissonRegressor) or "poisson" in str(losses)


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
) -> CountModel:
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
            f"Every trial is a success, so there is nothing to test. {_CASES_ALONE}",
            "no failures",
        )
    law = even_law(counts, at_risk, bounded=bounded)
    return CountModel(
        name,
        law.standardized(counts),
        counts,
        expected=law.expected,
        trials=law.trials,
        at_risk=at_risk,
    )


def with_expected(model: CountModel, expected: np.ndarray) -> CountModel:
    """Return a description of counts with these means, and their residuals."""
    residuals = CountLaw(expected, model.trials).standardized(model.y)
    return replace(model, expected=expected, innovations=residuals)


def if_fitted_freely(model: CountModel, design: np.ndarray) -> np.ndarray | None:
    """Return a design if the model is its best fit, and not held back from that."""
    law = CountLaw(model.expected, model.trials)
    _, gain = Terms.of(len(model.y), design).step(model.y, law)
    _, gain_of_level = Terms.of(len(model.y)).step(model.y, law)
    return design if gain - gain_of_level < _FREE_GAIN else None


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


def from_counts(y: Any, table: Table, exposure: Any, trials: Any) -> CountModel:
    """Describe counts with an exposure, successes with trials, or zeros and ones."""
    if exposure is not None and trials is not None:
        raise ValueError(
            "exposure is for counts, and trials for successes. Pass one of them."
        )
    try:
        counts = table.vector(y)
    except ValueError as error:
        first = next(iter(np.ravel(y)), None)
        if not isinstance(first, str):
            raise
        raise ValueError(
            f"{error} If these are labels, say which is a case, as in "
            f"y == {str(first)!r}."
        ) from error
    if exposure is not None:
        at_risk = table.vector(exposure, "exposure")
        if (counts == 1).all() and np.ptp(at_risk) == 0:
            raise NotEstimableError(
                f"Every row has one case and the same exposure. {_CASES_ALONE}"
            )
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
    estimator: Any, y: Any, table: Table, exposure: Any, trials: Any, is_fitted: bool
) -> tuple[CountModel, np.ndarray]:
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
    classes = estimator.classes_ if is_fitted else np.unique(labels)
    case = pd.Index(classes).tolist()[-1]
    raw = from_counts(labels == case, table, None, None)
    return replace(
        raw, case="" if classes[0] == 0 and case == 1 else repr(case)
    ), labels


def _weight_argument(estimator: Any) -> str:
    """Name the argument of ``fit`` that reaches the last step as ``sample_weight``."""
    if get_config()["enable_metadata_routing"]:
        return "sample_weight"
    _, steps = _predictor(estimator)
    return "__".join([*steps, "sample_weight"])


def _on_links_scale(means: np.ndarray, raw: CountModel, least: float) -> np.ndarray:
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
) -> CountModel:
    """Fit a clone, and describe it. A flexible one is judged out of fold.

    ``at_risk`` holds the user's exposure and trials. A frozen estimator keeps its own
    predictions. Any other is brought to the level of y, so that class weights pass for
    no cluster, and a flexible one is calibrated.
    """
    frozen = is_frozen(estimator)
    raw, target = _raw_counts(estimator, y, table, **at_risk, is_fitted=frozen)
    fit_params = {}
    if at_risk["exposure"] is not None and not frozen:
        fit_params[_weight_argument(estimator)] = raw.at_risk
    inner, features = fit_clone(
        estimator, X, target, table, fit_params, takes_classifiers=True
    )
    fitted = inner.estimator
    name = type(last_step(fitted)).__name__
    raw = replace(raw, name=f"frozen {name}" if frozen else name, inner=inner)
    means = predicted_means(fitted, features)
    design = linear_design(fitted, features, _on_links_scale(means, raw, 1e-15))
    if design is None and not frozen:
        splits = list(random_folds(table, raw.y, generator).split())
        folds = FoldFitter(estimator, features, raw.y, fit_params, target=target)
        residuals, _ = folds.out_of_fold(splits)
        scores = _on_links_scale(raw.y - residuals, raw, _LEAST_PREDICTED)
        design = _calibration_design(scores)
        flat = CountLaw(raw.expected, raw.trials)
        law = fit_means(raw.y, flat, Terms.of(len(table), design))
        return replace(with_expected(raw, law.expected), design=design, held_out=True)

    least = _LEAST_PREDICTED if design is None else 1e-10
    scores = _on_links_scale(means, raw, least)
    rates = np.exp(scores) if raw.trials is None else special.expit(scores)
    law = CountLaw(raw.at_risk * rates, raw.trials)
    if frozen or design is None:
        return with_expected(raw, law.expected)
    model = with_expected(raw, fit_means(raw.y, law, Terms.of(len(table))).expected)
    return replace(model, design=if_fitted_freely(model, design))


def from_fitted_estimator(
    inner: Inner, X: Any, y: Any, table: Table, at_risk: dict[str, Any]
) -> CountModel:
    """Describe new rows' counts by an estimator's predictions, as they are."""
    raw, _ = _raw_counts(inner.estimator, y, table, **at_risk, is_fitted=True)
    means = predicted_means(inner.estimator, inner.arguments(X, table))
    return with_expected(raw, raw.at_risk * means.clip(0))
