"""ComparablesRegression: python -m tests.benchmarks.comparables [PART ...]"""

import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.model_selection import train_test_split

from skspatial import ComparablesRegression, LocalIntervals, LocationValue
from tests import reference_data
from tests.benchmarks.tools import in_fresh_process, print_machine, seconds
from tests.benchmarks.valuation import FEATURES, FOLDS, city, rmse, with_coordinates
from tests.simulations.tools import markdown

TREES = {"learning_rate": 0.05, "num_leaves": 31, "verbose": -1}
GPBOOST_ROUNDS = 50, 100, 150, 200


def metres(X):
    flat = X.to_crs(X.estimate_utm_crs()) if X.crs else X
    return flat.get_coordinates().to_numpy()


def comparables(known, y, new):
    return ComparablesRegression().fit(known, y).predict(new)


def _boosted(known, y, new):
    """Stop on a fifth of the rows, and then fit as many trees to all."""
    import lightgbm

    fit, check, y_fit, y_check = train_test_split(
        known, y, test_size=0.2, random_state=0
    )
    stopped = lightgbm.train(
        TREES,
        lightgbm.Dataset(fit, y_fit),
        3000,
        valid_sets=[lightgbm.Dataset(check, y_check)],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    data = lightgbm.Dataset(known, y)
    return lightgbm.train(TREES, data, stopped.best_iteration).predict(new)


def plain_boosting(known, y, new):
    return _boosted(with_coordinates(known), y, with_coordinates(new))


def boosting_after_location_value(known, y, new):
    step = LocationValue(n_jobs=-1)
    return _boosted(step.fit_transform(known, y), y, step.transform(new))


def gpboost_at_its_best(X, y, train, test):
    """Return its predictions at the best round on the test rows, and their seconds."""
    import gpboost

    features = with_coordinates(X).astype(float).to_numpy()
    km = (metres(X) - metres(X).mean(axis=0)) / 1000
    process = gpboost.GPModel(
        gp_coords=km[train],
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=20,
    )
    start = time.perf_counter()
    booster = gpboost.train(
        TREES | {"learning_rate": 0.01},
        gpboost.Dataset(features[train], y[train]),
        gp_model=process,
        num_boost_round=GPBOOST_ROUNDS[-1],
    )
    per_round = (time.perf_counter() - start) / GPBOOST_ROUNDS[-1]
    trials = []
    for rounds in GPBOOST_ROUNDS:
        start = time.perf_counter()
        predicted = booster.predict(
            features[test], num_iteration=rounds, gp_coords_pred=km[test]
        )["response_mean"]
        trials.append((predicted, rounds * per_round + time.perf_counter() - start))
    return min(trials, key=lambda trial: rmse(y[test], trial[0]))


def has_look_alike(X, train, test):
    """Mark the listings with a known one of the same area, rooms and baths in 150 m."""
    kinds = 1e6 * X[["log_area", "rooms", "baths"]].to_numpy()
    points = np.hstack([metres(X), kinds])
    return KDTree(points[train]).query(points[test])[0] <= 150


def peers():
    """The first of three random folds is held out."""
    print_machine()
    rows = {}
    for name in FEATURES:
        X, y = city(name)
        train, test = next(FOLDS.split(X))
        comparables(X[:300], y[:300], X[:5])  # loads the kernel
        found = {}
        for method in (comparables, plain_boosting, boosting_after_location_value):
            start = time.perf_counter()
            predicted = method(X.iloc[train], y[train], X.iloc[test])
            found[method.__name__] = predicted, time.perf_counter() - start
        found["GPBoost"] = gpboost_at_its_best(X, y, train, test)
        rows[name] = {key: rmse(y[test], own[0]) for key, own in found.items()}
        if name == "valencia":
            rest = ~has_look_alike(X, train, test)
            rows["valencia, no look-alike"] = {
                key: rmse(y[test][rest], own[0][rest]) for key, own in found.items()
            }
        rows[f"{name}, seconds"] = {key: own[1] for key, own in found.items()}
    print(markdown(pd.DataFrame(rows).T.rename_axis("RMSE"), 4), flush=True)


def _coverage(known, y, new, new_y):
    with warnings.catch_warnings(action="ignore"):
        low, high = LocalIntervals().fit(known, y).predict_interval(new).T
    return np.mean((low <= new_y) & (new_y <= high))


def sizes_and_junk(draws=8):
    """The first fold, with 1% of its sales for a dollar, and draws of 300 sales."""
    rows = {}
    for name in FEATURES:
        X, y = city(name)
        train, test = next(FOLDS.split(X))
        known, new = X.iloc[train], X.iloc[test]
        rng = np.random.default_rng(0)
        with_junk = np.where(rng.random(len(train)) < 0.01, 0, y[train])
        clean, dirty = (comparables(known, own, new) for own in (y[train], with_junk))
        few = [rng.choice(train, 300, replace=False) for _ in range(draws)]
        alone = seconds(partial(ComparablesRegression().fit, known, y[train]))
        about = seconds(partial(LocalIntervals().fit, known, y[train]))
        rows[name] = {
            "cost of junk": rmse(y[test], dirty) / rmse(y[test], clean) - 1,
            "covered": _coverage(known, y[train], new, y[test]),
            "covered, 300 sales": np.mean(
                [_coverage(X.iloc[own], y[own], new, y[test]) for own in few]
            ),
            "LocalIntervals, in fits": about / alone,
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("city")), flush=True)


def forward():
    """Lucas's sales of 1997 and 1998, from those up to 1996."""
    X, y = city("lucas")
    X = X.assign(date=reference_data.lucas()["sale_year"]).drop(columns="sale_year")
    later = X["date"].to_numpy() > 1996
    valuer = LocalIntervals(ComparablesRegression(time="date"))
    found = valuer.fit(X[~later], y[~later]).to_geodataframe(X=X[later])
    found["y"] = y[later]
    print(f"Median error: {np.median(found['y'] - found['prediction']):+.3f}")
    print(f"Covered: {found['y'].between(found['lower'], found['upper']).mean():.3f}")


def _seconds_to_fit(n_rows, n_sites):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(n_rows, 8)), columns=list("xyabcdef"))
    if n_sites:
        X[["x", "y"]] = rng.choice(rng.uniform(size=(n_sites, 2)), n_rows)
    y = np.sin(9 * X["x"]) * X["y"] + X["a"] ** 2 + rng.normal(0, 0.2, n_rows)
    model = ComparablesRegression(coords=("x", "y"))
    model.fit(X[:500], y[:500])  # loads the kernel
    return seconds(lambda: model.fit(X, y))


def scaling():
    """Fit uniform points with six features, apart or on 30 sites."""
    print_machine()
    for n_sites, n_rows in product((None, 30), (100_000, 1_000_000)):
        taken, peak = in_fresh_process(_seconds_to_fit, n_rows, n_sites)
        where = f"on {n_sites} sites" if n_sites else "apart"
        print(f"{n_rows:,} rows {where}: {taken:.1f} s, {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, sizes_and_junk, forward, scaling)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
