"""Describe a fitted statsmodels regression, by its attributes."""

from typing import Any

import numpy as np

from skspatial._inputs.models.fitted import FittedModel, column_basis, first_stage


def is_statsmodels(candidate: Any) -> bool:
    """Recognise a statsmodels model or result without importing statsmodels."""
    return any(
        cls.__module__.split(".")[0] == "statsmodels" for cls in type(candidate).__mro__
    )


def _check_regression(results: Any) -> None:
    model = getattr(results, "model", None)
    if model is None:
        raise ValueError("This statsmodels model is not fitted. Pass its .fit().")
    family = getattr(model, "family", None)
    kinds = type(family).__name__, type(getattr(family, "link", None)).__name__
    if (
        "discrete" in type(model).__module__
        or (family is not None and kinds != ("Gaussian", "Identity"))
        or getattr(model, "exog", None) is None
        or np.ndim(model.endog) != 1
    ):
        raise ValueError(
            f"Only linear regressions of a continuous response can be examined, and "
            f"this {type(model).__name__} is not one. Pass its residuals as values."
        )


def from_statsmodels(results: Any) -> FittedModel:
    """Describe a linear regression. A weighted one is described as it was whitened."""
    _check_regression(results)
    model = results.model
    name, y, x = type(model).__name__, model.endog, model.exog
    errors = y - np.asarray(results.fittedvalues)
    instruments, endogenous = getattr(model, "instrument", None), None
    exogenous = design = x = np.array(x, dtype=float)
    if instruments is not None:
        instruments = np.asarray(instruments, dtype=float)
        design = first_stage(x, instruments)
        own = np.linalg.norm(x - design, axis=0) <= 1e-8 * np.linalg.norm(x, axis=0)
        exogenous, endogenous = x[:, own], x[:, ~own]
    elif name == "WLS" and np.ptp(model.weights) > 0:
        design, errors = np.array(model.wexog), np.asarray(results.wresid)
    # Only least squares leaves residuals that are orthogonal to the design.
    overlap = np.abs(column_basis(design).T @ errors).max()
    return FittedModel(
        name,
        np.array(errors, dtype=float),
        np.array(y, dtype=float),
        exogenous=exogenous,
        endogenous=endogenous,
        instruments=instruments,
        design=design,
        exact=instruments is None and overlap <= 1e-7 * np.linalg.norm(errors),
        labels=model.data.row_labels,
        names=tuple(map(str, [model.endog_names, *model.exog_names])),
    )
