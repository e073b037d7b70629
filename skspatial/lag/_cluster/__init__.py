"""``ClusterRegression``: groups in the mean and the variance, and spatial dependence.

``estimator`` reads X and its parameters, with the help of ``choices``. ``groups`` turns
each column or scan into a grouping, ``durbin`` lags features, ``curves`` bends them,
and ``design`` turns all three into columns. ``stages`` adds the groupings one at a time
and has ``_core`` fit the model, since each scan examines the fit before it. ``tables``
gives the parameters of the last stage, ``joint`` its tests, ``effects`` its impacts and
curves, and ``report`` the pictures and summary. ``rivals`` allows for a search.

grouping
    One way to sort the rows into groups, from a column or from a scan.
base group
    Group 0, which has no dummy: a column's first level, or the rows in no cluster.
regime
    A group of the first mean grouping that has slopes of its own.
bend
    One of the columns by which a curve departs from its straight line, the *trend*.
added columns
    The design's columns after the constant and the features.
"""

from skspatial.lag._cluster.estimator import ClusterRegression
