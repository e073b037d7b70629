"""What a fitted model says of its parameters, each with its kind."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

NUMBERS = ["estimate", "std_error", "pvalue"]


class Role(Enum):
    """What a parameter does in its model. It never depends on a feature's name."""

    INTERCEPT = auto()
    SLOPE = auto()
    LAG_OF_FEATURE = auto()
    BEND = auto()
    DEPENDENCE = auto()
    OTHER = auto()


class Parameter(NamedTuple):
    """An estimate. The last two are NaN if the model gives none."""

    name: str
    role: Role
    estimate: float
    std_error: float
    pvalue: float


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
    robust : bool
        Whether the standard errors allow for uneven noise.
    """

    parameters: list[Parameter]
    loglik: float = np.nan
    n_unlisted: float = 0
    bends: dict[str, tuple[float, float]] = field(default_factory=dict)
    slopes: dict[str, list[int]] | None = None
    covariance: np.ndarray | None = None
    moran: float = np.nan
    robust: bool = False

    def has(self, role: Role) -> bool:
        """Tell whether any parameter has this role."""
        return any(parameter.role is role for parameter in self.parameters)


def list_parameters(
    names: Sequence[Any], roles: Sequence[Role], *numbers: Any
) -> list[Parameter]:
    """Join the estimates, their errors and their p-values. Those two may be short."""
    table = pd.DataFrame([np.ravel(column).astype(float) for column in numbers]).T
    return [
        Parameter(str(name), role, *row)
        for name, role, row in zip(names, roles, table.to_numpy(), strict=True)
    ]


def from_params(
    params: pd.DataFrame, features: list[str], others: list[tuple[str, Role]]
) -> list[Parameter]:
    """Read our own ``params_``: the intercept, the features, and these others."""
    named = [("intercept", Role.INTERCEPT)]
    named += [(name, Role.SLOPE) for name in features]
    names, roles = zip(*named, *others, strict=True)
    return list_parameters(names, roles, *params[NUMBERS].to_numpy().T)


def lag_name(feature: str, order: int) -> str:
    """Name a feature's lag as spreg does."""
    return f"W_{feature}" if order == 1 else f"W{order}_{feature}"
