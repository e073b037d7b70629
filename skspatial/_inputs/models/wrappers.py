"""Look inside scikit-learn's pipelines, searches, ensembles and frozen estimators."""

from typing import Any

from sklearn import get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "fit") and not isinstance(value, type)


def _in_grid(search: Any) -> list[Any]:
    """List the estimators that a search's grid names, which ``get_params`` omits."""
    grids = getattr(search, "param_grid", getattr(search, "param_distributions", []))
    found: list[Any] = []
    for grid in grids if isinstance(grids, list | tuple) else [grids]:
        for choices in grid.values():
            if isinstance(choices, list | tuple):
                found += filter(_is_estimator, choices)
    return found


def parts(estimator: Any) -> list[Any]:
    """List an estimator, and then every estimator within it."""
    found = [estimator]
    if hasattr(estimator, "get_params"):
        found += filter(_is_estimator, estimator.get_params(deep=True).values())
    for part in list(found):
        if isinstance(part, FrozenEstimator):  # its get_params stops at its estimator
            found += parts(part.estimator)[1:]
        else:
            for choice in _in_grid(part):
                found += parts(choice)
    return found


def class_names(estimator: Any) -> frozenset[str]:
    """Name the classes of an estimator's ``parts``."""
    return frozenset(type(part).__name__ for part in parts(estimator))


def layers(estimator: Any) -> list[Any]:
    """List the wrappers that pass a prediction on as it is, and then its maker."""
    if isinstance(estimator, FrozenEstimator):
        return [estimator, *layers(estimator.estimator)]
    if isinstance(estimator, Pipeline):
        return [estimator, *layers(estimator[-1])]
    if hasattr(estimator, "best_estimator_"):
        return [estimator, *layers(estimator.best_estimator_)]
    return [estimator]


def last_step(estimator: Any) -> Any:
    """Return the estimator that makes a pipeline's or a fitted search's predictions."""
    return layers(estimator)[-1]


def last_steps_input(fitted: Any, X: Any) -> Any:
    """Return X as it reaches the last step."""
    for layer in layers(fitted):
        if isinstance(layer, Pipeline) and len(layer) > 1:
            X = layer[:-1].transform(X)
    return X


def last_steps_names(fitted: Any, names: list[str]) -> list[str] | None:
    """Return the names of X's columns as they reach the last step, if all steps say."""
    for layer in layers(fitted):
        names = list(getattr(layer, "feature_names_in_", names))
        if isinstance(layer, Pipeline) and len(layer) > 1:
            try:
                names = list(layer[:-1].get_feature_names_out(names))
            except (AttributeError, ValueError):
                return getattr(last_step(fitted), "feature_names_in_", None)
    return names


def is_ours(estimator: Any) -> bool:
    """Tell whether a regressor, or the last step of one, describes itself."""
    return hasattr(last_step(estimator), "__skspatial_model__")


def is_frozen(estimator: Any) -> bool:
    """Tell whether ``fit`` leaves the last step as it was."""
    return any(isinstance(layer, FrozenEstimator) for layer in layers(estimator))


def names_for_groups(estimator: Any) -> list[str]:
    """Name the arguments of ``fit`` through which inner splitters get their groups."""
    if isinstance(estimator, FrozenEstimator):
        return []
    if isinstance(estimator, Pipeline):
        names = [
            f"{step}__{name}"
            for step, part in estimator.steps
            for name in names_for_groups(part)
        ]
        if names and get_config()["enable_metadata_routing"]:
            return ["groups"]
        return names
    if isinstance(estimator, TransformedTargetRegressor):
        return names_for_groups(estimator.regressor)
    splitter = getattr(estimator, "cv", None)
    if splitter is None or not hasattr(splitter, "get_metadata_routing"):
        return []
    return sorted(splitter.get_metadata_routing().consumes("split", ["groups"]))
