"""Tests of spatial autocorrelation for small samples.

``GQSpatialTest`` (``_gq``) reads the values and the weights. ``_spectrum`` gives the
weights' eigenvectors and sorts them into blocks, ``_statistics`` holds the two tests on
plain arrays, and ``_power`` their chance of rejecting. Exact tails come from
``_quadratic``, and those of flipped signs from ``_draws``.

Words
-----
filtered
    Rotated by the eigenvectors of (W + W')/2, so with a value for each eigenvalue.
block
    The eigenvalues at the low end, or those at the high end. The middle is dropped.
basis
    Orthonormal columns that span the design: the constant and any regressors.
side
    1 to test for positive dependence, -1 for negative, and 0 for both.
"""

from skspatial.autocorrelation._gq import GQSpatialTest
