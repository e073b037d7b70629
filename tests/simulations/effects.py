"""Whether a cluster's effect and a search's impacts are honest about their choice.

python -m tests.simulations.effects [clusters] [halves] [impacts] [--draws N]
"""

import warnings
from itertools import product

import geopandas as gpd
import numpy as np
from libpysal.weights import KNN
from scipy.spatial import KDTree
from sklearn.model_selection import KFold, cross_val_predict, train_test_split

from skspatial import CountScan, NormalScan, SpecificationSearch, VarianceScan
from skspatial.datasets import load_baltimore
from tests import reference_data
from tests.benchmarks import valuation
from tests.simulations.errors import draw_errors
from tests.simulations.robust import circle, lucas_sites
from tests.simulations.tools import generator, main, tabulate

# The z-values that planted districts have, were they known.
STRENGTHS = {"weak": 3.5, "strong": 7}


def planted_scan(subject, law, inside, z, xy, rng):
    """Return a fitted scan, and a function from rows to their true contrast."""
    options = {"permutations": 99, "secondary": None, "random_state": rng, "n_jobs": 1}
    unit = z / np.sqrt(inside.sum())
    if subject == "counts":
        people = rng.lognormal(0, 0.7, len(xy))
        risks = np.where(inside, np.exp(unit / 1.3), 1)
        counts = rng.poisson(people * risks)
        scan = CountScan(**options).fit(xy, counts, exposure=people)
        return scan, lambda rows: np.divide(
            *(np.average(risks, weights=people * part) for part in (rows, ~rows))
        )

    errors = draw_errors(law, len(xy), rng)
    if subject == "mean":
        shifts = unit * inside
        scan = NormalScan(robust=law != "normal", **options).fit(xy, errors + shifts)
        return scan, lambda rows: shifts[rows].mean() - shifts[~rows].mean()
    variances = np.where(inside, np.exp(2 * unit * 0.7), 1)
    scan = VarianceScan(robust=law != "normal", **options)
    scan.fit(xy, errors * np.sqrt(variances))
    return scan, lambda rows: np.sqrt(variances[rows].mean() / variances[~rows].mean())


def cluster_coverage(subject, law, strength, draws, xy=None, sizes=(20, 60, 200)):
    """Return how often a significant cluster's interval holds its rows' true effect."""
    xy = lucas_sites() if xy is None else xy
    rng = generator("effects", subject, law, strength)
    covered = {size: [] for size in sizes}
    for size, _ in product(sizes, range(draws)):
        inside = circle(xy, size, rng)
        with warnings.catch_warnings(action="ignore"):
            scan, truth = planted_scan(
                subject, law, inside, STRENGTHS[strength], xy, rng
            )
        if scan.n_clusters_:
            lower, upper = scan.clusters_.loc[0, ["effect_lower", "effect_upper"]]
            covered[size].append(lower <= truth(scan.labels_ == 0) <= upper)
    pooled = np.concatenate(list(covered.values()))
    result = {f"{size} rows": np.mean(held) for size, held in covered.items()}
    return result | {"all": pooled.mean(), "found": len(pooled) / (draws * len(sizes))}


def on_other_half(city, draws):
    """Find clusters in half of boosting's errors, and measure them on the rest."""
    X, y = valuation.city(city)
    folds = KFold(5, shuffle=True, random_state=0)
    features = valuation.with_coordinates(X)
    errors = y - cross_val_predict(valuation.BOOSTING, features, y, cv=folds)
    sizes, ratios = [], []
    for seed in range(draws):
        seen, unseen = train_test_split(
            np.arange(len(y)), test_size=0.5, random_state=seed
        )
        scan = NormalScan(max_cluster_size=0.1)
        scan.set_params(permutations=199, random_state=seed, n_jobs=1)
        with warnings.catch_warnings(action="ignore"):
            scan.fit(X.iloc[seen], errors[seen])
            labels = scan.predict(X.iloc[unseen])
        left = errors[unseen]
        corrections = np.zeros(len(left))
        for label in np.unique(labels[labels >= 0]):
            cluster, rows = scan.clusters_.loc[label], labels == label
            held = left[rows].mean() - left[~rows].mean()
            figures = np.array([cluster["contrast"], cluster["effect"], held])
            sizes.append(np.sign(cluster["contrast"]) * figures)
            corrections[rows] = cluster["effect"]
        ratios.append(np.sqrt(np.mean((left - corrections) ** 2) / np.mean(left**2)))
    names = ["contrast", "effect", "other half"]
    means = dict(zip(names, np.mean(sizes, axis=0), strict=True))
    return {"clusters": str(len(sizes)), **means, "error ratio": np.mean(ratios)}


def impact_coverage(truth, draws, k=20):
    """Return the coverage and width of total impacts' intervals, in Baltimore."""
    sites = load_baltimore().geometry
    n = len(sites)
    w = KNN.from_dataframe(sites.to_frame(), k=k).sparse.toarray() / k
    xy = sites.get_coordinates().to_numpy()
    near = KDTree(xy).query(xy, 10)[1]
    spread = np.linalg.inv(np.eye(n) - 0.5 * w)
    slopes = np.array([1.0, -0.5])
    lagged = np.array([0.8, 0.0]) if truth == "durbin" else np.zeros(2)
    totals = slopes if truth == "error" else (slopes + lagged) / 0.5
    rng = generator("impacts", truth)
    rows = []
    for seed in range(draws):
        noise = rng.normal(size=(n, 2))
        x = noise + noise[near].mean(axis=1)
        mean, errors = x @ slopes + w @ x @ lagged, rng.normal(size=n)
        y = mean + spread @ errors if truth == "error" else spread @ (mean + errors)
        X = gpd.GeoDataFrame({"a": x[:, 0], "b": x[:, 1]}, geometry=sites)
        with warnings.catch_warnings(action="ignore"):
            search = SpecificationSearch(random_state=seed, n_jobs=1).fit(X, y)
            own = search.best_estimator_.impacts().iloc[:2]
            ends = search.impact_intervals().iloc[:2]
        lower, upper = ends["total_lower"], ends["total_upper"]
        reach = 1.96 * own["total_std_error"]
        rows.append(
            [
                abs(own["total"] - totals) <= reach,
                (lower <= totals) & (totals <= upper),
                2 * reach,
                upper - lower,
            ]
        )
    rows = np.array(rows, float)
    return {
        "its errors cover": rows[:, 0].mean(),
        "impact_intervals cover": rows[:, 1].mean(),
        "width by errors": np.median(rows[:, 2]),
        "width of impact_intervals": np.median(rows[:, 3]),
    }


def clusters(draws=200):
    laws = ["normal", "Valencia", "King", "Lucas"]
    cells = list(product(["mean", "variance"], laws, STRENGTHS))
    cells += [("counts", "Poisson", strength) for strength in STRENGTHS]
    tabulate(cluster_coverage, cells, draws, ["scan", "errors", "district"], 2)


def halves(draws=8):
    cells = [(city,) for city in reference_data.LOADERS]
    tabulate(on_other_half, cells, draws, ["city"], 4)


def impacts(draws=100):
    cells = [("lag",), ("error",), ("durbin",)]
    tabulate(impact_coverage, cells, draws, ["truth"], 2)


if __name__ == "__main__":
    main(__doc__, clusters, halves, impacts)
