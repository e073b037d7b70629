"""Base classes that give every estimator the same behaviour inside scikit-learn."""

from dataclasses import replace
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._inputs import FittedModel, Layout, Table
from skspatial._stored import Stored


class SpatialEstimator(Stored, BaseEstimator):
    """An estimator that reads X through the input layer, and marks its pickles' format.

    ``fit`` calls ``_read_training``, which keeps the layout of X's columns, and the
    other methods call ``_read_new``, which reads by it. ``geometry=`` is requested
    under metadata routing.
    """

    __metadata_request__fit: ClassVar = {"geometry": True}
    __metadata_request__score: ClassVar = {"geometry": True}

    coords: Any
    crs: Any
    _layout: Layout
    _rows: dict[str, Any]

    def _extras(self) -> dict[str, Any]:
        """Return the columns that parameters give a role other than a feature's."""
        roles = inputs.rule_columns(getattr(self, "w", None))
        time = getattr(self, "time", None)
        if time is not None:
            roles["time"] = time
        return roles

    def _read_training(
        self, X: Any, geometry: Any, *, bare_coordinates: bool = False
    ) -> Table:
        """Read the X of ``fit``, and record its columns.

        With ``bare_coordinates``, an X of two columns may be the coordinates alone.
        """
        coords, crs = self.coords, self.crs
        inner = getattr(self, "estimator", None)
        if coords is None and inner is not None:
            coords, inner_crs = inputs.inner_locations(inner, X, geometry)
            crs = inner_crs if crs is None else crs
        table, layout = inputs.read_training(
            X,
            geometry,
            owner=type(self).__name__,
            coords=coords,
            crs=crs,
            extras=self._extras(),
            bare_coordinates=bare_coordinates,
        )
        self._keep_layout(layout)
        return table

    def _keep_layout(self, layout: Layout) -> None:
        """Keep a layout, and set the attributes that scikit-learn expects of it."""
        self._layout = layout
        self.n_features_in_ = len(layout["labels"])
        self.__dict__.pop("feature_names_in_", None)  # from an earlier fit
        if layout["named"]:
            self.feature_names_in_ = np.asarray(layout["labels"], dtype=object)

    def _read_new(
        self, X: Any, geometry: Any, columns: list[Any] | None = None
    ) -> Table:
        """Read new rows, which need these training columns, or else all."""
        check_is_fitted(self)
        return inputs.read_new(X, geometry, self._layout, columns)

    def _training_rows(self) -> Table:
        """Return the index, the locations and the extras of the rows of ``fit``."""
        check_is_fitted(self, "_rows")
        return Table.recall(self._rows)

    def _weights_name(self) -> str:
        """Say which weights a model used, if it has any."""
        if getattr(self, "_links", None) is None:
            return "none"
        return inputs.name_weights(self.get_params()["w"], self._training_rows())

    def _names(
        self, labels: list[Any] | None = None, input_features: Any = None
    ) -> list[str]:
        """Name the features that some of the training columns give, or else all."""
        check_is_fitted(self)
        return inputs.feature_names(self._layout, labels, input_features)

    def _numeric_positions(self, labels: list[Any]) -> dict[str, int]:
        """Place these features, less the categories, in a design after its constant."""
        numeric = [label for label in labels if label not in self._layout["categories"]]
        names = self._names(labels)
        return {name: 1 + names.index(name) for name in self._names(numeric)}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class SpatialTransformerMixin(TransformerMixin):
    """``fit_transform`` that hands ``geometry=`` to both of its steps."""

    __metadata_request__transform: ClassVar = {"geometry": True}

    passthrough: Any

    def _check_passthrough(self) -> None:
        if not isinstance(self.passthrough, bool | np.bool_):
            inputs.check_option(
                "passthrough, unless True or False,", self.passthrough, ["all"]
            )

    def _passed_on(self, table: Table, added: Any) -> Any:
        """Put before the ``added`` columns of ``transform`` what is to pass through."""
        if self.passthrough == "all":
            columns = [table.columns, pd.DataFrame(added, table.index)]
            frame = pd.concat(columns, axis=1)
            frame["geometry"] = table.located("passthrough").geometry().array
            frame.columns = self.get_feature_names_out()
            return gpd.GeoDataFrame(frame)
        return np.hstack([table.features(), added]) if self.passthrough else added

    def _names_out(
        self: Any, passed: list[Any] | None, added: list[str], input_features: Any
    ) -> np.ndarray:
        """Name those columns. ``passed`` are the features, if not all columns are."""
        names = self._names(passed if self.passthrough else [], input_features)
        if self.passthrough == "all":
            labels = self._layout["others"] if passed is None else passed
            names = inputs.column_names(self._layout, labels, input_features)
            added = [*added, "geometry"]
        return np.array([*names, *added], dtype=object)

    def fit_transform(
        self, X: Any, y: Any = None, *, geometry: Any = None, **fit_params: Any
    ) -> Any:
        """Fit to X and y, then transform X.

        Parameters
        ----------
        y : array-like of shape (n_samples,) or fitted model
            What ``fit`` takes as y.
        **fit_params
            Passed to ``fit``.
        """
        fitted = self.fit(X, y, geometry=geometry, **fit_params)
        return fitted.transform(X, geometry=geometry)


class SpatialRegressorMixin(RegressorMixin):
    """A regressor that scores with ``geometry=`` and can be examined by our tests.

    After ``fit`` it holds its innovations in ``residuals_`` and
    ``Table.remember()`` in ``_rows``, and ``_describe_model`` gives the rest.
    """

    __metadata_request__predict: ClassVar = {"geometry": True}

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, geometry: Any = None
    ) -> float:
        """Return the R² of the predictions for X.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            Their observed values. A Series is matched to a frame by label.
        sample_weight : array-like of shape (n_samples,), optional
            Each row's weight in the score, matched as y is.
        """
        predicted = self.predict(X, geometry=geometry)
        index = X.index if isinstance(X, pd.DataFrame) else None
        observed = inputs.read_vector(y, len(predicted), index)
        if sample_weight is not None:
            sample_weight = inputs.read_vector(
                sample_weight, len(predicted), index, "sample_weight"
            )
        return float(r2_score(observed, predicted, sample_weight=sample_weight))

    def _describe_model(self) -> FittedModel:
        """Describe the fit, but for its rows' labels and locations."""
        raise NotImplementedError

    def __skspatial_model__(self) -> FittedModel:
        """Describe the fit to the tests and to ``diagnose``."""
        check_is_fitted(self, "residuals_")
        rows = Table.recall(self._rows)
        xy = None if rows.locations is None else rows.locations.xy
        return replace(self._describe_model(), labels=rows.labels, xy=xy)
