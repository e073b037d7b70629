"""The experiments of Mur's paper on the spatial Goldfeld-Quandt test."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from skspatial.datasets import make_lattice
from tests.replication.report import compare
from tests.simulations.gq import Bench
from tests.simulations.tools import generator, markdown

SIZES = [16, 25, 100]
CASES = ["normal", "lognormal", "random variance", "spatial variance"]


def errors(case, w, draws, rng):
    """The paper does not give the lambda of its spatial variance; it is 0.5 here."""
    normal = rng.normal(size=(draws, len(w)))
    uniform = rng.uniform(size=(draws, len(w)))
    by_case = {
        "normal": normal,
        "lognormal": np.exp(normal),
        "random variance": normal * uniform,
        "spatial variance": normal * (uniform + 0.5 * uniform @ w),
    }
    return by_case[case]


def rejection_rates(bench, case, process, delta, draws):
    """Return the rates of Moran's I, by its normal approximation, and of GQ."""
    w = bench.w.toarray()
    u = errors(case, w, draws, generator("gq", len(w), case, process, delta))
    if process == "SMA":
        y = 1 + u + delta * u @ w
    else:
        y = np.linalg.solve(np.eye(len(w)) - delta * w, (1 + u).T).T
    eigenvalues = bench.moran.eigenvalues
    variance = 2 * eigenvalues.var() / (len(eigenvalues) + 2)
    z = (bench.moran.statistic(y) - eigenvalues.mean()) / np.sqrt(variance)
    return np.mean(np.abs(z) > stats.norm.isf(0.025)), bench.gq_rate(y)


def gq_table_1(draws, _):
    benches = [Bench(make_lattice(n)[1]) for n in SIZES]
    cells = product(CASES, ("SMA", "SAR"), benches)
    ours = [
        rejection_rates(bench, case, process, 0, draws)
        for case, process, bench in cells
    ]
    columns = [f"{test}, n={n}" for n in SIZES for test in ("Moran", "GQ")]
    compare(
        "gq table 1", ours, draws, {"errors": CASES, "process": ["SMA", "SAR"]}, columns
    )


def gq_power(draws, figures):
    figure = Figure(figsize=(13, 8), layout="constrained")
    axes = figure.subplots(4, 6, sharey=True)
    gq_lead = {}
    for ax, (case, process, n) in zip(
        axes.flat, product(CASES, ("SMA", "SAR"), SIZES), strict=True
    ):
        bench = Bench(make_lattice(n)[1])
        deltas = np.linspace(*bench.test.delta_range(), 52)[1:-1]
        curves = np.array(
            [rejection_rates(bench, case, process, d, draws) for d in deltas]
        )
        ax.plot(deltas, curves, label=["Moran's I", "GQ"])
        ax.set_title(f"{process}, n = {n}", fontsize="medium")
        ax.set_ylabel(case if ax in axes[:, 0] else "")
        for sign, chosen in (("negative", deltas < 0), ("positive", deltas > 0)):
            gq_lead[case, sign, f"{process}, n={n}"] = np.diff(curves[chosen]).mean()
    axes[0, 0].legend()
    figure.supxlabel("spatial parameter")
    figure.supylabel("share rejected at 5%, by law of the errors")
    figure.savefig(figures / "gq-curves.png", dpi=75)
    table = (
        pd.Series(gq_lead)
        .rename_axis(["errors", "dependence", None])
        .unstack(sort=False)
    )
    print(
        f"\nMean power of GQ less that of Moran's I\n\n{markdown(table, 2)}", flush=True
    )
