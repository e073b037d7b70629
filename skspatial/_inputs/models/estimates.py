"""What a fitted model says of its parameters, each with its kind."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Role(Enum):
    """What a parameter does in its model. It never depends on a feature's name."""

    INTERCEPT = auto()
    SLOPE = auto()
    LAG_OF_FEATURE = auto()
    BEND = auto()
    DEPENDENCE = auto()
    OTHER = auto()


class Parameter(NamedTuple):
    """An estimate. Its ``std_error`` is NaN if the model gives none."""

    name: str
    role: Role
    estimate: float
    std_error: float


@dataclass(frozen=True)
class Estimates:
    """A model's parameters, in its own order.

    Attributes
    ----------
    parameters : list of Parameter
    loglik : float
        NaN if the model has no likelihood that can be compared with another's.
    n_unlisted : float
        Its other parameters, but for the first variance. NaN if they defy counting.
    bends : dict
        By feature, the statistic and the p-value of its curve's being straight.
    slopes : dict or None
        For a model whose impacts follow from its parameters alone: by feature, the
        positions of its slope and of the slopes of its successive lags.
    covariance : ndarray or None
        That of the parameters, for the standard errors of those impacts.
    moran : float
        Moran's I of the residuals, if the model worked it out.
    """

    parameters: list[Parameter]
    loglik: float = np.nan
    n_unlisted: float = 0
    bends: dict[str, tuple[float, float]] = field(default_factory=dict)
    slopes: dict[str, list[int]] | None = None
    covariance: np.ndarray | None = None
    moran: float = np.nan

    def has(self, role: Role) -> bool:
        """Tell whether any parameter has this role."""
        return any(parameter.role is role for parameter in self.parameters)


def list_parameters(
    names: Sequence[Any], roles: Sequence[Role], estimates: Any, std_errors: Any
) -> list[Parameter]:
    """Join four columns."""
    return [
        Parameter(str(name), role, float(estimate), float(std_error))
        for name, role, estimate, std_error in zip(
            names, roles, estimates, std_errors, strict=True
        )
    ]


def from_params(
    params: pd.DataFrame, features: list[str], others: list[tuple[str, Role]]
) -> list[Parameter]:
    """Read our own ``params_``: the intercept, the features, and these others."""
    named = [("intercept", Role.INTERCEPT)]
    named += [(name, Role.SLOPE) for name in features]
    names, roles = zip(*named, *others, strict=True)
    return list_parameters(names, roles, params["estimate"], params["std_error"])


def lag_name(feature: str, order: int) -> str:
    """Name a feature's lag as spreg does."""
    return f"W_{feature}" if order == 1 else f"W{order}_{feature}"
