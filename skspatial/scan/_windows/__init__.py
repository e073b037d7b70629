"""The families of windows, which say in what order rows join the windows of a centre.

``metric`` has circles and ellipses, and ``graph`` has hops along a graph. Either family
cuts its centres into tiles, and writes the ``neighbor_lists`` of one tile at a time.
``multiscale`` thins a family, with the tree of ``kdtree``. ``nearest`` finds each row's
nearest rows, among which a robust scan measures the noise.

neighbour list
    The rows about one centre from near to far, for one shape. Its prefixes are windows,
    and its *depth* is the most rows that it has room for.
tile
    Some nearby centres and some shapes. Their lists reach much the same rows, and are
    the work of one task.
scale
    The windows within a range of sizes. The exhaustive search has a single scale.
cell
    A few nearby rows that enter the windows of a large scale together.
"""

from skspatial.scan._windows.graph import GraphWindows
from skspatial.scan._windows.metric import MetricWindows

Windows = MetricWindows | GraphWindows
