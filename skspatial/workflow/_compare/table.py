"""``compare``: a column for each model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial import _inputs as inputs
from skspatial._inputs import list_some
from skspatial._runtime.warning import warn
from skspatial.lag._cluster.effects import with_pvalues
from skspatial.lag._core import KINDS
from skspatial.workflow._compare import models as compared
from skspatial.workflow._compare.comparison import Comparison
from skspatial.workflow._compare.models import Model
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


def _explained(model: inputs.FittedModel) -> np.ndarray:
    """Return the y of the rows that are in the likelihood, in ascending order."""
    if isinstance(model, inputs.LinearModel) and model.modelled is not None:
        return np.sort(model.y[model.modelled])
    return np.sort(model.y)


def _difference(first: inputs.FittedModel, second: inputs.FittedModel) -> str:
    """Say how two models differ in what they explain, if they do."""
    ours, theirs = _explained(first), _explained(second)
    if len(ours) != len(theirs):
        return f"explain {len(ours):,} and {len(theirs):,} rows"
    if not np.allclose(ours, theirs, rtol=1e-6, atol=1e-6 * ours.std()):
        return "have different responses, or different rows"
    return ""


def _check_likelihoods(models: dict[Any, Model]) -> None:
    names = [
        name for name, model in models.items() if np.isfinite(model.estimates.loglik)
    ]
    for name in names[1:]:
        problem = _difference(models[names[0]].described, models[name].described)
        if models[name].is_of_counts != models[names[0]].is_of_counts:
            problem = "give a density and a probability"
        if problem:
            raise ValueError(
                f"The models {names[0]!r} and {name!r} {problem}, so their likelihoods "
                "cannot be compared. Fit them to the same y, or set likelihoods=False "
                "to leave the log-likelihood and the AIC out."
            )


def _parameters(estimates: inputs.Estimates) -> Column:
    """A feature that bears another coefficient's name, such as W_x, is marked."""
    taken = {
        parameter.name
        for parameter in estimates.parameters
        if parameter.role not in (inputs.Role.SLOPE, inputs.Role.DEPENDENCE)
    }
    column: Column = {}
    for name, role, estimate, std_error, pvalue in estimates.parameters:
        if role is inputs.Role.BEND:
            continue
        if role is inputs.Role.SLOPE and name in taken:
            name += " (feature)"
        section = "Dependence" if role is inputs.Role.DEPENDENCE else "Coefficients"
        column[section, name, "estimate"] = estimate
        column[section, name, "std_error"] = std_error
        column[section, name, "pvalue"] = pvalue
    for feature, (statistic, pvalue) in estimates.bends.items():
        column["Curves", feature, "bend_statistic"] = statistic
        column["Curves", feature, "bend_pvalue"] = pvalue
    return column


def _impacts(model: Model, weights: sparse.csr_array | None) -> Column:
    column: Column = {}
    impacts = compared.average_impacts(model, weights)
    if impacts is None:
        return column
    impacts = with_pvalues(impacts)
    for kind in KINDS:
        if kind == "indirect" and not model.spills_over:
            continue  # it is zero by design, not an estimate
        section = f"{kind.capitalize()} impact"
        for feature, row in impacts.iterrows():
            column[section, feature, "estimate"] = row[kind]
            column[section, feature, "std_error"] = row[f"{kind}_std_error"]
            column[section, feature, "pvalue"] = row[f"{kind}_pvalue"]
    return column


def _fit(model: Model, likelihoods: bool) -> Column:
    estimates = model.estimates
    n_parameters = len(estimates.parameters) + estimates.n_unlisted
    column: Column = {
        ("Fit", "Rows", ""): len(_explained(model.described)),
        ("Fit", "Parameters", ""): n_parameters,
    }
    y = model.described.y
    column["Fit", "R-squared", ""] = 1 - np.var(y - model.fitted) / np.var(y)
    if likelihoods:
        column["Fit", "Log-likelihood", ""] = estimates.loglik
        # spreg's own AIC of an error model does not count lambda.
        column["Fit", "AIC", ""] = 2 * (n_parameters - estimates.loglik)
    return column


def _residual_tests(
    model: inputs.FittedModel, weights: sparse.csr_array | None
) -> Column:
    rows = classical_tests(model)
    if weights is not None:
        rows |= dependence_tests(model, weights)
    column: Column = {}
    for name in _TESTS:
        if name in rows:
            column["Residual tests", name, "statistic"] = float(rows[name].statistic)
            column["Residual tests", name, "pvalue"] = float(rows[name].pvalue)
    return column


def _weights_name(model: Model, weights: sparse.csr_array | None) -> str:
    if weights is None:
        return ""
    own = getattr(model.described, "weights_name", "")
    return own or f"{weights.nnz / weights.shape[0]:.1f} links a row"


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


def compare(
    models: Mapping[Any, Any], w: Any = None, *, likelihoods: bool = True
) -> Comparison:
    """Set fitted models side by side, in a table to publish.

    Parameters
    ----------
    models : dict
        Each column's heading, and its fitted model: one of our regressors that has
        ``params_``, or a regression by spreg or statsmodels, also of a panel.
    w : W, Graph or matrix, optional
        The weights of the models that keep none, which are other libraries' and plain
        OLS. They give the impacts and the spatial tests. spreg's rows are paired with
        them by position, as in its fit. The default is to borrow the weights of the
        other models of the same y, if those agree and nothing speaks against them.
    likelihoods : bool, default=True
        Whether to give the log-likelihood and the AIC. These can only be compared for
        the same rows and response, so models that differ in those are then refused.

    Returns
    -------
    Comparison
        A DataFrame with a column of numbers for each model, which prints with stars.
        The index has a ``section``, a ``term`` and a ``statistic``. The sections hold
        the coefficients, any curves, rho and lambda, the impacts if they differ from
        the coefficients, the fit, and the tests of the residuals. What a model lacks is
        NaN. R-squared counts what the neighbours and a panel's units explain, and every
        AIC counts rho and lambda. A panel has no likelihood here, and no tests.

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
    estimates = compared.read_models(models)
    if w is not None and inputs.is_rule(w):
        raise ValueError(
            f"w={w!r} is a rule, and compare has no locations to apply it to. Pass the "
            "W or Graph that the models were fitted with."
        )
    if inputs.check_flag("likelihoods", likelihoods):
        _check_likelihoods(estimates)
    has_impacts = any(
        model.spills_over or model.estimates.bends for model in estimates.values()
    )

    columns = {}
    notes: dict[str, list[str]] = {"Standard errors": [], "Weights": []}
    without_weights = []
    for name, model in estimates.items():
        weights = compared.find_weights(model, list(estimates.values()), w)
        # The tests take the errors to be continuous, and of one cross-section.
        is_tested = not (
            model.is_of_counts or isinstance(model.described, inputs.PanelModel)
        )
        if weights is None and (is_tested or model.spills_over):
            without_weights.append(name)
        column = _parameters(model.estimates)
        if has_impacts:
            column |= _impacts(model, weights)
        column |= _fit(model, likelihoods)
        if is_tested:
            column |= _residual_tests(model.described, weights)
        columns[name] = column
        robust = model.estimates.robust
        notes["Standard errors"].append("robust" if robust else "classical")
        notes["Weights"].append(_weights_name(model, weights))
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
    table = Comparison(pd.DataFrame(values, index, dtype=float).dropna(how="all"))
    table.attrs = {
        name: dict(zip(values, own, strict=True)) for name, own in notes.items()
    }
    return table
