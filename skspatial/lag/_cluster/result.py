"""A fitted ``ClusterRegression``, as its effects and its reports read it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skspatial.lag._cluster.design import Regressors


class ClusterResult(NamedTuple):
    """The estimates, the design that they are of, and what that was made from.

    ``rho`` is None if the model has no lag of y.
    """

    regressors: Regressors
    added: pd.DataFrame
    exogenous: np.ndarray
    params: pd.DataFrame
    covariance: np.ndarray
    tests: pd.DataFrame
    rho: float | None
    n_modelled: int
    reml: bool
