"""The compiled work of ``ZoomSLM``: one lag model in each of many windows.

``fitting.fit_windows`` is the way in. For each window, ``nearest`` finds its rows,
``block`` lays out its part of W, and ``least_squares`` takes the design out of y and
Wy. ``search`` then finds rho from the log-determinant that ``determinant`` gives, and
``spillover`` adds what the standard errors need.

A *lane* is one of 8 floats that the processor handles at once (``lanes``). A *slot* is
the position of a matrix entry in the flat array that holds the factors. Indices are
cast to unsigned integers in inner loops, which spares numba's check for negative ones.

The kernels are cached under a digest of this folder, so it holds nothing else.
"""
