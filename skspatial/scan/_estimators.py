"""The public scans of values."""

import inspect
import re
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from skspatial.scan._statistics import Mean, RobustMean, RobustVariance, Variance
from skspatial.scan._statistics.plain import Plain
from skspatial.scan._values import ValueScan

_SHARED_DOC = """
    Parameters
    ----------
    robust : bool, default=True
        Whether to scan bounded scores. Outliers then cannot hide a district or make
        one, a merely noisy district or period raises no alarm in the mean, and a panel
        may be serially correlated. False gives the statistic of the papers and SaTScan.
    window : {"circle", "ellipse", "graph"}, default="circle"
        Graph windows grow by hops along ``w``. A window takes all the rows at its
        radius or none of them.
    search : {"auto", "exact", "multiscale"}, default="auto"
        "multiscale" thins the centres as windows grow, tests that family exactly, and
        polishes the best window over all centres. "auto" is exhaustive up to 10,000
        rows, and wherever windows are small.
    shapes : sequence of float, optional
        Axis ratios of the ellipses, where 1 is the circle. The default is SaTScan's
        (1, 1.5, 2, 3, 4, 5).
    angles : int, sequence of int or sequence of float, optional
        The number of evenly spaced directions of the long axis, for all shapes or for
        each; or, as floats, the directions in degrees anticlockwise from east. The
        default is three times the axis ratio, as in SaTScan.
    penalty : float, default=0
        An ellipse of ratio s has its score multiplied by (4s / (s + 1)²) ** penalty.
    min_cluster_size : int, default=2
        The fewest rows in a window.
    max_cluster_size : float or int, default=0.5
        The most rows in a window, as a share or a count.
    max_radius : float, optional
        The greatest radius or long semi-axis, in the coordinates' units (metres for
        longitude and latitude), or the most hops.
    centers : array-like, optional
        Points, (x, y) pairs or row positions. The default is every row's site.
    w : W, Graph, sparse matrix, int or str, optional
        The links of graph windows. The default is that of ``ClusterRegression``.
    time : column, optional
        Dates or numbers. A window is then a circle, ellipse or graph window during a
        run of consecutive periods. ``max_cluster_size`` counts its rows of all periods.
    period : str or float, optional
        A pandas frequency such as "M", or a length if ``time`` holds numbers. Whole
        numbers default to 1, and pandas periods to their own frequency.
    max_duration : float or int, default=0.5
        The longest run, as a share or a count of the periods.
    prospective : bool, default=False
        Whether every run ends in the last period.
    alternative : {"two-sided", "high", "low"}, default="two-sided"
        Whether to look for both kinds of cluster, or only for those with a high or a
        low mean or variance.
    permutations : int, default=999
        The number of shuffles behind a p-value, which is at least 1 / (this + 1).
    early_stopping : bool, default=False
        Stop permuting once the p-value must exceed ``alpha`` (Besag and Clifford).
        The decision at ``alpha`` is the same, and the p-value stays valid.
    alpha : float, default=0.05
        Clusters with a p-value at most this are significant.
    secondary : {"baseline", "iterative", "hierarchical", None}, default="baseline"
        How clusters after the first are found. Baseline deletes each cluster's rows,
        and judges every cluster against all the rows and one set of permutations.
        Iterative scans the rest anew, as the papers do. Hierarchical is SaTScan's: it
        takes the centres' best windows that share no row with a better one. None stops
        at the first cluster.
    max_clusters : int, optional
        Stop after this many clusters.
    estimator : regressor, optional
        If given, a clone is fitted to the features of X and its residuals are tested.
        Unless it is linear or one of ours, they are out of fold, over five folds.
    random_state : int, RandomState or Generator, optional
        The seed of the permutations. In another order of the rows, a seed gives a
        p-value that differs by its Monte Carlo error.

    Attributes
    ----------
    statistic_, pvalue_, gumbel_pvalue_ : float
        The log-likelihood ratio of the most likely cluster, its permutation p-value,
        and an estimate of that from a Gumbel law fitted to the permutations.
    clusters_ : DataFrame
        The most likely cluster, significant or not, then the other significant ones.
        It is empty if no window differs from the rest in the direction asked for.
        Its means and standard deviations are those of ``values_``. A robust scan adds
        their medians, and as ``mad`` their median distances from the overall median.
        ``contrast`` compares the inside with the other rows: a difference of means or a
        ratio of deviations, or for a robust scan the shift or the ratio that would make
        the two alike. Under the iterative rule it and ``direction`` are relative to the
        rows left after deleting earlier clusters and refitting.
        ``effect`` is the contrast corrected for the search, and ``effect_lower`` and
        ``effect_upper`` bound its 95% interval. Quote those.
        ``tested_statistic`` is the score before any polishing. With ``time`` it has
        ``start`` and ``end``, and ``lasting`` marks an area that keeps over half of its
        effect outside those dates.
    search_ : str
        The search that ran.
    n_clusters_ : int
        The number of significant clusters.
    members_ : list of ndarray
        The row positions of each cluster in ``clusters_``.
    labels_ : ndarray of shape (n_samples,)
        Each row's significant cluster, or -1.
    null_distribution_ : ndarray of shape (permutations,)
        The statistic under each permutation of the first scan.
    values_ : ndarray of shape (n_samples,)
        The values, or the model's own innovations. For one of our lag or error models,
        a robust scan tests those that the rho and lambda of ``reml=True`` would leave.
    estimator_ : regressor or None
        The fitted clone of ``estimator``.
"""


Scan = TypeVar("Scan", bound=type)


def _entries(first: str, last: str) -> str:
    """Return the shared descriptions from one name to another."""
    text = inspect.cleandoc(_SHARED_DOC)
    start = text.index(f"\n{first} : ") + 1
    found = re.compile(rf"\n{last} : .*(\n    .*)+").search(text)
    assert found is not None
    return text[start : found.end()]


def with_shared_doc(cls: Scan) -> Scan:
    """Fill in a docstring's {shared}, or its parts such as {window to penalty}."""
    own = inspect.cleandoc(cls.__doc__ or "")
    own = own.replace("{shared}", inspect.cleandoc(_SHARED_DOC))
    cls.__doc__ = re.sub(r"\{(\w+) to (\w+)\}", lambda m: _entries(m[1], m[2]), own)
    return cls


@with_shared_doc
@dataclass(eq=False, repr=False, kw_only=True)
class NormalScan(ValueScan):
    """Find where values or residuals are too high or too low.

    The statistic is that of SaTScan's normal model, on bounded scores of the values.
    When the design behind residuals is known, each permutation is projected off it.

    {shared}

    See Also
    --------
    VarianceScan : For places where the errors are too large or too small, whatever
        their sign. Run it once the mean is right.
    diagnose : Runs both scans beside the other tests. Prefer it when you do not yet
        know whether clusters or spatial dependence are at fault.
    SlopeScan : For places where an effect is steeper or flatter than the model has it.
    CountScan : For counts, rates of small counts, and classes.
    ClusterRegression : Gives the clusters dummies or slopes of their own.

    References
    ----------
    López, Chasco and Le Gallo (2015). Exploring scan methods to test spatial structure
    with an application to housing prices in Madrid. Papers in Regional Science 94.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import NormalScan
    >>> rng = np.random.default_rng(0)
    >>> xy = rng.uniform(size=(200, 2))
    >>> y = rng.normal(size=200) + 3 * (np.hypot(*(xy - 0.5).T) < 0.2)
    >>> scan = NormalScan(random_state=0).fit(xy, y)
    >>> scan.pvalue_
    0.001
    >>> scan.predict([[0.5, 0.5], [0.9, 0.1]])
    array([ 0, -1])
    """

    subject = "mean"

    robust: bool = True

    def _make_statistic(self, *, robust: bool) -> Plain:
        return RobustMean() if robust else Mean()

    def fit(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> Self:
        """Scan y over the locations of X.

        Parameters
        ----------
        y : array-like of shape (n_samples,) or fitted model
            Values, a fitted spreg, statsmodels or skspatial model, or the response of
            ``estimator``. A spreg panel model needs ``time``.
        """
        return self._fit(X, y, geometry, precision=precision)

    def score(
        self, X: Any, y: Any, *, geometry: Any = None, precision: Any = None
    ) -> float:
        """Return the log-likelihood per row that the fitted cluster means gain on y."""
        return self._score(X, y, geometry, precision)


@with_shared_doc
@dataclass(eq=False, repr=False, kw_only=True)
class VarianceScan(ValueScan):
    """Find where values or residuals are too noisy or too quiet.

    Variances are taken about one common mean. Spatial dependence and clusters in the
    mean both imitate variance clusters, so model those first.

    {shared}

    See Also
    --------
    NormalScan : For places where the errors are too high or too low. Run it first.
    LocalIntervals : Prefer it when the aim is honest prediction intervals, or when the
        variance changes smoothly over the map.
    ClusterRegression : Gives the clusters variances of their own.

    References
    ----------
    Chasco, Le Gallo and López (2018). A scan test for spatial groupwise
    heteroscedasticity in cross-sectional models with an application on houses prices
    in Madrid. Regional Science and Urban Economics 68.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import VarianceScan
    >>> rng = np.random.default_rng(0)
    >>> xy = rng.uniform(size=(300, 2))
    >>> y = rng.normal(scale=np.where(np.hypot(*xy.T) < 0.5, 4, 1))
    >>> scan = VarianceScan(random_state=0).fit(xy, y)
    >>> scan.clusters_.loc[0, "direction"], scan.pvalue_
    ('high', 0.001)
    """

    subject = "variance"

    robust: bool = True

    def _make_statistic(self, *, robust: bool) -> Plain:
        if robust:
            return RobustVariance(only_calm=self.alternative == "low")
        return Variance()

    def fit(self, X: Any, y: Any, *, geometry: Any = None) -> Self:
        """Scan y over the locations of X.

        Parameters
        ----------
        y : array-like of shape (n_samples,) or fitted model
            Values, a fitted spreg, statsmodels or skspatial model, or the response of
            ``estimator``. A spreg panel model needs ``time``.
        """
        return self._fit(X, y, geometry)

    def score(self, X: Any, y: Any, *, geometry: Any = None) -> float:
        """Return the log-likelihood per row that the fitted variances gain on y."""
        return self._score(X, y, geometry, None)
