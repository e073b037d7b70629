"""The spatial Goldfeld-Quandt test."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import (
    Table,
    check_flag,
    check_integer,
    check_number,
    check_option,
    column_basis,
    examine,
    frame_or_ids,
    is_integer,
    is_rule,
    link_new_rows,
    make_generator,
    match_training_rows,
    resolve_weights,
    standardize_rows,
)
from skspatial._memory import check_memory
from skspatial._summary import Summary, make_summary
from skspatial._warnings import warn
from skspatial.autocorrelation._spectrum import blocks, spectrum, tie_groups
from skspatial.autocorrelation._statistics import GoldfeldQuandt, Moran, exact_power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"two-sided": 0, "high": 1, "greater": 1, "low": -1, "less": -1}
_SIDES |= {"positive": 1, "negative": -1}


def _warn_if_other_weights(fitted: Any, tested: Any) -> None:
    if ((fitted != 0) != (tested != 0)).nnz:
        warn(
            "The model was fitted with other weights than this test's default, w=5. "
            "Pass w=model.w to test it on its own."
        )


class GQSpatialTest(SpatialTransformerMixin, SpatialEstimator):
    """An exact test of spatial autocorrelation for small samples.

    It rotates the values by the eigenvectors of (W + W')/2, and divides their residual
    variance at the high eigenvalues by that at the low ones. Under normality the ratio
    is exactly F, and a ratio above 1 means positive dependence. Moran's I is given
    beside it, also with its exact p-value.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, default=5
    drop : float, default=1/3
        The share of central eigenvalues left out.
    alternative : {"two-sided", "positive", "negative"}, default="two-sided"
        The scans' "high" and "low", and SciPy's "greater" and "less", mean the same.
    center : bool, default=True
        False if a series is known to have a mean of zero.
    permutations : int, default=0
        If positive, also compute a permutation p-value, for errors that are not normal.
    estimator : regressor, optional
        If given, a clone is fitted to the features of X and its residuals are tested.
    n_components : int, optional
        The number of eigenvectors that ``transform`` returns. The default takes those
        whose eigenvalue is at least a quarter of the largest.
    passthrough : bool, default=False
        Whether ``transform`` puts the features before the eigenvectors.
    row_standardize : bool, default=False
    max_rows : int, default=2000
        Refuse more rows than this, since time grows with their cube.
    coords : pair of str or int, optional
        The columns of X that hold x and y.
    crs : str or CRS, optional
        The CRS of locations that carry none.
    random_state : int, RandomState or Generator, optional

    Attributes
    ----------
    statistic_, pvalue_ : float
        NaN, with a warning, if a block has no degrees of freedom.
    permutation_pvalue_ : float or None
    df_ : tuple of int
        The degrees of freedom of the high and the low block.
    exact_ : bool
        False after a lag, error or non-linear model, whose p-values are approximate.
    moran_ : Series
        Moran's ``statistic``, its ``expected`` value and its ``pvalue``.
    eigenvalues_, filtered_, blocks_ : ndarray of shape (n_samples,)
        The rising eigenvalues, the rotated values, and -1, 0 or 1 for the low block,
        the middle and the high block.
    components_ : ndarray of shape (n_components, n_samples)
    estimator_ : regressor or None

    References
    ----------
    Mur. A simple test of spatial autocorrelation for centered variables.

    Examples
    --------
    >>> from skspatial import GQSpatialTest
    >>> from skspatial.datasets import load_columbus
    >>> areas = load_columbus()
    >>> test = GQSpatialTest(w="queen").fit(areas, areas["CRIME"])
    >>> test.df_, test.pvalue_ < 0.01
    ((15, 15), True)
    """

    def __init__(
        self,
        *,
        w: Any = 5,
        drop: float = 1 / 3,
        alternative: str = "two-sided",
        center: bool = True,
        permutations: int = 0,
        estimator: Any = None,
        n_components: int | None = None,
        passthrough: bool = False,
        row_standardize: bool = False,
        max_rows: int = 2000,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = None,
    ) -> None:
        self.w = w
        self.drop = drop
        self.alternative = alternative
        self.center = center
        self.permutations = permutations
        self.estimator = estimator
        self.n_components = n_components
        self.passthrough = passthrough
        self.row_standardize = row_standardize
        self.max_rows = max_rows
        self.coords = coords
        self.crs = crs
        self.random_state = random_state

    def _check_size(self, table: Table) -> None:
        n, other = len(table), "Use esda.Moran, or spreg.MoranRes for residuals"
        table.require_rows(4, "the GQ test")
        if n > check_integer("max_rows", self.max_rows, 1):
            raise ValueError(
                f"X has {n} rows, more than max_rows={self.max_rows}. {other}, which "
                "are accurate at this size, or raise max_rows."
            )
        check_memory(80.0 * n * n, "The GQ test", f"{other}, and lower max_rows.")

    def _weights(self) -> Any:
        return standardize_rows(self._links) if self.row_standardize else self._links

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Test y over the rows of X.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame, array-like of shape (n_samples, n_features) or None
            None is allowed if ``w`` fixes the rows.
        y : array-like of shape (n_samples,) or fitted model
            Values, a fitted spreg, statsmodels or skspatial model, or the response of
            ``estimator``.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
        """
        check_option("alternative", self.alternative, list(_SIDES))
        drop = check_number("drop", self.drop, 0, 1, include_low=True)
        permutations = check_integer("permutations", self.permutations)
        for name in ("center", "passthrough", "row_standardize"):
            check_flag(name, getattr(self, name))
        X = frame_or_ids(X, self.w, y)
        bare = self.estimator is None and is_rule(self.w)
        table = self._read_training(X, geometry, bare_coordinates=bare)
        self._check_size(table)
        if self.passthrough:
            table.features()
        self._links = resolve_weights(self.w, table)
        if not self._links.nnz:
            raise ValueError("w has no links among these rows, so none can be tested.")
        examined = examine(X, y, table, self.estimator)
        if examined.links is not None and is_integer(self.w) and self.w == 5:
            _warn_if_other_weights(examined.links, self._links)

        n, values, side = len(table), examined.innovations, _SIDES[self.alternative]
        design = [np.ones((n, int(self.center)))]
        design += [] if examined.design is None else [examined.design]
        self._basis = column_basis(np.hstack(design))
        place = table.locations
        self._order = np.arange(n) if place is None else np.lexsort(place.xy.T)
        self.eigenvalues_, vectors = spectrum(self._weights(), self._order)
        self.blocks_ = blocks(self.eigenvalues_, drop)
        test = GoldfeldQuandt.build(vectors, self.blocks_, self._basis)
        residuals = values - self._basis @ (self._basis.T @ values)
        moran = Moran.build(self._weights(), self._basis)
        if not len(moran.eigenvalues) or np.ptp(moran.eigenvalues) < 1e-10:
            raise ValueError(
                "There are no degrees of freedom: given the design, every y has the "
                "same Moran's I. Use sparser weights, or fewer regressors."
            )
        self._keep_components(vectors)
        self.df_, self.statistic_, self.pvalue_ = test.df, np.nan, np.nan
        self.permutation_pvalue_ = np.nan if permutations else None
        if problem := self._obstacle(residuals @ vectors):
            warn(f"{problem} GQ is undefined here; moran_ holds exact Moran's I.")
        else:
            self.statistic_ = float(test.statistic(residuals))
            self.pvalue_ = test.pvalue(self.statistic_, side)
            if permutations:
                self.permutation_pvalue_ = test.permutation_pvalue(
                    residuals, permutations, side, make_generator(self.random_state)
                )
        self.moran_ = pd.Series(moran.test(residuals, side))
        self.filtered_, self._filtered_residuals = values @ vectors, residuals @ vectors
        self.exact_, self.estimator_ = examined.exact, examined.estimator
        self._source = examined.source
        self._rows = table.remember(fingerprints=self._needs_columns(table))
        return self

    def _obstacle(self, filtered: np.ndarray) -> str:
        """Say why the blocks' variances cannot be compared, if they cannot."""
        if min(self.df_) < 1:
            return (
                "A block has no degrees of freedom left: the high and low blocks hold "
                f"{(self.blocks_ > 0).sum()} and {(self.blocks_ < 0).sum()} "
                f"eigenvalues, and the design has {self._basis.shape[1]} columns. "
                "Lower drop, use fewer regressors, or use weights with fewer ties."
            )
        if np.abs(filtered[self.blocks_ != 0]).max() < 1e-12 * np.abs(filtered).max():
            return "The values vary in neither block. Lower drop."
        return ""

    def _needs_columns(self, train: Table) -> bool:
        """Tell whether new rows must bring the training columns."""
        return self.passthrough or train.locations is None

    def _keep_components(self, vectors: np.ndarray) -> None:
        values = self.eigenvalues_
        if self.n_components is None:
            group = tie_groups(values)
            count = (group >= group[values >= values[-1] / 4].min()).sum()
        else:
            count = check_integer("n_components", self.n_components, 1)
            if count > (positive := (values > 1e-9 * values[-1]).sum()):
                raise ValueError(
                    f"n_components={count}, but only {positive} eigenvectors of w show "
                    "positive dependence. Lower n_components."
                )
        self.components_ = vectors.T[::-1][:count].copy()

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the leading eigenvectors, as features that filter out dependence.

        A new row takes its neighbours' weighted sum over the eigenvalue, as a training
        row does. With no neighbours it takes zero.
        """
        check_is_fitted(self, "components_")
        features = self._needs_columns(Table.recall(self._rows))
        X = frame_or_ids(X, self.w)
        table = self._read_new(X, geometry, None if features else [])
        links = link_new_rows(self.w, self._links, self._rows, table)
        links = standardize_rows(links) if self.row_standardize else links
        vectors = self.components_.T
        result = links @ vectors / self.eigenvalues_[::-1][: vectors.shape[1]]
        itself = standardize_rows(match_training_rows(self._rows, table))
        seen = itself.sum(axis=1) > 0
        result[seen] = (itself @ vectors)[seen]
        return np.hstack([table.features(), result]) if self.passthrough else result

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        features = self._names(None, input_features)
        names = [f"eigenvector_{i}" for i in range(len(self.components_))]
        return np.array((features if self.passthrough else []) + names, dtype=object)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return minus the log p-value of this test, run anew on X and y.

        Where GQ is undefined, the p-value is Moran's.
        """
        self._check_new_columns(X, y, geometry)
        test = clone(self).set_params(permutations=0, n_components=None)
        test.fit(X, y, geometry=geometry)
        pvalue = test.moran_["pvalue"] if np.isnan(test.pvalue_) else test.pvalue_
        return float(-np.log(max(pvalue, np.finfo(float).tiny)))

    def _check_new_columns(self, X: Any, y: Any, geometry: Any) -> None:
        X, features = frame_or_ids(X, self.w, y), self.estimator is not None
        self._read_new(X, geometry, None if features else [])

    def delta_range(self, process: str = "sar") -> tuple[float, float]:
        """Return the open interval of delta in which a process on w is invertible."""
        check_is_fitted(self, "components_")
        check_option("process", process, ["sar", "sma"])
        w, values = self._weights(), self.eigenvalues_
        if (w != w.T).nnz:
            values = np.linalg.eigvals(w.toarray()).real
        with np.errstate(divide="ignore"):
            low, high = float(-1 / np.abs(values.min())), float(1 / values.max())
        return (low, high) if process == "sar" else (-high, -low)

    def power(
        self, delta: Any, process: str = "sar", *, alpha: float = 0.05, test: str = "gq"
    ) -> Any:
        """Return the exact chance of rejecting, on this map and with this design.

        Parameters
        ----------
        delta : float or array-like
            The dependence of the errors, on the scale of ``delta_range()``.
        process : {"sar", "sma"}, default="sar"
            The errors are (I - delta W)⁻¹ u or (I + delta W) u, for normal u.
        alpha : float, default=0.05
        test : {"gq", "moran"}, default="gq"

        Returns
        -------
        float or ndarray
        """
        process = process.lower() if isinstance(process, str) else process
        low, high = self.delta_range(process)
        check_option("test", test, ["gq", "moran"])
        alpha = check_number("alpha", alpha, 0, 1)
        bounds = (low, high) if process == "sar" else (-np.inf, np.inf)
        deltas = [check_number("delta", d, *bounds) for d in np.ravel(delta).tolist()]
        w, side = self._weights(), _SIDES[self.alternative]
        statistic: GoldfeldQuandt | Moran
        if test == "gq":
            if min(self.df_) < 1:
                raise ValueError("GQ is undefined on this map. Pass test='moran'.")
            vectors = spectrum(w, self._order)[1]
            statistic = GoldfeldQuandt.build(vectors, self.blocks_, self._basis)
        else:
            statistic = Moran.build(w, self._basis)
        power = exact_power(statistic, w, np.array(deltas), process, alpha, side)
        return power.reshape(np.shape(delta)) if np.ndim(delta) else float(power[0])

    def summary(self) -> Summary:
        """Report both tests."""
        check_is_fitted(self, "components_")
        facts = {
            "Tested": self._source,
            "Rows": len(self.filtered_),
            "Alternative": self.alternative,
            "GQ statistic": self.statistic_,
            "Degrees of freedom": f"{self.df_[0]} and {self.df_[1]}",
            "GQ p-value": self.pvalue_,
            "GQ permutation p-value": self.permutation_pvalue_,
            "Moran's I": self.moran_["statistic"],
            "Moran's p-value": self.moran_["pvalue"],
        }
        note = "The p-values are exact if the errors are normal with one variance."
        if not self.exact_:
            note = (
                f"The p-values are only approximate for the {self._source}. After a "
                "lag or error model on the same weights they tend to be too large."
            )
        problem = self._obstacle(self._filtered_residuals)
        notes = [f"{problem} GQ is undefined here.", note] if problem else [note]
        facts = {name: value for name, value in facts.items() if pd.notna(value)}
        return make_summary("Spatial Goldfeld-Quandt test", facts, notes=notes)

    def plot(self, ax: Any = None) -> "tuple[Axes, Axes]":
        """Draw the filtered series by eigenvalue, and the power, on a pair of axes."""
        from skspatial.plot import plot_spectrum

        low, high = self.delta_range()
        steps = np.linspace(0, 0.97, 16 if len(self.filtered_) <= 300 else 5)
        if len(self.filtered_) > 100:  # the power rises within a narrow range
            steps *= (100 / len(self.filtered_)) ** 0.4
        deltas = np.concatenate([max(low, -3 * high) * steps[:0:-1], high * steps])
        curves = {
            name: self.power(deltas, test=test)
            for name, test in (("GQ", "gq"), ("Moran's I", "moran"))
            if test == "moran" or min(self.df_) > 0
        }
        return plot_spectrum(
            self.eigenvalues_,
            self._filtered_residuals,
            self.blocks_,
            pd.DataFrame(curves, index=deltas),
            title=f"GQ = {self.statistic_:.2f}, p = {self.pvalue_:.2g}",
            axes=ax,
        )
