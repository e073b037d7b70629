"""The spatial Goldfeld-Quandt test."""

from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skspatial import _inputs as inputs
from skspatial._base import SpatialEstimator, SpatialTransformerMixin
from skspatial._inputs import Table
from skspatial._numerics.projection import residuals_on
from skspatial._report.summary import Axes, Summary, make_summary, written_p
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import warn
from skspatial.autocorrelation import _draws, _power
from skspatial.autocorrelation._draws import N_FLIPS
from skspatial.autocorrelation._spectrum import blocks, leading_vectors, spectrum
from skspatial.autocorrelation._statistics import (
    GoldfeldQuandt,
    Moran,
    design_basis,
    why_undefined,
)
from skspatial.exceptions import NotEstimableError

_SIDES = {
    "two-sided": 0,
    "high": 1,
    "greater": 1,
    "low": -1,
    "less": -1,
    "positive": 1,
    "negative": -1,
}
# The fit holds about ten dense matrices of floats, each with a cell per pair of rows.
_BYTES_PER_PAIR = 80.0


@dataclass(eq=False, repr=False, kw_only=True)
class GQSpatialTest(SpatialTransformerMixin, SpatialEstimator):
    """A test of spatial autocorrelation for small samples.

    It rotates the values by the eigenvectors of (W + W')/2, and divides their residual
    variance at the high eigenvalues by that at the low ones. A ratio above 1 means
    positive dependence. Moran's I is given beside it.

    Parameters
    ----------
    w : W, Graph, sparse matrix, int or str, optional
        The spatial weights, or a rule for them: a count of nearest rows, "queen",
        "rook", "delaunay" or a ``Neighbors``. The default is a fitted model's own if it
        keeps them, and otherwise that of ``ClusterRegression``.
    robust : bool, default=True
        Whether the p-values come from 4,999 flips of the residuals' signs, which allow
        for uneven noise and are the same in every run. If False, they come from the
        exact laws for normal errors of one variance, as in the paper.
    drop : float, default=1/3
        The share of central eigenvalues left out.
    alternative : {"two-sided", "positive", "negative"}, default="two-sided"
        The sign of the dependence to test for. The scans' "high" and "low", and
        SciPy's "greater" and "less", mean the same.
    center : bool, default=True
        False if a series is known to have a mean of zero.
    permutations : int, default=0
        If positive, also compute GQ's p-value among so many shuffles of the residuals.
    estimator : regressor, optional
        If given, a clone is fitted to the features of X and its residuals are tested.
        Those of a non-linear one, such as a forest, are taken out of fold.
    n_components : int, optional
        The number of eigenvectors that ``transform`` returns. The default takes those
        whose eigenvalue is at least a quarter of the largest.
    row_standardize : bool, default=True
        Whether each row's weights are scaled to sum to one.
    max_rows : int, default=2000
        Refuse more rows than this, since time grows with their cube.
    random_state : int, RandomState or Generator, optional
        The seed of the permutations and the folds. Without one, the folds are fixed.
    verbose : bool, default=False
        Whether ``fit``, ``power`` and ``plot`` show their progress.

    Attributes
    ----------
    statistic_, pvalue_, exact_pvalue_ : float
        The last is from the F law. NaN, with a warning, if a block has no degrees of
        freedom.
    permutation_pvalue_ : float or None
        None without ``permutations``.
    df_ : tuple of int
        The degrees of freedom of the high and the low block.
    exact_ : bool
        True for values and least-squares residuals. After any other model the p-values
        are approximate.
    moran_ : Series
        Moran's ``statistic``, its ``expected`` value, ``pvalue`` and ``exact_pvalue``.
    eigenvalues_, filtered_, blocks_ : ndarray of shape (n_samples,)
        The rising eigenvalues, the rotated values, and -1, 0 or 1 for the low block,
        the middle and the high block.
    components_ : ndarray of shape (n_components, n_samples)
        The leading eigenvectors, which ``transform`` returns.
    estimator_ : regressor or None
        The fitted clone of ``estimator``.

    See Also
    --------
    diagnose : Prefer it to weigh dependence against a model's other faults.
    NormalScan : Prefer it to find where the values are high or low.
    esda.Moran : Prefer it for thousands of rows, where its approximation is accurate.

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

    w: Any = None
    robust: bool = True
    drop: float = 1 / 3
    alternative: str = "two-sided"
    center: bool = True
    permutations: int = 0
    estimator: Any = None
    n_components: int | None = None
    passthrough: bool | str = False
    row_standardize: bool = True
    max_rows: int = 2000
    coords: Any = None
    crs: Any = None
    random_state: Any = None
    verbose: bool = False

    def _check_parameters(self) -> None:
        inputs.check_option("alternative", self.alternative, list(_SIDES))
        inputs.check_number("drop", self.drop, 0, 1, include_low=True)
        inputs.check_integer("permutations", self.permutations)
        if self.n_components is not None:
            inputs.check_integer("n_components", self.n_components, 1)
        for name in ("robust", "center", "row_standardize"):
            inputs.check_flag(name, getattr(self, name))
        self._check_passthrough()

    def _check_size(self, table: Table) -> None:
        table.require_rows(4, "the GQ test")
        n = len(table)
        advice = "Use esda.Moran, or spreg.MoranRes for residuals"
        if n > inputs.check_integer("max_rows", self.max_rows, 1):
            raise ValueError(
                f"X has {n} rows, more than max_rows={self.max_rows}. {advice}, which "
                "are accurate at this size, or raise max_rows."
            )
        check_memory(
            _BYTES_PER_PAIR * n * n, "The GQ test", f"{advice}, and lower max_rows."
        )

    def _weights(self) -> sparse.csr_array:
        return (
            inputs.standardize_rows(self._links)
            if self.row_standardize
            else self._links
        )

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Test y over the rows of X.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame, array-like of shape (n_samples, n_features) or None
            The locations, and any features for ``estimator``. None is allowed if ``w``
            fixes the rows.
        y : array-like of shape (n_samples,) or fitted model
            Values, a fitted spreg, statsmodels, mgwr or skspatial model, or the
            response of ``estimator``.
        """
        self._check_parameters()
        X = inputs.frame_or_ids(X, self.w, y)
        only_locates = self.estimator is None and inputs.is_rule(self.w)
        table = self._read_training(X, geometry, bare_coordinates=only_locates)
        self._check_size(table)
        if self.passthrough:
            table.features()  # refuses, in fit, what transform could not pass on
        seed_of_folds = 0 if self.random_state is None else self.random_state
        model = inputs.examine(
            X, y, table, self.estimator, inputs.make_generator(seed_of_folds)
        )
        own_links = inputs.links_of(model)
        if self.w is None and own_links is not None:
            self._links = own_links
        else:
            self._links = inputs.resolve_weights(self.w, table)
        if not self._links.nnz:
            raise NotEstimableError(
                "w has no links among these rows, so none can be tested.",
                reason="no links",
            )

        values = model.innovations
        self._basis = design_basis(model, self.center)
        self._residuals = residuals_on(values, self._basis)
        with tqdm(total=2, desc="GQ test", disable=not self.verbose) as bar:
            self._fit_moran()
            bar.update()
            vectors = self._fit_spectrum(table, values)
            self._fit_gq(vectors)
            bar.update()
        self.exact_ = model.exact and "scanned" not in inputs.groups_of(model)
        self.estimator_ = model.inner.estimator
        self._source = model.source
        self._tested_weights = inputs.name_tested_weights(self.w, model, table)
        self._kind_of_errors = model.kind_of_errors
        self._rows = table.remember(features=self._needs_columns(table))
        return self

    def _run(self, test: GoldfeldQuandt | Moran) -> tuple[float, float, float]:
        """Return a test's statistic, its p-value, and that of its exact law."""
        side = _SIDES[self.alternative]
        statistic = float(test.statistic(self._residuals))
        exact_pvalue = test.exact_tails(statistic).pvalue(side)
        if not self.robust:
            return statistic, exact_pvalue, exact_pvalue
        draws = _draws.flipped_signs(self._residuals, self._basis, self._weights())
        tails = _draws.tails_among(draws, test.statistic, self._residuals)
        return statistic, tails.pvalue(side), exact_pvalue

    def _fit_moran(self) -> None:
        moran = Moran.build(self._weights(), self._basis)
        if len(moran.eigenvalues) == 0 or np.ptp(moran.eigenvalues) < 1e-10:
            raise NotEstimableError(
                "There are no degrees of freedom: given the design, every y has the "
                "same Moran's I. Use sparser weights, or fewer regressors.",
                reason="no degrees of freedom",
            )
        statistic, pvalue, exact_pvalue = self._run(moran)
        self.moran_ = pd.Series(
            [statistic, moran.eigenvalues.mean(), pvalue, exact_pvalue],
            index=["statistic", "expected", "pvalue", "exact_pvalue"],
        )

    def _fit_spectrum(self, table: Table, values: np.ndarray) -> np.ndarray:
        """Filter the values and the residuals, and return all the eigenvectors."""
        if table.locations is None:
            self._order = np.arange(len(table))
        else:
            self._order = np.lexsort(table.locations.xy.T)
        self.eigenvalues_, vectors = spectrum(self._weights(), self._order)
        self.blocks_ = blocks(self.eigenvalues_, float(self.drop))
        self.components_ = leading_vectors(
            self.eigenvalues_, vectors, self.n_components
        )
        self.filtered_ = values @ vectors
        self._filtered_residuals = self._residuals @ vectors
        return vectors

    def _fit_gq(self, vectors: np.ndarray) -> None:
        test = GoldfeldQuandt.build(vectors, self.blocks_, self._basis)
        self.df_ = test.df
        self.permutation_pvalue_ = np.nan if self.permutations else None
        problem = why_undefined(self._filtered_residuals, self.blocks_, self.df_)
        if problem:
            self.statistic_ = self.pvalue_ = self.exact_pvalue_ = np.nan
            warn(f"{problem} GQ is undefined here; moran_ holds Moran's I.")
            return
        self.statistic_, self.pvalue_, self.exact_pvalue_ = self._run(test)
        if self.permutations:
            generator = inputs.make_generator(self.random_state)
            draws = _draws.shuffles(self._residuals, int(self.permutations), generator)
            tails = _draws.tails_among(draws, test.statistic, self._residuals)
            self.permutation_pvalue_ = tails.pvalue(_SIDES[self.alternative])

    def _needs_columns(self, train: Table) -> bool:
        """Tell whether new rows must bring the training columns."""
        return bool(self.passthrough) or train.locations is None

    def transform(self, X: Any, *, geometry: Any = None) -> np.ndarray:
        """Return the leading eigenvectors, as features that filter out dependence.

        A new row takes its neighbours' weighted sum over the eigenvalue, as a training
        row does. With no neighbours it takes zero.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame, array-like of shape (n_samples, n_features) or None
            The rows, as in ``fit``.
        """
        check_is_fitted(self, "components_")
        needs_columns = self._needs_columns(self._training_rows())
        columns: list[Any] | None = None if needs_columns else []
        table = self._read_new(inputs.frame_or_ids(X, self.w), geometry, columns)
        links = inputs.link_new_rows(self.w, self._links, self._rows, table)
        if self.row_standardize:
            links = inputs.standardize_rows(links)
        vectors = self.components_.T
        eigenvalues = self.eigenvalues_[::-1][: len(self.components_)]
        result = links @ vectors / eigenvalues
        # Under asymmetric weights that sum only approximates a training row's own.
        same_row = inputs.standardize_rows(
            inputs.match_training_rows(self._rows, table)
        )
        seen = same_row.sum(axis=1) > 0
        result[seen] = (same_row @ vectors)[seen]
        return self._passed_on(table, result)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``."""
        check_is_fitted(self, "components_")
        names = [f"eigenvector_{i}" for i in range(len(self.components_))]
        return self._names_out(None, names, input_features)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return minus the log p-value of this test, run anew on X and y.

        Where GQ is undefined, the p-value is Moran's. That of flipped signs is at least
        1 / 5,000 for each side, so strong dependence gives equal scores.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame, array-like of shape (n_samples, n_features) or None
            The rows, as in ``fit``.
        y : array-like of shape (n_samples,) or fitted model
            What to test, as in ``fit``.
        """
        # The new fit would accept other columns than this one had, so check them.
        columns: list[Any] | None = [] if self.estimator is None else None
        self._read_new(inputs.frame_or_ids(X, self.w, y), geometry, columns)
        test = clone(self).set_params(permutations=0, n_components=None)
        test.fit(X, y, geometry=geometry)
        pvalue = test.moran_["pvalue"] if np.isnan(test.pvalue_) else test.pvalue_
        return float(-np.log(max(pvalue, np.finfo(float).tiny)))

    def delta_range(self, process: str = "sar") -> tuple[float, float]:
        """Return the open interval of delta in which a process on w is invertible.

        Parameters
        ----------
        process : {"sar", "sma"}, default="sar"
            An autoregressive process or a moving average, as in ``power``.
        """
        check_is_fitted(self, "components_")
        inputs.check_option("process", process, ["sar", "sma"])
        return _power.invertible_range(self._weights(), self.eigenvalues_, process)

    def power(
        self, delta: Any, process: str = "sar", *, alpha: float = 0.05, test: str = "gq"
    ) -> Any:
        """Return the exact chance of rejecting, on this map and with this design.

        It is that of the test by its exact law, which flipped signs nearly reach.

        Parameters
        ----------
        delta : float or array-like
            The dependence of the errors, on the scale of ``delta_range()``.
        process : {"sar", "sma"}, default="sar"
            The errors are (I - delta W)⁻¹ u or (I + delta W) u, for normal u.
        alpha : float, default=0.05
            The level of the test.
        test : {"gq", "moran"}, default="gq"
            The test whose power is wanted.

        Returns
        -------
        float or ndarray
            The power, in the shape of ``delta``.
        """
        if isinstance(process, str):
            process = process.lower()
        low, high = self.delta_range(process)
        if process == "sma":  # a moving average need not be invertible
            low, high = -np.inf, np.inf
        inputs.check_option("test", test, ["gq", "moran"])
        alpha = inputs.check_number("alpha", alpha, 0, 1)
        deltas = [
            inputs.check_number("delta", d, low, high) for d in np.ravel(delta).tolist()
        ]
        power = _power.exact_power(
            self._rebuild(test),
            self._weights(),
            np.array(deltas),
            process,
            alpha,
            _SIDES[self.alternative],
            self.verbose,
        )
        if np.ndim(delta) == 0:
            return float(power[0])
        return power.reshape(np.shape(delta))

    def _rebuild(self, test: str) -> GoldfeldQuandt | Moran:
        """Set a test up again. Its dense matrices are too large to keep."""
        if test == "moran":
            return Moran.build(self._weights(), self._basis)
        if min(self.df_) < 1:
            raise ValueError("GQ is undefined on this map. Pass test='moran'.")
        _, vectors = spectrum(self._weights(), self._order)
        return GoldfeldQuandt.build(vectors, self.blocks_, self._basis)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """Return each row's ``residual``, as it was tested, and its eigenvectors.

        The residual is the value less the mean and any regression on the design.
        """
        check_is_fitted(self, "components_")
        columns = {"residual": self._residuals}
        for position, vector in enumerate(self.components_):
            columns[f"eigenvector_{position}"] = vector
        return self._training_rows().to_geodataframe(columns, "A map")

    def summary(self) -> Summary:
        """Report both tests."""
        check_is_fitted(self, "components_")
        df_high, df_low = self.df_
        facts = {
            "Tested": self._source,
            "Rows": len(self.filtered_),
            "Weights": self._tested_weights,
            "Alternative": self.alternative,
            "GQ statistic": self.statistic_,
            "Degrees of freedom": f"{df_high} and {df_low}",
            "GQ p-value": self.pvalue_,
            "GQ permutation p-value": self.permutation_pvalue_,
            "Moran's I": self.moran_["statistic"],
            "Moran's p-value": self.moran_["pvalue"],
        }
        if self.robust:
            facts["GQ by the exact F law"] = self.exact_pvalue_
            facts["Moran's by its exact law"] = self.moran_["exact_pvalue"]
        facts = {name: value for name, value in facts.items() if pd.notna(value)}
        return make_summary("Spatial Goldfeld-Quandt test", facts, notes=self._notes())

    def _notes(self) -> list[str]:
        notes = []
        problem = why_undefined(self._filtered_residuals, self.blocks_, self.df_)
        if problem:
            notes.append(f"{problem} GQ is undefined here.")
        if self.robust:
            notes.append(
                f"The p-values are from {N_FLIPS:,} flips of the residuals' signs, and "
                "allow for uneven noise. The exact laws assume normal errors with one "
                "variance."
            )
        if not self.exact_:
            note = f"The p-values are only approximate for the {self._source}."
            if self._kind_of_errors == "innovations":
                note += (
                    " After a lag or error model on the same weights they tend to be "
                    "too large."
                )
            notes.append(note)
        elif not self.robust:
            notes.append(
                "The p-values are exact if the errors are normal with one variance."
            )
        return notes

    def plot(self, ax: Any = None) -> tuple[Axes, Axes]:
        """Draw the filtered series by eigenvalue, and the power of both tests.

        Parameters
        ----------
        ax : pair of Axes, optional
            Where to draw the two. The default is a new figure.
        """
        from skspatial.plot import plot_spectrum

        low, high = self.delta_range()
        deltas = _power.deltas_to_draw(low, high, len(self.filtered_))
        curves = {}
        if min(self.df_) > 0:
            curves["GQ"] = self.power(deltas, test="gq")
        curves["Moran's I"] = self.power(deltas, test="moran")
        return plot_spectrum(
            self.eigenvalues_,
            self._filtered_residuals,
            self.blocks_,
            pd.DataFrame(curves, index=deltas),
            title=f"GQ = {self.statistic_:.2f}, {written_p(self.pvalue_)}",
            axes=ax,
        )
