"""Benchmark the scans: python -m tests.benchmarks.scan [--satscan PATH] [PART ...]"""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skspatial import (
    ClusterRegression,
    CountScan,
    NormalScan,
    SlopeScan,
    VarianceScan,
    diagnose,
)
from tests import reference_data
from tests.benchmarks import satscan
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    warm_seconds,
)
from tests.scan import count_data

ROWS = 5080
PAPERS = {"robust": False, "secondary": "iterative"}
SATSCAN = {"robust": False, "secondary": None}
IMAGES = Path(__file__).parents[2] / "docs" / "images"


def lucas(rows=ROWS):
    sales, residuals = reference_data.residuals("lucas", rows)
    return sales[["x", "y"]].to_numpy(), residuals


def fit_seconds(scan, xy, values, repeats=9):
    return warm_seconds(lambda: scan.fit(xy, values), repeats)


def check_agreement(statistic, scan):
    if abs(statistic - scan.statistic_) > 1e-4:
        raise SystemExit(f"SaTScan found {statistic} and we found {scan.statistic_}.")


def circles(binary):
    """Ours are timed on both sides of SaTScan's run, as the machine's speed drifts."""
    xy, values = lucas()
    X, y = reference_data.sales("lucas", ROWS)
    ols = ClusterRegression().fit(X, y)
    plain = NormalScan(**SATSCAN)
    fits = {
        "NormalScan() of an OLS": partial(NormalScan().fit, X, ols),
        "VarianceScan() of an OLS": partial(VarianceScan().fit, X, ols),
        "SlopeScan() of an OLS": partial(SlopeScan().fit, X, ols),
        "SaTScan's settings": partial(plain.fit, xy, values),
    }
    ours = [[warm_seconds(fit) for fit in fits.values()]]
    if binary:
        peer, statistic = satscan.run(binary, xy, values)
        check_agreement(statistic, plain)
        ours.append([warm_seconds(fit) for fit in fits.values()])
        print(f"SaTScan, circles, {ROWS} rows: {peer:.1f} s")
    for name, taken in zip(fits, np.mean(ours, axis=0), strict=True):
        ratio = f", {peer / taken:.0f} times faster" if binary else ""
        print(f"{name}: {taken:.2f} s{ratio}", flush=True)


def counts(binary):
    """The counties' homicides under the Poisson model, and binary rows of Lucas."""
    plain = CountScan(overdispersion=False, alternative="two-sided", secondary=None)
    default = CountScan(alternative="two-sided")
    for name in ("counties90", "lucas"):
        xy, cases, at_risk = count_data.load(name)
        given = {} if name == "lucas" else {"exposure": at_risk}
        with warnings.catch_warnings(action="ignore"):
            fits = [partial(scan.fit, xy, cases, **given) for scan in (default, plain)]
            ours = np.array([warm_seconds(fit) for fit in fits])
        print(f"{name}, by default and with SaTScan's settings: {ours.round(2)} s")
        if binary:
            peer, statistic = satscan.run_counts(binary, xy, cases, **given)
            check_agreement(statistic, plain)
            print(f"  SaTScan: {peer:.1f} s, {(peer / ours).round()} times as long")


def cases_alone(binary, rows=1000):
    """King's sales as cases, by month."""
    dates = reference_data.king(rows)["date"]
    xy = reference_data.sales("king", rows)[0].to_crs(32610).get_coordinates().round(4)
    scan = CountScan(time="date", period="M", alternative="two-sided")
    ours = warm_seconds(partial(scan.fit, xy.assign(date=dates)), 3)
    print(f"Cases alone, {rows} by month: {ours:.2f} s", flush=True)
    if binary:
        peer, statistic = satscan.run_cases(binary, xy.to_numpy(), dates)
        check_agreement(statistic, scan)
        print(f"  SaTScan: {peer:.1f} s, {peer / ours:.0f} times as long")


def rare(_, rows=30_000):
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(rows, 2))
    for side, count in product(("high", "two-sided"), (5, 3000)):
        fit = partial(
            CountScan(alternative=side).fit, xy, rng.permutation(rows) < count
        )
        print(f"{count} cases among {rows}, {side}: {warm_seconds(fit, 1):.1f} s")


def extrapolate_satscan(binary, scan, ours, xy, values, counts=(10, 50), **options):
    """Time SaTScan on few permutations, and extend the line to 999."""
    (few, statistic), (more, _) = (
        satscan.run(binary, xy, values, permutations=count, **options)
        for count in counts
    )
    check_agreement(statistic, scan)
    peer = more + (more - few) * (999 - counts[1]) / (counts[1] - counts[0])
    print(f"  SaTScan: {few:.0f} s and {more:.0f} s for {counts} permutations")
    print(f"  extrapolated to 999: {peer:.0f} s, {peer / ours:.0f} times as long")


def ellipses(binary, rows=ROWS // 4):
    xy, values = lucas(rows)
    scan = NormalScan(window="ellipse", **SATSCAN)
    ours = fit_seconds(scan, xy, values, repeats=1)
    print(f"Ellipses, {rows} rows: NormalScan takes {ours:.1f} s")
    if binary:
        extrapolate_satscan(binary, scan, ours, xy, values, ellipse=True)


def space_time(binary, rows=2000):
    sales, values = reference_data.residuals("king", rows)
    xy = reference_data.sales("king", rows)[0].to_crs(32610).get_coordinates().round(4)
    scan, dates = NormalScan(time="date", period="M", **SATSCAN), sales["date"]
    ours = fit_seconds(scan, xy.assign(date=dates), values, repeats=5)
    print(f"Space and time, {rows} rows by month: {ours:.2f} s", flush=True)
    if binary:
        extrapolate_satscan(binary, scan, ours, xy.to_numpy(), values, dates=dates)


def _king_by_month():
    (X, y), dates = reference_data.sales("king"), reference_data.king()["date"]
    X = X.assign(month=dates.dt.strftime("%Y-%m").astype("category"))
    model, sites = ClusterRegression(dependence="error").fit(X, y), X.assign(date=dates)
    scan = NormalScan(time="date", period="M", random_state=0)
    return seconds(lambda: scan.fit(sites, model)), scan.n_clusters_


def king_by_month(_):
    (taken, count), peak = in_fresh_process(_king_by_month)
    print(f"All of King by month: {taken:.0f} s, {count} clusters, {peak:.2f} GB")


def _of_city(name, cls, **options):
    X, y = reference_data.sales(name)
    scan = cls(estimator=LinearRegression(), random_state=0, **options)
    clone(scan).set_params(search="multiscale", max_clusters=2).fit(X[:3000], y[:3000])
    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: scan.fit(X, y)), scan


def _diagnose_lucas():
    X, y = reference_data.sales("lucas")
    diagnose(y[:500], X[:500], estimator=LinearRegression())
    return seconds(lambda: diagnose(y, X, estimator=LinearRegression(), random_state=0))


def against_exact(_):
    """The default call on all of Lucas, beside the exhaustive search."""
    for cls in (NormalScan, VarianceScan):
        (default, scan), (exact, peer) = (
            _of_city("lucas", cls, search=search) for search in ("auto", "exact")
        )
        print(
            f"{cls.__name__}: {default:.1f} s for {scan.n_clusters_} clusters; exact "
            f"{exact:.0f} s for {peer.n_clusters_}; ratio {exact / default:.1f}",
            flush=True,
        )
        if cls is NormalScan:
            taken = _diagnose_lucas()
            print(f"diagnose: {taken:.1f} s; ratio {exact / taken:.1f}")


def _describe_map(scan):
    values, labels = scan.values_, scan.labels_
    means = scan.clusters_["mean_inside"].to_numpy()
    explained = np.sum(means[labels[labels >= 0]] ** 2) / np.sum(values**2)
    contrary = (means > 0) != (scan.clusters_["direction"] == "high")
    left = values[labels < 0].mean() / values.std()
    return (
        f"{scan.n_clusters_} clusters explain {explained:.2f}, {contrary.sum()} "
        f"against their label; the other rows average {left:+.2f} deviations"
    )


def districts(_):
    """What the mean clusters of diagnose say of each city's OLS errors."""
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        found = diagnose(y, X, estimator=LinearRegression(), random_state=0)
        print(f"{name}, diagnose: {_describe_map(found.mean_scan)}")
        _, plain = _of_city(name, NormalScan, max_clusters=20, **PAPERS)
        print(f"{name}, the papers' scan: {_describe_map(plain)}", flush=True)


def cities(_):
    for name, cls in product(reference_data.LOADERS, (NormalScan, VarianceScan)):
        (taken, scan), peak = in_fresh_process(_of_city, name, cls)
        print(
            f"{name}, {cls.__name__}: {taken:.1f} s, {peak:.2f} GB, "
            f"{scan.n_clusters_} clusters"
        )


def maps(_):
    """Save the maps that the manual and the README show."""
    for name in ("lucas", "king"):
        _, scan = _of_city(name, NormalScan, max_cluster_size=0.1)
        figure = scan.plot().figure
        figure.savefig(IMAGES / f"{name}.png", dpi=90, bbox_inches="tight")


def polishing(_):
    for name, cls in product(reference_data.LOADERS, (NormalScan, VarianceScan)):
        rough, exact = (
            _of_city(name, cls, search=search, secondary=None, permutations=1)[1]
            for search in ("multiscale", "exact")
        )
        before = rough.clusters_.loc[0, "tested_statistic"] / exact.statistic_
        after = rough.statistic_ / exact.statistic_
        print(f"{name}, {cls.__name__}: {before:.2%} of exact, polished {after:.2%}")


def _uniform(n):
    rng = np.random.default_rng(0)
    xy, values = rng.uniform(size=(n, 2)), rng.normal(size=n)
    scan = NormalScan(search="multiscale", random_state=0)
    scan.fit(xy[:5000], values[:5000])
    return seconds(lambda: scan.fit(xy, values))


def scaling(_):
    (small, _), (large, peak) = (in_fresh_process(_uniform, n) for n in (10**5, 10**6))
    print(f"100,000 rows {small:.1f} s, a million {large:.1f} s and {peak:.2f} GB")
    print(f"  {large / small:.1f} times the time")


PARTS = [
    circles,
    counts,
    cases_alone,
    rare,
    ellipses,
    space_time,
    king_by_month,
    against_exact,
    districts,
    cities,
    maps,
    polishing,
    scaling,
]

if __name__ == "__main__":
    names = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--satscan", help="the path of a SaTScan batch binary")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}")
    options = parser.parse_args()
    print_machine()
    for part in options.parts or names:
        names[part](options.satscan)
