"""One scan of one sample: each centre's best window, and the null distribution.

``scanner`` is the way in, and knows which rows remain. A scan goes through these steps:

1. A statistic has made one of the ``samples``, which can draw its own permutations.
2. ``plan`` lays each scale over the rows that remain. That gives a ``scale_search``
   and a list of tiles.
3. ``runner`` hands out tasks. They write and score the neighbour lists of each
   tile, and sweep the permutations through them. It keeps the lists that fit in memory
   for the next scan.
4. ``outcome`` collects each centre's best window, ranks them and tests them.
5. After a multiscale search, ``polish`` finds the best true window near the best one.

``_windows`` defines neighbour list, tile, scale and cell, and ``_kernels`` defines bin,
terms, plane, segment and level. Two more words are used here:

place
    What a neighbour list of some scale orders: a row, or a cell.
run
    Consecutive periods. With dates, a window is an area during a run.
"""
