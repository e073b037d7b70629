"""The size and power of CountScan and of diagnose on counts and classes.

python -m tests.simulations.counts [size] [power] [prototype] [--draws N]
"""

import warnings

import geopandas as gpd
import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from skspatial import CountScan, diagnose
from tests.simulations import count_prototype, worlds
from tests.simulations.tools import generator, main, tabulate

MAPS = list(worlds.CHOICES["map"])
KINDS = [
    "raw counts",
    "sparse counts",
    "sparse counts, district dummies",
    "overdispersed",
    "overdispersed, lognormal",
    "overdispersed shares",
    "logit",
    "rare logit",
    "PoissonRegressor",
    "balanced LogisticRegression",
    "boosting",
]
PLANTED = [("sparse counts", 1.0), ("overdispersed", 0.5), ("logit", 1.5)]


def make_world(kind, rng, *, map_name=None, planted=0.0, n=500):
    """Return X, y and the scan's other arguments, for a model that is sound.

    The population is uneven and densest in one place, and a feature is smooth in space.
    ``planted`` is added to the log mean or odds of the tenth of the rows about one.
    """
    xy = worlds.CHOICES["map"][map_name or rng.choice(MAPS)](rng, n)
    X = gpd.GeoDataFrame(
        {"size": rng.normal(size=n), **worlds.access(rng, xy)},
        geometry=gpd.points_from_xy(*xy.T),
    )
    from_centre = np.hypot(*(xy - xy[rng.integers(n)]).T)
    people = np.exp(-2 * from_centre / np.median(from_centre) + rng.normal(0, 0.7, n))
    people /= people.mean()
    distances = np.hypot(*(xy - xy[rng.integers(n)]).T)
    effects = planted * (distances <= np.quantile(distances, 0.1))
    design = sm.add_constant(X[["size", "access"]].to_numpy())
    signal = design @ [-0.3, 0.3, 1] + effects

    if kind == "raw counts":
        y = rng.poisson(0.5 * people * np.exp(effects))
        return X, y, {"exposure": people}, None
    if kind == "overdispersed shares":
        trials = 1 + rng.poisson(60 * people)
        chances = rng.beta(30 * expit(signal - 1), 30 * expit(1 - signal))
        successes = rng.binomial(trials, chances)
        outcomes = np.column_stack([successes, trials - successes])
        return X, sm.GLM(outcomes, design, sm.families.Binomial()).fit(), {}, None
    if "ogi" in kind or kind == "boosting":
        odds = 2 * signal - effects - (3.5 if kind == "rare logit" else 1)
        y = rng.random(n) < expit(odds)
        if kind == "boosting":
            return X, y, {}, HistGradientBoostingClassifier(max_iter=30)
        if kind == "balanced LogisticRegression":
            return X, y, {}, LogisticRegression(class_weight="balanced")
        return X, sm.GLM(y * 1.0, design, sm.families.Binomial()).fit(), {}, None

    means = people * np.exp(signal)
    means *= (20 if "overdispersed" in kind else 0.5) / means.mean()
    if kind == "overdispersed":
        means *= rng.gamma(5, 0.2, n)
    elif kind == "overdispersed, lognormal":
        means *= rng.lognormal(0, 0.43, n)
    y = rng.poisson(means)
    if kind == "PoissonRegressor":
        return X, y, {"exposure": people}, PoissonRegressor()
    if "dummies" in kind:
        districts = worlds.districts(rng, xy)["district"]
        dummies = districts.codes[:, None] == np.unique(districts.codes)[1:]
        design = np.hstack([design, dummies])
    model = sm.GLM(y, design, sm.families.Poisson(), exposure=people)
    return X, model.fit(maxiter=25), {}, None


def rejections(kind, planted, draws, permutations=99, with_diagnose=True):
    rng = generator(kind, planted)
    options = {"permutations": permutations, "secondary": None, "n_jobs": 1}
    scans, faults = [], []
    for seed in range(draws):
        with warnings.catch_warnings(action="ignore"):
            X, y, given, estimator = make_world(kind, rng, planted=planted)
            if with_diagnose and not given:
                found = diagnose(
                    y, X, estimator=estimator, scan_params=options, random_state=seed
                )
                faults.append(found.fault in ("regimes", "dependence"))
                scan = found.mean_scan
            else:
                scan = CountScan(estimator=estimator, random_state=seed, **options)
                scan.fit(X, y, **given)
        scans.append(scan.pvalue_ <= 0.05)
    return {"scan": np.mean(scans), "spatial fault": np.mean(faults or np.nan)}


def size(draws=600):
    tabulate(rejections, [(kind, 0.0) for kind in KINDS], draws, ["model", "planted"])


def beside_the_prototype(kind, planted, draws, permutations=99):
    """Return the power of both scans on the same worlds."""
    rng = generator("prototype", kind, planted)
    scan = CountScan(permutations=permutations, secondary=None, n_jobs=1)
    pairs = []
    for seed in range(draws):
        with warnings.catch_warnings(action="ignore"):
            X, fit, _, _ = make_world(kind, rng, planted=planted)
            ours = scan.set_params(random_state=seed).fit(X, fit).pvalue_
            xy = X.get_coordinates().to_numpy()
            pairs.append([ours, count_prototype.pvalue(fit, xy, permutations, rng)])
    ours, prototype = np.transpose(pairs) <= 0.05
    return {
        "CountScan": ours.mean(),
        "prototype": prototype.mean(),
        "error of the gap": np.std(1.0 * ours - prototype) / np.sqrt(draws),
    }


def power(draws=200):
    tabulate(rejections, PLANTED, draws, ["model", "planted"])


def prototype(draws=300):
    tabulate(beside_the_prototype, PLANTED, draws, ["model", "planted"])


if __name__ == "__main__":
    main(__doc__, size, power, prototype)
