"""Benchmark the lag models: python -m tests.benchmarks.lag [study ...]

The studies are constant, windows, cities, million_expansion and million_zoom.
"""

import contextlib
import io
import sys
import warnings
from functools import partial

import numpy as np
import spreg
from libpysal.cg import voronoi_frames
from libpysal.weights import KNN, WSP, Queen
from scipy import sparse
from scipy.spatial import KDTree

from skspatial import ClusterRegression, ExpansionSLM, ZoomSLM
from skspatial._inputs import standardize_rows
from tests import reference_data
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    warm_seconds,
)

FEATURES, COORDS = reference_data.FEATURES["lucas"], reference_data.COORDS["lucas"]


def ml_lag(y, x, w, method="full"):
    """Fit spreg's model without the extras that ours does not compute."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return spreg.ML_Lag(y, x, w, method=method, spat_diag=False, spat_impacts=None)


def first_sales(rows=3000):
    """Return X and y for us, and y and x for spreg."""
    sales = reference_data.lucas(rows)
    data = sales[["log_price"]].to_numpy(), sales[FEATURES].to_numpy()
    return sales[FEATURES + COORDS], sales["log_price"], data


def constant():
    """Time one rho, with standard errors, against each of ML_Lag's methods."""
    X, y, data = first_sales()
    xy = X[COORDS].to_numpy()
    cells = voronoi_frames(xy, return_input=False, as_gdf=True)
    weights = {
        "5 nearest": KNN(xy, k=5, silence_warnings=True),
        "10 nearest": KNN(xy, k=10, silence_warnings=True),
        "queen": Queen.from_dataframe(cells, use_index=False, silence_warnings=True),
    }
    for name, w in weights.items():
        w.transform = "r"
        model = ClusterRegression(dependence="lag", w=w, coords=COORDS)
        ours = warm_seconds(partial(model.fit, X, y), 9)
        peers = {
            m: seconds(partial(ml_lag, *data, w, m)) for m in ("full", "ord", "LU")
        }
        listed = ", ".join(f"{method} {taken:.2f} s" for method, taken in peers.items())
        ratio = min(peers.values()) / ours
        print(f"{name}: {ours:.3f} s, {ratio:.0f} times faster than ML_Lag ({listed})")


def windows():
    """Time moving windows against a loop of ML_Lag."""
    X, y, data = first_sales()
    w = KNN(X[COORDS].to_numpy(), k=5, silence_warnings=True)
    w.transform = "r"
    windows = KDTree(X[COORDS]).query(X[COORDS], 60)[1]
    blocks = [
        standardize_rows(sparse.csr_array(w.sparse[rows][:, rows])) for rows in windows
    ]
    blocks = [WSP(block).to_W(silence_warnings=True) for block in blocks]
    rho = []
    peer = seconds(
        lambda: rho.extend(
            ml_lag(data[0][rows], data[1][rows], block).rho
            for rows, block in zip(windows, blocks, strict=True)
        )
    )
    print(f"A loop of ML_Lag, with its weights built beforehand: {peer:.1f} s")
    for edges in ("keep", "cut"):
        zoom = ZoomSLM(w=w, zoom=60, edges=edges, coords=COORDS)
        ours = warm_seconds(lambda zoom=zoom: zoom.fit(X, y))
        print(f"zoom=60, edges={edges}: {ours:.3f} s, {peer / ours:.0f} times faster")
    print(f"  share of rho within 1e-4: {np.mean(abs(zoom.rho_ - rho) < 1e-4):.1%}")


def cities():
    """Time ZoomSLM() on whole cities. A row at a training site reuses its model."""
    for name in reference_data.LOADERS:
        X, y = reference_data.sales(name)
        # About a metre away, so that no row is at a training site.
        elsewhere = X.set_geometry(X.translate(1e-5 if X.crs else 1, 0))
        model = ZoomSLM()
        steps = {
            "fit": partial(model.fit, X, y),
            "predict": partial(model.predict, X),
            "predict elsewhere": partial(model.predict, elsewhere),
            "predict one row": partial(model.predict, elsewhere[:1]),
        }
        for step, work in steps.items():
            print(f"{name}, {step}: {warm_seconds(work, 3):.3f} s", flush=True)


def fit_made_up(model, n):
    """Time a fit to uniform points, with three features and a rho of 0.2 to 0.7."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(size=(n, 2)), rng.normal(size=(n, 3))])
    nearest = KDTree(X[:, :2]).query(X[:, :2], 6, workers=-1)[1][:, 1:]
    y = shocks = X[:, 2:].sum(axis=1) + rng.normal(size=n)
    for _ in range(40):
        y = shocks + (0.2 + 0.5 * X[:, 0]) * y[nearest].mean(axis=1)
    model.fit(X[:1000], y[:1000])  # loads the kernels
    return seconds(lambda: model.fit(X, y))


def at_scale(model):
    """Give the time and the peak memory at 100,000 rows and at a million."""
    for n in (100_000, 1_000_000):
        taken, peak = in_fresh_process(fit_made_up, model, n)
        print(f"{model}, {n} rows: {taken:.1f} s, {peak:.2f} GB", flush=True)


def million_expansion():
    at_scale(ExpansionSLM(coords=(0, 1)))


def million_zoom():
    at_scale(ZoomSLM(zoom=100, coords=(0, 1)))


if __name__ == "__main__":
    print_machine()
    every = constant, windows, cities, million_expansion, million_zoom
    studies = {study.__name__: study for study in every}
    for name in sys.argv[1:] or studies:
        studies[name]()
