"""The experiments of López et al. (2015) and Chasco et al. (2018)."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from skspatial import datasets
from skspatial._inputs import Locations
from skspatial.scan._kernels.scores import MEAN, VARIANCE, Scoring
from skspatial.scan._kernels.sweep import make_scratch, sweep
from skspatial.scan._options import metric_windows
from skspatial.scan._search.outcome import exceeds
from skspatial.scan._search.samples import Sample, draw, round_draws, segment_edges
from skspatial.scan._search.scale_search import ScaleSearch, row_bins
from skspatial.scan._statistics.mean import MeanRatio
from skspatial.scan._statistics.plain import design_basis, plain_sample
from skspatial.scan._statistics.variance import VarianceRatio
from skspatial.scan._windows.neighbor_lists import Tile
from tests.plain import PlainMeanScan
from tests.replication.report import PUBLISHED, compare
from tests.simulations.tools import (
    generator,
    least_squares,
    markdown,
    run_cells,
    standardized,
)

SIZES = [36, 49, 100, 225]
LATTICES = ["hexagon", "random"]
ELLIPSES = {
    MEAN: {"shapes": (1, 1.5, 2, 3, 4, 5, 10), "angles": 18},
    VARIANCE: {"shapes": (1, 2, 3, 4), "angles": np.arange(10.0, 180, 20)},
}
PERMUTATIONS = 199
# Two readings of the 2015 paper's "NN3": a central cell with three neighbours, or six.
CENTRAL_CELLS = [4, 7]
OTHER_TESTS = ["Moran", "LM-err", "LM-lag", "RESET"]


class Map:
    """A lattice with its windows, on which the scan's kernels decide each test."""

    def __init__(self, kind, lattice, n, side, rng):
        cells, self.w_sparse = datasets.make_lattice(n, lattice, random_state=rng)
        self.ratio = MeanRatio() if kind == MEAN else VarianceRatio()
        self.n = n
        self.rng = rng
        self.spreads = {}
        self.xy = cells[["x", "y"]].to_numpy()
        self.w = standardized(self.w_sparse).toarray()
        options = PlainMeanScan(window="ellipse", **ELLIPSES[kind])
        windows = metric_windows(options, Locations(self.xy))[0].among(np.arange(n))
        edges = segment_edges(self.ratio, n // 2)
        limits = self.ratio.limits(Sample(self.ratio, np.zeros((1, n))), edges, side)
        self.scoring = Scoring(kind, n, 2, side, edges, limits)
        bins = row_bins(np.arange(n), n, None)
        self.search = ScaleSearch(windows, bins, None, 0, n // 2, n // 2, self.scoring)
        tile = Tile(np.arange(n), np.arange(len(windows.shapes)))
        neighbors = windows.neighbor_lists(tile, n // 2)
        (self.lists,) = self.search.bin_lists(tile, neighbors)
        self.scratch = make_scratch(1, n, len(edges))

    def cluster(self, residuals):
        """Return the rows of the most likely cluster, or None if p > 0.05.

        As in the papers, the residuals are permuted without a projection. Only scores
        that reach the observed one are settled, and only until the test is decided.
        """
        sample = plain_sample(self.ratio, residuals, None, design_basis(None, self.n))
        found = self.search.score([self.lists], sample.observed, 1.0)
        best = found.scores[0].argmax()
        statistic = found.scores[0, best]
        seed = int(self.rng.integers(2**63))
        beaten = 0
        for start in range(0, PERMUTATIONS, 32):
            null = np.full(min(32, PERMUTATIONS - start), 0.999 * statistic)
            terms, _ = draw(sample, seed, start, len(null))
            draws = round_draws(sample, terms, self.lists.bin_sizes, self.n // 2)
            sweep(self.lists, draws, self.scoring, self.scratch, null)
            beaten += exceeds(null, statistic).sum()
            if (1 + beaten) / (1 + PERMUTATIONS) > 0.05:
                return None
        entries = self.lists.entries[best, : found.sizes[0, best]]
        return np.sort(self.lists.columns[entries >> 1])

    def response(self, process, x):
        name, *details = process
        mean = 2 + 3 * x
        errors = self.rng.normal(size=self.n)
        if name == "errors":
            return mean + datasets.make_errors(self.n, *details, random_state=self.rng)
        if name == "regimes":
            return 2 + datasets.make_regimes(self.xy, *details) * x + errors
        if name == "variances":
            return mean + np.sqrt(datasets.make_variances(self.xy, *details)) * errors
        if name in ("local sar", "local sem"):
            spread = np.linalg.inv(np.eye(self.n) - self.local_lag(*details))
        else:
            spread = self.spread(details[0])
        if name.endswith("sar"):
            return spread @ (mean + errors)
        return mean + spread @ errors

    def spread(self, parameter):
        """Return (I - parameter W)⁻¹, which is kept."""
        if parameter not in self.spreads:
            self.spreads[parameter] = np.linalg.inv(np.eye(self.n) - parameter * self.w)
        return self.spreads[parameter]

    def local_lag(self, count, outer, inner):
        """Return the lag of Table 4, or with no ``outer`` that of Tables 3a and 3b."""
        middle = self.xy[np.hypot(*(self.xy - self.xy.mean(axis=0)).T).argmin()]
        nearest = np.hypot(*(self.xy - middle).T).argsort(kind="stable")
        inside = np.isin(np.arange(self.n), nearest[:count])
        if outer is None:
            links = np.outer(inside, inside) & ~np.eye(self.n, dtype=bool)
            return inner * links / (count - 1)
        return np.where(inside, inner, outer)[:, None] * self.w


def samples(kind, lattice, n, process, draws, side=0):
    """Yield a map, a design, y and its residuals. Random maps last for 100 draws."""
    rng = generator("replication", kind, lattice, n, process, side)
    for number in range(draws):
        if number == 0 or (lattice == "random" and number % 100 == 0):
            place = Map(kind, lattice, n, side, rng)
        design = np.column_stack([np.ones(n), rng.uniform(size=n)])
        y = place.response(process, design[:, 1])
        if process[0] in ("sar", "sem") and process[2]:
            # Theorem 2 of the 2018 paper evens the variances, in y and in X alike.
            scale = np.linalg.norm(place.spread(process[1]), axis=1)
            design, y = design / scale[:, None], y / scale
        yield place, design, y, least_squares(design, y)


def classical_statistics(w, design, y, residuals):
    """Return Moran's z², LM-err, LM-lag and the RESET F, in their textbook forms."""
    n = len(y)
    sigma2 = residuals.var()
    fitted = y - residuals
    basis, _ = np.linalg.qr(design)
    symmetric = (w + w.T) / 2
    inner = basis.T @ symmetric @ basis
    trace = 2 * (symmetric**2).sum()
    mean = -np.trace(inner) / (n - 2)
    squares = trace / 2 - 2 * ((symmetric @ basis) ** 2).sum() + (inner**2).sum()
    variance = 2 * (squares - (n - 2) * mean**2) / ((n - 2) * n)
    error_score = residuals @ w @ residuals / sigma2
    lag_information = (least_squares(design, w @ fitted) ** 2).sum() / sigma2 + trace
    curved = least_squares(np.vander(design[:, 1], 4), y)
    return [
        (error_score / n - mean) ** 2 / variance,
        error_score**2 / trace,
        (residuals @ w @ y / sigma2) ** 2 / lag_information,
        (sigma2 / curved.var() - 1) * (n - 4) / 2,
    ]


def rejection_rate(kind, lattice, n, process, side, draws):
    drawn = samples(kind, lattice, n, process, draws, side)
    return np.mean(
        [place.cluster(residuals) is not None for place, _, _, residuals in drawn]
    )


def five_tests(lattice, n, process, draws):
    critical = [stats.chi2.isf(0.05, 1)] * 3 + [stats.f.isf(0.05, 2, n - 4)]
    found = [
        [
            place.cluster(data[-1]) is not None,
            *np.greater(classical_statistics(place.w, *data), critical),
        ]
        for place, *data in samples(MEAN, lattice, n, process, draws)
    ]
    return np.mean(found, axis=0)


def sensibility(lattice, n, pattern, draws):
    """Return the power, and equation 13: how often a cell is in the cluster."""
    drawn = samples(VARIANCE, lattice, n, ("variances", pattern), draws)
    found = [place.cluster(residuals) for place, _, _, residuals in drawn]
    found = [rows for rows in found if rows is not None]
    counts = np.bincount(np.concatenate([np.empty(0, int), *found]), minlength=n)
    return len(found) / draws, counts / max(len(found), 1)


def tie_rules(draws, _):
    """Compare counting ties with ignoring them, in a cell of the 2015 Table 1."""
    scan = PlainMeanScan(window="ellipse", permutations=PERMUTATIONS, secondary=None)
    scan.set_params(n_jobs=1, random_state=generator("ties"), **ELLIPSES[MEAN])
    found = []
    for place, _, _, residuals in samples(
        MEAN, "hexagon", 36, ("errors", "lognormal"), draws
    ):
        scan.fit(place.xy, residuals)
        above = scan.null_distribution_ > scan.statistic_ * (1 + 1e-9)
        found.append([scan.pvalue_ <= 0.05, above.mean() < 0.05])
    print(
        "\nSize counting ties, and ignoring them:", *np.mean(found, axis=0), flush=True
    )


def mean_table_1(draws, _):
    laws = ["normal", "chi2(1)", "beta", "lognormal", "binomial", "chi2(1)+t"]
    laws.append("heteroskedastic")
    cells = [
        (MEAN, lattice, n, ("errors", law), side)
        for lattice, side, n, law in product(LATTICES, (0, 1), SIZES, laws)
    ]
    rows = {"lattice": LATTICES, "alternative": ["two-sided", "high"], "n": SIZES}
    compare("2015 table 1", run_cells(rejection_rate, cells, draws), draws, rows, laws)


def _five_test_table(name, rows, processes, groups, draws):
    cells = [
        (*where, process) for where in product(LATTICES, SIZES) for process in processes
    ]
    columns = [f"{group} {test}" for group in groups for test in ["scan", *OTHER_TESTS]]
    rows = {"lattice": LATTICES, "n": SIZES} | rows
    compare(name, run_cells(five_tests, cells, draws), draws, rows, columns)


def mean_table_2(draws, _):
    levels = ["0.2", "0.5", "0.9"]
    processes = [
        (name, float(level), False) for level in levels for name in ("sem", "sar")
    ]
    _five_test_table(
        "2015 table 2", {"parameter": levels}, processes, ["SEM", "SAR"], draws
    )


def _local_table(name, levels, draws):
    """Run Table 3 or 4 for 49 cells, without the RESET test, under each reading."""
    names = [", ".join(str(v) for v in level if v is not None) for level in levels]
    rows = {"lattice": LATTICES, "parameter": names}
    tests = ["scan", *OTHER_TESTS[:3]]
    columns = [f"{group} {test}" for group in ("SEM", "SAR") for test in tests]
    for count in CENTRAL_CELLS:
        cells = [
            (lattice, 49, (f"local {kind}", count, *level))
            for lattice, level, kind in product(LATTICES, levels, ("sem", "sar"))
        ]
        rates = np.array(run_cells(five_tests, cells, draws))[:, :4]
        print(f"\nWith {count} central cells:")
        compare(name, rates, draws, rows, columns)


def mean_table_3(draws, _):
    _local_table("2015 table 3", [(None, 0.2), (None, 0.5), (None, 0.9)], draws)


def mean_table_4(draws, _):
    _local_table("2015 table 4", [(0.2, 0.7), (0.4, 0.8), (0.2, 0.9)], draws)


def cluster_sizes(name, parameter, draws):
    """Return the most likely cluster's mean size, and how often it is high."""
    scan = PlainMeanScan(window="ellipse", permutations=1, secondary=None, n_jobs=1)
    scan.set_params(**ELLIPSES[MEAN])
    found = []
    for place, _, _, residuals in samples(
        MEAN, "hexagon", 100, (name, parameter, False), draws
    ):
        cluster = scan.fit(place.xy, residuals).clusters_.iloc[0]
        found.append([cluster["n_obs"], cluster["direction"] == "high"])
    return np.mean(found, axis=0)


def mean_table_6(draws, _):
    cells = list(product(("sem", "sar"), (0.2, 0.5, 0.9)))
    figures = np.hstack(
        [run_cells(cluster_sizes, cells, draws), PUBLISHED["2015 table 6"]]
    )
    index = pd.MultiIndex.from_tuples(cells, names=["process", "parameter"])
    columns = ["our size", "our share high", "their size", "their share high"]
    print(f"\n2015 table 6\n\n{markdown(pd.DataFrame(figures, index, columns), 2)}")


def mean_table_5(draws, _):
    levels = ["low", "strong"]
    processes = [("regimes", count, level) for level in levels for count in (2, 4)]
    _five_test_table("2015 table 5", {"level": levels}, processes, ["2:", "4:"], draws)


def _variance_table(name, processes, columns, draws):
    cells = [(VARIANCE, *cell, 0) for cell in product(LATTICES, SIZES, processes)]
    rows = {"lattice": LATTICES, "n": SIZES}
    compare(name, run_cells(rejection_rate, cells, draws), draws, rows, columns)


def variance_table_1(draws, _):
    laws = ["normal", "chi2(2)", "beta", "lognormal", "binomial", "chi2(2)+t"]
    laws += ["chi2(2)+t+uniform", "heteroskedastic"]
    _variance_table("2018 table 1", [("errors", law) for law in laws], laws, draws)


def variance_table_3(draws, _):
    dependent = list(product((False, True), ("sar", "sem"), (0.2, 0.5, 0.8)))
    regimes = list(product((2, 4), ("low", "strong")))
    processes = [(name, level, even) for even, name, level in dependent]
    processes += [("regimes", *details) for details in regimes]
    columns = [f"{'H' * even}{name.upper()} {level}" for even, name, level in dependent]
    columns += [f"{count} {level}" for count, level in regimes]
    _variance_table("2018 table 3", processes, columns, draws)


def variance_table_2(draws, figures):
    cells = list(product(LATTICES, SIZES, range(1, 10)))
    results = dict(zip(cells, run_cells(sensibility, cells, draws), strict=True))
    power = pd.Series({cell: result[0] for cell, result in results.items()})
    power = power.rename_axis(["lattice", "n", "pattern"])
    print(f"\n2018 table 2\n\n{markdown(power.unstack().add_prefix('SGWH'))}\n")
    digits = {}
    for n, theirs in zip(SIZES, PUBLISHED["2018 table 2, leading digits"], strict=True):
        ours = np.sort(np.floor(10 * power[:, n, :].to_numpy() + 1e-9))
        digits[n] = [
            " ".join(f"{d:.0f}" for d in v) for v in (ours, 10 * np.array(theirs))
        ]
    print(
        markdown(pd.DataFrame(digits, ["ours", "theirs"]).T.rename_axis("n")),
        flush=True,
    )

    figure = Figure(figsize=(13, 4.6), layout="constrained")
    axes = figure.subplots(2, 6)
    for ax, (n, pattern) in zip(
        axes.flat, product((100, 225), range(1, 7)), strict=True
    ):
        lattice = datasets.make_lattice(n)[0]
        lattice.plot(
            results["hexagon", n, pattern][1], ax=ax, cmap="Greys", vmin=0, vmax=1
        )
        truth = lattice[datasets.make_variances(lattice, pattern) > 0.5]
        truth.dissolve().boundary.plot(ax=ax, color="red", linewidth=1.2)
        ax.set_title(f"SGWH{pattern}, n = {n}")
        ax.set_axis_off()
    figure.colorbar(ax.collections[0], ax=axes, label="share of detected clusters")
    figure.suptitle(
        "How often each cell is in the cluster found (red: the true cluster)"
    )
    figure.savefig(figures / "sensibility.png", dpi=80)
