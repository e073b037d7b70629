"""Table 1 of López, Angulo and Mur (2009)."""

import warnings
from itertools import product

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skspatial import ExpansionSLM
from skspatial.datasets import make_rho_surface
from tests.replication.report import compare
from tests.simulations.lag import draws_on_lattice
from tests.simulations.tools import generator, run_cells

SURFACES = [f"H{number}" for number in range(9)]


def rejection_rates(surface, n, draws, rho=0.5):
    rng, found = generator("replication", surface, n), []
    for start in range(0, draws, 50):  # H1 is random, and is drawn anew
        local = make_rho_surface(n, surface, rho=rho, random_state=rng)
        for where, X, y in draws_on_lattice(n, local, min(50, draws - start), rng):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                found.append(
                    ExpansionSLM(**where).fit(X, y).tests_["lm_pvalue"] <= 0.05
                )
    return np.mean(found, axis=0)


def lag_table_1(draws, _):
    ours = run_cells(rejection_rates, list(product(SURFACES, (49, 400))), draws)
    tests = ["0 v 1", "0 v 2", "1 v 2"]
    columns = [f"{size}: {test}" for size in ("7x7", "20x20") for test in tests]
    compare("lag table 1", ours, draws, {"surface": SURFACES}, columns)
