"""Prediction intervals whose width follows the size of the errors of like rows.

``folds`` splits the rows, and each gets a residual from a fit that did not see it.
``scales`` averages those by place, and takes quantiles of scores. That is all of
``scale="place"``. For ``scale="auto"``, ``calibration`` goes on to learn how the
residuals vary with the columns that ``features`` encodes, and how they grow when blocks
of the map are held out. ``report`` finds where coverage falls short. ``estimator``
holds ``LocalIntervals``, which reads the input and calls them.

Words
-----
held-out row
    A training row that has a residual from a fit that did not see it.
place scale
    The mean absolute residual of the held-out rows nearest to a place.
scale
    The size of residual to be expected of a row. A learnt scale has two *sides*, for a
    y below the prediction and for one above it.
score
    A held-out row's residual over its scale. A bound is the prediction plus a quantile
    of the scores times the scale.
distance
    A row's mean distance to the five nearest held-out rows of other homes.
"""

from skspatial.workflow._intervals.estimator import LocalIntervals
