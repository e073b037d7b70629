"""Size and power of the multiscale search: python -m tests.simulations.multiscale"""

from dataclasses import replace

import numpy as np
from sklearn.linear_model import LinearRegression

from skspatial._inputs import Locations
from skspatial.scan._options import metric_windows, read_settings
from skspatial.scan._search.scanner import Scanner
from skspatial.scan._statistics import Data, Mean, Variance
from tests import reference_data
from tests.plain import PlainMeanScan
from tests.simulations.scan import SCANS, rejects
from tests.simulations.tools import generator, main, tabulate

ROWS = 2000


def sites(n=ROWS):
    return reference_data.lucas(n)[["x", "y"]].to_numpy()


def sizes(name, tested, draws, xy=None):
    xy = sites(1000) if xy is None else xy
    rng = generator("multiscale", name, tested)
    found = []
    options = {"search": "multiscale", "permutations": 99}
    if tested == "OLS on x, y":
        options |= {"features": xy, "estimator": LinearRegression()}
    for _ in range(draws):
        y = rng.normal(size=len(xy)) if "OLS" in tested else rng.lognormal(size=len(xy))
        found.append(rejects(name, xy, y, rng, **options))
    return {"size": np.mean(found)}


class Search:
    """A search whose windows are ordered once, with its critical value at 5%."""

    def __init__(self, name, xy, multiscale):
        self.subject = name
        values = generator(name).normal(size=len(xy))
        scan = PlainMeanScan(permutations=4999, n_jobs=1)
        settings = replace(read_settings(scan, len(xy)), multiscale=multiscale)
        self.scanner = Scanner(metric_windows(scan, Locations(xy))[0], values, settings)
        self.critical = np.quantile(self.scan(values).null, 0.95)
        self.scanner.settings = replace(settings, permutations=1)

    def scan(self, values):
        sample = {"mean": Mean, "variance": Variance}[self.subject]().sample(
            Data(values), self.scanner.rows
        )
        return self.scanner.scan(sample, 0)


def planted(name, xy, size, rng):
    """Return normal values with a circle whose expected score is about 10."""
    inside = np.hypot(*(xy - rng.choice(xy)).T).argsort()[:size]
    values = rng.normal(size=len(xy))
    strength = 4.4 / np.sqrt(size * (1 - size / len(xy)))
    if name == "mean":
        values[inside] += strength
    else:
        values[inside] *= np.exp(strength / np.sqrt(2) * (1 - strength / 6))
    return values


def powers(name, size, draws):
    xy = sites()
    rng = generator("power", name, size)
    searches = {"exact": Search(name, xy, False), "multiscale": Search(name, xy, True)}
    found = []
    for _ in range(draws):
        values = planted(name, xy, size, rng)
        found.append(
            [s.scan(values).scores.max() > s.critical for s in searches.values()]
        )
    return dict(zip(searches, np.mean(found, axis=0), strict=True))


def memberships(shift, draws, n=400):
    """Set membership() beside the share of new samples whose cluster holds each row."""
    rng = generator("membership", shift)
    xy = rng.uniform(size=(n, 2))
    truth = np.hypot(*(xy - 0.4).T) < 0.2
    scan = PlainMeanScan(alternative="high", permutations=1, n_jobs=1, random_state=rng)
    hits = np.zeros(n)
    shares = []
    for draw in range(10 * draws):
        hits[scan.fit(xy, rng.normal(size=n) + shift * truth).members_[0]] += 1
        if draw < draws:
            shares.append(scan.membership(30))
    both = {"new samples": hits / (10 * draws), "membership": np.mean(shares, axis=0)}
    return {
        f"{source}, {side}": values[rows].mean()
        for side, rows in (("inside", truth), ("outside", ~truth))
        for source, values in both.items()
    }


def size(draws=1500):
    cells = [
        (name, tested) for name in SCANS for tested in ("lognormal", "OLS on x, y")
    ]
    tabulate(sizes, cells, draws, ["scan", "tested"])


def power(draws=600):
    cells = [(name, size) for name in SCANS for size in (10, 50, 300, 900)]
    tabulate(powers, cells, draws, ["scan", "rows"], 2)


def membership(draws=40):
    tabulate(memberships, [(0.6,), (1.0,), (2.0,)], draws, ["shift"], 2)


if __name__ == "__main__":
    main(__doc__, size, power, membership)
