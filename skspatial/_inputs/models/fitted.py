"""The one description of a fitted model that the tests and ``diagnose`` read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

_PER_ROW = ["innovations", "y", "exogenous", "endogenous", "instruments", "design"]
_PER_ROW += ["lagged", "lags", "xy", "units", "modelled"]


@dataclass(frozen=True)
class FittedModel:
    """A regression, or plain values, as arrays with a row for each of its rows.

    Attributes
    ----------
    name : str or None
        None for plain values.
    innovations : ndarray of shape (n,)
        The errors that the model takes to be independent.
    y : ndarray of shape (n,)
    exogenous : ndarray of shape (n, p) or None
        The exogenous regressors, with any constant. They may be rank deficient.
    endogenous, instruments : ndarray or None
        The endogenous regressors other than Wy, and all the instruments.
    design : ndarray or None
        The columns that the fit made the innovations orthogonal to.
    exact : bool
        Whether normal theory given the design is exact, as it is for least squares.
    terms : frozenset
        Any of "lag", "error" and "varying rho".
    links, weights : sparse array or None
        If known, the weights as they were given and as the model used them.
    lagged, lags : ndarray of shape (n,) or None
        A variable and its lag under the model's weights, by which others are checked.
    labels : Index or None
    names : list of str
        The names of y and the exogenous regressors, if known.
    xy : ndarray of shape (n, 2) or None
    units : ndarray of shape (n,) or None
        In a panel, each row's unit.
    estimator : estimator or None
        The fitted clone of a test's ``estimator=``.
    held_out : bool
        Whether the innovations are out-of-fold errors.
    map_order : bool
        Whether a scan is to deal its permutations out in the order of the map, so that
        a seed gives the same p-values in any order of the rows.
    modelled : ndarray of bool of shape (n,) or None
        The rows in the likelihood, if some only serve as neighbours.
    """

    name: str | None
    innovations: np.ndarray
    y: np.ndarray
    exogenous: np.ndarray | None = None
    endogenous: np.ndarray | None = None
    instruments: np.ndarray | None = None
    design: np.ndarray | None = None
    exact: bool = False
    terms: frozenset[str] = frozenset()
    links: sparse.csr_array | None = None
    weights: sparse.csr_array | None = None
    lagged: np.ndarray | None = None
    lags: np.ndarray | None = None
    labels: pd.Index | None = None
    names: tuple[str, ...] = ()
    xy: np.ndarray | None = None
    units: np.ndarray | None = None
    estimator: Any = None
    held_out: bool = False
    map_order: bool = False
    modelled: np.ndarray | None = None

    @property
    def source(self) -> str:
        """What the innovations are, for summaries."""
        if self.name is None:
            return "values"
        kind = "innovations" if self.terms else "residuals"
        return f"{'out-of-fold ' * self.held_out}{kind} of {self.name}"

    def variables(self) -> pd.DataFrame:
        """Return y, the regressors and the coordinates, as evidence of row order."""
        columns = [self.y] + ([] if self.exogenous is None else list(self.exogenous.T))
        names = self.names if len(self.names) == len(columns) else range(len(columns))
        parts = [pd.DataFrame(np.column_stack(columns), columns=list(names))]
        if self.xy is not None:
            parts.append(pd.DataFrame(self.xy))
        return pd.concat(parts, axis=1)

    def take(self, order: np.ndarray) -> Self:
        """Return the model with its rows in another order, and no labels."""
        parts = {name: getattr(self, name) for name in _PER_ROW}
        changes = {name: a[order] for name, a in parts.items() if a is not None}
        for name in ("links", "weights"):
            if (matrix := getattr(self, name)) is not None:
                changes[name] = matrix[order][:, order]
        return replace(self, labels=None, **changes)

    def was_fitted_with(self, weights: sparse.csr_array) -> bool:
        """Tell whether nothing in the model speaks against these weights."""
        if self.lagged is None or self.lags is None:
            return True
        tolerance = 1e-5 * self.lagged.std()
        return np.allclose(weights @ self.lagged, self.lags, 1e-6, tolerance)


def with_constant(features: np.ndarray) -> np.ndarray:
    """Put a column of ones first."""
    return np.column_stack([np.ones(len(features)), features])


def column_basis(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span a design, whatever its units and rank."""
    if not design.shape[1]:
        return design
    constant = (np.ptp(design, axis=0) == 0) & (design[0] != 0)
    if constant.any():
        design = np.where(constant, 1.0, design - design.mean(axis=0))
    norms = np.linalg.norm(design, axis=0)
    scaled = design[:, norms > 0] / norms[norms > 0]
    vectors, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, singular > 1e-10]


def slope_basis(design: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that, with a constant, span a design."""
    return column_basis((design - design.mean(axis=0))[:, np.ptp(design, axis=0) > 0])


def first_stage(regressors: np.ndarray, instruments: np.ndarray) -> np.ndarray:
    """Return the regressors' projections on the instruments."""
    basis = column_basis(instruments)
    return basis @ (basis.T @ regressors)
