"""Benchmark the scans: python -m tests.benchmarks.scan [--satscan PATH] [PART ...]"""

import argparse
import math
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
from numba import njit
from sklearn.linear_model import LinearRegression

from skspatial import NormalScan, VarianceScan
from skspatial.scan import _search
from skspatial.scan._lanes import LANES, add, fill, load, store
from skspatial.scan._sweep import aligned_lanes
from tests import reference_data
from tests.benchmarks import satscan
from tests.benchmarks.tools import (
    in_fresh_process,
    print_machine,
    seconds,
    warm_seconds,
)

ROWS = 5080
SATSCAN_OVER_SCALAR = 7.6


def lucas(rows=ROWS):
    sales, residuals = reference_data.residuals("lucas", rows)
    return sales[["x", "y"]].to_numpy(), residuals


@njit
def scalar_loop(order, permuted):
    n = permuted.shape[1]
    sizes = np.arange(1, order.shape[1] + 1)
    scale, best = 1 / (sizes * (n - sizes)), np.zeros(len(permuted))
    for p, z in enumerate(permuted):
        top = 0.0
        for fan in order:
            total = z[fan[0]]
            for k in range(1, len(fan)):
                total += z[fan[k]]
                top = max(top, total * total * scale[k])
        best[p] = -n / 2 * np.log1p(-top)
    return best


def scalar_seconds(xy, values):
    order = [np.argsort(np.hypot(*(xy - p).T))[: len(xy) // 2] for p in xy]
    order = np.array(order, dtype=np.uint16)
    z = np.tile((values - values.mean()) / values.std(), (1000, 1))
    z[1:] = np.random.default_rng(0).permuted(z[1:], axis=1)
    scalar_loop(order, z[:1])
    return seconds(lambda: scalar_loop(order, z))


def fit_seconds(scan, xy, values, repeats=9):
    return warm_seconds(lambda: scan.fit(xy, values), repeats)


def check_agreement(statistic, scan):
    if abs(statistic - scan.statistic_) > 1e-4:
        raise SystemExit(f"SaTScan found {statistic} and we found {scan.statistic_}.")


def circles(binary):
    xy, values = lucas()
    scans = [NormalScan(secondary=None), VarianceScan(secondary=None)]
    ours = [fit_seconds(scan, xy, values) for scan in scans]
    if binary:
        name, (peer, statistic) = "SaTScan", satscan.run(binary, xy, values)
        check_agreement(statistic, scans[0])
    else:
        name, peer = "a scalar loop on one core", scalar_seconds(xy, values)
    print(f"Circles, {ROWS} rows: {name} takes {peer:.1f} s")
    for scan, taken in zip(scans, ours, strict=True):
        line = (
            f"  {type(scan).__name__}: {taken:.2f} s, {peer / taken:.0f} times faster"
        )
        if not binary:
            line += f" (about {SATSCAN_OVER_SCALAR * peer / taken:.0f} times SaTScan)"
        print(line)


def ellipses(binary, rows=ROWS // 2, counts=(10, 40)):
    """SaTScan would take hours, so it runs on half the rows and few permutations."""
    xy, values = lucas(rows)
    scan = NormalScan(window="ellipse", secondary=None)
    ours = fit_seconds(scan, xy, values, repeats=1)
    print(f"Ellipses, {rows} rows: NormalScan takes {ours:.1f} s")
    if binary:
        (few, statistic), (more, _) = (
            satscan.run(binary, xy, values, permutations=count, ellipse=True)
            for count in counts
        )
        check_agreement(statistic, scan)
        peer = more + (more - few) * (999 - counts[1]) / (counts[1] - counts[0])
        print(f"  SaTScan: {few:.0f} s and {more:.0f} s for {counts} permutations")
        print(f"  extrapolated to 999: {peer:.0f} s, {peer / ours:.0f} times as long")


def secondary(_):
    xy, values = lucas()
    scan = NormalScan(max_cluster_size=0.05, max_clusters=12, random_state=0)
    reused = fit_seconds(scan, xy, values, repeats=3)
    with mock.patch.object(_search, "FAN_BUDGET", 0):
        rebuilt = fit_seconds(scan, xy, values, repeats=3)
    print(f"{scan.n_clusters_} clusters: {reused:.2f} s, {rebuilt:.2f} s without reuse")
    noise = np.random.default_rng(0).normal(size=ROWS)
    for early in (False, True):
        scan = NormalScan(early_stopping=early, random_state=0)
        taken = fit_seconds(scan, xy, noise)
        print(f"Noise, early_stopping={early}: {taken:.2f} s, p = {scan.pvalue_:.2f}")


def _all_of(name, scan):
    frame, values = reference_data.residuals(name)
    scan.set_params(crs=reference_data.CRS[name])
    return seconds(lambda: scan.fit(frame[reference_data.COORDS[name]], values))


def memory(_):
    for name in reference_data.LOADERS:
        for scan in (NormalScan(max_clusters=3), VarianceScan(max_clusters=3)):
            taken, peak = in_fresh_process(_all_of, name, scan)
            print(f"All of {name}, {scan}: {taken:.1f} s, {peak:.2f} GB")


def _uniform(n):
    rng = np.random.default_rng(0)
    xy, values = rng.uniform(size=(n, 2)), rng.normal(size=n)
    scan = NormalScan(max_cluster_size=500, secondary=None, random_state=0)
    scan.fit(xy[:2000], values[:2000])
    return seconds(lambda: scan.fit(xy, values))


def scaling(_):
    (small, _), (large, peak) = (in_fresh_process(_uniform, n) for n in (50000, 500000))
    print(
        f"max_cluster_size=500: 50,000 rows {small:.1f} s, 500,000 rows {large:.1f} s"
    )
    print(f"  {large / small:.1f} times the time, {peak:.2f} GB")


def _first_fit():
    xy, values = np.hsplit(np.random.default_rng(0).uniform(size=(300, 3)), [2])
    scan = NormalScan(estimator=LinearRegression())
    return seconds(lambda: scan.fit(xy**2, values, geometry=xy))


def compiling(_):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        cold, cached = (in_fresh_process(_first_fit)[0] for _ in range(2))
    print(f"First scan: {cold:.1f} s with an empty cache, then {cached:.1f} s")


@njit(nogil=True)
def _load_and_add(block, fans, result):
    for _ in range(400):
        total = fill(0)
        for fan in fans:
            for entry in fan:
                total = add(total, load(block, entry))
        store(result, 0, add(total, load(result, 0)))


def inner_loop(_):
    """Compare the sweep with a loop that only loads and adds the same 64-byte rows."""
    xy, values = lucas()
    cores, spent, real = os.cpu_count(), [], _search.sweep

    def timed(*arguments):
        spent.append(seconds(lambda: real(*arguments)))

    NormalScan(secondary=None).fit(xy, values)
    with mock.patch.object(_search, "sweep", timed):
        for _ in range(5):
            NormalScan(secondary=None).fit(xy, values)
    steps = 5 * ROWS * (ROWS // 2) * math.ceil(999 / LANES)
    print(f"Sweep: {sum(spent) / steps * 1e9:.2f} ns per step of 32 lanes, per core")
    for cache, rows in (("L1", 256), ("L2", ROWS // 2)):
        fans = np.random.default_rng(0).integers(rows, size=(128, ROWS // 2))
        work = (fans.astype(np.uint16),)

        def one_core(_, rows=rows, work=work):
            block, result = aligned_lanes(rows), aligned_lanes()
            return warm_seconds(lambda: _load_and_add(block, *work, result), 3)

        with ThreadPoolExecutor(cores) as pool:
            taken = np.mean(list(pool.map(one_core, range(cores))))
        print(f"  load and add, from {cache}: {taken / 400 / fans.size * 1e9:.2f} ns")


PARTS = [circles, ellipses, secondary, memory, scaling, compiling, inner_loop]

if __name__ == "__main__":
    names = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--satscan", help="the path of a SaTScan batch binary")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}")
    options = parser.parse_args()
    print_machine()
    for part in options.parts or names:
        names[part](options.satscan)
