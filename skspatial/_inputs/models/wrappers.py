"""Look inside scikit-learn's pipelines, searches, ensembles and frozen estimators."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def parts(estimator: Any) -> list[Any]:
    """List an estimator, and then every estimator within it."""
    found = [estimator]
    if hasattr(estimator, "get_params"):
        for value in estimator.get_params(deep=True).values():
            if hasattr(value, "fit") and not isinstance(value, type):
                found.append(value)
    for part in list(found):
        if isinstance(part, FrozenEstimator):  # its get_params stops at its estimator
            found += parts(part.estimator)[1:]
    return found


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
