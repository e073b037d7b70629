"""Fits whose standard errors may never be needed, as most of a search's are not."""

from collections.abc import Callable
from functools import cache
from typing import Any

from skspatial.lag._cluster.estimator import ClusterRegression


def fit_draft(
    model: ClusterRegression, X: Any, y: Any, *, geometry: Any, precision: Any
) -> Callable[[], bool]:
    """Fit a model but for its standard errors and tests, and warn of nothing in them.

    The function that is returned adds those, and tells whether the design is large
    enough to bias the estimates.
    """
    add_errors = model._fit_likelihood(X, y, geometry, precision)

    @cache
    def finish() -> bool:
        add_errors()
        return bool(model._bias)

    return finish


def mark_as_searched(model: ClusterRegression) -> None:
    """Have a model's summary say that a search chose it, until it is fitted again."""
    model._was_searched = True
