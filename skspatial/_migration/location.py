"""A ``LocationValue`` of formats 3 and 4, with its error model and its blend.

The steps after it in a pipeline have learnt from its very numbers, so it keeps them
until it is fitted again. Pickles name this module.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from skspatial._inputs import Table, check_integer
from skspatial.comparables._terms import feature_columns
from skspatial.workflow._location import estimator


class LocationValue(estimator.LocationValue):
    """Predicts the features' worth, plus the scales' values times ``weights_``."""

    weights_: np.ndarray
    _hedonic: Any
    _y: np.ndarray

    def _fit(self, *arguments: Any) -> Table:
        self.__class__ = estimator.LocationValue  # type: ignore[assignment]
        del self.weights_, self._hedonic, self._y
        return self._fit(*arguments)

    def __sklearn_clone__(self) -> Any:
        return clone(estimator.LocationValue(**self.get_params(deep=False)))

    def _worth(self, table: Table) -> np.ndarray:
        columns = feature_columns(self._hedonic, table.with_gaps())
        return columns @ self._hedonic["coef"] + self._hedonic["intercept"]

    def _predict(self, table: Table, own: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._worth(table) + values @ self.weights_

    def _location_values(self) -> np.ndarray:
        return self.values_ @ self.weights_

    def _leading(self, new: Table, count: int) -> np.ndarray:
        """Return each row's weightiest sales and their weights, padded with -1."""
        blend = self.weights_ if self.weights_.any() else np.ones(len(self._rules))
        by_scale = zip(blend, self._sales().weights_by_scale(new), strict=True)
        rows, sales, weights = sparse.find(sum(share * own for share, own in by_scale))
        order = np.lexsort([self._premiums[sales], -weights.round(12), rows])
        ranks = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        shown = order[ranks < count]
        found = np.full((len(new), min(count, len(self._y)), 2), -1.0)
        found[rows[shown], ranks[ranks < count]] = np.c_[sales, weights][shown]
        return found

    def comparables(self, X: Any, n: int = 5, *, geometry: Any = None) -> pd.DataFrame:
        """List the nearby sales that have the most weight in the blend."""
        table, own = self._read_rows(X, geometry)
        task = partial(self._leading, count=check_integer("n", n, 1))
        leading = self._for_each_row(task, table, own)
        rows, ranks = np.nonzero(leading[:, :, 0] >= 0)
        sold = leading[rows, ranks, 0].astype(int)
        train = self._training_rows()
        there = train.located("A comparable")
        steps = table.located("A comparable").metric()[rows] - there.metric()[sold]
        columns = {
            "sale": train.index.to_flat_index()[sold],
            "distance": there.distance(np.linalg.norm(steps, axis=1)),
            "weight": leading[rows, ranks, 1] * self.weights_.any(),
            "price": self._y[sold],
            "adjusted_price": self._premiums[sold] + self._worth(table)[rows],
        }
        levels = [table.index.to_flat_index()[rows], 1 + ranks]
        index = pd.MultiIndex.from_arrays(levels, names=["home", "rank"])
        return pd.DataFrame(columns, index)
