"""A stand-in for log|I - rho W| near a constant rho, which spares factorisations."""

from typing import NamedTuple

import numpy as np


class Parabola(NamedTuple):
    """The log-determinant and its first two derivatives at one constant ``rho``.

    Within ``reach`` of it, they give the log-determinant to within rounding. A climb's
    last step is that short, and the next climb may start there.
    """

    rho: float
    reach: float
    value: float
    slope: float
    curvature: float

    def covers(self, rho: np.ndarray) -> bool:
        """Tell whether rho is a constant within reach."""
        return bool(abs(rho[0] - self.rho) <= self.reach and is_constant(rho))

    def value_at(self, rho: float) -> float:
        """Return the log-determinant at a rho within reach."""
        gap = rho - self.rho
        return self.value + self.slope * gap + self.curvature * gap**2 / 2


def is_constant(values: np.ndarray) -> bool:
    """Tell whether values are all the same, but for rounding."""
    return bool(np.ptp(values) <= 1e-12 * abs(values.flat[0]))
