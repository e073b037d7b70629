"""Fit slopes that vary smoothly over the zones, on plain arrays.

``sums`` reduces the rows to a ``ZoneData``. One of two methods turns that into a
``Surface``, with a matrix between the zones from ``smoothers``:

- ``shrinkage``, the default, takes each zone's normal ``equations``, finds in
  ``fields`` how far each slope varies, and shrinks the zones' slopes by so much.
- ``cutoff``, the paper's, regresses on the leading principal ``components`` by
  ``least_squares``, and chooses how many in ``tuning``.

``variogram`` finds how far related errors widen the standard errors of either.

Words
-----
variable
    A column of a ``ZoneData``: a feature, an instrument or, last of all, y.
profile
    One number for each zone. A regressor is a variable times a profile, so a feature's
    slopes over the zones are a weighted sum of its profiles.
pooled
    The same in every zone.
contrast
    The weights that turn a row's variables into its residual: minus the slopes, and 1
    for y.
root
    A matrix R such that R R' is a covariance.
"""
