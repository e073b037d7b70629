"""The innovations of any library's lag or error model, as REML would leave them.

Those of maximum likelihood keep the dependence that its rho or lambda missed, and a
test would call that a fault of the model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skspatial._inputs import FittedModel, SpatialModel
from skspatial._numerics.projection import column_basis, residuals_on
from skspatial._runtime.shared import Shared
from skspatial.lag._core.correction import spread_once
from skspatial.lag._core.information import design_basis, rates, standardized_residuals
from skspatial.lag._core.likelihood import Fit
from skspatial.lag._core.one_way import make_filter
from skspatial.lag._core.regression import SpatialRegression
from skspatial.lag._core.restricted import maximize_restricted


@dataclass(frozen=True, kw_only=True)
class _Restricted(SpatialModel):
    """A model at REML's estimates, with what an error in those does to its innovations.

    It leaves a multiple of the ``rates``, as one in a slope does of its regressor.
    ``expected`` is the part of each rate that comes from the features.
    """

    data: SpatialRegression
    fit: Fit
    basis: np.ndarray
    rates: np.ndarray
    expected: np.ndarray
    usual_scores: np.ndarray

    def tested_design(self) -> np.ndarray:
        assert self.design is not None
        return np.hstack([self.design, self.rates])

    def reestimate(self, errors: np.ndarray) -> np.ndarray:
        """Take one scoring step from these estimates, which is as good as a new fit."""
        fit = self.fit
        modelled = self.data.modelled
        residuals = residuals_on((errors * modelled).T, self.basis).T
        df = modelled.sum() - self.basis.shape[1]
        stds = np.sqrt(np.sum(residuals**2, axis=1, keepdims=True) / df)
        residuals /= stds

        spatial_values = [fit.rho] if self.data.has_lag else []
        if self.data.has_error:
            spatial_values.append(np.full(len(modelled), fit.lambda_))
        all_rates = []
        for position, values in enumerate(spatial_values):
            random_part = spread_once(self.data, fit, values, residuals.T).T
            all_rates.append(random_part + self.expected[:, position])
        scores = np.array([np.vecdot(own, residuals) for own in all_rates]).T
        steps = (scores - self.usual_scores) @ np.linalg.pinv(-fit.hessian)
        for own, step in zip(all_rates, steps.T, strict=True):
            errors = errors - stds * step[:, None] * own
        return errors


@dataclass(frozen=True, kw_only=True)
class ConstantDependence(SpatialModel):
    """A model whose rho and lambda, if it has them, can be estimated again.

    It has a ``precision`` if the fit had one that the description leaves to the test.
    """

    precision: np.ndarray | None = None
    shared: Shared | None = None

    @cached_property
    def unbiased(self) -> FittedModel:
        """The model at the rho and lambda of REML."""
        estimates = {"lag": self.rho, "error": self.lambda_}
        has_all = all(estimates.get(term) is not None for term in self.terms)
        is_exogenous = self.instruments is None and self.endogenous is None
        if self.terms and has_all and is_exogenous:
            return _at_restricted_estimates(self)
        return self


def _at_restricted_estimates(model: ConstantDependence) -> SpatialModel:
    assert model.weights is not None
    std = np.ones(len(model.y)) if model.std is None else model.std
    columns = column_basis(model.exogenous)
    data = replace(
        SpatialRegression.plain(
            model.y, columns, make_filter(model.weights, model.shared), model.modelled
        ),
        has_error="error" in model.terms,
        precision=std**-2 if model.precision is None else model.precision,
    )
    if "lag" in model.terms:
        data = data.with_lag()
        if model.lagged is not None:  # y, less the lag that the islands took
            data = replace(data, y=model.lagged)
    fit = maximize_restricted(data, model.rho or 0, model.lambda_ or 0)

    parts = model.parts() | {"innovations": fit.residuals / std}
    del parts["precision"], parts["shared"]
    if data.has_error:
        parts["lambda_"] = fit.lambda_
    if data.has_lag:
        parts["rho"] = float(fit.rho[0])
    parts["design"] = SpatialModel(**parts).whiten(model.exogenous)
    if not fit.converged:  # on the edge, other errors would not move the estimates
        return SpatialModel(**parts)
    basis, _ = design_basis(data, fit)
    observed, expected = rates(data, fit, data.terms)
    residuals = standardized_residuals(data, fit)
    # At the fit's estimates, its own scores equal their expectations.
    usual_scores = observed.T @ residuals
    moves = observed - np.outer(residuals, usual_scores) / (residuals @ residuals)
    moves = residuals_on(moves, basis)  # so that the origin of y is not in them
    return _Restricted(
        **parts,
        data=data,
        fit=fit,
        basis=basis,
        rates=moves * (fit.std / std)[:, None],
        expected=expected,
        usual_scores=usual_scores,
    )
