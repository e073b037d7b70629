"""Base classes that give every estimator the same behaviour inside scikit-learn."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score

from skspatial._inputs import read_vector

# Raise this when fitted attributes change, and migrate older states in __setstate__.
FORMAT_VERSION = 1


class SpatialEstimator(BaseEstimator):
    """An estimator that asks for ``geometry=`` and marks its pickles' format."""

    __metadata_request__fit: ClassVar = {"geometry": True}
    __metadata_request__score: ClassVar = {"geometry": True}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this "
                f"release reads formats up to {FORMAT_VERSION}. Upgrade skspatial."
            )
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class SpatialTransformerMixin(TransformerMixin):
    """``fit_transform`` that hands ``geometry=`` to both of its steps."""

    __metadata_request__transform: ClassVar = {"geometry": True}

    def fit_transform(
        self, X: Any, y: Any = None, *, geometry: Any = None, **fit_params: Any
    ) -> Any:
        """Fit to X and y, then transform X."""
        fitted = self.fit(X, y, geometry=geometry, **fit_params)
        return fitted.transform(X, geometry=geometry)


class SpatialRegressorMixin(RegressorMixin):
    """A regressor that scores with ``geometry=`` and can be examined by our tests.

    After ``fit`` it holds its innovations in ``residuals_`` and
    ``Table.remember()`` in ``_rows``.
    """

    __metadata_request__predict: ClassVar = {"geometry": True}

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, geometry: Any = None
    ) -> float:
        """Return the R² of the predictions for X."""
        predicted = self.predict(X, geometry=geometry)
        index = X.index if isinstance(X, pd.DataFrame) else None
        observed = read_vector(y, len(predicted), index)
        if sample_weight is not None:
            sample_weight = read_vector(
                sample_weight, len(predicted), index, "sample_weight"
            )
        return float(r2_score(observed, predicted, sample_weight=sample_weight))

    def _null_design(self) -> np.ndarray | None:
        """Return the columns that the fit made ``residuals_`` orthogonal to."""
        return None
