"""spreg's tests that take no notice of the map, and its condition number."""

from types import SimpleNamespace

import numpy as np

from skspatial._inputs import FittedModel, slope_basis, with_constant
from skspatial.workflow._diagnose.rows import Row, skipped
from skspatial.workflow._spreg.calling import quietly


def _as_spreg_fit(innovations: np.ndarray) -> SimpleNamespace:
    """Return as much of a fitted spreg model as its tests of residuals read."""
    centered = innovations - innovations.mean()
    n = len(centered)
    return SimpleNamespace(u=centered[:, None] / centered.std(), n=n, utu=n)


def _jarque_bera(model: FittedModel) -> Row:
    import spreg

    test = spreg.jarque_bera(_as_spreg_fit(model.innovations))
    return Row(test["jb"], test["pvalue"], "null: normal errors")


def _koenker_bassett(model: FittedModel, squares: np.ndarray) -> Row:
    import spreg

    fit = _as_spreg_fit(model.innovations)
    if np.ptp(fit.u**2) <= 1e-9:
        return skipped("all errors are of one size")
    # spreg squares x, and fails if the squares are collinear, so it gets the roots of a
    # basis of them.
    fit.x = with_constant(np.sqrt(squares - squares.min(axis=0)))
    fit.k = fit.x.shape[1]
    test = spreg.koenker_bassett(fit)
    return Row(test["kb"], test["pvalue"], "null: even variance")


def _condition_number(exogenous: np.ndarray) -> Row:
    import spreg

    columns = exogenous[:, exogenous.any(axis=0)]
    columns = columns / np.linalg.norm(columns, axis=0)
    gram = columns.T @ columns
    number = np.inf
    if np.linalg.eigvalsh(gram)[0] > 1e-14:
        with quietly():
            number = spreg.condition_index(SimpleNamespace(xtx=gram))
    return Row(number, np.nan, "above 30 is collinear")


def classical_tests(model: FittedModel) -> dict[str, Row]:
    """Test for errors that are not normal, or whose spread moves with the features."""
    rows = {"Jarque-Bera": _jarque_bera(model)}
    others = ["Koenker-Bassett", "Condition number"]
    if model.exogenous is None:
        return rows | dict.fromkeys(others, skipped("only for linear models"))
    squares = slope_basis(model.exogenous**2)
    if squares.size == 0:
        return rows | dict.fromkeys(others, skipped("needs features"))
    rows["Koenker-Bassett"] = _koenker_bassett(model, squares)
    rows["Condition number"] = _condition_number(model.exogenous)
    return rows
