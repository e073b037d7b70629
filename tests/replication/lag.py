"""Table 1 of López, Angulo and Mur (2009)."""

from itertools import combinations, product

import numpy as np
from scipy import stats

from skspatial.datasets import make_lattice, make_rho_surface
from skspatial.lag._core import Filter, SpatialRegression, information, maximize
from skspatial.lag._expansion.terms import expand, make_recipe
from tests.replication.report import compare
from tests.simulations.tools import generator, run_cells, standardized

SURFACES = [f"H{number}" for number in range(9)]


def rejection_rates(surface, n, draws, rho=0.5, beta=1):
    """Run the paper's three LM tests, on one set of factorised weights."""
    rng, found = generator("replication", surface, n), []
    cells, w = make_lattice(n, "square")
    filter_, xy = Filter(standardized(w)), cells[["x", "y"]]
    terms, sizes = expand(xy, make_recipe(xy, 2, interactions=True)), [1, 3, 6]
    for _ in range(draws):
        local = make_rho_surface(n, surface, rho=rho, random_state=rng)
        design = np.column_stack([np.ones(n), rng.normal(size=n)])
        y = filter_.solve(local, beta * design.sum(axis=1) + rng.normal(size=n))
        plain = SpatialRegression.plain(y, design, filter_)
        nulls = [plain.with_lag(terms[:, :size]) for size in sizes[:2]]
        fits = [maximize(null) for null in nulls]
        statistics = []
        for null, degree in combinations(range(3), 2):
            info = information(nulls[null], fits[null], terms[:, : sizes[degree]])
            statistics.append(info.lagrange_multiplier(sizes[null]))
        found.append(statistics)
    return np.mean(found >= stats.chi2.isf(0.05, [2, 5, 3]), axis=0)


def lag_table_1(draws, _):
    ours = run_cells(rejection_rates, list(product(SURFACES, (49, 400))), draws)
    tests = ["0 v 1", "0 v 2", "1 v 2"]
    columns = [f"{size}: {test}" for size in ("7x7", "20x20") for test in tests]
    compare("lag table 1", ours, draws, {"surface": SURFACES}, columns)


def lag_constants(draws, _):
    """Try other values of the constants that the paper leaves out, on 7 x 7 cells."""
    print("\nsurface, rho, beta: rejections")
    for surface, rho, beta in (
        ("H2", 0.5, 3),
        ("H4", 1, 3),
        ("H5", 0.1, 3),
        ("H6", 0.1, 3),
    ):
        print(
            surface,
            rho,
            beta,
            rejection_rates(surface, 49, draws // 5, rho, beta),
            flush=True,
        )
