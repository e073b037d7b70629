"""Describe a scikit-learn regressor, ours or another's, by fitting a clone.

Only a listed class is taken for least squares. Any other keeps a design if its
predictions prove to be linear in its inputs, as those of a ridge regression do.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_regressor
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skspatial._inputs.models.fitted import FittedModel, LinearModel
from skspatial._inputs.models.folds import FoldFitter, random_folds
from skspatial._inputs.models.inner import fit_clone, input_names
from skspatial._inputs.models.listed import Kind, kind_of
from skspatial._inputs.models.wrappers import (
    class_names,
    is_frozen,
    is_ours,
    last_step,
    last_steps_input,
    last_steps_names,
    parts,
)
from skspatial._inputs.rows.crowds import rows_at_site
from skspatial._inputs.tables.table import Table
from skspatial._numerics import projection


def linear_design(
    fitted: Any, features: Any, predicted: np.ndarray
) -> np.ndarray | None:
    """Return the last step's inputs, if its predictions are linear in them."""
    step = last_step(fitted)
    if not hasattr(step, "coef_") or not hasattr(step, "intercept_") or is_ours(step):
        return None
    inputs = last_steps_input(fitted, features)
    if sparse.issparse(inputs):
        inputs = inputs.toarray()
    try:
        design = np.asarray(inputs, dtype=float)
    except (TypeError, ValueError):  # the step encodes some columns itself
        return None
    if design.shape[1] != np.size(step.coef_):
        return None
    linear = design @ np.ravel(step.coef_) + step.intercept_
    if not np.allclose(linear, predicted, atol=1e-4 * np.abs(predicted).max()):
        return None
    return (
        projection.with_constant(design)
        if getattr(step, "fit_intercept", True)
        else design
    )


def _feature_positions(
    fitted: Any, features: Any, table: Table, design: np.ndarray
) -> dict[str, int]:
    """Name the design's columns after any constant, by the columns they came from."""
    count = np.size(last_step(fitted).coef_)
    names = last_steps_names(fitted, input_names(features, table))
    if names is None or len(names) != count:
        names = [f"x{j}" for j in range(count)]
    first = design.shape[1] - count
    return {name: first + j for j, name in enumerate(names)}


def _learns_from_y(part: Any) -> bool:
    if isinstance(part, Pipeline | FrozenEstimator | VarianceThreshold):
        return False
    if not isinstance(part, BaseEstimator):
        return False
    if isinstance(part, SelectorMixin) or is_regressor(part):
        return True
    return get_tags(part).target_tags.required


def _steps_that_saw_y(fitted: Any) -> list[Any]:
    """List the searches, selections and encodings by which y chose the regressors."""
    step = last_step(fitted)
    return [part for part in parts(fitted) if part is not step and _learns_from_y(part)]


def _own_description(
    step: Any, y: np.ndarray, residuals: np.ndarray, table: Table
) -> FittedModel | None:
    """Describe a frozen regressor of ours, if these are its rows, in any order."""
    model = step.__skspatial_model__()
    if len(model.y) != len(y):
        return None
    their_keys = [model.y]
    our_keys = [y]
    if model.xy is not None and table.locations is not None:
        their_keys.extend(model.xy.T)
        our_keys.extend(table.locations.xy.T)
    rows = np.empty(len(y), dtype=int)
    rows[np.lexsort(our_keys)] = np.lexsort(their_keys)
    same_y = np.array_equal(model.y[rows], y)
    # Rows that share a site are predicted without each other, and not as in the fit.
    gaps = np.abs(step.residuals_[rows] - residuals)
    if table.locations is not None:
        gaps = gaps[rows_at_site(table) == 1]
    if same_y and (gaps <= 1e-6 * y.std()).all():
        return model.take(rows)
    return None


def from_estimator(
    estimator: Any,
    X: Any,
    y: np.ndarray,
    table: Table,
    held_out: np.random.Generator | None = None,
) -> FittedModel:
    """Fit a clone to X's features, and describe it.

    Given a generator in ``held_out``, a non-linear estimator is judged out of fold,
    since it may have learnt its own rows by heart. A frozen one is never refitted: its
    residuals are those of its predictions for these rows.
    """
    inner, features = fit_clone(estimator, X, y, table)
    fitted = inner.estimator
    step = last_step(fitted)
    frozen = is_frozen(fitted)
    if is_ours(step) and not frozen:
        return replace(step.__skspatial_model__(), inner=inner)

    predicted = table.vector(np.asarray(fitted.predict(features)), "The prediction")
    residuals = y - predicted
    if is_ours(step):
        described = _own_description(step, y, residuals, table)
        if described is not None:
            return replace(described, inner=inner)

    name = type(step).__name__
    if frozen:
        name = f"frozen {name}"
    plain = FittedModel(name, residuals, y, inner=inner, steps=class_names(fitted))
    design = linear_design(fitted, features, predicted)
    if design is not None:
        least_squares = projection.is_least_squares(residuals, y, design)
        listed = kind_of(step, "sklearn") is Kind.LEAST_SQUARES
        learners = _steps_that_saw_y(fitted)
        modules = [type(part).__module__ for part in learners]
        exact = listed and least_squares and not learners
        return LinearModel(
            **replace(plain, design=design, exact=exact).parts(),
            exogenous=design,
            design_from_neighbors=any(own.startswith("skspatial.") for own in modules),
            short_of_least_squares=not least_squares,
            feature_positions=_feature_positions(fitted, features, table, design),
        )
    basis = projection.slope_basis(table.numbers().to_numpy())
    plain = replace(plain, own_part=projection.project_on(predicted, basis))
    if held_out is None or frozen:
        return plain
    splits = list(random_folds(table, y, held_out).split())
    residuals, _ = FoldFitter(estimator, features, y).out_of_fold(splits)
    return replace(plain, innovations=residuals, held_out=True)
