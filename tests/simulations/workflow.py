"""How often diagnose names the true fault: python -m tests.simulations.workflow"""

import numpy as np
import spreg

from skspatial import datasets, diagnose
from tests.simulations.tools import generator, main, tabulate

FAULTS = ["none", "regimes", "lag", "error", "variance"]


def response(fault, cells, w, x, rng):
    """Each fault is one of the scan papers' processes."""
    mean, errors = 2 + 3 * x, rng.normal(size=len(x))
    if fault == "regimes":
        return 2 + datasets.make_regimes(cells, 2, "strong") * x + errors
    if fault in ("lag", "error"):
        process = "sar" if fault == "lag" else "sem"
        return datasets.make_dependent(w, process, 0.5, mean=mean, errors=errors)
    return mean + errors * np.sqrt(
        datasets.make_variances(cells, 5) if fault == "variance" else 1
    )


def verdicts(fault, draws, n=225):
    rng, found = generator("diagnose", fault), []
    cells, w = datasets.make_lattice(n)
    for _ in range(draws):
        x = rng.uniform(size=n)
        ols = spreg.OLS(response(fault, cells, w, x, rng)[:, None], x[:, None])
        found.append(diagnose(ols, cells, w, random_state=rng, n_jobs=1).fault)
    return {name: found.count(name) / draws for name in FAULTS}


def faults(draws=200):
    tabulate(verdicts, [(fault,) for fault in FAULTS], draws, ["true fault"], 2)


if __name__ == "__main__":
    main(__doc__, faults)
