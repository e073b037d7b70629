"""Group the zones of a fitted market into submarkets.

``traits`` turns each zone's model into a point, ``ward`` builds a tree of the points,
and ``partition`` chooses where to cut it and finds how stable the result is.
``hedonic`` fits one least squares model to each group, and ``dependence`` an error
model to the residuals of those.

Words
-----
traits
    What zones are compared on: their mean features, their slopes, and their prices for
    the typical home.
part
    Zones that are connected to each other and to no others. Parts merge last.
"""
