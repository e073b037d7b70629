"""Regressions in which a row's y, or its error, depends on its neighbours'.

Each estimator reads X into arrays, hands them to a driver, and presents the result.

``_core``
    The one engine for a model of the whole map: its likelihood, Newton's method,
    standard errors, impacts and table of parameters.
``_cluster``
    ``ClusterRegression``: one rho and one lambda, with groups in the mean and variance.
``_expansion``
    ``ExpansionSLM``: a rho that is a polynomial, or differs between regimes.
``_stability``
    ``LagStabilityTest``: whether such a rho is needed.
``_zoom``
    ``ZoomSLM``: a separate lag model about each row, fitted in kernels of its own.

``_base`` holds what ``ExpansionSLM`` and ``ZoomSLM`` share as estimators. The docstring
of ``_core`` defines the notation that all of them use.
"""

from skspatial.lag._cluster import ClusterRegression
from skspatial.lag._expansion import ExpansionSLM
from skspatial.lag._stability import LagStabilityTest
from skspatial.lag._zoom import ZoomSLM
