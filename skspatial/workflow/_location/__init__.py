"""What the neighbours' sales say that a location is worth, as features.

A ``ComparablesRegression`` says what the features are worth, and that is taken from y.
``averages`` averages what is left over each row's neighbours, at each scale, without
its ``own_sales``. ``estimator`` holds ``LocationValue``, which calls them in turn.

Words
-----
premium
    A sale's y less the worth of its features. It is the location's worth, plus noise.
scale
    One entry of ``n_neighbors``: a count of neighbours, or a rule for them.
location value
    The mean premium of a row's neighbours at one scale. Its own is never among them.
"""

from skspatial.workflow._location.estimator import LocationValue
