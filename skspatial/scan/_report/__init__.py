"""How a fitted scan presents itself.

The estimator hands over a ``ScanResult``. ``summary`` words it, with the ``notes`` on
what to make of it. ``shapes`` gives each cluster a geometry, and ``maps`` draws those.

A cluster's *footprint* is the land nearest to its rows. Unlike its window, it overlaps
no other, and leaves empty land blank.
"""
