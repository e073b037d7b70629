"""How often diagnose names the true fault: python -m tests.simulations.workflow"""

import numpy as np
import spreg

from skspatial import datasets, diagnose
from tests.simulations.errors import draw_errors, junk
from tests.simulations.tools import generator, main, standardized, tabulate

FAULTS = ["none", "regimes", "lag", "error", "variance", "curvature", "durbin"]
ERRORS = ["normal", "King", "normal, with junk"]


def response(fault, cells, w, x, rng, law="normal"):
    """Return y with a fault. Junk is a slip in y itself."""
    if law == "normal, with junk":
        return response(fault, cells, w, x, rng) + junk(len(x), rng)
    mean = 2 + 3 * x
    errors = draw_errors(law, len(x), rng)
    if fault in ("curvature", "curvature and error"):
        mean -= 6 * (x - 0.5) ** 2  # the effect levels off
    if fault in ("durbin", "lag and durbin"):
        mean += 3 * (standardized(w) @ x)
    if fault == "curvature and error":
        return datasets.make_dependent(w, "sem", 0.5, mean=mean, errors=errors)
    if fault == "lag and durbin":
        return datasets.make_dependent(w, "sar", 0.5, mean=mean, errors=errors)
    if fault == "lag and variance":
        errors *= np.sqrt(datasets.make_variances(cells, 5))
        return datasets.make_dependent(w, "sar", 0.5, mean=mean, errors=errors)
    if fault == "regimes":
        return 2 + datasets.make_regimes(cells, 2, "strong") * x + errors
    if fault in ("lag", "error"):
        process = "sar" if fault == "lag" else "sem"
        return datasets.make_dependent(w, process, 0.5, mean=mean, errors=errors)
    return mean + errors * np.sqrt(
        datasets.make_variances(cells, 5) if fault == "variance" else 1
    )


def verdicts(fault, draws, n=225, law="normal"):
    rng, found = generator("diagnose", fault), []
    cells, w = datasets.make_lattice(n)
    for _ in range(draws):
        x = rng.uniform(size=n)
        ols = spreg.OLS(response(fault, cells, w, x, rng, law)[:, None], x[:, None])
        found.append(diagnose(ols, cells, w, random_state=rng, n_jobs=1).fault)
    return {name: found.count(name) / draws for name in FAULTS}


def verdicts_under(law, fault, draws):
    return verdicts(fault, draws, law=law)


def faults(draws=200):
    cells = [(law, fault) for law in ERRORS for fault in FAULTS]
    tabulate(verdicts_under, cells, draws, ["errors", "true fault"], 2)


if __name__ == "__main__":
    main(__doc__, faults)
