"""Where the rows are, and which lie near each other.

``reading`` turns shapes or two columns into ``Locations``, and ``suspects`` warns of
coordinates that are probably wrong. ``neighbors`` (the nearest rows), ``voronoi``
(points whose cells touch) and ``contiguity`` (polygons that touch) turn locations into
sparse matrices, on which ``links`` operates. ``cache`` keeps their trees and meshes
between a fit and its predictions.

A *site* is a distinct location, which several rows may share. No result here depends on
the order of the rows.
"""
