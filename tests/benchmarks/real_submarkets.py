"""Submarkets on real sales: python -m tests.benchmarks.real_submarkets [study ...]"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

import skspatial
from skspatial._inputs import Locations, to_libpysal, voronoi_neighbors
from skspatial.submarkets._zones.making import nearest_center
from tests import reference_data
from tests.simulations.submarkets import PAPER, tuned_cut_off
from tests.simulations.tools import main, markdown


def per_group(groups, x, y, new_groups, new_x):
    predicted = np.empty(len(new_x))
    for group in np.unique(new_groups):
        model = LinearRegression().fit(x[groups == group], y[groups == group])
        predicted[new_groups == group] = model.predict(new_x[new_groups == group])
    return predicted


def skater(zones, train, y, test, count):
    """Group the zones by spopt's Skater, on their mean features and price."""
    from spopt.region import Skater

    features = train.columns.drop(["geometry", "zone"])
    means = (
        train[features].assign(y=y).groupby(train["zone"]).mean().apply(stats.zscore)
    )
    centers = Locations(zones[["center_x", "center_y"]].to_numpy(), train.crs)
    w = to_libpysal(voronoi_neighbors(centers, queen=False), standardize=False)
    regions = Skater(means, w, list(means), n_clusters=count)
    with warnings.catch_warnings(action="ignore"):
        regions.solve()
    labels = np.asarray(regions.labels_)
    return per_group(
        labels[train["zone"]], train[features], y, labels[test["zone"]], test[features]
    )


def predictions(train, y, test):
    """Return each model's predictions, and the number of submarkets by value."""
    models = {
        "OLS, pooled": skspatial.SpregRegressor(),
        "zone fixed effects": skspatial.FunctionalRegression(
            n_components=0, bandwidth=1
        ),
        "FunctionalRegression()": skspatial.FunctionalRegression(),
    }
    found = {name: model.fit(train, y).predict(test) for name, model in models.items()}
    found["the same with a tuned cut-off"] = tuned_cut_off(train, y).predict(test)
    paper = skspatial.FunctionalSubmarkets(n_bootstrap=0, **PAPER).fit(train, y)
    found['submarkets by "both"'] = paper.predict_response(test)
    market = skspatial.FunctionalSubmarkets(n_bootstrap=0).fit(train, y)
    found["submarkets by value"] = market.predict_response(test)

    zones = market.regression_.zones_
    centers = Locations(zones[["center_x", "center_y"]].to_numpy(), train.crs)
    train, test = (
        rows.assign(
            zone=nearest_center(
                centers, Locations(rows.get_coordinates().to_numpy(), rows.crs)
            )
        )
        for rows in (train, test)
    )
    found["as many Skater regions"] = skater(
        zones, train, y, test, market.n_submarkets_
    )
    return pd.DataFrame(found, index=test.index), market.n_submarkets_


def held_out():
    """Give the RMSE of log price over five random folds."""
    table = {}
    for city in reference_data.LOADERS:
        X, y = reference_data.sales(city)
        folds = KFold(5, shuffle=True, random_state=0).split(X)
        runs = [predictions(X.iloc[a], y[a], X.iloc[b]) for a, b in folds]
        found, counts = zip(*runs, strict=True)
        table[city] = np.sqrt((pd.concat(found).sub(y, axis=0) ** 2).mean())
        print(f"{city}: {counts} submarkets by value")
    print(markdown(pd.DataFrame(table).rename_axis("RMSE of log price"), 4))


def halves(draws=20):
    """Give the RMS gap between the slopes of two random halves, in 150 zones."""
    fits = {
        "shrunk": lambda X, y, **options: skspatial.FunctionalRegression(**options).fit(
            X, y
        ),
        "cut-off": tuned_cut_off,
    }
    for city, varying in product(["lucas", "valencia"], ["log_area", None]):
        X, y = reference_data.sales(city)
        X["zone"] = skspatial.FunctionalRegression(zones=150).fit(X, y).zone_labels_
        gaps = {name: [] for name in fits}
        for seed, name in product(range(draws), fits):
            order = np.random.default_rng(seed).permutation(len(X))
            first, second = (
                fits[name](X.iloc[rows], y[rows], zones="zone", varying=varying).slopes_
                for rows in (order[::2], order[1::2])
            )
            gaps[name].append(np.sqrt(((first - second) ** 2).mean()))
        table = pd.DataFrame({name: pd.DataFrame(g).mean() for name, g in gaps.items()})
        table["ratio"] = table["shrunk"] / table["cut-off"]
        print(f"\n{markdown(table.rename_axis(f'{city}, varying={varying}'))}")


def maps():
    """Draw docs/images/real-submarkets.png."""
    figure = Figure(figsize=(16, 15), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    for city, axes in zip(reference_data.LOADERS, figure.subplots(3, 2), strict=True):
        market = skspatial.FunctionalSubmarkets(n_bootstrap=0)
        market.fit(*reference_data.sales(city))
        market.plot(axes[0]).set_title(f"{city.title()}: submarkets by value")
        slopes = market.regression_.plot(axes[1])
        slopes.set_title(f"{city.title()}: price elasticity of area")
    figure.savefig("docs/images/real-submarkets.png", dpi=75, bbox_inches="tight")


if __name__ == "__main__":
    main(__doc__, held_out, halves, maps)
