"""Smooth maps of hedonic prices, and the submarkets that they imply.

Both estimators call the driver in ``_fitting``. It gives X's columns their ``_roles``,
puts the rows in ``_zones``, fits their ``_slopes``, and returns a ``Market``.
``FunctionalRegression`` presents that. ``FunctionalSubmarkets`` first hands it to
``_grouping``, which merges the zones into submarkets. ``_tables`` makes the fitted
attributes from those results, and ``_report`` the summaries and legends.

Words
-----
zone
    A small area with an intercept and slopes of its own.
submarket
    A group of zones.
market
    The training rows, their zones and each zone's model.
model
    An intercept and then a slope for every feature, as one row of an array.
varying feature, control
    A feature whose slope differs between zones, and one whose slope does not.
typical home
    A row with each numeric feature's median, and each category's shares of its levels.
the paper
    Bhattacharjee, Castro, Maiti and Marques (2016).
"""

from skspatial.submarkets._regression import FunctionalRegression
from skspatial.submarkets._submarkets import FunctionalSubmarkets
