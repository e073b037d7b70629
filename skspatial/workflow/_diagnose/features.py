"""Tests of how the features enter: whether they bend or drift, and the neighbours'.

They are score tests, which need no second fit. The columns that are tried are those
that ``ClusterRegression`` would add for ``curves`` and for ``durbin``. The wildest
errors are cut off and all are taken off the design, so a penalised or robust fit is
tested as least squares on its regressors would be.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from skspatial import _inputs as inputs
from skspatial._inputs import list_some
from skspatial._numerics import projection
from skspatial._numerics.curves import bend_values, make_curve
from skspatial.lag._cluster.durbin import lag_origins, training_lags
from skspatial.workflow._diagnose.related import Errors
from skspatial.workflow._diagnose.table import CURVATURE, DURBIN, Row, skipped

# A column is new if the model's own leave more than this share of its length.
_LEAST_NEW_SHARE = 1e-8
# Directions with less than this share of the greatest one's squares repeat the others.
_LEAST_EIGENVALUE = 1e-10
_MOST_SLOPES = 20
_MOST_FEATURES = 40
_ROWS_PER_COLUMN = 3


class Evidence(NamedTuple):
    """What speaks for adding some columns.

    ``plain`` is the usual LM statistic, about twice the log-likelihood that the columns
    would gain. It is too large where the variance is uneven, and Wooldridge's robust
    score is too large where a few skewed errors decide it. ``statistic`` is the lesser
    of the two, and is set against chi-squared with ``df`` degrees of freedom.
    """

    statistic: float
    df: int
    plain: float

    @property
    def pvalue(self) -> float:
        """The statistic's p-value, or NaN if no column is new."""
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else np.nan


class ScoreTests:
    """Tests any subset of the ``added`` columns, after one pass over the rows.

    Parameters
    ----------
    errors : ndarray of shape (n,)
    known : ndarray of shape (n, k)
        An orthonormal basis of the model's regressors.
    added : ndarray of shape (n, m)
    lag, drawn : ndarray of shape (n,) and (draws, n), optional
        For a lag model, Wy and draws of the errors with a variance of 1. Estimating rho
        changes the variance of the scores along Wy, and the draws say by how much.
    """

    def __init__(
        self,
        errors: np.ndarray,
        known: np.ndarray,
        added: np.ndarray,
        lag: np.ndarray | None = None,
        drawn: np.ndarray | None = None,
    ) -> None:
        n, k = known.shape
        errors = projection.residuals_on(errors, known)
        errors /= np.sqrt(errors @ errors / (n - k))
        beyond = projection.residuals_on(added, known)
        lengths = np.linalg.norm(beyond, axis=0)
        is_new = lengths > _LEAST_NEW_SHARE * np.linalg.norm(added, axis=0)
        beyond /= np.where(is_new, lengths, np.inf)

        self._scores = errors @ beyond
        self._plain_covariance = beyond.T @ beyond
        room = np.maximum(1 - np.einsum("ij,ij->i", known, known), _LEAST_NEW_SHARE)
        by_row = beyond * (errors / np.sqrt(room))[:, None]
        self._robust_covariance = by_row.T @ by_row
        self._with_lag = np.zeros(added.shape[1])
        self._drawn_scores = np.empty((0, added.shape[1]))
        if lag is not None and drawn is not None:
            self._with_lag = lag @ beyond
            self._drawn_scores = drawn @ beyond.astype(drawn.dtype) * np.sqrt(1 - k / n)

    def test(self, chosen: np.ndarray | None = None) -> Evidence:
        """Test the columns that a mask marks, or else all."""
        if chosen is None:
            chosen = np.ones(len(self._scores), dtype=bool)
        block = np.ix_(chosen, chosen)
        values, vectors = np.linalg.eigh(self._plain_covariance[block])
        kept = values > _LEAST_EIGENVALUE * values.max(initial=1)
        if not kept.any():
            return Evidence(np.nan, 0, 0.0)
        to_orthonormal = vectors[:, kept].T / np.sqrt(values[kept])[:, None]

        scores = to_orthonormal @ self._scores[chosen]
        direction = to_orthonormal @ self._with_lag[chosen]
        if direction.any():
            direction /= np.linalg.norm(direction)
            drawn = self._drawn_scores[:, chosen] @ (direction @ to_orthonormal)
            along = direction @ scores
            scores += direction * (along / np.sqrt(np.mean(drawn**2)) - along)
        covariance = to_orthonormal @ self._robust_covariance[block] @ to_orthonormal.T
        robust = float(scores @ np.linalg.lstsq(covariance, scores)[0])
        plain = float(scores @ scores)
        return Evidence(min(robust, plain), int(kept.sum()), plain)


class Overlap(NamedTuple):
    """The evidence for some bends, for the mean clusters, and for both together."""

    bends: Evidence
    clusters: Evidence
    both: Evidence

    def pvalue_of_bends(self) -> float:
        """Test the bends, with the clusters allowed for."""
        df = max(self.both.df - self.clusters.df, 1)
        return float(stats.chi2.sf(self.both.plain - self.clusters.plain, df))

    def share_of_clusters(self) -> float:
        """Return how much of what the clusters explain the bends would explain too."""
        if self.clusters.plain == 0:
            return 0.0
        left = (self.both.plain - self.bends.plain) / self.clusters.plain
        return float(np.clip(1 - left, 0, 1))


@dataclass(frozen=True)
class FeatureTest:
    """A test of all the features together, and of each by itself, strongest first."""

    joint: Evidence
    by_feature: dict[str, Evidence]

    def named(self, alpha: float) -> list[str]:
        """Name the features that reject, given their number, or else the first."""
        level = alpha / len(self.by_feature)
        names = [name for name, own in self.by_feature.items() if own.pvalue <= level]
        return names or list(self.by_feature)[:1]

    def row(self, alpha: float, *, partly: bool) -> Row:
        """Return the row of the table, whose note names the features at fault."""
        note = f"only {_MOST_FEATURES} features" if partly else "robust"
        if self.joint.pvalue <= alpha:
            note += f"; for {list_some(self.named(alpha), 3)}"
        return Row(self.joint.statistic, self.joint.pvalue, note)


def _why_untestable(model: inputs.FittedModel) -> str:
    if not isinstance(model, inputs.LinearModel) or model.design is None:
        return "only for linear models"
    model = inputs.SpatialModel.of(model)
    has_other_rho = "lag" in model.terms and model.rho is None
    if model.instruments is not None or has_other_rho:
        return "not with instruments, or with a rho that varies"
    if "error" in model.terms and model.lambda_ is None:
        return "only for one lambda"
    if model.weighted and model.std is None:
        return "not for this kind of weighting"
    if model.design_from_neighbors:  # their lags would hold a row's own y
        return "not for features made of the neighbours' y"
    if not model.features():
        return "needs features"
    return ""


class FeatureTests:
    """The two tests of one model.

    Attributes
    ----------
    found : dict
        The ``FeatureTest`` under ``CURVATURE`` and ``DURBIN``, for those that apply.
    left_out : list of str
        The features that were not tested, since there are too many.
    """

    def __init__(
        self, model: inputs.FittedModel, links: sparse.csr_array, errors: Errors
    ) -> None:
        self.found: dict[str, FeatureTest] = {}
        self._reasons = dict.fromkeys([DURBIN, CURVATURE], _why_untestable(model))
        self.left_out: list[str] = []
        if _why_untestable(model):
            return
        self._weights = inputs.standardize_rows(links)
        model = inputs.SpatialModel.of(model)
        if model.weights is None:  # the tests' own are the best guess
            model = replace(model, weights=self._weights)
        self._model = model
        self._errors = errors
        self._rows = np.ones(len(model.y), dtype=bool)
        if model.modelled is not None:
            self._rows = model.modelled
        self._known = projection.column_basis(self._as_innovations(model.exogenous))

        # If there are too many, dummies are the first to be left out.
        features = sorted(
            model.features().items(), key=lambda item: len(pd.unique(item[1])) <= 2
        )
        self.left_out = [name for name, _ in features[_MOST_FEATURES:]]
        features = features[:_MOST_FEATURES]
        self._bends = {name: self._bends_of(values) for name, values in features}
        self._run(DURBIN, {name: self._lag_of(values) for name, values in features})
        self._run(CURVATURE, self._bends)

    def _bends_of(self, values: np.ndarray) -> np.ndarray:
        curve = make_curve(values, self._rows)
        if curve is None:
            return np.empty((len(values), 0))
        return bend_values(curve, values)

    def _lag_of(self, values: np.ndarray) -> np.ndarray:
        centered = (values - values.mean())[:, None]
        origins = lag_origins(self._weights, centered, standardized=True)
        return training_lags(self._weights, centered, origins, self._rows)

    def _as_innovations(self, columns: np.ndarray) -> np.ndarray:
        return self._model.whiten(columns)[self._rows]

    def _score_tests(self, added: np.ndarray) -> ScoreTests:
        model = self._model
        errors = self._errors.observed[self._rows]
        added = self._as_innovations(added)
        if "lag" not in model.terms or model.lags is None:
            return ScoreTests(errors, self._known, added)
        lag = self._as_innovations(model.lags[:, None])[:, 0]
        drawn = np.concatenate(self._errors.drawn).compress(self._rows, axis=1)
        return ScoreTests(errors, self._known, added, lag, drawn)

    def _run(self, name: str, columns: dict[str, np.ndarray]) -> None:
        """Test each feature's columns, or else note why that cannot be done."""
        added = np.hstack(list(columns.values()))
        n_columns = self._known.shape[1] + added.shape[1]
        if self._rows.sum() < _ROWS_PER_COLUMN * n_columns:
            self._reasons[name] = "too few rows"
            return
        tests = self._score_tests(added)
        widths = [own.shape[1] for own in columns.values()]
        owners = np.repeat(list(columns), widths)
        each = [(feature, tests.test(owners == feature)) for feature in columns]
        each = [(feature, own) for feature, own in each if own.df]
        if not each:
            self._reasons[name] = "the model lacks no such term"
            return
        each.sort(key=lambda item: (item[1].pvalue, -item[1].statistic))
        self.found[name] = FeatureTest(tests.test(), dict(each))

    def rows(self, alpha: float) -> dict[str, Row]:
        """Return both rows of the table."""
        rows = {name: skipped(reason) for name, reason in self._reasons.items()}
        for name, test in self.found.items():
            rows[name] = test.row(alpha, partly=bool(self.left_out))
        return rows

    def pvalues(self) -> pd.DataFrame:
        """Return each feature's own p-values, under "durbin" and "curvature"."""
        columns = {}
        for column, name in (("durbin", DURBIN), ("curvature", CURVATURE)):
            each = self.found[name].by_feature if name in self.found else {}
            pvalues = {feature: own.pvalue for feature, own in each.items()}
            columns[column] = pd.Series(pvalues, dtype=float)
        return pd.DataFrame(columns).rename_axis("feature")

    def overlap(self, bent: list[str], labels: np.ndarray) -> Overlap:
        """Set some features' bends against the clusters that ``labels`` marks.

        A bent feature that varies over the map leaves clusters where it is extreme, and
        a true cluster in such a place makes the feature look bent.
        """
        bends = np.hstack([self._bends[name] for name in bent])
        dummies = labels[:, None] == np.arange(labels.max() + 1)
        tests = self._score_tests(np.hstack([bends, dummies]))
        is_bend = np.arange(bends.shape[1] + dummies.shape[1]) < bends.shape[1]
        return Overlap(tests.test(is_bend), tests.test(~is_bend), tests.test())


def quadratic_trend(place: inputs.Locations) -> np.ndarray:
    """Return a basis of the polynomials of degree two in the coordinates."""
    centered = place.planar() - place.planar().mean(axis=0)
    spreads = centered.std(axis=0)
    x, y = (centered / np.where(spreads > 0, spreads, 1)).T
    return projection.slope_basis(np.column_stack([x, y, x * x, x * y, y * y]))


def slope_drift(
    model: inputs.FittedModel, place: inputs.Locations, errors: np.ndarray
) -> Row:
    """Test for slopes that are quadratic in the coordinates."""
    if not isinstance(model, inputs.LinearModel) or model.design is None:
        return skipped("only for linear models")
    n = len(model.y)
    trend = quadratic_trend(place)
    not_dummies = [len(pd.unique(column)) > 2 for column in model.exogenous.T]
    features = projection.slope_basis(model.exogenous[:, not_dummies])
    note = "robust, degree 2"
    if features.shape[1] > _MOST_SLOPES:
        note += f", only the features' {_MOST_SLOPES} leading components"
        features = features[:, :_MOST_SLOPES]
    known = projection.column_basis(
        projection.with_constant(np.hstack([model.design, trend]))
    )
    drifts = (features[:, :, None] * trend[:, None]).reshape(n, -1)
    if drifts.shape[1] == 0 or n < 3 * (known.shape[1] + drifts.shape[1]):
        return skipped("too few rows or features")
    found = ScoreTests(errors, known, drifts).test()
    if found.df == 0:
        return skipped("the design spans the drift")
    return Row(found.statistic, found.pvalue, note)
