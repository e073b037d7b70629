"""Size and power of the GQ test: python -m tests.simulations.gq"""

import numpy as np
from scipy import stats
from sklearn.linear_model import LinearRegression

from skspatial import GQSpatialTest
from skspatial._inputs import Locations, nearest
from skspatial.autocorrelation._quadratic import ratio_quantile
from skspatial.autocorrelation._spectrum import spectrum
from skspatial.autocorrelation._statistics import GoldfeldQuandt, Moran
from skspatial.datasets import make_dependent, make_lattice
from tests.simulations.scan import as_libpysal, fit_spatial_model
from tests.simulations.tools import generator, main, standardized, tabulate

SETTINGS = ["hexagons", "rook", "row-standardised", "4 nearest", "trend residuals"]


class Bench:
    """A fitted test's two statistics, for many samples (rows of y) at once.

    The rates are the shares of samples that a two-sided test rejects at 5%.
    """

    def __init__(self, w, X=None):
        any_y = generator("bench").normal(size=w.shape[0])
        estimator = None if X is None else LinearRegression()
        test = GQSpatialTest(w=w, estimator=estimator).fit(X, any_y)
        _, vectors = spectrum(w, test._order)
        self.w = w
        self.test = test
        self.gq = GoldfeldQuandt.build(vectors, test.blocks_, test._basis)
        self.moran = Moran.build(w, test._basis)

    def gq_rate(self, y):
        below = stats.f.cdf(self.gq.statistic(y), *self.test.df_)
        return np.mean((below <= 0.025) | (below >= 0.975))

    def morans(self, y):
        u = y @ self.moran.directions
        return ((u @ self.moran.numerator) * u).sum(axis=1) / (u**2).sum(axis=1)

    def moran_rate(self, y):
        low = ratio_quantile(self.moran.eigenvalues, 0.025)
        high = ratio_quantile(self.moran.eigenvalues, 0.975)
        morans = self.morans(y)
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


def when_not_exact(setting, draws, n=25):
    """Rejection rates on lognormal values, or after a fitted lag or error model."""
    rng = generator("gq", setting)
    _, w = make_lattice(n)
    test = GQSpatialTest(w=standardized(w), permutations=199, random_state=rng)
    pvalues = []
    for _ in range(draws):
        y = rng.lognormal(size=n)
        x = rng.uniform(size=n)
        if setting != "lognormal":
            y = make_dependent(w, setting, 0.5, mean=2 + 3 * x, random_state=rng)
            y = fit_spatial_model(setting, y, x, as_libpysal(w))
        test.fit(None, y)
        pvalues.append([test.pvalue_, test.permutation_pvalue_])
    by_f, by_permutation = np.mean(np.array(pvalues) <= 0.05, axis=0)
    return {"F": by_f, "permutation": by_permutation}


def size(draws=20000):
    tabulate(sizes_on, [(setting,) for setting in SETTINGS], draws, ["weights"], 4)


def power(draws=20000):
    cells = [(n, process) for n in (16, 25, 49) for process in ("sar", "sma")]
    tabulate(powers_on, cells, draws, ["n", "process"])


def approximate(draws=2000):
    tabulate(when_not_exact, [("lognormal",), ("sar",), ("sem",)], draws, ["setting"])


if __name__ == "__main__":
    main(__doc__, size, power, approximate)
