"""The figures of docs/valuation.md: python -m tests.benchmarks.valuation [PART ...]"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, train_test_split
from sklearn.pipeline import make_pipeline

from skspatial import ClusterRegression, LocalIntervals, LocationValue
from tests import reference_data
from tests.benchmarks.tools import in_fresh_process, print_machine, seconds
from tests.simulations.tools import markdown

FEATURES = {
    "lucas": "log_area log_lot age beds baths sale_year",
    "valencia": "log_area rooms baths lift pool year_built km_to_centre",
    "king": "log_area log_lot beds baths grade condition view waterfront year_built "
    "day zipcode",
}
FOLDS = KFold(3, shuffle=True, random_state=0)
BOOSTING = HistGradientBoostingRegressor(early_stopping=False, random_state=0)
LEAVES = (8, 31)
MOST_TREES = 1000
ERROR_MODEL = ClusterRegression(dependence="error")
PIPELINE = make_pipeline(LocationValue(), BOOSTING)


def city(name):
    """Return all of a file's features with their geometry, and the log prices."""
    frame = reference_data.LOADERS[name]()
    if name == "king":
        frame["day"] = (frame["date"] - frame["date"].min()).dt.days
        frame["zipcode"] = frame["zipcode"].astype("category")
    geometry = reference_data.sales(name)[0].geometry
    X = gpd.GeoDataFrame(frame[FEATURES[name].split()], geometry=geometry)
    return X, frame["log_price"].to_numpy()


def without_gaps(X):
    """Fill the gaps in Valencia's years, and mark them, for the error model."""
    if "year_built" not in X or X["year_built"].notna().all():
        return X
    years = X["year_built"]
    return X.assign(year_built=years.fillna(years.median()), no_year=years.isna())


def with_coordinates(X):
    return pd.DataFrame(X.drop(columns="geometry")).join(X.get_coordinates())


def regions(X):
    """Return 20 k-means clusters of the locations."""
    flat = X.to_crs(X.estimate_utm_crs()) if X.crs else X
    return KMeans(20, random_state=1).fit_predict(flat.get_coordinates())


def rmse(y, predicted):
    return np.sqrt(np.mean((y - predicted) ** 2))


def tuned(train, y):
    """Return the booster, fitted with the tree size and count that validate best."""
    fit, check, y_fit, y_check = train_test_split(train, y, random_state=0)
    trials = []
    for leaves in LEAVES:
        model = clone(BOOSTING).set_params(max_leaf_nodes=leaves, max_iter=MOST_TREES)
        stages = model.fit(fit, y_fit).staged_predict(check)
        errors = [rmse(y_check, predicted) for predicted in stages]
        trials.append((min(errors), leaves, 1 + int(np.argmin(errors))))
    _, leaves, trees = min(trials)
    model = clone(BOOSTING).set_params(max_leaf_nodes=leaves, max_iter=trees)
    return model.fit(train, y)


def boosting():
    """Both boosters are tuned within each training fold, on the same grid."""
    rows = {}
    for name in FEATURES:
        X, y = city(name)
        flat = with_coordinates(X)
        plain, valued, alone = np.empty((3, len(y)))
        for train, test in FOLDS.split(X):
            plain[test] = tuned(flat.iloc[train], y[train]).predict(flat.iloc[test])
            step = LocationValue()
            booster = tuned(step.fit_transform(X.iloc[train], y[train]), y[train])
            columns = step.transform(X.iloc[test])
            valued[test] = booster.predict(columns)
            alone[test] = columns["location_prediction"]
        rows[name] = {
            "with coordinates": rmse(y, plain),
            "after LocationValue": rmse(y, valued),
            "change, %": 100 * (rmse(y, valued) / rmse(y, plain) - 1),
            "location_prediction alone": rmse(y, alone),
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("RMSE"), 4), flush=True)


def held_out_intervals(estimator, scale, X, y, splits, cv=5):
    """Return the held-out rows' y, predictions and bounds, and the count warned of."""
    parts = []
    n_warned = 0
    for train, test in splits:
        valuer = LocalIntervals(estimator, scale=scale, cv=cv)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            valuer.fit(X.iloc[train], y[train])
            low, high = valuer.predict_interval(X.iloc[test]).T
            predicted = valuer.predict(X.iloc[test])
        for message in (str(warning.message) for warning in caught):
            if "could calibrate" in message:
                n_warned += int(message.split()[0])
        columns = {"y": y[test], "predicted": predicted, "low": low, "high": high}
        parts.append(pd.DataFrame(columns, X.index[test]))
    return pd.concat(parts), n_warned


def least_coverage(covered, groupings, least_rows):
    found = pd.concat(covered.groupby(g).agg(["mean", "size"]) for g in groupings)
    return found.loc[found["size"] >= least_rows, "mean"].min()


def slices(frame):
    """Yield each column's levels or, if it has many numbers, its tenths."""
    for _, column in frame.items():
        if column.dtype == "category" or column.nunique() <= 20:
            yield column.astype(float).fillna(-1)
        else:
            yield pd.qcut(column, 10, labels=False, duplicates="drop").fillna(-1)


def interval_score(found):
    """Return the mean of the width plus 20 times any miss."""
    miss = np.maximum(found.low - found.y, 0) + np.maximum(found.y - found.high, 0)
    return np.mean(found.high - found.low + 20 * miss)


def judge(found, n_warned, X):
    covered = found.y.between(found.low, found.high)
    features = X.drop(columns="geometry").loc[found.index]
    by_slice = slices(features.assign(predicted=found.predicted))
    return {
        "coverage": covered.mean(),
        "y below": np.mean(found.y < found.low),
        "y above": np.mean(found.y > found.high),
        "worst slice": least_coverage(covered, by_slice, 300),
        "worst region": least_coverage(covered, [pd.Series(regions(X), X.index)], 1),
        "mean width": np.mean(found.high - found.low),
        "interval score": interval_score(found),
        "warned of": n_warned / len(found),
    }


def compare_scales(title, cases):
    """Print a table. A case is a name, an estimator, X, y, the splits and any cv."""
    rows = {}
    for name, estimator, X, y, splits, *cv in cases:
        for scale in ("place", "auto"):
            found = held_out_intervals(estimator, scale, X, y, splits, *cv)
            rows[name, scale] = judge(*found, X)
    table = pd.DataFrame(rows).T.rename_axis([title, "scale"])
    print(markdown(table), end="\n\n", flush=True)


def cities_for(estimator):
    for name in FEATURES:
        X, y = city(name)
        yield name, estimator, without_gaps(X) if estimator is ERROR_MODEL else X, y


def intervals():
    """Every sale is held out once, at random, from an error model."""
    cases = [(*case, list(FOLDS.split(case[2]))) for case in cities_for(ERROR_MODEL)]
    compare_scales("error model", cases)


def boosted_intervals():
    """The same about boosting after LocationValue."""
    cases = [(*case, list(FOLDS.split(case[2]))) for case in cities_for(PIPELINE)]
    compare_scales("boosting", cases)


def new_regions():
    """Five of the 20 regions are held out at a time."""
    cases = []
    for name, estimator, X, y in cities_for(ERROR_MODEL):
        splits = list(GroupKFold(4).split(X, groups=regions(X)))
        cases.append((name, estimator, X, y, splits))
        if "zipcode" in X:
            fewer = X.drop(columns="zipcode")
            cases.append((f"{name}, no zipcode", estimator, fewer, y, splits))
    compare_scales("new regions", cases)


def later_sales():
    """King's last quarter of sales, from the earlier ones."""
    X, y = city("king")
    order = X["day"].argsort(kind="stable").to_numpy()
    later = X["day"].to_numpy()[order] > X["day"].quantile(0.75)
    splits = [(order[~later], order[later])]
    cases = [
        ("error model, cv=5", ERROR_MODEL, X, y, splits),
        ("error model, in time", ERROR_MODEL, X, y, splits, TimeSeriesSplit()),
        ("boosting, cv=5", PIPELINE, X, y, splits),
        ("boosting, in time", PIPELINE, X, y, splits, TimeSeriesSplit()),
    ]
    compare_scales("later sales", cases)


def few_rows(draws=8):
    """The interval score of scale="auto" over that of "place", on 2,000 other sales."""
    rows = {}
    for name in FEATURES:
        X, y = reference_data.sales(name)
        rows[name] = {}
        for size in (150, 400):
            splits = []
            for draw in range(draws):
                order = np.random.default_rng(draw).permutation(len(y))
                splits.append((order[:size], order[-2000:]))
            place, auto = (
                held_out_intervals(ERROR_MODEL, scale, X, y.to_numpy(), splits)[0]
                for scale in ("place", "auto")
            )
            ratio = interval_score(auto) / interval_score(place)
            rows[name][f"score, {size} rows"] = ratio
            covered = (auto.low <= auto.y) & (auto.y <= auto.high)
            rows[name][f"coverage, {size} rows"] = covered.mean()
    print(markdown(pd.DataFrame(rows).T.rename_axis("few rows")), flush=True)


def _seconds_to_fit(n_rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(n_rows, 10)), columns=list("xyabcdefgh"))
    X["kind"] = pd.Categorical(rng.integers(10, size=n_rows))
    y = np.sin(9 * X["x"]) * X["y"] + X["a"] ** 2 + rng.normal(0, 0.2, n_rows)
    step = LocationValue(coords=("x", "y"))
    step.fit(X[:500], y[:500])  # loads the kernels
    return seconds(lambda: step.fit_transform(X, y))


def scaling(sizes=(100_000, 1_000_000)):
    """Time fit_transform on uniform points with nine features, on one thread."""
    print_machine()
    for n_rows in sizes:
        taken, peak = in_fresh_process(_seconds_to_fit, n_rows)
        print(f"{n_rows:,} rows: {taken:.1f} s, {peak:.2f} GB", flush=True)


PARTS = [
    boosting,
    intervals,
    boosted_intervals,
    new_regions,
    later_sales,
    few_rows,
    scaling,
]

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
