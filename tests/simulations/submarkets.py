"""Accuracy of the submarket estimators: python -m tests.simulations.submarkets"""

import warnings
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from skspatial import FunctionalRegression, FunctionalSubmarkets
from skspatial._inputs import Locations, nearest
from skspatial.datasets import make_market
from skspatial.submarkets._regression import market_of
from skspatial.submarkets._slopes.surface import Smoothing
from tests import reference_data
from tests.simulations.tools import generator, main, tabulate

FEATURES = ["log_area", "quality", "age"]
COLUMNS = [*FEATURES, "zone", "geometry"]
OPTIONS = {"varying": "log_area", "zones": "zone"}
PAPER = {"criterion": "both", "contiguous": False}
SURFACES = [("concentric",), ("trend",), ("waves",), ("planted",)]
METHODS = {
    "default": {},
    "cut-off": {"n_components": 3},
    "sieve": {"method": "sieve"},
    "instruments": {"instruments": "plan"},
    "4 zones": {"zones": 4},
}
WORLDS = [
    "independent",
    "uneven",
    "autoregressive",
    "exponential",
    "smooth",
    "moving average",
    "blocks",
    "uneven, related",
    "true variation",
    "lucas",
    "valencia",
    "king",
]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def tuned_cut_off(X, y, **options):
    """Fit the paper's method, with its bandwidth and cut-off both cross-validated."""
    with mock.patch.object(Smoothing, "shrinks", False):
        return FunctionalRegression(**options).fit(X, y)


def slope_errors(model, sales):
    """Return each zone's error in the slope of area, and whether it is covered."""
    errors = model.slopes_["log_area"] - sales.groupby("zone")["slope"].mean()
    return errors, errors.abs() <= 1.96 * model.slope_errors_["log_area"]


def accuracy(surface, draws):
    found = {}
    for seed in range(draws):
        sales = make_market(surface=surface, random_state=seed)
        data = sales[COLUMNS], sales["log_price"]
        models = {
            "default": FunctionalRegression(**OPTIONS).fit(*data),
            "all varying": FunctionalRegression(zones="zone").fit(*data),
            "cut-off": tuned_cut_off(*data, **OPTIONS),
            # With all its components the sieve is zone-by-zone OLS.
            "zone OLS": FunctionalRegression(method="sieve", **OPTIONS).fit(*data),
        }
        for name, model in models.items():
            errors, covered = slope_errors(model, sales)
            found.setdefault(name, []).append((rms(errors), covered.mean()))
    table = {}
    for name, runs in found.items():
        # The median, since a two-sale zone can ruin the mean for OLS.
        table[f"RMSE, {name}"] = np.median([rmse for rmse, _ in runs])
    for name, runs in found.items():
        if name != "zone OLS":
            table[f"coverage, {name}"] = np.mean([coverage for _, coverage in runs])
    return table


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
    rng = generator("endogenous x")
    errors = []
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
        biased, _ = slope_errors(plain, sales)
        unbiased, covered = slope_errors(two_stage, sales)
        errors.append([biased.mean(), unbiased.mean(), covered.mean()])
    return np.mean(errors, axis=0)


def endogenous_weights(draws, reach=0.25, tilt=3, n_zones=300, size=20):
    """A shock to a zone's slope also tilts its weights eastwards, where b is high.

    The slope is then (I + W) b / 2 plus the shock, and the bias is that of the fitted
    surface's regression on the first of these.
    """
    rng = generator("endogenous w")
    errors = []
    zone = np.repeat(np.arange(n_zones), size)
    for _ in range(draws):
        centers = rng.uniform(size=(n_zones, 2))
        shock = rng.normal(size=n_zones)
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
        X = pd.DataFrame({"x": x, "zone": zone})
        found = []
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
    elif endogenous == "w":
        found = endogenous_weights(draws)
    else:
        found = endogenous_weights(draws, reach=0.4, tilt=8)
    return dict(zip(["plain", "instrumented", "coverage"], found, strict=False))


def recovery(n_submarkets, contiguous, draws):
    found = []
    for seed in range(draws):
        sales = make_market(surface="planted", random_state=seed)
        model = FunctionalSubmarkets(
            n_submarkets=n_submarkets,
            criterion="both",
            contiguous=contiguous,
            n_bootstrap=0,
            **OPTIONS,
        ).fit(sales[COLUMNS], sales["log_price"])
        zones = sales.groupby("zone")["quadrant"].first()
        by_zone = adjusted_rand_score(zones, model.zones_["submarket"])
        found.append([adjusted_rand_score(sales["quadrant"], model.labels_), by_zone])
    return dict(
        zip(["ARI of sales", "ARI of zones"], np.mean(found, axis=0), strict=True)
    )


def noise(criterion, draws):
    """Compare stability and evidence on a planted market and with y made noise."""
    rng = generator("noise", criterion)
    found = {"planted": [], "noise": []}
    model = FunctionalSubmarkets(
        n_submarkets=4, criterion=criterion, contiguous=False, random_state=0, **OPTIONS
    )
    for seed in range(draws):
        sales = make_market(surface="planted", random_state=seed)
        responses = sales["log_price"], rng.normal(size=len(sales))
        for runs, y in zip(found.values(), responses, strict=True):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "There is no evidence")
                model.fit(sales[COLUMNS], y)
            runs.append((model.zones_["stability"].mean(), model.distinct_))
    return {
        f"{measure}, {name}": np.mean(runs, axis=0)[j]
        for j, measure in enumerate(["stability", "distinct"])
        for name, runs in found.items()
    }


def striped_market(rng, within, between, n=3000, south=1):
    """Return sales in four stripes, whose errors depend on their five neighbours'.

    The stripes differ in price and in noise, and each is cut into five zones. The
    southern fifth of the map is ``south`` times as noisy.
    """
    xy = rng.uniform(size=(n, 2))
    area = rng.normal(size=n)
    stripe = (4 * xy[:, 0]).astype(int)
    _, itself_and_neighbors = KDTree(xy).query(xy, 6)
    rows = np.arange(n).repeat(5)
    columns = itself_and_neighbors[:, 1:].ravel()
    inside = stripe[rows] == stripe[columns]
    pull = np.where(inside, np.broadcast_to(within, 4)[stripe[rows]], between) / 5
    filter_ = sparse.eye_array(n) - sparse.coo_array((pull, (rows, columns)), (n, n))
    noise = (0.1 + 0.04 * stripe) * np.where(xy[:, 1] < 0.2, south, 1)
    errors = spsolve(filter_.tocsc(), noise * rng.normal(size=n))
    X = pd.DataFrame({"area": area, "zone": 5 * stripe + (5 * xy[:, 1]).astype(int)})
    y = 14 - stripe + (0.5 + 0.1 * stripe) * area + errors
    return X.assign(x=xy[:, 0], y=xy[:, 1]), y


def planted_dependence(within, between, south, draws):
    rng = generator("dependence", within, between)
    found = []
    each = within + np.array([0.15, -0.15, 0.05, -0.05])
    model = FunctionalSubmarkets(
        n_submarkets=4,
        n_bootstrap=0,
        zones="zone",
        coords=("x", "y"),
    )
    for _ in range(draws):
        table = model.fit(*striped_market(rng, each, between, south=south)).dependence_
        mean = np.average(each, weights=table["n_links"].iloc[2:])
        errors = (table["estimate"] - [mean, between, *each]).to_numpy()
        covered = np.abs(errors) <= 1.96 * table["std_error"].to_numpy()
        found.append([*errors[:2], *covered[:2], covered[2:].mean()])
    names = ["bias, within", "bias, between"]
    names += [f"coverage, {name}" for name in ("within", "between", "each")]
    return dict(zip(names, np.mean(found, axis=0), strict=True))


def summary_coverage(surface, draws):
    """The submarkets are chosen on the slopes whose means the summary then gives."""
    covered = []
    model = FunctionalSubmarkets(n_bootstrap=0, **OPTIONS)
    for seed in range(draws):
        sales = make_market(surface=surface, random_state=seed)
        table = model.fit(sales[COLUMNS], sales["log_price"]).submarkets_
        truth = sales.groupby("zone")["slope"].mean()
        errors = (
            table["slope_log_area"] - truth.groupby(model.zones_["submarket"]).mean()
        )
        covered.extend(errors.abs() <= 1.96 * table["slope_log_area_error"])
    return {"coverage": np.mean(covered)}


def params_coverage(surface, draws, n_sales=12467):
    """Every slope may vary, and only that of area does."""
    covered = []
    for seed in range(draws):
        sales = make_market(n_sales, surface=surface, random_state=seed)
        model = FunctionalRegression(zones="zone")
        table = model.fit(sales[COLUMNS], sales["log_price"]).params_
        errors = table["estimate"] - [sales["slope"].mean(), 0.1, -0.05]
        covered.append(errors.abs() <= 1.96 * table["std_error"])
    return dict(zip(FEATURES, np.mean(covered, axis=0), strict=True))


def random_field(xy, length, rng, rough):
    """Draw a field of exponential covariance if it is rough, or else of Gaussian."""
    frequencies = rng.normal(size=(2, 300)) / length
    if rough:
        frequencies /= np.abs(rng.normal(size=300))
    waves = np.cos(xy @ frequencies + rng.uniform(0, 2 * np.pi, 300))
    return waves.sum(axis=1) / np.sqrt(150)


def spatial_columns(world, xy, rng):
    """Draw three unrelated columns, each with the world's spatial pattern."""
    n = len(xy)
    shocks = rng.normal(size=(n, 3))
    if world in ("independent", "uneven"):
        return shocks
    if world in ("autoregressive", "true variation"):
        w = nearest(Locations(xy), 5) / 5
        return spsolve((sparse.eye_array(n) - 0.9 * w).tocsc(), shocks) / 3
    if world == "moving average":
        near = nearest(Locations(xy), 12) + sparse.eye_array(n)
        return near @ rng.standard_t(4, size=(n, 3)) / 5
    if world == "blocks":
        block = (xy * [10, 20]).astype(int) @ [20, 1]
        return rng.normal(size=(200, 3))[block] + 0.5 * shocks
    rough = world != "smooth"
    fields = [random_field(xy, 0.15 if rough else 0.08, rng, rough) for _ in range(3)]
    return np.column_stack(fields) + 0.3 * shocks


def related_market(world, n, rng):
    """Return X, y and each row's slope of x. The control's slope is 1.

    In a city the errors are its own residuals, at the n sales nearest to a random one.
    """
    if world in reference_data.LOADERS:
        sites, residuals = city_residuals(world)
        rows = np.argsort(np.hypot(*(sites - rng.choice(sites)).T))[:n]
        xy = (sites[rows] - sites[rows].min(axis=0)) / np.ptp(sites[rows], axis=0).max()
        x, control, _ = spatial_columns("exponential", xy, rng).T
        errors = residuals[rows]
    else:
        xy = rng.uniform(size=(n, 2))
        x, control, errors = spatial_columns(world, xy, rng).T
    if world.startswith("uneven"):
        errors *= (0.5 + np.abs(x)) * np.where(xy[:, 0] < 0.2, 3, 1)
    slope = np.ones(n)
    if world == "true variation":
        slope += 0.5 * np.sin(5 * xy[:, 0])
        errors = 0.3 * rng.normal(size=n)
    X = pd.DataFrame({"x": x, "control": control, "east": xy[:, 0], "north": xy[:, 1]})
    return X, slope * x + control + errors, slope


@cache
def city_residuals(city):
    frame, residuals = reference_data.residuals(city)
    xy = frame[reference_data.COORDS[city]].to_numpy()
    return Locations(
        xy, CRS(4326) if reference_data.CRS[city] else None
    ).planar(), residuals


def covers(table, truth):
    return np.mean(np.abs(table["estimate"] - truth) <= 1.96 * table["std_error"])


def related_coverage(world, method, n, draws):
    """Coverage of the 95% intervals of each table, and how often slopes seem to vary.

    "unwidened" is the mean slope's, had the errors been taken to be independent.
    """
    rng = generator("related", world, method, n)
    model = FunctionalSubmarkets(
        n_submarkets=4,
        n_bootstrap=0,
        varying="x",
        coords=("east", "north"),
    ).set_params(**METHODS[method])
    found = []
    for _ in range(draws):
        X, y, slope = related_market(world, n, rng)
        if method == "instruments":
            X["plan"] = X["x"] + 0.3 * rng.normal(size=n)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There is no evidence")
            regression = model.fit(X, y).regression_
        market = market_of(regression)
        of_zones = pd.Series(slope).groupby(regression.zone_labels_).mean()
        of_submarkets = of_zones.groupby(model.zones_["submarket"]).mean()
        mean = regression.params_.loc["x"]
        gaps = (regression.slopes_["x"] - of_zones) / regression.slope_errors_["x"]
        found.append(
            {
                "unwidened": abs(mean["estimate"] - slope.mean())
                <= 1.96 * mean["std_error"] / market["widening"][0],
                "mean slope": covers(mean, slope.mean()),
                "control": covers(regression.params_.loc["control"], 1),
                "zones": np.mean(gaps.abs() <= 1.96),
                "submarkets": covers(model.params_.xs("x", level=1), of_submarkets),
                "slopes vary": market["slopes_vary"],
            }
        )
    return pd.DataFrame(found).mean().to_dict()


def sieve_evidence(draws):
    """Give the share of markets in which the sieve finds that a slope varies."""
    model = FunctionalRegression(method="sieve", zones="zone")
    found = []
    for seed in range(draws):
        sales = make_market(random_state=seed)
        to_constant = (-0.4 - sales["slope"]) * sales["log_area"]
        responses = {
            "varying": sales["log_price"],
            "constant": sales["log_price"] + to_constant,
        }
        found.append(
            {
                name: "no evidence" not in model.fit(sales[COLUMNS], y).summary()
                for name, y in responses.items()
            }
        )
    return pd.DataFrame(found).mean()


def sieve(draws=100):
    print(sieve_evidence(draws).to_string())


def params(draws=200):
    tabulate(params_coverage, SURFACES, draws, ["surface"])


def related(draws=200):
    cells = [(world, "default", 1000) for world in WORLDS]
    tabulate(related_coverage, cells, draws, ["errors", "method", "n"], 2)


def related_methods(draws=100):
    worlds = ["independent", "uneven", "autoregressive", "lucas"]
    cells = [(world, method, 1000) for method in list(METHODS)[1:] for world in worlds]
    cells += [(world, "default", n) for n in (300, 5000) for world in worlds[2:]]
    tabulate(related_coverage, cells, draws, ["errors", "method", "n"], 2)


def slopes(draws=100):
    tabulate(accuracy, SURFACES, draws, ["surface"])


def summaries(draws=50):
    tabulate(summary_coverage, SURFACES, draws, ["surface"])


def stability(draws=40):
    criteria = [("value",), ("both",), ("prices",), ("difference",)]
    tabulate(noise, criteria, draws, ["criterion"], 2)


def dependence(draws=200):
    cells = [(0.0, 0.0, 1), (0.6, 0.1, 1), (0.3, 0.6, 1), (0.6, 0.1, 3)]
    tabulate(
        planted_dependence, cells, draws, ["within", "between", "noise in the south"]
    )


def gwr(draws=10):
    tabulate(against_gwr, SURFACES, draws, ["surface"])


def instruments(draws=30):
    tabulate(bias, [("x",), ("w",), ("w, extreme",)], draws, ["endogenous"])


def planted(draws=20):
    cells = [
        (count, contiguous) for count in (4, "auto") for contiguous in (False, True)
    ]
    tabulate(recovery, cells, draws, ["n_submarkets", "contiguous"])


if __name__ == "__main__":
    of_slopes = slopes, params, related, related_methods, sieve, gwr, instruments
    main(__doc__, *of_slopes, planted, summaries, stability, dependence)
