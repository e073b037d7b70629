"""The one description of a fitted model that the tests and ``diagnose`` read."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Examined:
    """What a test examines, as arrays with a row for each of its rows.

    Attributes
    ----------
    name : str or None
        None for plain values or counts.
    innovations : ndarray of shape (n,)
        The errors that the model takes to be independent.
    y : ndarray of shape (n,)
        The response, less any offset, and not weighted.
    design : ndarray or None
        The regressors that a test allows for, weighted as the innovations are. Least
        squares makes the innovations orthogonal to them. With None, the innovations
        are tested as plain values.
    covariates : ndarray of shape (n, p) or None
        The regressors as they were given, as evidence of row order.
    names : tuple of str
        The names of y and of those regressors, if known.
    labels : Index or None
        The rows' labels, if the model kept them.
    xy : ndarray of shape (n, 2) or None
        The rows' coordinates, if the model kept them.
    left_out : str
        Which of the rows that the model was given are not here, such as "3 rows with
        missing values".
    estimator : estimator or None
        The fitted clone of a test's ``estimator=``.
    held_out : bool
        Whether the innovations are out-of-fold errors.
    """

    name: str | None
    innovations: np.ndarray
    y: np.ndarray
    _: KW_ONLY
    design: np.ndarray | None = None
    covariates: np.ndarray | None = None
    names: tuple[str, ...] = ()
    labels: pd.Index | None = None
    xy: np.ndarray | None = None
    left_out: str = ""
    estimator: Any = None
    held_out: bool = False

    @property
    def kind_of_errors(self) -> str:
        """One of "values", "residuals", "innovations" and "out-of-fold"."""
        if self.name is None:
            return "values"
        return "out-of-fold" if self.held_out else "residuals"

    @property
    def source(self) -> str:
        """What the innovations are, for summaries."""
        kind = self.kind_of_errors
        if kind == "out-of-fold":
            kind = "out-of-fold residuals"
        return kind if self.name is None else f"{kind} of {self.name}"

    def _regressors(self) -> np.ndarray | None:
        return self.covariates

    def variables(self) -> pd.DataFrame:
        """Return y, the regressors and the coordinates, as evidence of row order."""
        regressors = self._regressors()
        columns = [self.y] if regressors is None else [self.y, regressors]
        frame = pd.DataFrame(np.column_stack(columns))
        if len(self.names) == frame.shape[1]:
            frame.columns = list(self.names)
        if self.xy is None:
            return frame
        return pd.concat([frame, pd.DataFrame(self.xy)], axis=1)

    def take(self, rows: np.ndarray) -> Self:
        """Return the description with these rows, in this order, and no labels."""
        changes: dict[str, Any] = {"labels": None}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                changes[name] = value[rows]
            elif sparse.issparse(value):
                changes[name] = value[rows][:, rows]
        return replace(self, **changes)


@dataclass(frozen=True, kw_only=True)
class CountModel(Examined):
    """Counts or successes, raw or under a model. Its innovations are Pearson's.

    The design acts on the log means or the log odds. It has what the model fitted
    freely to these counts, so a frozen or a penalised model has none.

    Attributes
    ----------
    expected : ndarray of shape (n,)
    trials : ndarray of shape (n,) or None
        The trials behind successes.
    at_risk : ndarray of shape (n,)
        Those, or the exposure of counts.
    dispersion : float
        The overdispersion that its standard errors allow for: none, a fixed alpha, or
        infinity if they allow for whatever there is.
    case : str
        The label that is counted, unless that is plainly 1 or True.
    """

    expected: np.ndarray
    trials: np.ndarray | None
    at_risk: np.ndarray
    dispersion: float = 0.0
    case: str = ""

    @property
    def source(self) -> str:
        """What is counted, for summaries."""
        source = "counts" if self.name is None else super().source
        return f"{source}, where a case is {self.case}" if self.case else source


@dataclass(frozen=True, kw_only=True)
class FittedModel(Examined):
    """A regression of a continuous response, or plain values.

    Attributes
    ----------
    exogenous : ndarray of shape (n, p) or None
        The exogenous regressors, with any constant. They may be rank deficient.
    endogenous, instruments : ndarray or None
        The endogenous regressors other than Wy, and all the instruments.
    exact : bool
        Whether normal theory given the design is exact, as it is for least squares.
    terms : frozenset
        Any of "lag", "error" and "varying rho".
    links, weights : sparse array or None
        If known, the spatial weights as they were given and as the model used them.
    lagged, lags : ndarray of shape (n,) or None
        A variable and its lag under the model's weights, by which others are checked.
    units : ndarray of shape (n,) or None
        In a panel, each row's unit. The innovations then have a mean of zero in each.
    map_order : bool
        Whether a scan is to deal its permutations out in the order of the map, so that
        a seed gives the same p-values in any order of the rows.
    modelled : ndarray of bool of shape (n,) or None
        The rows in the likelihood, if some only serve as neighbours.
    weighted : bool
        Whether the fit weighted its rows, so that an unweighted regression of ``y`` on
        ``exogenous`` is another model.
    short_of_least_squares : bool
        Whether the innovations keep a part that the design could explain, as after a
        penalised or robust fit. Regressing it out would test another model.
    groups : frozenset
        Any of "mean" and "variance", if the model has groups of rows in those.
    chosen_by_scan : bool
        Whether a scan of y chose some of the design, so that no test on it is exact.
    feature_positions : dict or None
        By name, the columns of ``exogenous`` that hold the user's numeric features.
        With None, any may.
    std : ndarray of shape (n,) or None
        What a weighted fit divided each row's error by, if that is all it did.
    rho, lambda_ : float or None
        That of a lag and of an error term, if the model has just one.
    design_from_neighbors : bool
        Whether a step such as ``LocationValue`` made regressors of nearby rows' y.
    without_bias : callable or None
        Takes this description, and any ``shared``, and returns that at REML's rho and
        lambda.
    rates : ndarray of shape (n, m) or None
        How the innovations move with rho and with lambda, but for their scale. An error
        in those estimates leaves a multiple of these, as that in a slope leaves one of
        its regressor. The innovations are orthogonal to them.
    reestimated : callable or None
        Takes a matrix with other innovations in each row, and returns what estimating
        rho and lambda anew would leave of them.
    """

    exogenous: np.ndarray | None = None
    endogenous: np.ndarray | None = None
    instruments: np.ndarray | None = None
    exact: bool = False
    terms: frozenset[str] = frozenset()
    links: sparse.csr_array | None = None
    weights: sparse.csr_array | None = None
    lagged: np.ndarray | None = None
    lags: np.ndarray | None = None
    units: np.ndarray | None = None
    map_order: bool = False
    modelled: np.ndarray | None = None
    weighted: bool = False
    short_of_least_squares: bool = False
    groups: frozenset[str] = frozenset()
    chosen_by_scan: bool = False
    feature_positions: dict[str, int] | None = None
    std: np.ndarray | None = None
    rho: float | None = None
    lambda_: float | None = None
    design_from_neighbors: bool = False
    without_bias: "Callable[..., FittedModel] | None" = None
    rates: np.ndarray | None = None
    reestimated: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def kind_of_errors(self) -> str:
        """One of "values", "residuals", "innovations" and "out-of-fold"."""
        return "innovations" if self.terms else super().kind_of_errors

    def design_with_rates(self) -> np.ndarray | None:
        """Return a column for each estimate, rho and lambda too if that is known."""
        if self.design is None or self.rates is None:
            return self.design
        return np.hstack([self.design, self.rates])

    def _regressors(self) -> np.ndarray | None:
        return self.covariates if self.exogenous is None else self.exogenous

    def features(self) -> dict[str, np.ndarray]:
        """Return the regressors that vary by name, less the model's lags of them."""
        if self.exogenous is None:
            return {}
        positions = self.feature_positions
        if positions is None:
            names = self.names[1:]
            if len(names) != self.exogenous.shape[1]:
                names = tuple(f"x{j}" for j in range(self.exogenous.shape[1]))
            positions = {name: j for j, name in enumerate(names)}
        columns = {name: self.exogenous[:, j] for name, j in positions.items()}
        return {name: column for name, column in columns.items() if np.ptp(column) > 0}

    def take(self, rows: np.ndarray) -> Self:
        """Return the model with these rows, in this order, and no labels."""
        return replace(super().take(rows), reestimated=None)

    def was_fitted_with(self, weights: sparse.csr_array) -> bool:
        """Tell whether nothing in the model speaks against these spatial weights."""
        if self.lagged is None or self.lags is None:
            return True
        tolerance = 1e-5 * self.lagged.std()
        return np.allclose(weights @ self.lagged, self.lags, rtol=1e-6, atol=tolerance)


def within_units(values: np.ndarray, n_periods: int) -> np.ndarray:
    """Take each unit's mean out of a panel's rows, which come period by period."""
    stacked = values.reshape(n_periods, len(values) // n_periods, *values.shape[1:])
    return (stacked - stacked.mean(axis=0)).reshape(values.shape)
