"""The driver: from plain arrays to clusters with their p-values.

``driver`` runs a scan. ``rules`` has the statistic make a sample of the rows that
remain, has each sample searched, and decides which windows are clusters, with
``pvalues``. ``doubts`` asks whether outliers or uneven noise made a plain scan's
cluster. ``membership`` searches random halves of the rows.

A *round* is one scan of the rows that remain, with permutations of its own.
"""
