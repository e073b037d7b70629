"""Clusters in a slope: python -m tests.simulations.slopes [STUDY ...]

The rows are 1,000 Lucas sales, and x is their standardised log area.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from skspatial import ClusterRegression, ComparablesRegression, SlopeScan, diagnose
from skspatial.datasets import make_dependent
from tests import reference_data
from tests.simulations.errors import draw_errors, sales
from tests.simulations.robust import QUICK, circle
from tests.simulations.tools import generator, least_squares, main, markdown, tabulate

NUISANCES = [
    "none",
    "level cluster",
    "noisy fifth",
    "fanning noise",
    "bend",
    "error process",
]
DISTRICT = 100


def with_nuisance(nuisance, law, rng):
    """Return a y whose slope is the same everywhere."""
    _, xy, x, links = sales()
    errors = draw_errors(law, len(x), rng)
    if nuisance == "level cluster":
        errors += 1.5 * circle(xy, DISTRICT, rng)
    if nuisance == "noisy fifth":
        errors *= np.where(circle(xy, len(x) // 5, rng), 3, 1)
    if nuisance == "fanning noise":
        errors *= np.exp(x / 2)
    if nuisance == "bend":
        errors += 0.3 * x**2
    if nuisance == "error process":
        errors = make_dependent(links, "sem", 0.6, mean=0 * x, errors=errors)
    return x + errors


def with_slope(gap, law, rng):
    """Return a y whose slope is higher in a district, at the same level."""
    _, xy, x, _ = sales()
    inside = circle(xy, DISTRICT, rng)
    tilt = gap * inside * (x - x[inside].mean())
    return x + tilt + draw_errors(law, len(x), rng), inside


def scan_of_ols(y, rng):
    X = sales()[0]
    return SlopeScan(random_state=rng, **QUICK).fit(X, ClusterRegression().fit(X, y))


def prototype_pvalue(y, rng, permutations=199):
    """The plainest form of the statistic: no curve, and every window added up."""
    _, xy, x, _ = sales()
    n = len(x)
    _, nearest = KDTree(xy).query(xy, n // 4)

    def local(values, count):
        return values[nearest[:, :count]].mean(axis=1)

    def in_noise(values):
        squares = values**2
        return values / np.sqrt(local(squares, 50) + 0.1 * squares.mean())

    lever = np.tanh(in_noise(x - local(x, 20)))
    lever -= local(lever, 20)
    design = np.column_stack([np.ones(n), x])
    sizes = np.arange(1, n // 4 + 1)

    def statistic(errors):
        left = least_squares(design, errors)
        left -= np.median(left)
        scores = least_squares(design, np.tanh(left / np.sqrt(np.mean(left**2))))
        terms = in_noise(scores - local(scores, 20)) * lever
        sums = ((terms - terms.mean()) / terms.std())[nearest].cumsum(axis=1)
        return (sums**2 / (sizes * (n - sizes)))[:, 1:].max()

    residuals = least_squares(design, y)
    null = [statistic(rng.permutation(residuals)) for _ in range(permutations)]
    return (1 + np.sum(null >= statistic(residuals))) / (1 + permutations)


def false_alarms(nuisance, draws):
    shares = {}
    for law in ("normal", "Lucas", "junk"):
        rng = generator("slope size", nuisance, law)
        scans = (
            scan_of_ols(with_nuisance(nuisance, law, rng), rng) for _ in range(draws)
        )
        shares[law] = np.mean([scan.pvalue_ <= 0.05 for scan in scans])
    return shares


def powers(law, gap, draws):
    """An interval covers if it holds the true gap in slopes of the rows reported."""
    rng = generator("slope power", law, gap)
    x = sales()[2]
    rows = []
    for _ in range(draws):
        y, inside = with_slope(gap, law, rng)
        scan = scan_of_ols(y, rng)
        row = {"ours": scan.pvalue_ <= 0.05}
        row["prototype"] = prototype_pvalue(y, rng) <= 0.05
        if scan.n_clusters_:
            tilt = gap * inside * (x - x[inside].mean())
            found = scan.labels_ == 0
            own, others = (np.polyfit(x[m], tilt[m], 1)[0] for m in (found, ~found))
            low, high = scan.clusters_.loc[0, ["effect_lower", "effect_upper"]]
            row["covered"] = low <= own - others <= high
        rows.append(row)
    return pd.DataFrame(rows, dtype=float).mean().to_dict()


def noisy_predictions(name, draws):
    """False alarms along a prediction that is out of fold, or made of neighbours."""
    rng = generator("slope of a prediction", name)
    X = sales()[0]
    if name == "nearest sales":
        X = X[["geometry"]].join(X.get_coordinates())
    nuisance, estimator = {
        "nearest sales": ("error process", KNeighborsRegressor()),
        "boosting": ("bend", HistGradientBoostingRegressor(max_iter=40)),
        "error model": ("error process", ClusterRegression(dependence="error")),
        "comparables": ("error process", ComparablesRegression(n_jobs=1)),
    }[name]
    pvalues = []
    for draw in range(draws):
        y = with_nuisance(nuisance, ("normal", "Lucas")[draw % 2], rng)
        scan = SlopeScan(estimator=estimator, random_state=rng, **QUICK)
        pvalues.append(scan.fit(X, y).pvalue_)
    return {"false alarms": np.mean(np.array(pvalues) <= 0.05)}


def named(law, draws):
    """How often diagnose names a slope of 0.9 deviations."""
    rng = generator("slope named", law)
    options = {"estimator": LinearRegression(), "n_jobs": 1, "random_state": rng}
    faults = []
    for _ in range(draws):
        with warnings.catch_warnings(action="ignore"):
            found = diagnose(with_slope(0.9, law, rng)[0], sales()[0], **options)
        faults.append(found.fault)
    return pd.Series(faults).value_counts(normalize=True).to_dict()


def slope_gap(x, errors, rows):
    own, rest = (np.polyfit(x[part], errors[part], 1)[0] for part in (rows, ~rows))
    return own - rest


def on_other_half(split):
    """Scan boosting's errors in half of King, and measure the slopes in the other."""
    X, y = reference_data.sales("king")
    X = X.join(X.get_coordinates())
    one, other = np.array_split(generator("halves", split).permutation(len(y)), 2)
    boosting = HistGradientBoostingRegressor(random_state=0)
    scan = SlopeScan(estimator=boosting, random_state=0).fit(X.iloc[one], y[one])
    unseen = X.iloc[other]
    predicted = scan.estimator_.predict(unseen.drop(columns="geometry"))
    errors = y[other].to_numpy() - predicted
    xy = unseen.to_crs(32610).get_coordinates()
    near = KDTree(xy).query(xy, 20)[1]
    local = [values - values[near].mean(axis=1) for values in (predicted, errors)]
    labels = scan.predict(unseen)
    table = scan.clusters_.loc[: scan.n_clusters_ - 1, ["n_obs", "contrast", "effect"]]
    for label in table.index:
        table.loc[label, "other half"] = slope_gap(predicted, errors, labels == label)
        table.loc[label, "among neighbours"] = slope_gap(*local, labels == label)
    return table


def halves(draws=12):
    """Give each cluster, and the means with each turned so that it is high."""
    found = pd.concat([on_other_half(split) for split in range(draws)])
    print(markdown(found))
    turned = found.drop(columns="n_obs").mul(np.sign(found["contrast"]), axis=0)
    table = turned.agg(["mean", "sem"])
    table.loc["same sign"] = (turned > 0).mean()
    print(markdown(table))


def size(draws=300):
    tabulate(false_alarms, [(each,) for each in NUISANCES], draws, ["beside"])


def power(draws=200):
    cells = [(law, gap) for law in ("normal", "Lucas") for gap in (0.5, 0.7)]
    tabulate(powers, cells, draws, ["errors", "gap"], 2)


def predictions(draws=200):
    cells = [("boosting",), ("error model",), ("comparables",), ("nearest sales",)]
    tabulate(noisy_predictions, cells, draws, ["model"])


def diagnosis(draws=100):
    tabulate(named, [("normal",), ("Lucas",)], draws, ["errors"], 2)


if __name__ == "__main__":
    main(__doc__, size, power, predictions, diagnosis, halves)
