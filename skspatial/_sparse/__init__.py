"""Exact determinants and traces of sparse matrices, for spatial likelihoods.

A likelihood is evaluated at many matrices I - rho W, which all have their entries where
W has. ``FixedPattern`` studies those positions once: ``ordering`` picks an order of
elimination, and ``kernels`` finds where the factors will have entries. Each matrix is
then given as a vector of its entries, and is factored, solved or inverted in kernels.

rank
    A row's place in the order of elimination.
pattern
    The positions at which the factors have entries. Inverses are computed only there,
    which is all that a trace needs.
slot
    The position of an entry (i, j) in the flat array that holds a matrix. Its *mirror*
    is the slot of (j, i).
panel
    A run of columns that have the same rows below the run, and so are handled together.
"""

from skspatial._sparse.pattern import (
    COMPLEX_STEP,
    MOST_DIRECTIONS,
    FixedPattern,
    is_small,
)
