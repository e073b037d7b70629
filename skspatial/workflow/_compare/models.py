"""The models of a table: what each says of itself, its weights and its impacts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial import _inputs as inputs
from skspatial._inputs.models.wrappers import last_step
from skspatial._inputs.places.links import without_diagonal
from skspatial.workflow._impacts import impacts_of


class Model(NamedTuple):
    """A fitted model, with what its adapter makes of its rows and its parameters."""

    source: Any
    described: inputs.FittedModel
    estimates: inputs.Estimates
    fitted: np.ndarray
    is_of_counts: bool = False

    @property
    def weights(self) -> sparse.csr_array | None:
        """Its own weights, if it kept them."""
        described = self.described
        return described.weights if isinstance(described, inputs.SpatialModel) else None

    @property
    def spills_over(self) -> bool:
        """Whether it has a lag of y, or of a feature."""
        return "lag" in self.described.terms or self.estimates.has(
            inputs.Role.LAG_OF_FEATURE
        )


def _read_model(model: Any) -> Model:
    estimates = inputs.read_estimates(model)
    described = inputs.describe_model(last_step(model))
    if isinstance(described, inputs.CountModel):
        plain = inputs.FittedModel(described.name, described.innovations, described.y)
        return Model(model, plain, estimates, described.expected, is_of_counts=True)
    errors = described.innovations
    if isinstance(described, inputs.LinearModel) and described.weighted:
        errors = errors * (np.nan if described.std is None else described.std)
    return Model(last_step(model), described, estimates, described.y - errors)


def read_models(models: Any) -> dict[Any, Model]:
    """Read the models under their headings, and name one that cannot be read."""
    if not isinstance(models, Mapping) or not models:
        raise ValueError(
            "models must be a dict from each column's heading to a fitted model, such "
            "as {'OLS': ols, 'lag': lag}."
        )
    found = {}
    for name, model in models.items():
        try:
            found[name] = _read_model(model)
        except ValueError as error:
            error.args = (f"The model {name!r} cannot be compared. {error}",)
            raise
    return found


def _agrees_with(model: Model, weights: sparse.csr_array) -> bool:
    """Tell whether nothing in a model speaks against its having used these weights."""
    described = model.described
    if not isinstance(described, inputs.SpatialModel):
        return True
    for own in (model.estimates.slopes or {}).values():
        if len(own) > 1:
            feature, lag = described.exogenous[:, own[:2]].T
            if not np.allclose(weights @ feature, lag, atol=1e-6 * lag.std()):
                return False
    errors = described.innovations
    moran = (
        len(errors) / weights.sum() * errors @ (weights @ errors) / (errors @ errors)
    )
    if abs(moran - model.estimates.moran) > 1e-6:
        return False
    return described.was_fitted_with(weights)


def _in_order_of(model: inputs.FittedModel, w: Any) -> list[sparse.csr_array]:
    """Return the ways to read the user's weights for a model's rows, the best first."""
    readings = []
    matrix, ids = inputs.read_weights(w)
    by_position = model.labels is None and model.xy is None and len(ids) == len(model.y)
    if by_position:  # as spreg pairs them, whatever their ids
        readings.append(without_diagonal(matrix))
    if not by_position or set(ids) == set(range(len(ids))):
        index = pd.RangeIndex(len(model.y)) if model.labels is None else model.labels
        locations = None if model.xy is None else inputs.Locations(model.xy)
        rows = inputs.Table(
            pd.DataFrame(index=index), labelled=True, locations=locations
        )
        readings.append(inputs.resolve_weights(w, rows))
    return [
        form for links in readings for form in (inputs.standardize_rows(links), links)
    ]


def find_weights(model: Model, others: list[Model], w: Any) -> sparse.csr_array | None:
    """Return a model's own weights, or ``w``, or the only ones that it can borrow."""
    described = model.described
    if model.weights is not None:
        return model.weights
    if w is not None and isinstance(described, inputs.PanelModel):
        matrix, _ = inputs.read_weights(w)
        return matrix if matrix.shape[0] == described.units.max() + 1 else None
    if w is not None:
        readings = _in_order_of(described, w)
        return next((each for each in readings if _agrees_with(model, each)), None)

    candidates = []
    for other in others:
        theirs = other.weights
        if theirs is None or not np.array_equal(other.described.y, described.y):
            continue
        if _agrees_with(model, theirs):
            candidates.append(theirs)
    if not candidates:
        return None
    if any(abs(each - candidates[0]).max() > 1e-9 for each in candidates):
        return None
    return candidates[0]


def average_impacts(
    model: Model, weights: sparse.csr_array | None
) -> pd.DataFrame | None:
    """Return the impacts with their errors, or None if the model has none to give."""
    estimates = model.estimates
    if estimates.slopes is None:
        has_own = hasattr(model.source, "impacts")
        return model.source.impacts(std_errors=True) if has_own else None
    if weights is None and model.spills_over:
        return None
    return impacts_of(estimates, weights)
