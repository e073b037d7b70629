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


class Bench:
    """A fitted test's two statistics, for many samples (rows of y) at once."""

    def __init__(self, w, X=None):
        self.w, y = w, generator("bench").normal(size=w.shape[0])
        estimator = None if X is None else LinearRegression()
        self.test = test = GQSpatialTest(w=w, estimator=estimator).fit(X, y)
        self.gq = GoldfeldQuandt.build(
            spectrum(w, test._order)[1], test.blocks_, test._basis
        )
        self.moran = Moran.build(w, test._basis)

    def gq_rate(self, y):
        below = stats.f.cdf(self.gq.statistic(y), *self.test.df_)
        return np.mean(np.abs(below - 0.5) >= 0.475)

    def morans(self, y):
        u = y @ self.moran.directions
        return ((u @ self.moran.numerator) * u).sum(axis=1) / (u**2).sum(axis=1)

    def moran_rate(self, y):
        low, high = (ratio_quantile(self.moran.eigenvalues, p) for p in (0.025, 0.975))
        return np.mean((self.morans(y) <= low) | (self.morans(y) >= high))


def sizes_on(setting, draws):
    found = {}
    for n in (16, 25, 100):
        rng = generator("gq", setting, n)
        cells, w = make_lattice(n, "square" if setting == "rook" else "hexagon")
        xy, y = cells[["x", "y"]].to_numpy(), 3 + rng.normal(size=(draws, n))
        if setting == "row-standardised":
            w = standardized(w)
        if setting == "4 nearest":
            w = nearest(Locations(rng.uniform(size=(n, 2))), 4)
        trend = setting == "trend residuals"
        bench, y = Bench(w, xy if trend else None), y + trend * xy @ [2, -1]
        found |= {f"GQ, n={n}": bench.gq_rate(y), f"Moran, n={n}": bench.moran_rate(y)}
    return found


def powers_on(n, process, draws):
    """Exact and simulated power at 0.8 of each end of the parameter's range."""
    w = make_lattice(n)[1]
    bench, found = Bench(w), {}
    ends = bench.test.delta_range(process)
    for sign, end in zip(("negative", "positive"), ends, strict=True):
        delta, dense = 0.8 * end, w.toarray()
        spread = np.eye(n) + delta * dense
        if process == "sar":
            spread = np.linalg.inv(np.eye(n) - delta * dense)
        y = generator("gq", n, process, sign).normal(size=(draws, n)) @ spread.T
        for test, rate in (("gq", bench.gq_rate), ("moran", bench.moran_rate)):
            found[f"{sign}: {test}"] = bench.test.power(delta, process, test=test)
            found[f"{sign}: {test} simulated"] = rate(y)
    return found


def when_not_exact(setting, draws, n=25):
    rng, w, found = generator("gq", setting), make_lattice(n)[1], []
    test = GQSpatialTest(w=standardized(w), permutations=199, random_state=rng)
    for _ in range(draws):
        y, x = rng.lognormal(size=n), rng.uniform(size=n)
        if setting != "lognormal":
            y = make_dependent(w, setting, 0.5, mean=2 + 3 * x, random_state=rng)
            y = fit_spatial_model(setting, y, x, as_libpysal(w))
        found.append([test.fit(None, y).pvalue_, test.permutation_pvalue_])
    return dict(
        zip(["F", "permutation"], np.mean(np.array(found) <= 0.05, 0), strict=True)
    )


SETTINGS = ["hexagons", "rook", "row-standardised", "4 nearest", "trend residuals"]


def size(draws=20000):
    tabulate(sizes_on, [(setting,) for setting in SETTINGS], draws, ["weights"], 4)


def power(draws=20000):
    cells = [(n, process) for n in (16, 25, 49) for process in ("sar", "sma")]
    tabulate(powers_on, cells, draws, ["n", "process"])


def approximate(draws=2000):
    tabulate(when_not_exact, [("lognormal",), ("sar",), ("sem",)], draws, ["setting"])


if __name__ == "__main__":
    main(__doc__, size, power, approximate)
