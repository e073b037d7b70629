"""The groupwise model and the search: python -m tests.simulations.search"""

import warnings
from collections import Counter

import numpy as np

from skspatial import (
    ClusterRegression,
    NormalScan,
    SpecificationSearch,
    VarianceScan,
    datasets,
)
from tests.simulations.tools import generator, main, tabulate
from tests.simulations.workflow import response

TRUTHS = {
    "none": set(),
    "regimes": {"mean_groups"},
    "lag": {"lag"},
    "error": {"error"},
    "variance": {"variance_groups"},
    "lag and variance": {"lag", "variance_groups"},
    "curvature": {"curves"},
    "lag and durbin": {"lag", "durbin"},
    "curvature and error": {"error", "curves"},
}
LAWS = ["normal", "Lucas", "normal, with junk"]
SCAN = {"permutations": 199, "early_stopping": True, "n_jobs": 1}


def sample(truth, cells, w, rng, law="normal"):
    x = rng.uniform(size=len(cells))
    return cells[["geometry"]].assign(x=x), response(truth, cells, w, x, rng, law)


def terms(model):
    names = ("mean_groups", "variance_groups", "curves", "durbin")
    found = {name for name in names if getattr(model, name)}
    return (found | {model.dependence}) - {None}


def endings(truth, draws, n=400, law="normal"):
    rng, (cells, w), found = generator("search", truth), datasets.make_lattice(n), []
    search = SpecificationSearch(w=w, scan_params=SCAN, random_state=rng)
    for _ in range(draws):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Outlying rows")
            best = search.fit(*sample(truth, cells, w, rng, law)).best_estimator_
        is_true = terms(best) == TRUTHS[truth]
        found.append("" if is_true else search.path_["model"].iloc[-1])
    wrong = Counter(filter(None, found)).most_common(1) or [("", 0)]
    return {
        "true model": found.count("") / draws,
        "commonest other": wrong[0][0],
        "its share": wrong[0][1] / draws,
    }


def slope_intervals(pattern, draws, n=400):
    """A mean cluster and a variance pattern of the 2018 paper, both found by scans."""
    rng, (cells, _), rows = generator("slopes", pattern), datasets.make_lattice(n), []
    xy = cells[["x", "y"]].to_numpy()
    spot = np.hypot(*(xy - np.quantile(xy, 0.8, axis=0)).T) < 3
    scale = np.sqrt(datasets.make_variances(cells, pattern))
    model = ClusterRegression(
        mean_groups=NormalScan(**SCAN, random_state=rng),
        variance_groups=VarianceScan(**SCAN, random_state=rng),
    )
    for _ in range(draws):
        X = cells[["geometry"]].assign(x=rng.uniform(size=n))
        plain = 2 + 3 * X["x"] + scale * rng.normal(size=n)
        slope = model.fit(X, plain + spot).params_.loc["x"]
        error = slope["estimate"] - 3
        # OLS is spared the mean cluster, so the gain is that of the variances alone.
        rows.append([error, slope["std_error"], np.polyfit(X["x"], plain, 1)[0] - 3])
    error, std_error, ols = np.transpose(rows)
    return {
        "coverage": np.mean(np.abs(error) <= 1.96 * std_error),
        "OLS variance over ours": np.mean(ols**2) / np.mean(error**2),
    }


def spatial_intervals(noise, draws, n=400):
    """Coverage with both terms, when the one variance is right or wrong."""
    rng, (cells, w), hits = generator("both", noise), datasets.make_lattice(n), []
    for _ in range(draws):
        x = rng.normal(size=n)
        scale = {
            "even": 1,
            "by place": np.sqrt(datasets.make_variances(cells, 5)),
            "by x": np.abs(x),
        }[noise]
        errors = datasets.make_dependent(
            w, "sem", 0.3, errors=scale * rng.normal(size=n)
        )
        y = datasets.make_dependent(w, "sar", 0.4, mean=1 + 2 * x, errors=errors)
        model = ClusterRegression(dependence="both", w=w).fit(x[:, None], y)
        table, total = model.params_[1:], model.impacts().iloc[0]
        gaps = (table["estimate"] - [2, 0.4, 0.3]).abs() / 1.96
        impact = abs(total["total"] - 2 / 0.6) <= 1.96 * total["total_std_error"]
        hits.append([*(gaps <= table["std_error"]), impact])
    names = ["slope", "rho", "lambda", "total impact"]
    return dict(zip(names, np.mean(hits, axis=0), strict=True))


def endings_under(law, truth, draws):
    return endings(truth, draws, law=law)


def search(draws=100):
    cells = [(law, truth) for law in LAWS for truth in TRUTHS]
    tabulate(endings_under, cells, draws, ["errors", "truth"], 2)


def slopes(draws=600):
    tabulate(slope_intervals, [(p,) for p in (1, 3, 5, 7, 8)], draws, ["pattern"])


def dependence(draws=600):
    tabulate(
        spatial_intervals, [("even",), ("by place",), ("by x",)], draws, ["variance"], 2
    )


if __name__ == "__main__":
    main(__doc__, search, slopes, dependence)
