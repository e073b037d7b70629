"""Accuracy of the submarket estimators: python -m tests.simulations.submarkets"""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial.datasets import make_market
from tests.simulations.tools import generator, main, tabulate

FEATURES = ["log_area", "quality", "age"]
COLUMNS = [*FEATURES, "zone", "geometry"]
OPTIONS = {"varying": "log_area", "zones": "zone"}
SURFACES = [("concentric",), ("trend",), ("waves",)]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def against_zone_ols(surface, draws):
    errors, covered, separate = [], [], []
    for seed in range(draws):
        sales = make_market(surface=surface, random_state=seed)
        X, y, truth = (
            sales[COLUMNS],
            sales["log_price"],
            sales.groupby("zone")["slope"].mean(),
        )
        model = FunctionalRegression(**OPTIONS).fit(X, y)
        errors.append(model.slopes_["log_area"] - truth)
        covered.append(errors[-1].abs() <= 1.96 * model.slope_errors_["log_area"])
        # With all its components the sieve is zone-by-zone OLS with common controls.
        sieve = FunctionalRegression(method="sieve", **OPTIONS).fit(X, y)
        separate.append(sieve.slopes_["log_area"] - truth)
    # Medians over the markets, since a two-sale zone can ruin the mean for OLS.
    ours, theirs = (np.median([rms(e) for e in found]) for found in (errors, separate))
    return {
        "RMSE": ours,
        "zone OLS": theirs,
        "ratio": ours / theirs,
        "coverage": np.mean(covered),
    }


def fit_gwr(xy, y, x):
    from mgwr.gwr import GWR
    from mgwr.sel_bw import Sel_BW

    data = xy, np.asarray(y)[:, None], np.asarray(x)
    return GWR(*data, Sel_BW(*data).search()).fit()


def against_gwr(surface, draws, n_sales=2000):
    errors = []
    for seed in range(draws):
        sales = make_market(n_sales, surface=surface, random_state=seed)
        X, y = sales[COLUMNS], sales["log_price"]
        ours = FunctionalRegression(**OPTIONS).fit(X, y).transform(X)[:, 0]
        xy = sales.get_coordinates().to_numpy()
        within = sales[["log_price", *FEATURES]]
        within = within - within.groupby(sales["zone"]).transform("mean")
        peers = (
            fit_gwr(xy, y, sales[FEATURES]),
            fit_gwr(xy, within["log_price"], within[FEATURES]),
        )
        slopes = [ours, *(peer.params[:, 1] for peer in peers)]
        errors.append(np.array(slopes) - sales["slope"].to_numpy())
    names = ["RMSE", "GWR", "GWR less zone means"]
    return dict(zip(names, map(rms, np.swapaxes(errors, 0, 1)), strict=True))


def endogenous_area(draws):
    """An unobserved quality raises both the area and the price."""
    rng, errors = generator("endogenous x"), []
    for seed in range(draws):
        sales = make_market(random_state=seed)
        hidden = rng.normal(size=len(sales))
        X = sales[COLUMNS].assign(log_area=sales["log_area"] + 0.2 * hidden)
        y = sales["log_price"] + (0.2 * sales["slope"] + 0.2) * hidden
        plain = FunctionalRegression(**OPTIONS).fit(X, y)
        two_stage = FunctionalRegression(instruments="plan", **OPTIONS)
        two_stage.fit(
            X.assign(plan=sales["log_area"] + 0.2 * rng.normal(size=len(X))), y
        )
        truth = sales.groupby("zone")["slope"].mean()
        errors.append(
            [(m.slopes_["log_area"] - truth).mean() for m in (plain, two_stage)]
        )
    return np.mean(errors, axis=0)


def endogenous_weights(draws, reach=0.25, tilt=3, n_zones=300, size=20):
    """A shock to a zone's slope also tilts its weights eastwards, where b is high.

    The slope is then (I + W) b / 2 plus the shock, and the bias is that of the fitted
    surface's regression on the first of these.
    """
    rng, errors = generator("endogenous w"), []
    zone = np.repeat(np.arange(n_zones), size)
    for _ in range(draws):
        centers, shock = rng.uniform(size=(n_zones, 2)), rng.normal(size=n_zones)
        w = np.exp(
            -0.5 * (cdist(centers, centers) / reach) ** 2
            + tilt * np.outer(shock, centers[:, 0])
        )
        np.fill_diagonal(w, 0)
        b = 0.5 * (centers[:, 0] - 0.5)
        structural = (b + w @ b / w.sum(axis=1)) / 2
        x = rng.normal(size=len(zone))
        y = (structural + 0.1 * shock - 0.4)[zone] * x + 0.25 * rng.normal(
            size=len(zone)
        )
        X, found = pd.DataFrame({"x": x, "zone": zone}), []
        for options in ({"bandwidth": 1}, {"endogenous_w": True}):
            model = FunctionalRegression(zones="zone", w=sparse.csr_array(w), **options)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The instruments are weak")
                model.fit(X, y, geometry=centers[zone])
            found.append(np.polyfit(structural, model.slopes_["x"], 1)[0] - 1)
        errors.append(found)
    return np.mean(errors, axis=0)


def bias(endogenous, draws):
    if endogenous == "x":
        found = endogenous_area(draws)
    else:
        found = endogenous_weights(
            draws, *{"w": (), "w, extreme": (0.4, 8)}[endogenous]
        )
    return dict(zip(["plain", "instrumented"], found, strict=True))


def recovery(n_submarkets, contiguous, draws):
    found = []
    for seed in range(draws):
        sales = make_market(surface="planted", random_state=seed)
        model = FunctionalSubmarkets(
            n_submarkets=n_submarkets, contiguous=contiguous, n_bootstrap=0, **OPTIONS
        ).fit(sales[COLUMNS], sales["log_price"])
        zones = sales.groupby("zone")["quadrant"].first()
        by_zone = adjusted_rand_score(zones, model.zones_["submarket"])
        found.append([adjusted_rand_score(sales["quadrant"], model.labels_), by_zone])
    return dict(
        zip(["ARI of sales", "ARI of zones"], np.mean(found, axis=0), strict=True)
    )


def slopes(draws=40):
    tabulate(against_zone_ols, SURFACES, draws, ["surface"])


def gwr(draws=3):
    tabulate(against_gwr, SURFACES, draws, ["surface"])


def instruments(draws=30):
    tabulate(bias, [("x",), ("w",), ("w, extreme",)], draws, ["endogenous"])


def planted(draws=20):
    cells = [
        (count, contiguous) for count in (4, "auto") for contiguous in (False, True)
    ]
    tabulate(recovery, cells, draws, ["n_submarkets", "contiguous"])


if __name__ == "__main__":
    main(__doc__, slopes, gwr, instruments, planted)
