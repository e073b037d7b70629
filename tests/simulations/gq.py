"""Size and power of the GQ test: python -m tests.simulations.gq"""

from functools import cache
from itertools import product

import numpy as np
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

from skspatial import GQSpatialTest
from skspatial._inputs import Locations, nearest
from skspatial.autocorrelation._quadratic import ratio_quantile
from skspatial.autocorrelation._spectrum import spectrum
from skspatial.autocorrelation._statistics import GoldfeldQuandt, Moran
from skspatial.datasets import make_dependent, make_lattice
from tests import reference_data
from tests.simulations.scan import as_libpysal, fit_spatial_model
from tests.simulations.tools import generator, main, standardized, tabulate

SETTINGS = ["hexagons", "rook", "row-standardised", "4 nearest", "trend residuals"]
LAWS = [
    "normal",
    "noisy fifth",
    "very noisy fifth",
    "lognormal",
    "mostly zeros",
    "real",
]
# The paper's test: the exact laws, on the weights as they are given.
PAPER = {"robust": False, "row_standardize": False}


class Bench:
    """A fitted test's two statistics, for many samples (rows of y) at once.

    The rates are the shares of samples that a two-sided test rejects at 5%.
    """

    def __init__(self, w, X=None):
        any_y = generator("bench").normal(size=w.shape[0])
        estimator = None if X is None else LinearRegression()
        test = GQSpatialTest(w=w, estimator=estimator, **PAPER).fit(X, any_y)
        _, vectors = spectrum(w, test._order)
        self.w = w
        self.test = test
        self.gq = GoldfeldQuandt.build(vectors, test.blocks_, test._basis)
        self.moran = Moran.build(w, test._basis)

    def gq_rate(self, y):
        below = stats.f.cdf(self.gq.statistic(y), *self.test.df_)
        return np.mean((below <= 0.025) | (below >= 0.975))

    def moran_rate(self, y):
        low = ratio_quantile(self.moran.eigenvalues, 0.025)
        high = ratio_quantile(self.moran.eigenvalues, 0.975)
        morans = self.moran.statistic(y)
        return np.mean((morans <= low) | (morans >= high))


def sizes_on(setting, draws):
    """Rejection rates without dependence, for three sizes of map."""
    found = {}
    for n in (16, 25, 100):
        rng = generator("gq", setting, n)
        cells, w = make_lattice(n, "square" if setting == "rook" else "hexagon")
        y = 3 + rng.normal(size=(draws, n))
        features = None
        if setting == "row-standardised":
            w = standardized(w)
        elif setting == "4 nearest":
            w = nearest(Locations(rng.uniform(size=(n, 2))), 4)
        elif setting == "trend residuals":
            features = cells[["x", "y"]].to_numpy()
            y += features @ [2, -1]
        bench = Bench(w, features)
        found[f"GQ, n={n}"] = bench.gq_rate(y)
        found[f"Moran, n={n}"] = bench.moran_rate(y)
    return found


def powers_on(n, process, draws):
    """Exact and simulated power at 0.8 of each end of the parameter's range."""
    _, w = make_lattice(n)
    bench = Bench(w)
    found = {}
    ends = bench.test.delta_range(process)
    for sign, end in zip(("negative", "positive"), ends, strict=True):
        delta = 0.8 * end
        if process == "sar":
            to_errors = np.linalg.inv(np.eye(n) - delta * w.toarray())
        else:
            to_errors = np.eye(n) + delta * w.toarray()
        y = generator("gq", n, process, sign).normal(size=(draws, n)) @ to_errors.T
        for test, rate in (("gq", bench.gq_rate), ("moran", bench.moran_rate)):
            found[f"{sign}: {test}"] = bench.test.power(delta, process, test=test)
            found[f"{sign}: {test} simulated"] = rate(y)
    return found


@cache
def real_errors():
    return reference_data.residuals("lucas")[1]


def independent_errors(law, xy, rng):
    """A noisy fifth of the map has three times the deviation, a very noisy one 8."""
    n = len(xy)
    if law == "lognormal":
        return rng.lognormal(size=n)
    if law == "mostly zeros":
        return rng.permutation(np.arange(n) < n / 5) * rng.lognormal(size=n)
    if law == "real":
        return rng.choice(real_errors(), n)
    distance = np.hypot(*(xy - 0.3).T)
    noise = {"normal": 1, "noisy fifth": 3, "very noisy fifth": 8}[law]
    return np.where(distance <= np.quantile(distance, 0.2), noise, 1) * rng.normal(
        size=n
    )


def rejections(law, n, design, rho, draws):
    """Rates at 5% of the default test and of the exact laws, on scattered sites."""
    rng = generator("gq", law, n, design, rho)
    estimator = {
        "none": None,
        "OLS": LinearRegression(),
        "forest": RandomForestRegressor(10, random_state=0),
    }[design]
    test = GQSpatialTest(estimator=estimator)
    pvalues = []
    for _ in range(draws):
        xy = rng.uniform(size=(n, 2))
        X = np.column_stack([xy[:, 0], rng.lognormal(size=n), rng.normal(size=n)])
        w = standardized(nearest(Locations(xy), 5)).toarray()
        y = np.linalg.solve(np.eye(n) - rho * w, independent_errors(law, xy, rng))
        if design != "none":
            y += X.sum(axis=1)
        moran = test.fit(X, y, geometry=xy).moran_
        pvalues.append(
            [test.pvalue_, moran["pvalue"], test.exact_pvalue_, moran["exact_pvalue"]]
        )
    rates = np.mean(np.array(pvalues) <= 0.05, axis=0)
    return dict(zip(["GQ", "Moran", "GQ, F", "Moran, exact"], rates, strict=True))


def after_model(process, draws, n=25):
    """Rejection rates on the innovations of a fitted lag or error model."""
    rng = generator("gq", process)
    _, w = make_lattice(n)
    test = GQSpatialTest(w=w)
    pvalues = []
    for _ in range(draws):
        x = rng.uniform(size=n)
        y = make_dependent(w, process, 0.5, mean=2 + 3 * x, random_state=rng)
        test.fit(None, fit_spatial_model(process, y, x, as_libpysal(w)))
        pvalues.append([test.pvalue_, test.exact_pvalue_])
    by_flips, by_f = np.mean(np.array(pvalues) <= 0.05, axis=0)
    return {"GQ": by_flips, "GQ, F": by_f}


def default_size(draws=1000):
    cells = list(product(LAWS, (20, 49, 100), ("none", "OLS"), [0]))
    tabulate(rejections, cells, draws, ["errors", "n", "design", "rho"])


def default_power(draws=1000):
    cells = list(product(["normal", "lognormal"], (20, 49, 100), ["OLS"], [0.5]))
    tabulate(rejections, cells, draws, ["errors", "n", "design", "rho"])


def forest(draws=300):
    cells = list(product(["normal", "noisy fifth"], [100], ["forest"], (0, 0.5)))
    tabulate(rejections, cells, draws, ["errors", "n", "design", "rho"])


def size(draws=20000):
    tabulate(sizes_on, [(setting,) for setting in SETTINGS], draws, ["weights"], 4)


def power(draws=20000):
    cells = [(n, process) for n in (16, 25, 49) for process in ("sar", "sma")]
    tabulate(powers_on, cells, draws, ["n", "process"])


def approximate(draws=1000):
    tabulate(after_model, [("sar",), ("sem",)], draws, ["model"])


if __name__ == "__main__":
    main(__doc__, default_size, default_power, forest, approximate, size, power)
