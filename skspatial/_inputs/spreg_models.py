"""Read innovations and designs from fitted spreg models, by their attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse


def is_spreg_model(candidate: Any) -> bool:
    """Recognise an instance of a spreg class without importing spreg."""
    return any(
        cls.__module__.split(".")[0] == "spreg" for cls in type(candidate).__mro__
    )


def _dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)


def _check_cross_section(model: Any) -> None:
    name = type(model).__name__
    if hasattr(model, "bigE") or hasattr(model, "bigy"):
        problem = "a system of equations (SUR). Pass one equation's residuals as values"
    elif hasattr(model, "t") or "panel" in type(model).__module__:
        problem = "a panel model. Pass one period's residuals as values"
    elif "probit" in type(model).__module__:
        problem = "a probit model, whose residuals are not continuous. Fit a linear one"
    elif not hasattr(model, "u"):
        problem = "not a regression with residuals. Pass a model such as spreg.OLS"
    else:
        return
    raise ValueError(
        f"Only spreg's cross-section regressions can be examined, and {name} is "
        f"{problem}."
    )


def innovations(model: Any) -> np.ndarray:
    """Return the errors that the model takes to be independent."""
    _check_cross_section(model)
    return np.array(getattr(model, "e_filtered", model.u), dtype=float).ravel()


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


def _first_stage(model: Any) -> np.ndarray | None:
    if hasattr(model, "h") and hasattr(model, "z") and not hasattr(model, "e_filtered"):
        instruments = _dense(model.h)
        scaled = instruments / np.maximum(np.abs(instruments).max(axis=0), 1e-300)
        return scaled @ np.linalg.lstsq(scaled, _dense(model.z))[0]
    return _exogenous(model)


def exogenous(model: Any) -> np.ndarray | None:
    """Return the exogenous regressors."""
    return _by_regime(model, _exogenous)


def design(model: Any) -> np.ndarray | None:
    """Return the regressors, with endogenous ones replaced by their first stage."""
    return _by_regime(model, _first_stage)


def _has(model: Any, *names: str) -> bool:
    parts = getattr(model, "multi", None) or {0: model}
    return any(hasattr(part, name) for part in parts.values() for name in names)


def spatial_terms(model: Any) -> set[str]:
    """Return those of "lag" and "error" that the model has."""
    marks = {"lag": "rho", "error": "e_filtered"}
    return {term for term, name in marks.items() if _has(model, name)}


def is_least_squares(model: Any) -> bool:
    """Tell OLS, with or without regimes, from models with estimated filters."""
    return not _has(model, "rho", "lam", "e_filtered", "yend", "z", "transform")


def lag_model_data(model: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a plain lag model's response, its features, and the Wy that it used."""
    _check_cross_section(model)
    extras = hasattr(model, "e_filtered") or getattr(model, "regimes", None) is not None
    if extras or not hasattr(model, "rho") or len(model.betas) != model.x.shape[1] + 1:
        raise ValueError(
            f"{type(model).__name__} is not a plain lag model. Pass ML_Lag, or GM_Lag "
            "without other endogenous variables, or the response itself."
        )
    x, betas = _dense(model.x), np.ravel(model.betas)
    y = np.array(model.y, dtype=float).ravel()
    lag = (y - x @ betas[:-1] - np.ravel(model.u)) / betas[-1]
    return y, x[:, np.ptp(x, axis=0) > 0], lag
