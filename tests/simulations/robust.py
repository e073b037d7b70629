"""The robust scans beside the plain ones: python -m tests.simulations.robust"""

import contextlib
import io

import numpy as np
import pandas as pd
import spreg
from sklearn.linear_model import LinearRegression

from tests import reference_data
from tests.simulations import space_time
from tests.simulations.errors import CITIES, LAWS, draw_errors
from tests.simulations.scan import SCANS, district_design
from tests.simulations.tools import generator, main, tabulate

KINDS = {"plain": False, "robust": True}
QUICK = {
    "max_cluster_size": 0.25,
    "permutations": 199,
    "early_stopping": True,
    "secondary": None,
    "n_jobs": 1,
}
DISTRICT = 60
NULLS = ["values", "district dummies", "precision", "dates", "panel"]


def lucas_sites(n=1000):
    return reference_data.lucas(n)[["x", "y"]].to_numpy()


def fit(subject, robust, X, y, rng, options=None, **fit_params):
    scan = SCANS[subject](robust=robust, random_state=rng, **QUICK | (options or {}))
    return scan.fit(X, y, **fit_params)


def circle(xy, size, rng):
    inside = np.zeros(len(xy), dtype=bool)
    inside[np.hypot(*(xy - rng.choice(xy)).T).argsort()[:size]] = True
    return inside


def planted(subject, law, xy, rng, shift=2 / 3):
    """Raise a district's mean, or its deviation by 1.8. Junk is not scaled with it."""
    inside = circle(xy, DISTRICT, rng)
    values = draw_errors(law, len(xy), rng)
    if subject == "mean":
        return values + shift * inside, inside
    return np.where(inside & (values > -7), 1.8 * values, values), inside


def is_hit(scan, inside):
    found = scan.labels_ == 0
    return (found & inside).sum() > 0.3 * (found | inside).sum()


def powers(subject, law, draws, xy=None):
    """The share of draws whose first cluster is significant, and is the district."""
    xy = lucas_sites() if xy is None else xy
    rng = generator("robust power", subject, law)
    hits = []
    for _ in range(draws):
        values, inside = planted(subject, law, xy, rng)
        scans = [fit(subject, robust, xy, values, rng) for robust in KINDS.values()]
        hits.append([is_hit(scan, inside) for scan in scans])
    return dict(zip(KINDS, np.mean(hits, axis=0), strict=True))


def panel_model(errors, rng):
    """Return 36 units in six years, with effects and variances of their own."""
    frame, w, x, _ = space_time.panel(rng)
    effects = 2 * frame["x"] + np.tile(3 * rng.normal(size=36), 6)
    y = effects + x[:, 0] + (0.5 + frame["y"] / 5) * errors[: len(frame)]
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(divide="ignore"):
        return frame, spreg.PanelFE(y.to_numpy()[:, None], x, w)


def null_sample(tested, errors, xy, rng):
    """Return X, y, the scan's options and its fit parameters, with no cluster."""
    if tested == "district dummies":
        X = district_design(xy, rng)
        options = {"estimator": LinearRegression()}
        return X, 2 + 3 * X[:, 0] + errors, options, {"geometry": xy}
    if tested == "precision":
        precision = rng.lognormal(size=len(xy)) * np.exp(np.sign(xy[:, 0] - xy[0, 0]))
        return xy, errors / np.sqrt(precision), {}, {"precision": precision}
    if tested == "dates":
        X = pd.DataFrame(xy, columns=["x", "y"])
        X["year"] = 2001 + rng.integers(4, size=len(xy))
        return X, errors, {"time": "year"}, {}
    if tested == "panel":
        return *panel_model(errors, rng), {"time": "year"}, {}
    return xy, errors, {}, {}


def sizes(tested, law, draws, xy=None):
    """The share of false alarms. "real" errors are the cities' and junk in turn."""
    xy = lucas_sites(400) if xy is None else xy
    rng = generator("robust size", tested, law)
    subjects = ["mean"] if tested == "precision" else list(SCANS)
    laws = [*CITIES, "junk"] if law == "real" else [law]
    rejections = []
    for draw in range(draws):
        errors = draw_errors(laws[draw % len(laws)], len(xy), rng)
        X, y, options, fit_params = null_sample(tested, errors, xy, rng)
        row = {}
        for subject in subjects:
            for name, robust in KINDS.items():
                scan = fit(subject, robust, X, y, rng, options, **fit_params)
                row[f"{subject}, {name}"] = scan.pvalue_ <= 0.05
        rejections.append(row)
    return pd.DataFrame(rejections).mean().to_dict()


def noisy_fifth(law, draws, xy=None):
    """False alarms in the mean, when a fifth of the map is three times as noisy.

    It is stretched about its median, so that its typical error stays the same.
    """
    xy = lucas_sites() if xy is None else xy
    rng = generator("noisy fifth", law)
    rows = []
    for _ in range(draws):
        scale = np.where(circle(xy, len(xy) // 5, rng), 3, 1)
        errors = draw_errors(law, len(xy), rng)
        values = scale * (errors - np.median(errors))
        scans = (fit("mean", kind, xy, values, rng) for kind in KINDS.values())
        rows.append([scan.pvalue_ <= 0.05 for scan in scans])
    return dict(zip(KINDS, np.mean(rows, axis=0), strict=True))


def noisy_period(law, draws):
    """False alarms in the mean, when one year in six is five times as noisy."""
    rng = generator("noisy period", law)
    X = pd.DataFrame(lucas_sites(400), columns=["x", "y"])
    rows = []
    for _ in range(draws):
        X["year"] = 2001 + rng.integers(6, size=len(X))
        errors = draw_errors(law, len(X), rng)
        values = np.where(X["year"] == 2003, 5, 1) * (errors - np.median(errors))
        options = {"time": "year"}
        scans = (fit("mean", kind, X, values, rng, options) for kind in KINDS.values())
        rows.append([scan.pvalue_ <= 0.05 for scan in scans])
    return dict(zip(KINDS, np.mean(rows, axis=0), strict=True))


def few_rows(law, draws):
    """The share of draws in which a few adjacent rows of 400 are the first cluster."""
    xy = lucas_sites(400)
    rng = generator("few rows", law)
    shares = {}
    for size, shift in [(4, 4), (6, 3), (10, 2)]:
        hits = []
        for _ in range(draws):
            inside = circle(xy, size, rng)
            values = draw_errors(law, len(xy), rng) + shift * inside
            scan = fit("mean", True, xy, values, rng, {"max_cluster_size": 0.5})
            hits.append(is_hit(scan, inside))
        shares[f"{size} rows up by {shift}"] = np.mean(hits)
    return shares


def serial_errors(correlation, law, rng, periods=6, units=36):
    """Return a stationary AR(1) in each unit, period by period."""
    errors = draw_errors(law, (periods + 20) * units, rng).reshape(-1, units)
    for period in range(1, len(errors)):
        errors[period] += correlation * errors[period - 1]
    return errors[-periods:].ravel()


def serial_panels(tested, correlation, law, draws, **options):
    """False alarms in a panel whose errors carry over from one year to the next."""
    rng = generator("serial panel", tested, correlation, law)
    rows = []
    for _ in range(draws):
        errors = serial_errors(correlation, law, rng)
        frame, y = panel_model(errors, rng)
        if tested == "values":
            y = errors
        plain, mean, variance = (
            fit(subject, robust, frame, y, rng, {"time": "year"} | options)
            for subject, robust in (("mean", False), ("mean", True), ("variance", True))
        )
        rows.append(
            {
                "mean, plain": plain.pvalue_ <= 0.05,
                "mean, robust": mean.pvalue_ <= 0.05,
                "variance, robust": variance.pvalue_ <= 0.05,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def false_seconds(shift, law, draws, xy=None):
    """How often the baseline rule adds a cluster that lies mostly outside the one."""
    xy = lucas_sites() if xy is None else xy
    rng = generator("false second", shift, law)
    options = {"secondary": "baseline", "max_cluster_size": 0.5}
    rows = []
    for _ in range(draws):
        values, inside = planted("mean", law, xy, rng, shift)
        row = []
        for robust in KINDS.values():
            later = fit("mean", robust, xy, values, rng, options).members_[1:]
            row.append(any(inside[members].mean() < 0.5 for members in later))
        rows.append(row)
    return dict(zip(KINDS, np.mean(rows, axis=0), strict=True))


def power(draws=400):
    cells = [(subject, law) for subject in SCANS for law in LAWS]
    tabulate(powers, cells, draws, ["scan", "errors"], 2)


def size(draws=2000):
    cells = [(tested, "real") for tested in NULLS]
    tabulate(sizes, cells, draws, ["tested", "errors"])


def noise(draws=800):
    tabulate(noisy_fifth, [(law,) for law in LAWS], draws, ["errors"])
    tabulate(noisy_period, [(law,) for law in LAWS], draws, ["errors"])


def small(draws=400):
    tabulate(few_rows, [(law,) for law in LAWS], draws, ["errors"], 2)


def panels(draws=800):
    cells = [
        (tested, 0.8, law)
        for tested in ("fixed effects", "values")
        for law in ("normal", "junk")
    ]
    cells.append(("fixed effects", 0.0, "normal"))
    tabulate(serial_panels, cells, draws, ["tested", "AR(1)", "errors"])


def seconds(draws=200):
    cells = [(shift, law) for shift in (2 / 3, 3.0) for law in ("normal", "junk")]
    tabulate(false_seconds, cells, draws, ["shift", "errors"], 2)


if __name__ == "__main__":
    main(__doc__, power, size, noise, small, panels, seconds)
