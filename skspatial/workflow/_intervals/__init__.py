"""Prediction intervals whose width follows the local size of the errors.

``folds`` splits the rows, and each gets a residual from a fit that did not see it.
``widths`` turns those residuals into intervals, and ``report`` into a summary.
``estimator`` holds ``LocalIntervals``, which reads the input and calls them in turn.

Words
-----
scale
    The mean absolute residual of the held-out rows nearest to a place.
score
    A held-out row's absolute residual over the scale at its place. An interval reaches
    a quantile of the scores, times the scale, to either side of the prediction.
"""

from skspatial.workflow._intervals.estimator import LocalIntervals

__all__ = ["LocalIntervals"]
