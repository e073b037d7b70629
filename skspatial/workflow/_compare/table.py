"""``compare``: a column for each model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs import (
    FittedModel,
    check_flag,
    is_rule,
    list_some,
    read_training,
    resolve_weights,
    standardize_rows,
)
from skspatial._runtime.warning import warn
from skspatial.lag._core import KINDS
from skspatial.workflow._compare.estimates import (
    Estimates,
    average_impacts,
    lag_orders,
    read_estimates,
    spills_over,
)
from skspatial.workflow._diagnose.usual import classical_tests, dependence_tests

# A column, by (section, term, statistic).
Column = dict[tuple[str, str, str], float]

_SECTIONS = [
    "Coefficients",
    "Curves",
    "Dependence",
    *(f"{kind.capitalize()} impact" for kind in KINDS),
    "Fit",
    "Residual tests",
]
_TESTS = [
    "Moran's I",
    "LM lag",
    "LM error",
    "Robust LM lag",
    "Robust LM error",
    "Koenker-Bassett",
    "Jarque-Bera",
]


def _explained(model: FittedModel) -> np.ndarray:
    """Return the y of the rows that are in the likelihood, in ascending order."""
    return np.sort(model.y if model.modelled is None else model.y[model.modelled])


def _difference(first: FittedModel, second: FittedModel) -> str:
    """Say how two models differ in what they explain, if they do."""
    ours, theirs = _explained(first), _explained(second)
    if len(ours) != len(theirs):
        return f"explain {len(ours):,} and {len(theirs):,} rows"
    if not np.allclose(ours, theirs, rtol=1e-6, atol=1e-6 * ours.std()):
        return "have different responses, or different rows"
    return ""


def _check_likelihoods(models: dict[Any, Estimates]) -> None:
    names = [name for name, model in models.items() if np.isfinite(model.loglik)]
    for name in names[1:]:
        problem = _difference(models[names[0]].described, models[name].described)
        if problem:
            raise ValueError(
                f"The models {names[0]!r} and {name!r} {problem}, so their likelihoods "
                "cannot be compared. Fit them to the same y, or set likelihoods=False "
                "to leave the log-likelihood and the AIC out."
            )


def _lags_agree(model: Estimates, weights: sparse.csr_array) -> bool:
    """Tell whether nothing in a model speaks against its having used these weights."""
    exogenous = model.described.exogenous
    if exogenous is not None:
        for own in lag_orders(model.params.index).values():
            if {0, 1} <= set(own) and max(own[0], own[1]) < exogenous.shape[1]:
                lag = weights @ exogenous[:, own[0]]
                if not np.allclose(lag, exogenous[:, own[1]], atol=1e-6 * lag.std()):
                    return False
    return model.described.was_fitted_with(weights)


def _find_weights(
    name: Any, models: dict[Any, Estimates], w: Any
) -> sparse.csr_array | None:
    """Return a model's own weights, or else those of ``w`` or of another model."""
    model = models[name]
    described = model.described
    if described.weights is not None:
        return described.weights
    if w is None:
        candidates = [
            other.described.weights
            for other in models.values()
            if other.described.weights is not None
            and np.array_equal(other.described.y, described.y)
        ]
    else:
        rows = pd.DataFrame({"y": described.y}, index=described.labels)
        links = resolve_weights(w, read_training(rows, owner="compare")[0])
        candidates = [standardize_rows(links), links]
    return next((each for each in candidates if _lags_agree(model, each)), None)


def _parameters(model: Estimates) -> Column:
    column: Column = {}
    for term, row in model.params.iterrows():
        is_spatial = term in ("rho", "lambda") or str(term).startswith("gamma_")
        section = "Dependence" if is_spatial else "Coefficients"
        column[section, term, "estimate"] = row["estimate"]
        column[section, term, "std_error"] = row["std_error"]
    for feature, row in model.bends.iterrows():
        column["Curves", feature, "bend_statistic"] = row["statistic"]
        column["Curves", feature, "bend_pvalue"] = row["pvalue"]
    return column


def _impacts(model: Estimates, weights: sparse.csr_array | None) -> Column:
    column: Column = {}
    impacts = average_impacts(model, weights)
    if impacts is None:
        return column
    for kind in KINDS:
        if kind == "indirect" and not spills_over(model):
            continue  # it is zero by design, not an estimate
        section = f"{kind.capitalize()} impact"
        for feature, row in impacts.iterrows():
            column[section, feature, "estimate"] = row[kind]
            column[section, feature, "std_error"] = row[f"{kind}_std_error"]
    return column


def _fit(model: Estimates, likelihoods: bool) -> Column:
    column: Column = {
        ("Fit", "Rows", ""): len(_explained(model.described)),
        ("Fit", "Parameters", ""): model.n_parameters,
    }
    if likelihoods:
        column["Fit", "Log-likelihood", ""] = model.loglik
        # spreg's own AIC of an error model does not count lambda.
        column["Fit", "AIC", ""] = 2 * (model.n_parameters - model.loglik)
    return column


def _residual_tests(model: FittedModel, weights: sparse.csr_array | None) -> Column:
    rows = classical_tests(model)
    if weights is not None:
        rows |= dependence_tests(model, weights)
    column: Column = {}
    for name in _TESTS:
        if name in rows:
            column["Residual tests", name, "statistic"] = float(rows[name].statistic)
            column["Residual tests", name, "pvalue"] = float(rows[name].pvalue)
    return column


def _place(key: tuple[str, str, str]) -> tuple[int, int]:
    """Order the sections and the tests. Other terms stay as they first came."""
    section, term, _ = key
    among_tests = _TESTS.index(term) if section == "Residual tests" else 0
    return _SECTIONS.index(section), among_tests


def _make_index(columns: list[Column]) -> pd.MultiIndex:
    """Return every column's keys, in the order of the table.

    pandas warns at each look-up in an index that is not sorted. So the levels list
    their labels in our order, not the alphabet's.
    """
    keys = dict.fromkeys(key for column in columns for key in column)
    parts = zip(*sorted(keys, key=_place), strict=True)
    codes, levels = zip(*(pd.Index(part).factorize() for part in parts), strict=True)
    index = pd.MultiIndex(levels, codes, names=["section", "term", "statistic"])
    return index[np.lexsort(codes[::-1])]


def _read_models(models: Any) -> dict[Any, Estimates]:
    if not isinstance(models, Mapping) or not models:
        raise ValueError(
            "models must be a dict from each column's heading to a fitted model, such "
            "as {'OLS': ols, 'lag': lag}."
        )
    found = {}
    for name, model in models.items():
        try:
            found[name] = read_estimates(model)
        except ValueError as error:
            error.args = (f"The model {name!r} cannot be compared. {error}",)
            raise
    return found


def compare(
    models: Mapping[Any, Any], w: Any = None, *, likelihoods: bool = True
) -> pd.DataFrame:
    """Set fitted models side by side, in a table to publish.

    Parameters
    ----------
    models : dict
        Each column's heading, and its fitted model: a ``ClusterRegression``,
        ``ExpansionSLM``, ``SpregRegressor`` or ``SpecificationSearch``, or one of
        spreg's regressions of a cross-section.
    w : W, Graph or matrix, optional
        The weights of the models that keep none, which are spreg's and plain OLS. They
        give the impacts and the spatial tests. The default is to borrow those of
        another model of the same y, if nothing in the fit speaks against them.
    likelihoods : bool, default=True
        Whether to give the log-likelihood and the AIC. These can only be compared for
        the same rows and response, so models that differ in those are then refused.

    Returns
    -------
    DataFrame
        A column of numbers for each model. The index has a ``section``, a ``term`` and
        a ``statistic``. The sections hold the coefficients, any curves, rho and lambda,
        the impacts if they differ from the coefficients, the fit, and the tests of the
        residuals. What a model lacks is NaN. Every AIC counts rho and lambda.

    See Also
    --------
    diagnose : More tests of one model, with a map and advice.
    SpecificationSearch : Fits the models too, and chooses among them.

    Examples
    --------
    >>> from skspatial import ClusterRegression, compare
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> X, y = areas[["INC", "HOVAL", "geometry"]], areas["CRIME"]
    >>> models = {
    ...     kind: ClusterRegression(dependence=kind, w="queen").fit(X, y)
    ...     for kind in ("lag", "error")
    ... }
    >>> compare(models).loc["Fit"].round(1).to_numpy()[-1]
    array([373.3, 375.5])
    """
    estimates = _read_models(models)
    if is_rule(w):
        raise ValueError(
            f"w={w!r} is a rule, and compare has no locations to apply it to. Pass the "
            "W or Graph that the models were fitted with."
        )
    if check_flag("likelihoods", likelihoods):
        _check_likelihoods(estimates)
    has_impacts = any(
        spills_over(model) or len(model.bends) for model in estimates.values()
    )

    columns = {}
    without_weights = []
    for name, model in estimates.items():
        weights = _find_weights(name, estimates, w)
        if weights is None:
            without_weights.append(name)
        column = _parameters(model)
        if has_impacts:
            column |= _impacts(model, weights)
        column |= _fit(model, likelihoods)
        columns[name] = column | _residual_tests(model.described, weights)
    if without_weights:
        cause = "keep no weights" if w is None else "were not fitted with w"
        warn(
            f"The models {list_some(without_weights)} {cause}, so their spatial tests "
            "and any spillovers are left blank. Pass their weights as w, or fit them "
            "through SpregRegressor, which keeps them."
        )

    index = _make_index(list(columns.values()))
    values = {
        name: [column.get(key, np.nan) for key in index]
        for name, column in columns.items()
    }
    return pd.DataFrame(values, index, dtype=float).dropna(how="all")
