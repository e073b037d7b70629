"""Describe the results of a statsmodels regression.

A weighted fit is *whitened*: its residuals and its design are rescaled, so that the
errors are independent and of one variance if the weights are right.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from skspatial._inputs.models.estimates import Estimates, Role, list_parameters
from skspatial._inputs.models.fitted import CountModel, FittedModel, LinearModel
from skspatial._inputs.models.from_glm import from_glm, is_held_back, law_of
from skspatial._inputs.models.listed import Kind, ancestry, kind_of
from skspatial._numerics.projection import column_basis, is_least_squares, project_on
from skspatial._runtime.warning import warn

# Models of choices, counts, ranks and survival times.
_NOT_CONTINUOUS = {"DiscreteModel", "OrderedModel", "PHReg", "_ConditionalModel"}
_NOT_CONTINUOUS_MODULES = ("statsmodels.discrete", "statsmodels.miscmodels.count")


def is_statsmodels(candidate: Any) -> bool:
    """Recognise a statsmodels model or result without importing statsmodels."""
    return bool(ancestry(candidate, "statsmodels"))


def _is_a(model: Any, name: str) -> bool:
    return name in ancestry(model, "statsmodels")


def _is_linear_and_continuous(model: Any) -> bool:
    if _NOT_CONTINUOUS.intersection(ancestry(model, "statsmodels")):
        return False
    if type(model).__module__.startswith(_NOT_CONTINUOUS_MODULES):
        return False
    family = getattr(model, "family", None)
    if family is None:
        return True
    return _is_a(family, "Gaussian") and _is_a(family.link, "Identity")


def _check_regression(results: Any) -> None:
    if not hasattr(results, "model"):
        name = type(results).__name__
        if hasattr(results, "fit"):
            raise ValueError(f"This statsmodels {name} is not fitted. Pass its .fit().")
        raise ValueError(f"y is a {name}, not a regression. Pass residuals as values.")
    model = results.model
    name = type(model).__name__
    if getattr(model, "endog", None) is None:
        raise ValueError(
            f"This {name} holds no data, as after remove_data(). Fit it again."
        )
    if law_of(results) is not None:
        return
    one_response = np.size(model.endog) == len(model.endog)
    if not one_response or not _is_linear_and_continuous(model):
        raise ValueError(
            "Only linear regressions of one continuous response can be examined, and "
            f"this {name} is not one. CountScan takes Poisson, negative binomial, "
            "binomial, logit and probit fits. For a continuous response, pass the "
            "residuals as values."
        )


def _residuals(results: Any) -> np.ndarray:
    """Return y less the model's own fitted values, with any random effects in them."""
    model = results.model
    try:
        fitted = np.asarray(results.fittedvalues, dtype=float).ravel()
        if _is_a(results, "RegularizedResultsWrapper") and hasattr(model, "offset"):
            # These results can leave the offset out.
            fitted = model.exog @ np.asarray(results.params) + _offset(model)
        return np.ravel(model.endog) - fitted
    except (AttributeError, NotImplementedError, ValueError) as error:
        raise ValueError(
            f"This {type(model).__name__} gives no residual for each of its rows "
            f"({error}). Work them out, and pass them as values."
        ) from error


def _offset(model: Any) -> np.ndarray | float:
    offset = getattr(model, "offset", None)
    return 0.0 if offset is None else np.asarray(offset, dtype=float)


def _per_row(weights: Any, model: Any) -> np.ndarray:
    """Return a weight for each row, from None, one number or an array."""
    weights = np.asarray(1.0 if weights is None else weights, dtype=float)
    return np.broadcast_to(weights, len(model.endog))


def _has_correlated_errors(model: Any) -> bool:
    """Tell whether a GLS has a covariance matrix that is not diagonal."""
    if not _is_a(model, "GLS") or np.ndim(model.sigma) < 2:
        return False
    return bool(np.count_nonzero(model.sigma) > len(model.sigma))


def _precisions(model: Any) -> np.ndarray:
    """Return the weights that are inverse variances."""
    if _is_a(model, "WLS"):
        return _per_row(model.weights, model)
    if _is_a(model, "GLS") and model.sigma is not None:
        variances = np.diag(model.sigma) if model.sigma.ndim == 2 else model.sigma
        return _per_row(1 / variances, model)
    if _is_a(model, "GLM"):
        return _per_row(getattr(model, "var_weights", None), model)
    return _per_row(None, model)


def _counts(model: Any) -> np.ndarray:
    """Return the weights that say how many observations a row stands for."""
    if _is_a(model, "GEE"):
        return _per_row(model.weights, model)
    if _is_a(model, "GLM"):
        return _per_row(model.freq_weights, model)
    return _per_row(None, model)


def _whiten(model: Any, columns: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Rescale a matrix with a row for each of the model's, as the fit did."""
    if _is_a(model, "GLSAR"):
        # The filter drops the first rows, which have too few before them. They are
        # brought to the variance of the filtered ones, as Prais and Winsten's are.
        shrinkage = model.whiten(residuals).std() / residuals.std()
        return np.vstack([shrinkage * columns[: model.order], model.whiten(columns)])
    if _has_correlated_errors(model):
        return model.whiten(columns)
    precisions = _precisions(model)
    if np.ptp(precisions[precisions > 0]) == 0:
        return columns
    return columns * np.sqrt(precisions)[:, None]


def _row_deviations(model: Any, used: np.ndarray) -> np.ndarray | None:
    """Return what ``_whiten`` divides each row by, if that is all that it does."""
    if _is_a(model, "GLSAR") or _has_correlated_errors(model):
        return None
    precisions = _precisions(model)[used]
    return None if np.ptp(precisions) == 0 else 1 / np.sqrt(precisions)


def _describe(results: Any, used: np.ndarray) -> FittedModel:
    """Describe a regression on the rows that ``used`` marks."""
    model = results.model
    kind = kind_of(model, "statsmodels")
    residuals = _residuals(results)
    y = np.ravel(model.endog) - _offset(model)
    exog = [] if getattr(model, "exog", None) is None else [model.exog]
    columns = np.column_stack([residuals, y, *exog]).astype(float)
    given = columns[used]
    whitened = _whiten(model, columns, residuals)[used]

    regressors = given[:, 2:]
    innovations = whitened[:, 0].copy()
    whitened_y = whitened[:, 1]
    design = whitened[:, 2:].copy()
    plain = FittedModel(
        type(model).__name__,
        innovations,
        y[used],
        names=tuple(map(str, [model.endog_names, *(model.exog_names or [])])),
    )
    if kind is Kind.PLAIN:
        return replace(plain, covariates=regressors)
    if kind is Kind.INSTRUMENTED:
        return _with_instruments(plain, regressors, np.asarray(model.instrument)[used])

    least_squares = is_least_squares(innovations, whitened_y, design)
    listed = kind is Kind.LEAST_SQUARES and not is_held_back(results)
    plain = replace(plain, design=design, exact=listed and least_squares)
    return LinearModel(
        **plain.parts(),
        exogenous=regressors,
        weighted=not np.array_equal(whitened, given),
        short_of_least_squares=not least_squares,
        std=_row_deviations(model, used),
    )


def _with_instruments(
    plain: FittedModel, regressors: np.ndarray, instruments: Any
) -> FittedModel:
    """Describe two-stage least squares. A regressor in the instruments is exogenous."""
    instruments = np.array(instruments, dtype=float)
    first_stage = project_on(regressors, column_basis(instruments))
    unexplained = np.linalg.norm(regressors - first_stage, axis=0)
    exogenous = unexplained <= 1e-8 * np.linalg.norm(regressors, axis=0)
    return LinearModel(
        **replace(plain, design=first_stage).parts(),
        exogenous=regressors[:, exogenous],
        endogenous=regressors[:, ~exogenous],
        instruments=instruments,
    )


def _count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"


def from_statsmodels(results: Any) -> FittedModel | CountModel:
    """Describe a regression, without the rows that had no part in it.

    Those are the rows that it dropped for missing values, and those of weight zero,
    whose whitened residuals of zero would pass for a cluster of low variance.
    """
    _check_regression(results)
    if law_of(results) is not None:
        return from_glm(results)
    model = results.model
    counts = _counts(model)
    used = (counts > 0) & (_precisions(model) > 0)
    described = _describe(results, used)
    if np.ptp(counts[used]) > 0 and isinstance(described, LinearModel):
        warn(
            f"This {described.name} has weights that count observations, and a test "
            "takes each row once, with its residual as it is. If the weights are "
            "inverse variances, as for rows that are means, fit WLS, or GLM with "
            "var_weights."
        )
        described = replace(described, weighted=True, exact=False)

    left_out = []
    n_missing = len(getattr(model.data, "missing_row_idx", []))
    if n_missing:
        left_out.append(f"{_count_rows(n_missing)} with missing values")
    if not used.all():
        left_out.append(f"{_count_rows(int((~used).sum()))} of weight zero")
    labels = model.data.row_labels
    return replace(
        described,
        labels=None if labels is None else labels[used],
        left_out=" and ".join(left_out),
    )


def _loglik(results: Any) -> float:
    """Return the log-likelihood, if the fit maximised that of all its rows."""
    model = results.model
    is_maximised = kind_of(model, "statsmodels") is Kind.LEAST_SQUARES
    is_maximised |= law_of(results) is not None
    if _is_a(model, "MixedLM"):
        is_maximised = not results.reml
    if _is_a(model, "GLM"):
        # Its llf is divided by any scale of counts, and is no density under weights.
        is_maximised &= results.scale == 1 or law_of(results) is None
        is_maximised &= (model.var_weights * model.freq_weights == 1).all()
    return float(results.llf) if is_maximised else np.nan


def statsmodels_estimates(results: Any) -> Estimates:
    """Read the coefficients, and after them any variances or dispersion."""
    model = results.model
    estimates = np.ravel(results.params)
    if getattr(model, "exog", None) is None or len(estimates) < model.exog.shape[1]:
        raise ValueError(f"This {type(model).__name__} has no slope for each column.")
    names = [str(name) for name in model.data.param_names]
    roles = [Role.OTHER] * len(estimates)
    for position, column in enumerate(model.exog.T):
        roles[position] = Role.SLOPE
        if (column == 1).all():
            names[position] = "intercept"
            roles[position] = Role.INTERCEPT
    if is_held_back(results):
        return Estimates(list_parameters(names, roles, estimates, [], []))

    slopes = {names[j]: [j] for j, role in enumerate(roles) if role is Role.SLOPE}
    return Estimates(
        list_parameters(names, roles, estimates, results.bse, results.pvalues),
        loglik=_loglik(results),
        slopes=slopes if _is_linear_and_continuous(model) else None,
        covariance=np.asarray(results.cov_params()),
        robust=getattr(results, "cov_type", "nonrobust") not in ("nonrobust", "naive"),
    )
