"""Offline example data, and the data-generating processes of the papers.

``load_*`` read real data that libpysal installs. ``make_market`` simulates a whole data
set. The other ``make_*`` are the steps of a simulation: ``make_lattice`` gives a map of
cells and their weights; ``make_regimes``, ``make_variances`` and ``make_rho_surface``
give each cell a parameter; ``make_errors`` draws noise; and ``make_dependent`` spreads
it along the weights.
"""

from skspatial.datasets._bundled import load_baltimore, load_berlin, load_columbus
from skspatial.datasets._lattices import make_lattice
from skspatial.datasets._markets import make_market
from skspatial.datasets._patterns import make_regimes, make_rho_surface, make_variances
from skspatial.datasets._processes import ERROR_LAWS, make_dependent, make_errors

__all__ = [
    "ERROR_LAWS",
    "load_baltimore",
    "load_berlin",
    "load_columbus",
    "make_dependent",
    "make_errors",
    "make_lattice",
    "make_market",
    "make_regimes",
    "make_rho_surface",
    "make_variances",
]
