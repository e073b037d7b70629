"""Describe a fitted spreg model, by its attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs.models.fitted import FittedModel, first_stage


def is_spreg_model(candidate: Any) -> bool:
    """Recognise an instance of a spreg class without importing spreg."""
    return any(
        cls.__module__.split(".")[0] == "spreg" for cls in type(candidate).__mro__
    )


def _dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)


def _check_regression(model: Any) -> None:
    name = type(model).__name__
    if hasattr(model, "bigE") or hasattr(model, "bigy"):
        problem = "a system of equations (SUR). Pass one equation's residuals as values"
    elif "probit" in type(model).__module__:
        problem = "a probit model, whose residuals are not continuous. Fit a linear one"
    elif not hasattr(model, "u"):
        problem = "not a regression with residuals. Pass a model such as spreg.OLS"
    else:
        return
    raise ValueError(
        f"Only spreg's single linear regressions can be examined, and {name} is "
        f"{problem}."
    )


def _by_regime(
    model: Any, read: Callable[[Any], np.ndarray | None]
) -> np.ndarray | None:
    """Lay the columns of separately fitted regimes side by side."""
    if not getattr(model, "multi", None):
        return read(model)
    regimes, blocks = np.asarray(model.regimes).ravel(), []
    for regime, part in model.multi.items():
        if (columns := read(part)) is None:
            return None
        blocks.append(np.zeros((len(regimes), columns.shape[1])))
        blocks[-1][regimes == regime] = columns
    return np.hstack(blocks)


def _exogenous(model: Any) -> np.ndarray | None:
    return _dense(model.x) if hasattr(model, "x") else None


def _instruments(model: Any) -> np.ndarray | None:
    return _dense(model.h) if hasattr(model, "h") else None


def _n_lags(model: Any) -> int:
    """Count the columns of Wy, which spreg puts last among the regressors."""
    return np.size(model.rho) if hasattr(model, "rho") else 0


def _endogenous(model: Any) -> np.ndarray | None:
    if not hasattr(model, "yend"):
        return None
    columns = _dense(model.yend)
    count = columns.shape[1] - _n_lags(model)
    return columns[:, :count] if count > 0 else None


def _design(model: Any) -> np.ndarray | None:
    """Return the regressors, with endogenous ones replaced by their first stage."""
    if hasattr(model, "h") and hasattr(model, "z") and not hasattr(model, "e_filtered"):
        return first_stage(_dense(model.z), _dense(model.h))
    return _exogenous(model)


def _has(model: Any, *names: str) -> bool:
    parts = getattr(model, "multi", None) or {0: model}
    return any(hasattr(part, name) for part in parts.values() for name in names)


def _terms(model: Any) -> frozenset[str]:
    marks = {"lag": "rho", "error": "e_filtered"}
    terms = {term for term, name in marks.items() if _has(model, name)}
    if "lag" in terms and (getattr(model, "multi", None) or _n_lags(model) > 1):
        terms.add("varying rho")
    return frozenset(terms)


def _lag_evidence(model: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Recover Wy or Wu, since spreg does not keep its weights."""
    if getattr(model, "multi", None):
        return None, None
    y, u, betas = np.ravel(model.y), np.ravel(model.u), np.ravel(model.betas)
    if _n_lags(model) == 1 and hasattr(model, "yend"):
        return y, _dense(model.yend)[:, -1]
    if abs(betas[-1]) > 1e-6 and _n_lags(model) == 1:
        return y, (y - _dense(model.x) @ betas[:-1] - u) / betas[-1]
    if abs(betas[-1]) > 1e-6 and hasattr(model, "e_filtered"):
        return u, (u - np.ravel(model.e_filtered)) / betas[-1]
    return None, None


def _from_panel(model: Any) -> FittedModel:
    """Describe a panel, whose rows run through the units in each period in turn."""
    errors = np.array(getattr(model, "e_filtered", model.u), dtype=float).ravel()
    count, design = len(errors) // model.t, _dense(model.x)
    by_period = errors.reshape(model.t, count).mean(axis=1)
    if np.ptp(by_period) <= 1e-9 * errors.std():  # the fit took out period effects
        design = np.hstack([design, np.eye(model.t).repeat(count, axis=0)])
    return FittedModel(
        type(model).__name__,
        errors,
        np.array(model.y, dtype=float).ravel(),
        design=design,
        terms=_terms(model),
        units=np.tile(np.arange(count), model.t),
    )


def from_spreg(model: Any) -> FittedModel:
    """Describe a regression, with or without regimes, or a panel."""
    _check_regression(model)
    if hasattr(model, "t"):
        return _from_panel(model)
    exogenous, (lagged, lags) = _by_regime(model, _exogenous), _lag_evidence(model)
    width = 0 if exogenous is None else exogenous.shape[1]
    names = [getattr(model, "name_y", ""), *getattr(model, "name_x", [])[:width]]
    return FittedModel(
        type(model).__name__,
        np.array(getattr(model, "e_filtered", model.u), dtype=float).ravel(),
        np.array(model.y, dtype=float).ravel(),
        exogenous=exogenous,
        endogenous=_by_regime(model, _endogenous),
        instruments=_by_regime(model, _instruments),
        design=_by_regime(model, _design),
        exact=not _has(model, "rho", "lam", "e_filtered", "yend", "z", "transform"),
        terms=_terms(model),
        lagged=lagged,
        lags=lags,
        names=tuple(map(str, names)),
    )
