"""A small value for each kind of fitted model, which the tests and ``diagnose`` read.

``Examined``           errors with their rows
  ``CountModel``       counts or successes
  ``FittedModel``      plain values, or the errors of a model of unknown form
    ``PanelModel``     units in periods
    ``LinearModel``    one regression on known columns
      ``SpatialModel`` one with weights
"""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from skspatial._inputs.models.inner import Inner
from skspatial._inputs.tables.table import Table
from skspatial._inputs.weights.rules import name_weights
from skspatial._numerics.projection import column_basis, project_on, with_constant

NO_INNER = Inner(None, {})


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
    inner : Inner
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
    inner: Inner = NO_INNER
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
        for name, value in self.parts().items():
            if isinstance(value, np.ndarray):
                changes[name] = value[rows]
            elif sparse.issparse(value):
                changes[name] = value[rows][:, rows]
        return replace(self, **changes)

    def parts(self) -> dict[str, Any]:
        """Return the fields, from which a richer description can be made."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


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
    """Plain values, or the errors of a model of a continuous response.

    Attributes
    ----------
    exact : bool
        Whether normal theory given the design is exact, as it is for least squares.
    terms : frozenset
        Any of "lag", "error" and "varying rho".
    steps : frozenset
        The classes that an estimator is made of, so that advice can pass over those.
    predicted : ndarray of shape (n,) or None
        The predictions, if they are not y less the innovations.
    own_part : ndarray of shape (n,) or None
        What a row's own features make of a prediction that may lean on its neighbours.
    """

    exact: bool = False
    terms: frozenset[str] = frozenset()
    steps: frozenset[str] = frozenset()
    predicted: np.ndarray | None = None
    own_part: np.ndarray | None = None

    @property
    def kind_of_errors(self) -> str:
        """One of "values", "residuals", "innovations" and "out-of-fold"."""
        return "innovations" if self.terms else super().kind_of_errors

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Filter and weigh some columns as the model did its errors."""
        return columns

    def features(self) -> dict[str, np.ndarray]:
        """Return the regressors that vary by name, less the model's lags of them."""
        return {}

    def prediction(self) -> np.ndarray:
        """Return each row's fitted value. A linear model's goes by its regressors."""
        return self.y - self.innovations if self.predicted is None else self.predicted

    @property
    def unbiased(self) -> "FittedModel":
        """The model at the rho and lambda of REML, if those can be had."""
        return self

    def tested_design(self) -> np.ndarray | None:
        """Return a column for each estimate, rho and lambda too if that is known."""
        return self.design

    def reestimate(self, errors: np.ndarray) -> np.ndarray:
        """Return what estimating rho and lambda would leave of each row of errors."""
        return errors


@dataclass(frozen=True, kw_only=True)
class PanelModel(FittedModel):
    """A model whose innovations have a mean of zero in each of the rows' ``units``."""

    units: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LinearModel(FittedModel):
    """One linear regression.

    Attributes
    ----------
    exogenous : ndarray of shape (n, p)
        The exogenous regressors, with any constant. They may be rank deficient.
    endogenous, instruments : ndarray or None
        The endogenous regressors other than Wy, and all the instruments.
    feature_positions : dict or None
        By name, the columns of ``exogenous`` that hold the user's numeric features.
        With None, any may.
    weighted : bool
        Whether the fit weighted its rows.
    std : ndarray of shape (n,) or None
        What a weighted fit divided each row's error by, if that is all it did.
    short_of_least_squares : bool
        Whether the innovations keep a part that the design could explain, as after a
        penalised or robust fit. Regressing it out would test another model.
    design_from_neighbors : bool
        Whether a step such as ``LocationValue`` made regressors of nearby rows' y.
    modelled : ndarray of bool of shape (n,) or None
        The rows in the likelihood, if some only serve as neighbours.
    """

    exogenous: np.ndarray
    endogenous: np.ndarray | None = None
    instruments: np.ndarray | None = None
    feature_positions: dict[str, int] | None = None
    weighted: bool = False
    std: np.ndarray | None = None
    short_of_least_squares: bool = False
    design_from_neighbors: bool = False
    modelled: np.ndarray | None = None

    def _regressors(self) -> np.ndarray:
        return self.exogenous

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Divide each row by its deviation."""
        return columns if self.std is None else columns / self.std[:, None]

    def prediction(self) -> np.ndarray:
        """Leave out what the neighbours' y or errors add."""
        fitted = self.y - self.innovations * (1 if self.std is None else self.std)
        if self.endogenous is not None:
            return fitted
        return project_on(fitted, column_basis(with_constant(self.exogenous)))

    def features(self) -> dict[str, np.ndarray]:
        """Go by ``feature_positions``, or else take all the regressors."""
        positions = self.feature_positions
        if positions is None:
            names = self.names[1:]
            if len(names) != self.exogenous.shape[1]:
                names = tuple(f"x{j}" for j in range(self.exogenous.shape[1]))
            positions = {name: j for j, name in enumerate(names)}
        columns = {name: self.exogenous[:, j] for name, j in positions.items()}
        return {name: column for name, column in columns.items() if np.ptp(column) > 0}


@dataclass(frozen=True, kw_only=True)
class SpatialModel(LinearModel):
    """A regression that may have a lag, an error term, lags of features, or groups.

    Attributes
    ----------
    links, weights : sparse array or None
        If known, the spatial weights as they were given and as the model used them.
    weights_name : str
        Which those are, in words.
    lagged, lags : ndarray of shape (n,) or None
        A variable and its lag under the model's weights, by which others are checked.
    rho, lambda_ : float or None
        That of a lag and of an error term, if the model has just one.
    groups : frozenset
        "mean" and "variance" for groups of rows in those, and "scanned" if a scan of y
        chose any, so that no test on the design is exact.
    """

    links: sparse.csr_array | None = None
    weights: sparse.csr_array | None = None
    weights_name: str = ""
    lagged: np.ndarray | None = None
    lags: np.ndarray | None = None
    rho: float | None = None
    lambda_: float | None = None
    groups: frozenset[str] = frozenset()

    @classmethod
    def of(cls, model: FittedModel) -> "SpatialModel":
        """Take a linear model for one with no spatial terms, unless it has some."""
        return model if isinstance(model, SpatialModel) else cls(**model.parts())

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Apply any error term's filter first, if its weights are known."""
        if self.lambda_ and self.weights is not None:
            columns = columns - self.lambda_ * (self.weights @ columns)
        return super().whiten(columns)

    def was_fitted_with(self, weights: sparse.csr_array) -> bool:
        """Tell whether nothing in the model speaks against these spatial weights."""
        if self.lagged is None or self.lags is None:
            return True
        tolerance = 1e-5 * self.lagged.std()
        return np.allclose(weights @ self.lagged, self.lags, rtol=1e-6, atol=tolerance)


def links_of(model: Examined) -> sparse.csr_array | None:
    """Return a model's own links, if it has kept any."""
    return model.links if isinstance(model, SpatialModel) else None


def name_tested_weights(w: Any, model: Examined | None, rows: Table) -> str:
    """Name a test's weights, which default to a model's own."""
    if w is None and isinstance(model, SpatialModel) and model.weights_name:
        return f"the model's own: {model.weights_name}"
    return name_weights(w, rows)


def groups_of(model: Examined) -> frozenset[str]:
    """Return a model's ``groups``, if it can have any."""
    return model.groups if isinstance(model, SpatialModel) else frozenset()


def within_units(values: np.ndarray, n_periods: int) -> np.ndarray:
    """Take each unit's mean out of a panel's rows, which come period by period."""
    stacked = values.reshape(n_periods, len(values) // n_periods, *values.shape[1:])
    return (stacked - stacked.mean(axis=0)).reshape(values.shape)
