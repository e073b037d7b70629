"""The public scan of counts, successes and classes."""

import inspect
import re
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from skspatial._inputs import (
    FittedModel,
    Table,
    check_flag,
    check_option,
    examine_counts,
    frame_or_ids,
    is_integer,
    make_generator,
)
from skspatial._numerics.counts import CountLaw, dispersion_pvalue, fit_count_law
from skspatial.scan import _timing as timing
from skspatial.scan._base import BaseScan
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._estimators import shared_entries
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Counts, Data, Statistic
from skspatial.scan._summary import NOTHING_TO_TEST, tested_nothing

# NumPy deals successes out among no more trials than this.
_MOST_TRIALS = 10**9
# The level of the test behind the warning of overdispersion.
_DISPERSION_LEVEL = 0.01
# In that test, the first few clusters have rates of their own.
_CLUSTERS_ALLOWED_FOR = 3


class CountScan(BaseScan):
    """Find where there are too many cases or too few, or where a model expects them.

    Raw counts get SaTScan's Poisson or Bernoulli model. A fitted model is tested
    against counts that are drawn from it, allowing for its having been fitted.

    Parameters
    ----------
    overdispersion : bool or "auto", default="auto"
        Whether to allow for rates that vary from row to row for no spatial reason, by a
        negative binomial or beta-binomial law. "auto" does for a model, and not for raw
        counts, which are warned of if they have it. A true cluster passes for some.
    {window to penalty}
    min_cluster_size : int, default=1
        The fewest rows in a window. A high cluster also needs two cases.
    max_cluster_size : float or int, default=0.5
        The most that a window holds: a share of the exposure or of the trials, or a
        count of rows.
    {max_radius to prospective}
    alternative : {"two-sided", "high", "low"}, default="two-sided"
        Whether to look for too many cases, too few, or both.
    permutations : int, default=999
        The number of draws behind a p-value, which is at least 1 / (this + 1).
    {early_stopping to alpha}
    secondary : {"baseline", "iterative", "hierarchical", None}, default="baseline"
        How clusters after the first are found, as for ``NormalScan``.
    max_clusters : int, optional
        Stop after this many clusters.
    estimator : classifier or regressor, optional
        A binary classifier with probabilities, or a regressor of rates such as
        ``PoissonRegressor``. A clone is fitted to the features of X, weighted by any
        exposure. Unless it is linear, it is tested out of fold. Either way it is
        calibrated first, so that being wrong everywhere is not being wrong somewhere.
    {passthrough to verbose}

    Attributes
    ----------
    statistic_, pvalue_, gumbel_pvalue_ : float
        The log-likelihood ratio of the most likely cluster, its Monte Carlo p-value,
        and an estimate of that from a Gumbel law fitted to the draws.
    clusters_ : DataFrame
        As for ``NormalScan``, with each cluster's ``observed`` and ``expected`` cases.
        ``contrast`` is the relative risk: their ratio, over that of the other rows.
        ``effect`` is that corrected for the search, within ``effect_lower`` and
        ``effect_upper``.
    dispersion_ : float
        The negative binomial's alpha, or the correlation of a row's trials. It is 0 if
        none was fitted or found.
    {search_ to labels_}
    null_distribution_ : ndarray of shape (permutations,)
        The statistic of each draw of the first scan.
    values_ : ndarray of shape (n_samples,)
        Pearson's residuals.
    estimator_ : estimator or None
        The fitted clone of ``estimator``.

    See Also
    --------
    NormalScan : For continuous values and residuals.
    diagnose : Also tests a model of counts for dependence and for overdispersion.

    References
    ----------
    Kulldorff (1997). A spatial scan statistic. Communications in Statistics: Theory
    and Methods 26.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial import CountScan
    >>> rng = np.random.default_rng(0)
    >>> xy, births = rng.uniform(size=(200, 2)), rng.integers(100, 5000, 200)
    >>> risk = np.where(np.hypot(*(xy - 0.5).T) < 0.2, 0.004, 0.002)
    >>> scan = CountScan(random_state=0)
    >>> scan.fit(xy, rng.poisson(births * risk), exposure=births).pvalue_
    0.001
    """

    subject = "rate"
    __metadata_request__fit: ClassVar = {
        "geometry": True,
        "exposure": True,
        "trials": True,
    }
    __metadata_request__score: ClassVar = __metadata_request__fit

    def __init__(
        self,
        *,
        overdispersion: bool | str = "auto",
        window: str = "circle",
        search: str = "auto",
        shapes: Any = None,
        angles: Any = None,
        penalty: float = 0,
        min_cluster_size: int = 1,
        max_cluster_size: float = 0.5,
        max_radius: float | None = None,
        centers: Any = None,
        w: Any = None,
        time: Any = None,
        period: Any = None,
        max_duration: float = 0.5,
        prospective: bool = False,
        alternative: str = "two-sided",
        permutations: int = 999,
        early_stopping: bool = False,
        alpha: float = 0.05,
        secondary: str | None = "baseline",
        max_clusters: int | None = None,
        estimator: Any = None,
        passthrough: bool = False,
        coords: Any = None,
        crs: Any = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.overdispersion = overdispersion
        self.window = window
        self.search = search
        self.shapes = shapes
        self.angles = angles
        self.penalty = penalty
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.max_radius = max_radius
        self.centers = centers
        self.w = w
        self.time = time
        self.period = period
        self.max_duration = max_duration
        self.prospective = prospective
        self.alternative = alternative
        self.permutations = permutations
        self.early_stopping = early_stopping
        self.alpha = alpha
        self.secondary = secondary
        self.max_clusters = max_clusters
        self.estimator = estimator
        self.passthrough = passthrough
        self.coords = coords
        self.crs = crs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        geometry: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Scan y over the locations of X.

        Parameters
        ----------
        X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
            The rows, with their locations, any dates, and ``estimator``'s features.
        y : array-like of shape (n_samples,) or fitted model
            Counts, successes, zeros and ones, or the response of ``estimator``. Or a
            Poisson, negative binomial, binomial, logit or probit fit of statsmodels.
        geometry : GeoSeries or array-like of shape (n_samples, 2), optional
            The locations, if X does not hold them.
        exposure : array-like of shape (n_samples,), optional
            What counts are proportional to, such as a population or expected cases.
        trials : array-like of shape (n_samples,), optional
            The trials behind each row's successes.
        """
        return self._fit(X, y, geometry, exposure=exposure, trials=trials)

    def _allows_for_dispersion(self, model: FittedModel) -> bool:
        if isinstance(self.overdispersion, str):
            check_option(
                "overdispersion, if it is text,", self.overdispersion, ["auto"]
            )
            wanted = model.name is not None
        else:
            wanted = check_flag("overdispersion", self.overdispersion)
        return wanted and (model.trials is None or model.trials.max() > 1)

    def _examine(
        self, X: Any, y: Any, table: Table, periods: Periods | None, **given: Any
    ) -> tuple[Statistic, FittedModel, Data]:
        generator = make_generator(self.random_state)
        model = examine_counts(X, y, table, self.estimator, given, generator)
        assert model.expected is not None and model.at_risk is not None
        statistic = Counts(
            counts=model.y,
            expected=model.expected,
            at_risk=model.at_risk,
            trials=model.trials,
            is_modelled=model.name is not None,
            overdispersed=self._allows_for_dispersion(model),
            share=None if is_integer(self.max_cluster_size) else self.max_cluster_size,
        )
        is_raw = not statistic.is_modelled and not statistic.overdispersed
        if is_raw and model.trials is not None and model.trials.sum() >= _MOST_TRIALS:
            raise ValueError(
                "There are a billion trials or more. Pass them as the exposure."
            )
        data = Data(
            model.innovations,
            design=model.design,
            periods=periods,
            series=timing.find_series(None, periods, table),
        )
        return statistic, model, data

    def _keep_statistic(self, statistic: Any, findings: Findings, data: Data) -> None:
        self._counts = dict(vars(statistic))
        design = np.empty((len(data.values), 0)) if data.design is None else data.design
        self.dispersion_ = 0.0
        self._cautions = []
        if tested_nothing(findings.null) and data.design is not None:
            self._cautions.append(NOTHING_TO_TEST)
        if statistic.overdispersed:
            self.dispersion_ = self._fit_law(design)[0].dispersion
        else:
            self._caution_of_dispersion(design)
        if timing.is_serially_correlated(data):
            self._cautions.append(
                "The counts at a site are serially correlated, which throws up "
                "clusters in time by chance. Scan a model that has the last period's "
                "count."
            )

    def _fit_law(self, design: np.ndarray) -> tuple[CountLaw, float]:
        statistic = self._fitted_statistic()
        law = CountLaw(statistic.expected, statistic.trials)
        return fit_count_law(statistic.counts, law, design, overdispersed=True)

    def _caution_of_dispersion(self, design: np.ndarray) -> None:
        """Say if the counts vary too much, even given the leading clusters."""
        leading = np.arange(min(self.n_clusters_, _CLUSTERS_ALLOWED_FOR))
        dummies = self.labels_[:, None] == leading
        _, statistic = self._fit_law(np.hstack([design, dummies]))
        pvalue = dispersion_pvalue(statistic)
        if pvalue <= _DISPERSION_LEVEL:
            self._cautions.append(
                "The counts are overdispersed: they vary from row to row more than "
                f"their law allows (p = {pvalue:.2g}), also outside the leading "
                "clusters. That throws up clusters by chance. Scan with "
                "overdispersion=True, which allows for it."
            )

    def _fitted_statistic(self) -> Counts:
        return Counts(**self._counts)

    def _scanned(self, periods: Periods | None) -> tuple[Statistic, Data]:
        return self._fitted_statistic(), Data(self.values_, periods=periods)

    def score(
        self,
        X: Any,
        y: Any,
        *,
        geometry: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> float:
        """Return the log-likelihood per row that the clusters' rates gain on y.

        The level of all the rates is that of y. The arguments are those of ``fit``.
        """
        X = frame_or_ids(X, self.w, y)
        table = self._read(X, geometry, features=self.estimator is not None)
        at_risk = {"exposure": exposure, "trials": trials}
        model = examine_counts(X, y, table, self.estimator_, at_risk, None)
        if not self.n_clusters_:
            return 0.0
        fitted = self._fitted_statistic()
        labels = self._labels(table)
        outcomes = [(fitted.counts, fitted.expected, model.y, model.expected)]
        if fitted.trials is not None and model.trials is not None:
            known = fitted.trials - outcomes[0][:2]
            outcomes.append((*known, *(model.trials - outcomes[0][2:])))

        gain = 0.0
        for known_counts, known_expected, counts, expected in outcomes:
            # Half a case keeps a cluster that had none from ruling one out.
            cases = np.bincount(self.labels_ + 1, known_counts) + 0.5
            means = np.bincount(self.labels_ + 1, known_expected) + 0.5
            rates = (cases / means)[labels + 1]
            level = np.average(rates, weights=expected)
            gain += special.xlogy(counts, rates / level).sum()
        return float(gain / len(table))


CountScan.__doc__ = re.sub(
    r"\{(\w+) to (\w+)\}",
    lambda found: shared_entries(found[1], found[2]),
    inspect.cleandoc(CountScan.__doc__ or ""),
)
