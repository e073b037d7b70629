"""Values from comparable sales, whose nearness in place and in kind is learnt.

The model is ``y = curves(x) + index(t) + u``, where u is a Gaussian process.
``_estimator`` reads the input. ``_terms`` turns features into columns, and ``_index``
dates. ``_neighbors`` finds each home's comparables, ``_kernels`` krige it from them,
``_fitting`` learns the covariance and the coefficients, and ``_report`` presents them.

Words
-----
worth
    What the curves and the index give a home, wherever it stands.
premium
    A sale's y less its worth.
kind
    A home's standardised features. Homes are *alike* if their kinds are near.
level
    The mean y of the sales nearest to a home, which tells a dear area from a cheap one.
"""

from skspatial.comparables._estimator import ComparablesRegression
