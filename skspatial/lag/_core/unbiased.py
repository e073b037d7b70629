"""The innovations of any library's lag or error model, as REML would leave them.

Those of maximum likelihood keep the dependence that its rho or lambda missed, and a
test would call that a fault of the model.
"""

from dataclasses import dataclass, replace

import numpy as np

from skspatial._inputs import FittedModel
from skspatial._numerics.projection import column_basis, residuals_on
from skspatial._runtime.shared import Shared
from skspatial.lag._core.correction import spread_once
from skspatial.lag._core.information import design_basis, rates, standardized_residuals
from skspatial.lag._core.likelihood import Fit
from skspatial.lag._core.one_way import make_filter
from skspatial.lag._core.regression import SpatialRegression
from skspatial.lag._core.restricted import maximize_restricted


def _can_be_refitted(model: FittedModel) -> bool:
    """Tell whether the model is one of constant rho and lambda, on known weights."""
    if model.weights is None or model.exogenous is None or model.design is None:
        return False
    if model.instruments is not None or model.endogenous is not None:
        return False
    if "varying rho" in model.terms:
        return False
    estimates = {"lag": model.rho, "error": model.lambda_}
    return bool(model.terms) and all(estimates[t] is not None for t in model.terms)


@dataclass(frozen=True)
class _Reestimate:
    """Gives what estimating rho and lambda would leave of other innovations.

    One scoring step from the fit's own estimates is as good as a new fit. ``expected``
    is the part of each rate that comes from the features, and not from the errors.
    """

    data: SpatialRegression
    fit: Fit
    basis: np.ndarray
    expected: np.ndarray
    usual_scores: np.ndarray

    def __call__(self, errors: np.ndarray) -> np.ndarray:
        """Take each row of ``errors`` for the true innovations of a new y."""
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


def without_bias(
    model: FittedModel,
    precision: np.ndarray | None = None,
    shared: Shared | None = None,
) -> FittedModel:
    """Describe the model at its restricted estimates, if those can be had.

    Give a ``precision`` if the fit had one that the description leaves to the test.
    """
    model = replace(model, without_bias=None)
    if not _can_be_refitted(model):
        return model
    assert model.exogenous is not None and model.weights is not None
    std = np.ones(len(model.y)) if model.std is None else model.std
    columns = column_basis(model.exogenous)
    data = replace(
        SpatialRegression.plain(
            model.y, columns, make_filter(model.weights, shared), model.modelled
        ),
        has_error="error" in model.terms,
        precision=std**-2 if precision is None else precision,
    )
    if "lag" in model.terms:
        data = data.with_lag()
        if model.lagged is not None:  # y, less the lag that the islands took
            data = replace(data, y=model.lagged)
    fit = maximize_restricted(data, model.rho or 0, model.lambda_ or 0)

    design = model.exogenous - fit.lambda_ * (model.weights @ model.exogenous)
    innovations = fit.residuals / std
    model = replace(model, innovations=innovations, design=design / std[:, None])
    if data.has_error:
        model = replace(model, lambda_=fit.lambda_)
    if data.has_lag:
        model = replace(model, rho=float(fit.rho[0]))
    if not fit.converged:  # on the edge, other errors would not move the estimates
        return model
    basis, _ = design_basis(data, fit)
    observed, expected = rates(data, fit, data.terms)
    residuals = standardized_residuals(data, fit)
    # At the fit's estimates, its own scores equal their expectations.
    usual_scores = observed.T @ residuals
    moves = observed - np.outer(residuals, usual_scores) / (residuals @ residuals)
    moves = residuals_on(moves, basis)  # so that the origin of y is not in them
    return replace(
        model,
        rates=moves * (fit.std / std)[:, None],
        reestimated=_Reestimate(data, fit, basis, expected, usual_scores),
    )
