"""Benchmark the groupwise model and the search: python -m tests.benchmarks.search"""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import spreg
from libpysal.weights import KNN

from skspatial import ClusterRegression, SpecificationSearch, diagnose
from tests import reference_data
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    warm_seconds,
)


def error_model(rows=3000):
    X, y = reference_data.sales("lucas", rows)
    w = KNN.from_dataframe(X, k=5, silence_warnings=True)
    w.transform = "r"
    model, peers = ClusterRegression(dependence="error", w=w), {}
    ours = warm_seconds(lambda: model.fit(X, y), 9)
    data = y.to_numpy()[:, None], X.drop(columns="geometry").to_numpy(), w
    with (
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        for method in ("LU", "ord", "full"):
            peers[method] = seconds(lambda m=method: spreg.ML_Error(*data, method=m))
    best = min(peers, key=peers.get)
    print(f"Error model, {rows} rows: {ours:.3f} s; spreg's {best} {peers[best]:.1f} s")
    print(f"  {peers[best] / ours:.0f} times faster")


def _both():
    X, y = reference_data.sales("lucas")
    model = ClusterRegression(dependence="both").fit(X[:500], y[:500])
    return seconds(lambda: model.fit(X, y))


def both():
    taken, peak = in_fresh_process(_both)
    print(f"Both terms, all of Lucas: {taken:.1f} s, {peak:.2f} GB")


def report():
    X, y = reference_data.sales("king")
    found = diagnose(ClusterRegression().fit(X, y), X, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        found.to_html(path)
        print(f"The report for all of King: {path.stat().st_size / 1e6:.1f} MB")


def search():
    X, y = reference_data.sales("king")
    model, ols = SpecificationSearch(random_state=0), ClusterRegression().fit(X, y)
    model.fit(X[:500], y[:500])
    once = warm_seconds(lambda: diagnose(ols, X, random_state=0), 3)
    taken = seconds(lambda: model.fit(X, y))
    print(
        f"King: diagnose {once:.1f} s, search {taken:.1f} s, ratio {taken / once:.1f}"
    )
    print(model.summary())


if __name__ == "__main__":
    print_machine()
    error_model()
    both()
    report()
    search()
