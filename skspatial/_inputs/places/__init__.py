"""Where the rows are, and which lie near each other.

``reading`` turns shapes or two columns into ``Locations``, and warns of coordinates
that are probably wrong. ``links`` (the nearest rows), ``voronoi`` (points whose cells
touch) and ``contiguity`` (polygons that touch) turn locations into sparse matrices.

A *site* is a distinct location, which several rows may share. No result here depends on
the order of the rows.
"""
