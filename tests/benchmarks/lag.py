"""Benchmark the lag models against spreg: python -m tests.benchmarks.lag"""

import contextlib
import io
import warnings

import numpy as np
import spreg
from libpysal.weights import KNN, WSP
from scipy import sparse
from scipy.spatial import KDTree

from skspatial import ExpansionSLM, ZoomSLM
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


def against_spreg(rows=3000):
    sales = reference_data.lucas(rows)
    X, y = sales[FEATURES + COORDS], sales["log_price"]
    data = sales[["log_price"]].to_numpy(), sales[FEATURES].to_numpy()
    w = KNN(sales[COORDS].to_numpy(), k=5, silence_warnings=True)
    w.transform = "r"

    model = ExpansionSLM(w=w, degree=0, coords=COORDS)
    ours = warm_seconds(lambda: model.fit(X, y))
    peers = {m: seconds(lambda m=m: ml_lag(*data, w, m)) for m in ("full", "ord", "LU")}
    print(
        "ML_Lag:", ", ".join(f"{name} {taken:.2f} s" for name, taken in peers.items())
    )
    print(f"degree=0: {ours:.3f} s, {min(peers.values()) / ours:.0f} times faster")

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


def fit_all(model):
    sales = reference_data.lucas()
    return seconds(lambda: model.fit(sales[FEATURES + COORDS], sales["log_price"]))


if __name__ == "__main__":
    print_machine()
    against_spreg()
    for model in (ExpansionSLM(degree=2), ZoomSLM(zoom=100)):
        taken, peak = in_fresh_process(fit_all, model.set_params(coords=COORDS))
        print(f"All of Lucas, {model}: {taken:.1f} s, {peak:.2f} GB")
