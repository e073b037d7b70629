"""Submarkets on held-out sales: python -m tests.benchmarks.real_submarkets"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

import skspatial
from skspatial._inputs import Locations, to_libpysal
from skspatial._inputs.neighbors import voronoi_neighbors
from tests import reference_data
from tests.simulations.tools import markdown


def per_group(groups, x, y, new_groups, new_x):
    predicted = np.empty(len(new_x))
    for group in np.unique(new_groups):
        model = LinearRegression().fit(x[groups == group], y[groups == group])
        predicted[new_groups == group] = model.predict(new_x[new_groups == group])
    return predicted


def skater(market, train, y, test, features):
    """Group our zones by spopt's Skater, on their mean features and price."""
    from spopt.region import Skater

    model = market.regression_
    means = (
        train[features]
        .assign(y=y)
        .groupby(model.zone_labels_)
        .mean()
        .apply(stats.zscore)
    )
    centers = Locations(
        model.zones_[["center_x", "center_y"]].to_numpy(), model._layout["crs"]
    )
    w = to_libpysal(voronoi_neighbors(centers, queen=False), standardize=False)
    regions = Skater(means, w, list(means), n_clusters=market.n_submarkets_)
    with warnings.catch_warnings(action="ignore"):
        regions.solve()
    labels = np.asarray(regions.labels_)
    zones = model._read(test, None)[2].argmax(axis=1)
    return per_group(
        labels[model.zone_labels_], train[features], y, labels[zones], test[features]
    )


def predictions(train, y, test, features, where):
    models = {
        "OLS, pooled": skspatial.SpregRegressor(),
        "zone fixed effects": skspatial.FunctionalRegression(
            n_components=0, bandwidth=1
        ),
        "FunctionalRegression()": skspatial.FunctionalRegression(),
    }
    found = {
        k: m.set_params(**where).fit(train, y).predict(test) for k, m in models.items()
    }
    for count in ("auto", 8):
        market = skspatial.FunctionalSubmarkets(
            n_submarkets=count, n_bootstrap=0, **where
        )
        found[f"OLS per submarket, {count}"] = market.fit(train, y).predict_response(
            test
        )
        found[f"OLS per Skater region, {count}"] = skater(
            market, train, y, test, features
        )
    return pd.DataFrame(found, index=test.index)


def errors_on(name, axes):
    sales, features = reference_data.LOADERS[name](), reference_data.FEATURES[name]
    where = {"coords": reference_data.COORDS[name], "crs": reference_data.CRS[name]}
    X, y = sales[features + where["coords"]], sales["log_price"]
    folds = KFold(5, shuffle=True, random_state=0).split(X)
    found = pd.concat(
        [predictions(X.iloc[a], y[a], X.iloc[b], features, where) for a, b in folds]
    )
    market = skspatial.FunctionalSubmarkets(
        varying="log_area", n_submarkets=5, **where
    ).fit(X, y)
    market.regression_.plot(axes[0]).set_title(
        f"{name.title()}: price elasticity of area"
    )
    market.plot(axes[1]).set_title(f"{name.title()}: five submarkets")
    return np.sqrt((found.sub(y, axis=0) ** 2).mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, default=Path("docs/images"))
    figure = Figure(figsize=(13, 9), layout="constrained")
    folder = parser.parse_args().figures
    rows = zip(("lucas", "valencia"), figure.subplots(2, 2), strict=True)
    table = pd.DataFrame({name: errors_on(name, axes) for name, axes in rows})
    print(markdown(table.rename_axis("RMSE of log price")))
    figure.savefig(folder / "real-submarkets.png", dpi=75, bbox_inches="tight")
