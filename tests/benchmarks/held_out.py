"""Held-out error: python -m tests.benchmarks.held_out [PART ...]"""

import sys
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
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
    ComparablesRegression,
    ExpansionSLM,
    Neighbors,
    SpecificationSearch,
    ZoomSLM,
)
from tests import reference_data
from tests.benchmarks import valuation
from tests.simulations.tools import markdown

FOLDS = KFold(5, shuffle=True, random_state=0)
MODELS = {
    "OLS": ClusterRegression(),
    "lag": ClusterRegression(dependence="lag"),
    "error": ClusterRegression(dependence="error"),
    "ExpansionSLM(degree=2)": ExpansionSLM(degree=2, trend=True),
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


def centroids(rows=3000):
    """Move some sales to 30 k-means centres, as a file with only postcodes has them."""
    table = {}
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        chosen = np.random.default_rng(0).choice(len(y), rows, replace=False)
        X, y = X.iloc[chosen], y.iloc[chosen]
        areas = KMeans(30, random_state=0).fit(X.get_coordinates())
        centers = gpd.points_from_xy(*areas.cluster_centers_[areas.labels_].T)
        moved = X.set_geometry(centers, crs=X.crs)
        models = {key: MODELS[key] for key in ("OLS", "lag", "error")}
        models["ComparablesRegression()"] = ComparablesRegression()
        table[name] = {
            key: valuation.rmse(y, cross_val_predict(model, moved, y, cv=FOLDS))
            for key, model in models.items()
        }
    print(markdown(pd.DataFrame(table).rename_axis("RMSE of log price")))


def _search_and_rivals(X, y):
    """Return the RMSEs over three folds. The booster is tuned within each."""
    filled = valuation.without_gaps(X)
    flat = valuation.with_coordinates(X)
    error, searched, boosted = np.empty((3, len(y)))
    for train, test in valuation.FOLDS.split(X):
        known, new = filled.iloc[train], filled.iloc[test]
        error[test] = MODELS["error"].fit(known, y[train]).predict(new)
        found = SpecificationSearch(random_state=0, n_jobs=1).fit(known, y[train])
        searched[test] = found.predict(new)
        booster = valuation.tuned(flat.iloc[train], y[train])
        boosted[test] = booster.predict(flat.iloc[test])
    row = {
        "error model": valuation.rmse(y, error),
        "boosting": valuation.rmse(y, boosted),
        "search": valuation.rmse(y, searched),
    }
    for rival in ("error model", "boosting"):
        row[f"against {rival}, %"] = 100 * (row["search"] / row[rival] - 1)
    row["last choice"] = ", w=".join(found.path_[["model", "w"]].iloc[-1])
    print(row, file=sys.stderr, flush=True)  # this takes long, so show progress
    return row


def search():
    """Set the default search against an error model and against boosting."""
    cases = {}
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        cases[name, "few"] = X, y.to_numpy()
        cases[name, "all"] = valuation.city(name)
    rows = Parallel(-1)(delayed(_search_and_rivals)(*case) for case in cases.values())
    index = pd.MultiIndex.from_tuples(cases, names=["city", "features"])
    table = pd.DataFrame(rows, index)
    print(markdown(table, 4))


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
    parts = {part.__name__: part for part in (errors, centroids, search, in_time)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
