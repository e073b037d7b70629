"""Describe a fitted spreg model.

One spreg class can be several models: ``GMM_Error(add_wy=True)`` has a lag, and a
regimes model is one regression or many. So the list says what a class can be, and its
attributes say which of those it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, stats

from skspatial._inputs.models import estimates, fitted
from skspatial._inputs.models.estimates import Estimates, Role
from skspatial._inputs.models.fitted import FittedModel, PanelModel, SpatialModel
from skspatial._inputs.models.listed import Kind, ancestry, kind_of
from skspatial._numerics.projection import column_basis, is_least_squares, project_on


def is_spreg_model(candidate: Any) -> bool:
    """Recognise an instance of a spreg class without importing spreg."""
    return bool(ancestry(candidate, "spreg"))


def _dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)


def _flat_copy(column: Any) -> np.ndarray:
    return np.array(column, dtype=float).ravel()


def _check_regression(model: Any) -> None:
    if hasattr(model, "bigE") or hasattr(model, "bigy"):
        problem = "a system of equations (SUR). Pass one equation's residuals as values"
    elif "BaseProbit" in ancestry(model, "spreg"):
        problem = (
            "a probit model, whose residuals are not continuous. Fit statsmodels' "
            "Probit, and test it with CountScan"
        )
    elif not hasattr(model, "u") or not hasattr(model, "y"):
        problem = "not a regression with residuals. Pass a model such as spreg.OLS"
    else:
        return
    raise ValueError(
        "Only spreg's single linear regressions can be examined, and "
        f"{type(model).__name__} is {problem}."
    )


def _innovations(model: Any) -> np.ndarray:
    """Return the residuals, after the spatial filter of an error model."""
    return _flat_copy(getattr(model, "e_filtered", model.u))


def _separate_regimes(model: Any) -> dict[Any, Any]:
    """Return each regime's regression, if they were fitted one by one."""
    return getattr(model, "multi", None) or {}


def _by_regime(
    model: Any, read: Callable[[Any], np.ndarray | None]
) -> np.ndarray | None:
    """Read some columns. Those of separately fitted regimes are laid side by side."""
    if not _separate_regimes(model):
        return read(model)
    regime_of_row = np.asarray(model.regimes).ravel()
    blocks = []
    for regime, regression in _separate_regimes(model).items():
        columns = read(regression)
        if columns is None:
            return None
        block = np.zeros((len(regime_of_row), columns.shape[1]))
        block[regime_of_row == regime] = columns
        blocks.append(block)
    return np.hstack(blocks)


def _exogenous(model: Any) -> np.ndarray:
    return _dense(model.x)


def _instruments(model: Any) -> np.ndarray | None:
    return _dense(model.h) if hasattr(model, "h") else None


def _n_lags(model: Any) -> int:
    """Count the columns of Wy, which spreg puts last among the regressors."""
    return np.size(model.rho) if hasattr(model, "rho") else 0


def _endogenous(model: Any) -> np.ndarray | None:
    """Return the endogenous regressors other than Wy."""
    if not hasattr(model, "yend"):
        return None
    columns = _dense(model.yend)
    count = columns.shape[1] - _n_lags(model)
    return columns[:, :count] if count > 0 else None


def _design(model: Any) -> np.ndarray | None:
    """Return the regressors, with endogenous ones replaced by their first stage."""
    two_stage = hasattr(model, "h") and hasattr(model, "z")
    if two_stage and not hasattr(model, "e_filtered"):
        return project_on(_dense(model.z), column_basis(_dense(model.h)))
    return _exogenous(model)


def _terms(model: Any) -> frozenset[str]:
    separate = _separate_regimes(model)
    regressions = list(separate.values()) or [model]
    terms = set()
    if any(hasattr(regression, "e_filtered") for regression in regressions):
        terms.add("error")
    if any(hasattr(regression, "rho") for regression in regressions):
        terms.add("lag")
        if separate or _n_lags(model) > 1:
            terms.add("varying rho")
    return frozenset(terms)


def _variable_and_its_lag(model: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Recover y and Wy, or u and Wu, since spreg does not keep its weights."""
    if _separate_regimes(model):
        return None, None
    y = np.ravel(model.y)
    u = np.ravel(model.u)
    has_one_rho = _n_lags(model) == 1
    if has_one_rho and hasattr(model, "yend"):
        return y, _dense(model.yend)[:, -1]

    betas = np.ravel(model.betas)
    slopes = betas[:-1]
    rho_or_lambda = betas[-1]
    if abs(rho_or_lambda) <= 1e-6:
        return None, None
    if has_one_rho:  # y = rho Wy + X beta + u
        return y, (y - _dense(model.x) @ slopes - u) / rho_or_lambda
    if hasattr(model, "e_filtered"):  # u = lambda Wu + e
        return u, (u - np.ravel(model.e_filtered)) / rho_or_lambda
    return None, None


def _rho(model: Any) -> float | None:
    """Return the lag's one parameter."""
    if _n_lags(model) != 1 or _separate_regimes(model):
        return None
    return float(np.ravel(model.rho)[0])


def _lambda(model: Any) -> float | None:
    """Return the error term's one parameter, which spreg puts last."""
    if not hasattr(model, "e_filtered") or _separate_regimes(model):
        return None
    return float(np.ravel(model.betas)[-1])


def _names(model: Any, regressors: np.ndarray | None) -> tuple[str, ...]:
    """Name y and the regressors. spreg's list goes on to Wy or lambda."""
    n_regressors = 0 if regressors is None else regressors.shape[1]
    name_x = getattr(model, "name_x", [])[:n_regressors]
    return tuple(map(str, [getattr(model, "name_y", ""), *name_x]))


def _with_lags(features: list[str], rest: list[str]) -> dict[str, list[int]] | None:
    """Give each feature its columns, if the rest are the lags of some, by order."""
    slopes = {name: [1 + j] for j, name in enumerate(features)}
    lagged = [name for name in features if estimates.lag_name(name, 1) in rest]
    n_orders = len(rest) // max(len(lagged), 1)
    lags = [(name, order) for order in range(1, n_orders + 1) for name in lagged]
    if [estimates.lag_name(name, order) for name, order in lags] != rest:
        return None
    for position, (name, _) in enumerate(lags, start=1 + len(features)):
        slopes[name].append(position)
    return slopes


def _slope_positions(model: Any) -> dict[str, list[int]] | None:
    """Find, by feature, the columns of x that hold it and then its lags.

    The constant comes first, unless fixed effects have replaced it. Only its title says
    that spreg has added lags.
    """
    if kind_of(model, "spreg") is Kind.PANEL:
        names = model.name_x[: model.x.shape[1]]
        return {name: [j] for j, name in enumerate(names) if name != "CONSTANT"}
    if hasattr(model, "regimes") or not hasattr(model, "title"):
        return None
    names = [str(name) for name in model.name_x[1 : model.x.shape[1]]]
    if "SLX" not in model.title and "DURBIN" not in model.title:
        return _with_lags(names, [])
    splits = (_with_lags(names[:k], names[k:]) for k in range(1, len(names) + 1))
    return next((slopes for slopes in splits if slopes is not None), None)


def _feature_positions(model: Any) -> dict[str, int] | None:
    slopes = _slope_positions(model)
    if slopes is None:
        return None
    return {name: positions[0] for name, positions in slopes.items()}


def _from_panel(model: Any) -> PanelModel:
    """Describe a panel, whose rows run through the units in each period in turn.

    Some classes leave the unit effects in their residuals and some do not, so each
    unit's mean is taken out for all.
    """
    n_periods = model.t
    innovations = fitted.within_units(_innovations(model), n_periods)
    n_units = len(innovations) // n_periods
    regressors = _dense(model.x)
    design = regressors
    period_means = innovations.reshape(n_periods, n_units).mean(axis=1)
    has_period_effects = np.ptp(period_means) <= 1e-9 * innovations.std()
    if has_period_effects:
        design = np.hstack([regressors, np.eye(n_periods).repeat(n_units, axis=0)])
    return PanelModel(
        type(model).__name__,
        innovations,
        _flat_copy(model.y),
        design=design,
        terms=_terms(model),
        names=_names(model, regressors),
        units=np.tile(np.arange(n_units), n_periods),
        covariates=regressors,
    )


def _from_cross_section(model: Any, kind: Kind) -> FittedModel:
    y = _flat_copy(model.y)
    innovations = _innovations(model)
    exogenous = _by_regime(model, _exogenous)
    assert exogenous is not None
    design = _by_regime(model, _design)
    lagged, lags = _variable_and_its_lag(model)
    exact = False
    if kind is Kind.LEAST_SQUARES and design is not None:
        exact = is_least_squares(innovations, y, design)
    return SpatialModel(
        type(model).__name__,
        innovations,
        y,
        exogenous=exogenous,
        endogenous=_by_regime(model, _endogenous),
        instruments=_by_regime(model, _instruments),
        design=design,
        exact=exact,
        terms=_terms(model),
        lagged=lagged,
        lags=lags,
        names=_names(model, exogenous),
        feature_positions=_feature_positions(model),
        rho=_rho(model),
        lambda_=_lambda(model),
    )


def from_spreg(model: Any) -> FittedModel:
    """Describe a regression, with or without regimes, or a panel."""
    _check_regression(model)
    kind = kind_of(model, "spreg")
    if kind is Kind.PANEL:
        return _from_panel(model)
    if kind is Kind.PLAIN:
        name = type(model).__name__
        return FittedModel(name, _innovations(model), _flat_copy(model.y))
    return _from_cross_section(model, kind)


def _spatial_names(model: Any) -> dict[str, str]:
    """Return what spreg calls this model's rho and lambda, and what we do."""
    separate = _separate_regimes(model)
    terms = _terms(model)
    names = {}
    for term, theirs, ours in [
        ("lag", f"W_{model.name_y}", "rho"),
        ("error", "lambda", "lambda"),
    ]:
        if term not in terms:
            continue
        if separate or (term == "lag" and "varying rho" in terms):
            for regime in model.regimes_set:
                names[f"{regime}_{theirs}"] = f"{regime}_{ours}"
        else:
            names |= {theirs: ours, f"_Global_{theirs}": ours}
    return names


def _loglik(model: Any) -> float:
    if type(model).__name__ == "OLS":  # spreg has it among its optional diagnostics
        errors = _innovations(model)
        return float(stats.norm.logpdf(errors, scale=np.sqrt(np.mean(errors**2))).sum())
    # Each regime has a likelihood of its own, and each panel class its own constants.
    if _separate_regimes(model) or kind_of(model, "spreg") is Kind.PANEL:
        return np.nan
    return float(np.ravel(getattr(model, "logll", np.nan))[0])


def has_robust_errors(model: Any) -> bool:
    """Tell whether a model's standard errors allow for uneven noise."""
    was_asked = getattr(model, "robust", None) in ("white", "hac", "ogmm")
    return was_asked or "HET" in getattr(model, "title", "")


def spreg_estimates(model: Any) -> Estimates:
    """Read the table that spreg prints. Its ``vm`` may lack some of the parameters."""
    if hasattr(model, "output"):
        columns = ["var_names", "coefficients", "std_err", "prob"]
        names, *numbers = model.output[columns].to_numpy().T
    elif kind_of(model, "spreg") is Kind.PANEL and hasattr(model, "name_x"):
        names = model.name_x
        numbers = [model.betas, model.std_err, [p for _, p in model.z_stat]]
    else:
        raise ValueError(
            f"This {type(model).__name__} does not name its estimates. Fit one of "
            "spreg's public classes, such as spreg.ML_Lag."
        )
    names = [str(name) for name in names]
    roles = [Role.SLOPE] * len(names)
    slopes = _slope_positions(model)
    if names[0] == "CONSTANT":
        names[0] = "intercept"
        roles[0] = Role.INTERCEPT

    for theirs, ours in _spatial_names(model).items():
        if theirs in names:  # a feature of that name would come before it
            position = len(names) - 1 - names[::-1].index(theirs)
            names[position] = ours
            roles[position] = Role.DEPENDENCE
    if "BaseNSLX" in ancestry(model, "spreg"):  # the rest are rates of decay
        n_linear = model.x.shape[1]
        roles[n_linear:] = [Role.DEPENDENCE] * (len(names) - n_linear)
        slopes = None
    if slopes is not None:
        for own in slopes.values():
            for position in own[1:]:
                roles[position] = Role.LAG_OF_FEATURE
        for position in range(model.x.shape[1], len(names)):
            if roles[position] is Role.SLOPE and hasattr(model, "yend"):
                slopes[names[position]] = [position]

    return Estimates(
        estimates.list_parameters(names, roles, *numbers),
        robust=has_robust_errors(model),
        loglik=_loglik(model),
        slopes=slopes,
        covariance=np.asarray(model.vm),
        moran=float(getattr(model, "moran_res", [np.nan])[0]),
    )
