"""Describe the results of mgwr's geographically weighted regressions.

Each row has coefficients of its own, so there is no design to allow for, and the
residuals are examined as plain values.
"""

from typing import Any

import numpy as np

from skspatial._inputs.models.fitted import FittedModel
from skspatial._inputs.models.listed import ancestry


def is_mgwr(candidate: Any) -> bool:
    """Recognise an instance of an mgwr class without importing mgwr."""
    return bool(ancestry(candidate, "mgwr"))


def _is_prediction(results: Any) -> bool:
    """Tell whether results came from ``predict``, at other points than the rows'.

    ``predict`` also leaves its points on the model that earlier results share.
    """
    model = results.model
    if len(results.predy) != len(model.y):
        return True
    if model.points is None or len(model.points) != len(model.y):
        return False
    return not np.array_equal(model.points, model.coords)


def from_mgwr(results: Any) -> FittedModel:
    """Describe the results of a Gaussian GWR or MGWR."""
    if not hasattr(results, "model") or not hasattr(results, "predy"):
        raise ValueError(
            f"y is mgwr's {type(results).__name__}. Pass the results of GWR(...).fit() "
            "or MGWR(...).fit(), or their residuals as values."
        )
    model = results.model
    name = type(model).__name__
    family = type(model.family).__name__
    if family != "Gaussian":
        raise ValueError(
            "Only regressions of a continuous response can be examined, and this "
            f"{name} is of the {family} family. Give CountScan the counts, with the "
            "model's predictions as their exposure."
        )
    if _is_prediction(results):
        raise ValueError(
            f"This {name} has predicted at other points, so its results may not be "
            "those of its own rows. Fit a new one, and pass that."
        )
    y = np.array(model.y, dtype=float).ravel()
    return FittedModel(
        name,
        y - np.ravel(results.predy),
        y,
        xy=np.array(model.coords, dtype=float),
        covariates=np.array(model.X, dtype=float),
    )
