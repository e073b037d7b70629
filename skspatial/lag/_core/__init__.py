"""Maximum likelihood for a spatial regression of the whole map, on plain arrays.

The model is

    y = diag(Q gamma) W y + Z beta + u,    u = lambda W u + e,

where e has the variance of its row's group, over its row's precision. An estimator
describes its model as a ``SpatialRegression`` (``regression``). ``maximize``
(``newton``) climbs the likelihood (``likelihood``) and returns a ``Fit``. From those
two, ``information`` gives LM tests and covariances, ``impacts`` the effects of the
features, and ``tables`` what the user reads. ``filter`` does the sparse algebra.
``parabola`` spares it some of that on large maps, and ``one_way`` most of it for
links to the past. ``restricted`` goes on from a fit to REML's, ``correction`` has its
information, and ``unbiased`` gives the tests its innovations. ``echoes`` does the work
of REML for a rho that varies. ``method`` chooses among these.

design
    Z: a constant, the features, and any columns that the estimator makes from them.
terms
    The columns of Q, which give each row its rho. The usual lag model has one, a
    constant, and a model with no lag has none.
filter
    A = I - diag(rho) W, or B = I - lambda W. G stands for W A⁻¹, and H for W B⁻¹.
admissible
    Said of a rho for which effects die away as they pass between neighbours.
disturbances, residuals
    The estimates of u and of e. The latter are also called innovations.
modelled
    Said of a row that is in the likelihood. With neighbours from the past, the earliest
    rows are not: their y is taken as given, and they serve as neighbours only.
island
    A modelled row with no neighbours. Under standardised weights its lag of y is the
    other rows' average.
"""

from skspatial.lag._core.echoes import information_without_echoes, scoring_step
from skspatial.lag._core.filter import Filter
from skspatial.lag._core.impacts import (
    KINDS,
    Impacts,
    Multipliers,
    SlopePart,
    constant_rho_multipliers,
    standard_errors,
    varying_rho_multipliers,
)
from skspatial.lag._core.information import (
    Information,
    covariance,
    design_basis,
    information,
    own_variances,
)
from skspatial.lag._core.likelihood import Fit, Profile
from skspatial.lag._core.method import Method
from skspatial.lag._core.newton import maximize
from skspatial.lag._core.one_way import make_filter
from skspatial.lag._core.regression import (
    SpatialRegression,
    check_modelled,
    lag_of_islands,
    new_directions,
    orthonormal,
    scaled_design,
)
from skspatial.lag._core.tables import (
    ROBUST_NOTE,
    explain_status,
    parameter_names,
    parameter_table,
)
from skspatial.lag._core.unbiased import ConstantDependence
