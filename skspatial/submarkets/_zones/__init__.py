"""The zones: small areas, each with a model of its own, that submarkets are made of.

``making`` gives every training row a zone, from a column of labels or by k-means.
``placing`` finds the zones of new rows. ``shapes`` outlines the zones and says which
touch.

The zones are held as a ``Table`` with a row for each, located at the zone's centre, so
that the input layer can build and check weights between them. A row's *code* is the
position of its zone in that table.
"""
