"""The size and power of CountScan and of diagnose on counts and classes.

python -m tests.simulations.counts [STUDY ...] [--draws N]
"""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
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
    "raw counts, uneven rates",
    "visits to sites that differ",
    "visits that differ",
    "dated visits, with a rise",
    "cases alone, with a trend and a pattern",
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


def make_visits(kind, sites, effects, rng):
    """Visit each site 2 to 11 times, or in each of six years. Any effect is in two."""
    n = len(sites)
    own_rates = rng.lognormal(0, 0.5, n)
    if "visits" in kind and "dated" not in kind:
        site = np.arange(n).repeat(rng.integers(2, 12, n))
        rates = own_rates[site] if "sites" in kind else rng.gamma(3, 1 / 3, len(site))
        X = sites.iloc[site].reset_index(drop=True)
        y = rng.poisson(3 * rates * np.exp(0.3 * X["size"] + effects[site]))
        fit = sm.GLM(y, sm.add_constant(X[["size"]]), sm.families.Poisson()).fit()
        return X, fit, {}, None
    site, year = np.divmod(np.arange(6 * n), 6)
    X = sites.iloc[site].reset_index(drop=True).assign(year=year)
    rates = own_rates[site] * np.exp(0.2 * year + effects[site] * (year >= 4))
    if "alone" in kind:
        cases = rng.poisson(0.4 * rates * np.exp(2 * X["access"]))
        return X.loc[X.index.repeat(cases)].reset_index(drop=True), None, {}, None
    y = rng.poisson(2 * rates * rng.gamma(10, 0.1, 6 * n))
    return X, y, {"exposure": np.ones(6 * n)}, None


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
    if kind == "raw counts, uneven rates":
        y = rng.poisson(20 * people * np.exp(effects) * rng.gamma(10, 0.1, n))
        return X, y, {"exposure": people}, None
    if "visits" in kind or "alone" in kind:
        return make_visits(kind, X[:100], effects[:100], rng)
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
        return X, y, {"exposure": people}, PoissonRegressor(alpha=0)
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
            if with_diagnose and "year" not in X:
                settings = {"scan_params": options, "random_state": seed, **given}
                found = diagnose(y, X, estimator=estimator, **settings)
                faults.append(found.fault in ("regimes", "dependence"))
                scan = found.mean_scan
            else:
                scan = CountScan(estimator=estimator, random_state=seed, **options)
                scan.set_params(time="year" if "year" in X else None)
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


def one_area(expected, alpha, draws):
    """How often one of 200 areas, with five times the risk, is the first cluster."""
    rng = generator("one area", expected, alpha)
    found = []
    for _ in range(draws):
        xy, means = rng.uniform(size=(200, 2)), expected * rng.lognormal(0, 0.5, 200)
        means[0] = expected
        risks = rng.gamma(1 / alpha, alpha, 200) if alpha else np.ones(200)
        risks[0] = 5
        y = rng.poisson(means * risks)
        row = {}
        for name, overdispersion in {"default": True, "SaTScan's law": False}.items():
            scan = CountScan(overdispersion=overdispersion, permutations=99, n_jobs=1)
            scan.set_params(secondary=None, random_state=rng)
            row[name] = scan.fit(xy, y, exposure=means).labels_[0] == 0
        found.append(row)
    return pd.DataFrame(found).mean().to_dict()


def coverage(risk, alpha, cases, draws):
    """How often a significant cluster's interval holds the risk of its own rows."""
    rng = generator("risk", risk, alpha, cases)
    scan = CountScan(permutations=99, secondary=None, n_jobs=1, random_state=rng)
    covered = []
    for _ in range(draws):
        xy, people = rng.uniform(size=(200, 2)), rng.lognormal(0, 0.7, 200)
        distances = np.hypot(*(xy - xy[0]).T)
        rates = np.where(distances <= np.quantile(distances, 0.1), risk, 1.0)
        means = cases * people * rates / (people @ rates)
        noise = rng.gamma(1 / alpha, alpha, 200) if alpha else 1
        inside = scan.fit(xy, rng.poisson(means * noise), exposure=people).labels_ == 0
        if inside.any():
            own, other = (means[r].sum() / people[r].sum() for r in (inside, ~inside))
            lower, upper = scan.clusters_.loc[0, ["effect_lower", "effect_upper"]]
            covered.append(lower <= own / other <= upper)
    return {"covers": np.mean(covered), "found": len(covered) / draws}


def power(draws=200):
    dated = [(KINDS[4], 1.0), (KINDS[5], 1.0)]
    tabulate(rejections, PLANTED + dated, draws, ["model", "planted"])
    cells = [(5, 0), (20, 0), (100, 0), (20, 0.05)]
    tabulate(one_area, cells, draws, ["expected", "alpha"], 2)


def effects(draws=300):
    cells = [(1.5, 2000), (2, 400), (5, 100), (20, 50), (100, 50), (100, 2000)]
    cells = [(risk, alpha, cases) for risk, cases in cells for alpha in (0, 0.1)]
    tabulate(coverage, cells, draws, ["relative risk", "alpha", "cases"], 2)


def prototype(draws=300):
    tabulate(beside_the_prototype, PLANTED, draws, ["model", "planted"])


if __name__ == "__main__":
    main(__doc__, size, power, effects, prototype)
