"""Held-out error and coverage: python -m tests.benchmarks.held_out [PART ...]"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import (
    KFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)

from skspatial import (
    ClusterRegression,
    ExpansionSLM,
    LocalIntervals,
    Neighbors,
    SpecificationSearch,
    ZoomSLM,
)
from skspatial.workflow._intervals import conformal_quantile
from tests import reference_data
from tests.simulations.tools import markdown

FOLDS = KFold(5, shuffle=True, random_state=0)
MODELS = {
    "OLS": ClusterRegression(),
    "lag": ClusterRegression(dependence="lag"),
    "error": ClusterRegression(dependence="error"),
    "ExpansionSLM(degree=2, trend=True)": ExpansionSLM(degree=2, trend=True),
    "SpecificationSearch()": SpecificationSearch(random_state=0),
    "ZoomSLM()": ZoomSLM(),
}
BOOSTING = HistGradientBoostingRegressor(max_iter=500, random_state=0)


def with_coordinates(X):
    return X.join(X.get_coordinates())


def errors():
    table = {}
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        found = {k: cross_val_predict(m, X, y, cv=FOLDS) for k, m in MODELS.items()}
        plain = with_coordinates(X).drop(columns="geometry")
        boosted = cross_val_predict(BOOSTING, plain, y, cv=FOLDS)
        found["gradient boosting with coordinates"] = boosted
        found["its average with ZoomSLM()"] = (boosted + found["ZoomSLM()"]) / 2
        table[name] = {k: np.sqrt(np.mean((y - p) ** 2)) for k, p in found.items()}
    print(markdown(pd.DataFrame(table).rename_axis("RMSE of log price")))


def _bounds(estimator, X, y):
    """Return held-out 90% intervals of local widths, and of one width."""
    local, even = np.empty((2, len(y), 2))
    for train, test in FOLDS.split(X):
        valuer = LocalIntervals(clone(estimator)).fit(X.iloc[train], y[train])
        local[test] = valuer.predict_interval(X.iloc[test])
        reach = conformal_quantile(np.sort(np.abs(valuer.residuals_)), 0.9)
        even[test] = local[test].mean(axis=1, keepdims=True) + np.array([-reach, reach])
    return {"local": local, "one width": even}


def intervals():
    """The regions are 20 k-means clusters of the locations."""
    rows = {}
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        xy = (X.to_crs(X.estimate_utm_crs()) if X.crs else X).get_coordinates()
        regions, y = KMeans(20, random_state=0).fit_predict(xy), y.to_numpy()
        for kind, (low, high) in (
            (k, b.T) for k, b in _bounds(MODELS["lag"], X, y).items()
        ):
            miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
            by_region = pd.Series(miss == 0).groupby(regions).mean()
            rows[name, kind] = {
                "coverage": np.mean(miss == 0),
                "worst region": by_region.min(),
                "best region": by_region.max(),
                "mean width": np.mean(high - low),
                "interval score": np.mean(high - low + 20 * miss),
            }
    print(markdown(pd.DataFrame(rows).T.rename_axis(["city", "widths"])))


def in_time():
    """Predict King's later sales from its earlier ones."""
    (X, y), sales = reference_data.sales("king"), reference_data.king()
    order, rows = sales["date"].argsort(kind="stable"), {}
    past = Neighbors(5, before="date", exclude="house")
    for kind, dependence in product(("ordinary", "past only"), ("lag", "error")):
        frame = X if kind == "ordinary" else X.join(sales[["date", "house"]])
        model = ClusterRegression(
            dependence=dependence, w=5 if kind == "ordinary" else past
        )
        scores = cross_val_score(
            model,
            frame.iloc[order],
            y[order],
            scoring="neg_mean_squared_error",
            cv=TimeSeriesSplit(),
        )
        inside = np.sqrt(np.mean(model.fit(frame, y).residuals_ ** 2))
        rows[dependence, kind] = {
            "in sample": inside,
            "held out": np.sqrt(-scores.mean()),
        }
    print(
        markdown(pd.DataFrame(rows).T.sort_index().rename_axis(["model", "neighbours"]))
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, intervals, in_time)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
