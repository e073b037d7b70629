"""The driver: from plain arrays to clusters with their p-values.

``driver`` runs a scan, or searches random halves of its rows. ``rules`` has the
statistic make a sample of the rows that remain, has each sample searched, and decides
which windows are clusters.

A *round* is one scan of the rows that remain, with permutations of its own.
"""
