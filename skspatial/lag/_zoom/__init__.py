"""``ZoomSLM``: a lag model fitted anew about every row.

``estimator`` reads X, and has ``_core`` fit one model of the whole sample. ``windows``
holds the training rows as ``LocalModels``, which split any set of points into tasks for
the ``kernels`` and return ``LocalFits``. ``sizes`` chooses the zoom. ``report``
presents the fits, and tells which differ from the whole sample's.

window
    The rows nearest to a point, on which one model is fitted.
zoom
    The number of rows in a window.
edges
    The links that leave a window. They are kept or cut.
overall
    Said of the one model of the whole sample, which fills in what a window cannot
    estimate.
level
    The value of a design column that is constant within a window.
"""

from skspatial.lag._zoom.estimator import ZoomSLM
