"""The estimates of one model, ours or spreg's, under the names that all share."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial._inputs import FittedModel, from_spreg, is_spreg_model
from skspatial._inputs.models.wrappers import last_step
from skspatial.lag import ClusterRegression, ExpansionSLM
from skspatial.lag._core import Filter, Impacts, SlopePart, constant_rho_multipliers
from skspatial.workflow._spreg import SpregRegressor

_BEND = r", bend \d+$"


@dataclass(frozen=True)
class Estimates:
    """What a model says of itself.

    Attributes
    ----------
    source : estimator or spreg model
    described : FittedModel
    params : DataFrame
        The ``estimate`` and ``std_error`` of each parameter, but for curves' bends.
    bends : DataFrame
        By feature, the ``statistic`` and ``pvalue`` of each curve's being straight.
    loglik : float
        NaN if the model has no likelihood.
    n_parameters : int
        All but the first variance.
    """

    source: Any
    described: FittedModel
    params: pd.DataFrame
    bends: pd.DataFrame
    loglik: float
    n_parameters: int


def _no_bends() -> pd.DataFrame:
    return pd.DataFrame(columns=["statistic", "pvalue"], dtype=float)


def _as_spreg_names_lags(name: str) -> str:
    """Turn the "W x" and "WW x" of ``SpregRegressor`` into "W_x" and "W2_x"."""
    found = re.fullmatch(r"(W+) (.+)", name)
    if found is None:
        return name
    order = len(found[1])
    return f"W_{found[2]}" if order == 1 else f"W{order}_{found[2]}"


def _of_ours(model: Any) -> Estimates:
    described = model.__skspatial_model__()  # which refuses one that is not fitted
    params = model.params_[["estimate", "std_error"]]
    n_parameters = len(params)
    bends = _no_bends()
    if isinstance(model, SpregRegressor):
        params = params.rename(index=_as_spreg_names_lags)
    elif isinstance(model, ExpansionSLM) and model.degree_ == 0:
        params = params.rename(index={params.index[-1]: "rho"})
    elif isinstance(model, ClusterRegression):
        n_parameters += len(model.variances_) - 1
        params = params[~params.index.str.contains(_BEND)]
        tests = model.tests_.filter(regex="^Bend of ", axis=0)
        bends = tests[["statistic", "pvalue"]]
        bends = bends.rename(index=lambda name: name.removeprefix("Bend of "))
    loglik = getattr(model, "loglik_", np.nan)
    return Estimates(model, described, params, bends, loglik, n_parameters)


def _spreg_names(model: Any) -> list[str]:
    """Name spreg's betas. It calls rho after the lag of y, and pads some lists."""
    given = getattr(model, "name_z", None) or getattr(model, "name_x", [])
    count = np.size(model.betas)
    if len(given) < count:
        raise ValueError(
            f"This {type(model).__name__} does not name its estimates. Fit one of "
            "spreg's public classes, such as spreg.ML_Lag."
        )
    ours = {"CONSTANT": "intercept"}
    for prefix in ("", "_Global_"):  # the second is that of a regimes model
        ours[f"{prefix}W_{model.name_y}"] = "rho"
        ours[f"{prefix}lambda"] = "lambda"
    return [ours.get(str(name), str(name)) for name in given[:count]]


def _spreg_loglik(model: Any, described: FittedModel) -> float:
    if type(model).__name__ == "OLS":  # spreg has it among its optional diagnostics
        errors = described.innovations
        return float(stats.norm.logpdf(errors, scale=np.sqrt(np.mean(errors**2))).sum())
    if getattr(model, "multi", None):  # each regime has a likelihood of its own
        return np.nan
    return float(np.ravel(getattr(model, "logll", np.nan))[0])


def _of_spreg(model: Any) -> Estimates:
    described = from_spreg(model)
    if described.units is not None:
        raise ValueError(f"{described.name} is a panel model, not a cross-section's.")
    betas = np.ravel(model.betas)
    std_errors = np.full(len(betas), np.nan)  # some GM classes have none for lambda
    known = np.sqrt(np.diag(np.asarray(model.vm)))[: len(betas)]
    std_errors[: len(known)] = known
    columns = {"estimate": betas, "std_error": std_errors}
    params = pd.DataFrame(columns, _spreg_names(model))
    loglik = _spreg_loglik(model, described)
    return Estimates(model, described, params, _no_bends(), loglik, len(betas))


def read_estimates(model: Any) -> Estimates:
    """Read a model. A search, or a pipeline, stands for the model that it ends in."""
    step = last_step(model)
    if isinstance(step, ClusterRegression | ExpansionSLM | SpregRegressor):
        return _of_ours(step)
    if is_spreg_model(step) and hasattr(step, "vm"):
        return _of_spreg(step)
    raise ValueError(
        f"A {type(step).__name__} has no one table of estimates. Pass a fitted "
        "ClusterRegression, ExpansionSLM, SpregRegressor, SpecificationSearch or spreg "
        "regression."
    )


def lag_orders(names: pd.Index) -> dict[str, dict[int, int]]:
    """Return, for each feature of a spreg model, its slopes' positions by their lag."""
    orders: dict[str, dict[int, int]] = {}
    for position, name in enumerate(names):
        found = re.fullmatch(r"W(\d*)_(.+)", name)
        if found is not None and found[2] in names:
            orders.setdefault(found[2], {})[int(found[1] or 1)] = position
        elif name not in ("intercept", "rho", "lambda"):
            orders.setdefault(name, {})[0] = position
    return orders


def spills_over(estimates: Estimates) -> bool:
    """Tell whether a model has a lag of y, or of a feature."""
    has_lags = any(max(own) > 0 for own in lag_orders(estimates.params.index).values())
    return has_lags or "lag" in estimates.described.terms


def average_impacts(
    estimates: Estimates, weights: sparse.csr_array | None
) -> pd.DataFrame | None:
    """Return the impacts with their errors, or None if the model has none to give.

    ``weights`` are those that a spreg model was fitted with, if they are known.
    """
    model = estimates.source
    params = estimates.params
    n_rows = len(estimates.described.y)
    rho = params["estimate"].get("rho")
    is_lagged = rho is not None and weights is not None
    if is_lagged and not Filter(weights).admissible(np.full(n_rows, rho)):
        return None  # effects would grow without limit
    if not is_spreg_model(model):
        return model.impacts(std_errors=True)
    has_one_slope_each = "intercept" in params.index and not hasattr(model, "regimes")
    if not has_one_slope_each or (weights is None and spills_over(estimates)):
        return None

    orders = lag_orders(params.index)
    slopes = [
        (name, [SlopePart(position, lag) for lag, position in own.items()])
        for name, own in orders.items()
    ]
    n_lags = max((max(own) for own in orders.values()), default=0)
    impacts = Impacts(
        slopes=slopes,
        multipliers=constant_rho_multipliers(n_rows, weights, rho, n_lags),
        total="sent",
        estimates=params["estimate"].to_numpy(),
        covariance=np.asarray(model.vm),
        rho_positions=[] if rho is None else [list(params.index).index("rho")],
    )
    return impacts.averages()
