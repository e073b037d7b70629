"""What a fit of the slopes is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skspatial.submarkets._slopes.sums import Basis, ZoneData

# The level of the tests that slopes vary, that zones differ and that instruments
# disagree. It is strict, since the settings were chosen on the rows that are tested.
SIGNIFICANCE = 0.001


@dataclass(frozen=True)
class Smoothing:
    """The estimator's parameters of these names, with None for "auto"."""

    method: str
    bandwidth: float | None
    n_components: int | None
    w: Any
    endogenous_w: bool
    verbose: bool

    @property
    def shrinks(self) -> bool:
        """Whether the slopes are shrunk. If not, they come from a cut-off."""
        automatic = self.bandwidth is None and self.n_components is None
        return automatic and self.method == "kernel" and not self.endogenous_w


@dataclass(frozen=True)
class Solution:
    """Coefficients, a root of their covariance, and any instruments' first-stage F."""

    coefficients: np.ndarray
    root: np.ndarray
    first_stage: float | None


@dataclass(frozen=True)
class Surface:
    """The slopes over the zones, on the unit scale of their ``ZoneData``.

    Attributes
    ----------
    basis, solution
        The regressors and their coefficients.
    refit
        Gives the coefficients for other rows of the same zones, with no new tuning.
    design
        Regressors that span what the fit took out of y, for tests of its residuals.
    bandwidth, n_components, cv_results
        The settings that were used, and the scores of those that were tried.
    varies
        Whether the slopes evidently differ between zones.
    """

    basis: Basis
    solution: Solution
    refit: Callable[[ZoneData], np.ndarray]
    design: Basis
    bandwidth: float
    n_components: int
    cv_results: pd.DataFrame | None
    varies: bool
