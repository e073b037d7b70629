"""The driver: from plain arrays to clusters with their p-values.

``driver`` runs a scan. ``data`` turns the rows that remain into a sample; for a robust
scan it first replaces their values by the scores of ``ranks``, which use the local
scale of ``noise``. ``rules`` has each sample searched, and decides which windows are
clusters, with ``pvalues`` and ``contrasts``. ``doubts`` asks whether outliers or uneven
noise made a plain scan's cluster. ``membership`` searches random halves of the rows.

A *round* is one scan of the rows that remain, with permutations of its own.
"""
