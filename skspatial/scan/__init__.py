"""Scan tests for clusters in the mean, in the variance and in counts.

A scan scores every *window* (a circle, an ellipse or some hops along a graph, with or
without a run of periods) by how much its rows differ from the others. It then does the
same for many permutations of the values, whose best scores are the *null*. A window
that beats nearly all of them is a *cluster*.

Data flow down these layers, and results flow back up:

``_estimators``, ``_values``, ``_counts``, ``_base``
    Validate, store the results, and place new rows. ``_options`` and ``_timing`` read
    the parameters, ``_table`` describes the clusters, and ``_summary`` and
    ``_maps`` present them.
``_clusters``
    The driver. It takes one cluster after another.
``_statistics``
    What is looked for: how values become terms, and how their null is drawn.
``_search``
    One scan of one sample: each centre's best window, and the null.
``_windows``
    The families of windows, which order the rows about each centre.
``_kernels``
    The compiled loops.
"""

from skspatial.scan._counts import CountScan
from skspatial.scan._estimators import NormalScan, VarianceScan
from skspatial.scan._slopes import SlopeScan
