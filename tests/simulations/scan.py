"""Size and power of the scans: python -m tests.simulations.scan"""

import contextlib
import io
import warnings

import numpy as np
import spreg
from sklearn.linear_model import LinearRegression, Ridge

from skspatial._inputs import to_libpysal
from skspatial.datasets import make_dependent, make_errors, make_lattice
from tests.plain import PlainMeanScan, PlainVarianceScan
from tests.simulations.tools import generator, least_squares, main, tabulate

SCANS = {"mean": PlainMeanScan, "variance": PlainVarianceScan}


def rejects(name, xy, y, rng, features=None, **options):
    """Early stopping leaves the decision at 5% as it is."""
    fit = {"precision": options.pop("precision")} if "precision" in options else {}
    scan = SCANS[name](
        secondary=None, early_stopping=True, random_state=rng, n_jobs=1, **options
    )
    X = xy if features is None else features
    return scan.fit(X, y, geometry=xy, **fit).pvalue_ <= 0.05


def district_design(xy, rng):
    """One regressor, the coordinates, and dummies for nine districts."""
    thirds = (xy.argsort(axis=0).argsort(axis=0) * 3 // len(xy)) @ [1, 3]
    return np.column_stack([rng.uniform(size=len(xy)), xy, np.eye(9)[thirds][:, 1:]])


def independent_errors(tested, law, draws, n=225):
    rng = generator("scan", tested, law)
    xy = make_lattice(n, "random", random_state=0)[0][["x", "y"]].to_numpy()
    districts = district_design(xy, rng)
    X = districts[:, :1] if tested == "OLS" else districts
    estimator = {"values": None, "ridge, districts": Ridge()}.get(
        tested, LinearRegression()
    )
    found = []
    for _ in range(draws):
        y = make_errors(n, law, random_state=rng)
        y = y if estimator is None else y + 2 + 3 * X[:, 0]
        found.append([rejects(s, xy, y, rng, X, estimator=estimator) for s in SCANS])
    return dict(zip(SCANS, np.mean(found, axis=0), strict=True))


def fit_spatial_model(process, y, x, w):
    model = spreg.ML_Lag if process == "sar" else spreg.ML_Error
    options = {"spat_diag": False, "spat_impacts": None} if process == "sar" else {}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model(y[:, None], x[:, None], w, method="ord", **options)


def as_libpysal(w):
    return to_libpysal(w, standardize=True)


def after_dependence(process, draws, n=225, parameter=0.8, **windows):
    rng = generator("scan", process)
    cells, w = make_lattice(n)
    xy, weights, found = cells[["x", "y"]].to_numpy(), as_libpysal(w), []
    for _ in range(draws):
        x = rng.uniform(size=n)
        y = make_dependent(w, process, parameter, mean=2 + 3 * x, random_state=rng)
        plain = rejects(
            "variance", xy, y, rng, x[:, None], estimator=LinearRegression(), **windows
        )
        model = fit_spatial_model(process, y, x, weights)
        found.append([plain, rejects("variance", xy, model, rng, **windows)])
    return dict(zip(["after OLS", "after the model"], np.mean(found, 0), strict=True))


def with_districts(shift, draws, n=225):
    """The mean scan with and without the projection, for a cluster of 15 rows."""
    rng = generator("scan", shift)
    xy = make_lattice(n, "random", random_state=0)[0][["x", "y"]].to_numpy()
    X, found = district_design(xy, rng), []
    cluster = np.hypot(*(xy - 0.5).T).argsort()[:15]
    for _ in range(draws):
        y = rng.normal(size=n)
        y[cluster] += shift
        residuals = least_squares(np.column_stack([np.ones(n), X]), y)
        projected = rejects("mean", xy, y, rng, X, estimator=LinearRegression())
        found.append([rejects("mean", xy, residuals, rng), projected])
    return dict(zip(["plain", "projected"], np.mean(found, axis=0), strict=True))


def other_pvalues(kind, draws, n=100):
    """The share of p-values at most 0.01, 0.05 and 0.5 under the null."""
    rng = generator("scan", kind)
    xy, found = rng.uniform(size=(n, 2)), []
    for _ in range(draws):
        scan = PlainMeanScan(
            secondary=None, early_stopping=kind != "gumbel", random_state=rng, n_jobs=1
        )
        precision = rng.lognormal(size=n) if kind == "precision" else None
        y = rng.normal(size=n) / np.sqrt(1 if precision is None else precision)
        scan.fit(xy, y, precision=precision)
        found.append(scan.gumbel_pvalue_ if kind == "gumbel" else scan.pvalue_)
    return {level: np.mean(np.array(found) <= level) for level in (0.01, 0.05, 0.5)}


def size(draws=2000):
    tested = ["values", "OLS", "OLS, districts"]
    cells = [(t, law) for t in tested for law in ("normal", "lognormal", "binomial")]
    cells.append(("ridge, districts", "normal"))
    tabulate(independent_errors, cells, draws, ["tested", "errors"])


def dependence(draws=2000):
    tabulate(after_dependence, [("sar",), ("sem",)], draws, ["process"])


def projection(draws=2000):
    tabulate(with_districts, [(0.0,), (1.5,)], draws, ["shift"])


def pvalues(draws=2000):
    cells = [("early stopping",), ("gumbel",), ("precision",)]
    tabulate(other_pvalues, cells, draws, ["p-value"])


if __name__ == "__main__":
    main(__doc__, size, dependence, projection, pvalues)
