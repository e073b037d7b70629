"""Fits whose standard errors may never be needed, as most of a search's are not."""

from typing import Any

from skspatial.lag._cluster.estimator import ClusterRegression


class Draft:
    """Fits a model but for its standard errors and tests, and warns of nothing in them.

    The arguments after the model are those of its ``fit``.
    """

    def __init__(
        self, model: ClusterRegression, X: Any, y: Any, *, geometry: Any, precision: Any
    ) -> None:
        self.model = model
        self._add_errors = model._fit_likelihood(X, y, geometry, precision)
        self._has_errors = False

    def add_quick_errors(self) -> None:
        """Add classical errors and tests that are good enough to choose terms by."""
        if not self._has_errors:
            self._add_errors(quick=True)
            self._has_errors = True

    def finish(self) -> None:
        """Add what ``fit`` would."""
        self._add_errors(quick=False)
        self._has_errors = True
