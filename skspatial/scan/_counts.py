"""The public scan of counts, successes and classes."""

from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skspatial import _inputs as inputs
from skspatial._inputs import CountModel, Examined, Inner, Table, dates
from skspatial._inputs.models import counts as counting
from skspatial._numerics.count_fits import Terms, fit_means, variance_ratio
from skspatial._numerics.counts import CountLaw
from skspatial.scan import _timing as timing
from skspatial.scan._base import BaseScan
from skspatial.scan._clusters.driver import Findings
from skspatial.scan._estimators import with_shared_doc
from skspatial.scan._search.settings import Periods
from skspatial.scan._statistics import Cases, Counts, Data, Statistic
from skspatial.scan._statistics.cases import expected_from_margins, make_grid
from skspatial.scan._summary import NOTHING_TO_TEST, tested_nothing

# NumPy deals successes out among no more trials than this.
_MOST_TRIALS = 10**9


def _by_period(model: CountModel, periods: np.ndarray) -> CountModel:
    """Give each period its own level, so that a rise everywhere is expected."""
    law = CountLaw(model.expected, model.trials)
    terms = Terms.of(len(periods), periods=periods)
    return counting.with_expected(model, fit_means(model.y, law, terms).expected)


@with_shared_doc
@dataclass(eq=False, repr=False, kw_only=True)
class CountScan(BaseScan):
    """Find where there are too many cases or too few, or where a model expects them.

    Raw counts get the Poisson or the Bernoulli model, and dated cases alone the
    space-time permutation model. A fitted model is tested against counts that are drawn
    from it, allowing for its having been fitted.

    Parameters
    ----------
    overdispersion : bool, default=True
        Whether rates may vary for no spatial reason: at random from site to site, by a
        negative binomial or beta-binomial law, and everywhere from period to period. A
        true cluster passes for some of that. False gives SaTScan's one rate.
    {window to penalty}
    min_cluster_size : int, default=1
        The fewest rows in a window. A high cluster also needs two cases.
    max_cluster_size : float or int, default=0.5
        The most that a window holds: a share of the exposure or of the trials, or a
        count of rows.
    {max_radius to prospective}
    alternative : {"auto", "two-sided", "high", "low"}, default="auto"
        Whether to look for too many cases, too few, or both. "auto" looks for high
        rates in raw counts, and tests a model on both sides.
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
        exposure. Unless it is linear, it is calibrated and tested out of fold. A frozen
        or a penalised one is tested by its own predictions.
    {random_state to random_state}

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
        The negative binomial's alpha, or the correlation of a site's trials. It is 0 if
        none was fitted or found.
    variance_ratio_ : float
        The variance of the sites' counts, as a multiple of the plain law's.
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

    Kulldorff, Heffernan, Hartman, Assunção and Mostashari (2005). A space-time
    permutation scan statistic for disease outbreak detection. PLoS Medicine 2.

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

    overdispersion: bool = True
    min_cluster_size: int = 1
    alternative: str = "auto"

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        geometry: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Scan y over the locations of X.

        Parameters
        ----------
        y : array-like of shape (n_samples,) or fitted model, optional
            Counts, successes, zeros and ones, or the response of ``estimator``. Or a
            Poisson, negative binomial, binomial, logit or probit fit of statsmodels.
            With ``time`` and no y, each row is one case.
        exposure : array-like of shape (n_samples,), optional
            What counts are proportional to, such as a population or expected cases.
        trials : array-like of shape (n_samples,), optional
            The trials behind each row's successes.
        """
        X = inputs.frame_or_ids(X, self.w, y)
        table = self._read_rows(X, geometry)
        is_raw = self.estimator is None and not inputs.is_model(y)
        if isinstance(y, CountModel):
            is_raw = y.name is None
        self._alternative = self.alternative
        if self.alternative == "auto":
            self._alternative = "high" if is_raw else "two-sided"
        self._by_cell: CountScan | None = None
        self._are_cases = y is None and self.time is not None and is_raw
        if self._are_cases and exposure is None and trials is None:
            return self._fit_cases(X, table)
        at_risk = {"exposure": exposure, "trials": trials}
        return self._scan(X, y, table, self._alternative, **at_risk)

    def _count_cases(self, cases: Table) -> tuple[Table, np.ndarray, CountModel]:
        """Return a grid of sites by periods, each case's cell, and the counts."""
        assert self._calendar is not None
        grid, cells = make_grid(
            cases, dates.row_periods(cases.extras["time"], self._calendar)
        )
        counts = np.bincount(cells, minlength=len(grid)).astype(float)
        _, periods = np.unique(
            dates.row_periods(grid.extras["time"], self._calendar), return_inverse=True
        )
        sites = grid.located("A scan").site_codes()
        expected = expected_from_margins(counts, sites, periods)
        model = counting.describe_counts(
            None, counts, expected, grid.index, bounded=False
        )
        return grid, cells, model

    def _fit_cases(self, X: Any, cases: Table) -> Self:
        """Scan the grid of the cases, and give the results by case."""
        has_rows_as_centers = np.asarray(self.centers).dtype.kind in "iu"
        has_rows_as_centers &= np.ndim(self.centers) == 1
        if self.window == "graph" or has_rows_as_centers or self.min_cluster_size > 2:
            raise ValueError(
                "Cases alone are scanned by site and period, so they take no graph "
                "windows, no rows as centers and no min_cluster_size above 2."
            )
        grid, cells, model = self._count_cases(cases)
        self._scan(X, model, grid, self._alternative, exposure=None, trials=None)
        self._source = "cases"
        self._by_cell = copy(self)
        self._cells = cells
        self._rows = cases.remember(features=False)
        self.values_ = self.values_[cells]
        self.labels_ = self.labels_[cells]
        self.members_ = [np.flatnonzero(np.isin(cells, own)) for own in self.members_]
        self._areas = [np.flatnonzero(np.isin(cells, own)) for own in self._areas]
        self.clusters_ = self.clusters_.assign(n_obs=self.clusters_["observed"])
        return self

    def _examine(
        self, X: Any, y: Any, table: Table, periods: Periods | None, **given: Any
    ) -> tuple[Statistic, Examined, Data]:
        generator = inputs.make_generator(self.random_state)
        model = inputs.examine_counts(X, y, table, self.estimator, given, generator)
        overdispersed = inputs.check_flag("overdispersion", self.overdispersion)
        overdispersed &= not self._are_cases
        if overdispersed and periods is not None:
            model = _by_period(model, periods.codes)
        share: float | None = self.max_cluster_size
        if inputs.is_integer(share):
            share = self.max_cluster_size / model.y.sum() if self._are_cases else None
        statistic = (Cases if self._are_cases else Counts)(
            counts=model.y,
            expected=model.expected,
            at_risk=model.at_risk,
            trials=model.trials,
            is_modelled=model.name is not None,
            overdispersed=overdispersed,
            share=share,
            sites=None if table.locations is None else table.locations.site_codes(),
        )
        is_raw = model.name is None
        if is_raw and model.trials is not None and model.trials.sum() >= _MOST_TRIALS:
            raise ValueError(
                "There are a billion trials or more. Pass them as the exposure."
            )
        series = None if self._are_cases else timing.find_series(None, periods, table)
        data = Data(
            model.innovations, design=model.design, periods=periods, series=series
        )
        return statistic, model, data

    def _keep_statistic(
        self, statistic: Any, findings: Findings, data: Data
    ) -> list[str]:
        self._counts = dict(vars(statistic))
        everyone = np.arange(len(data.values))
        fit, terms = statistic.fit(data, everyone)
        counts, _ = statistic.counted(everyone)
        self.dispersion_ = fit.law.dispersion
        self.variance_ratio_, self._is_too_even = variance_ratio(counts, fit.law, terms)
        cautions = []
        if tested_nothing(findings.null) and data.design is not None:
            cautions.append(NOTHING_TO_TEST.replace("NormalScan", "CountScan"))
        if timing.is_serially_correlated(data):
            cautions.append(
                "The counts at a site are serially correlated, which throws up "
                "clusters in time by chance. Scan a model that has the last period's "
                "count."
            )
        return cautions

    def _facts(self) -> dict[str, Any]:
        facts = {"Alternative": self._alternative}
        if self._are_cases or np.isnan(self.variance_ratio_):
            return facts
        is_poisson = self._counts["trials"] is None
        law = "Poisson's" if is_poisson else "the binomial's"
        words = f"{self.variance_ratio_:.3g} times {law} variance"
        if self.dispersion_ > 0:
            name = "alpha" if is_poisson else "correlation"
            words += f"; {name} = {self.dispersion_:.3g} is allowed for"
        elif self._is_too_even:
            words += "; underdispersed counts can hide a cluster"
        return facts | {"Dispersion": words}

    def _fitted_statistic(self) -> Counts:
        return (Cases if self._are_cases else Counts)(**self._counts)

    def _scanned(self, periods: Periods | None) -> tuple[Statistic, Data]:
        return self._fitted_statistic(), Data(self.values_, periods=periods)

    def membership(
        self, n_bootstrap: int = 100, *, cluster: int = 0, random_state: Any = None
    ) -> np.ndarray:
        """Return each row's share of bootstrap draws in which it falls in a cluster.

        The arguments are those of ``NormalScan.membership``.
        """
        check_is_fitted(self, "clusters_")
        options: dict[str, Any] = {"cluster": cluster, "random_state": random_state}
        if self._by_cell is None:
            return super().membership(n_bootstrap, **options)
        return self._by_cell.membership(n_bootstrap, **options)[self._cells]

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        geometry: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> float:
        """Return the log-likelihood per row that the clusters' rates gain on y.

        The level of all the rates is that of y. The arguments are those of ``fit``.
        """
        X = inputs.frame_or_ids(X, self.w, y)
        table = self._read(X, geometry, features=self.estimator is not None)
        at_risk = {"exposure": exposure, "trials": trials}
        n_rows = len(table)
        if self._are_cases:
            table, _, model = self._count_cases(table)
        elif self.estimator_ is None or inputs.is_model(y):
            model = inputs.examine_counts(
                X, y, table, None, at_risk, inputs.make_generator(0)
            )
        else:
            inner = Inner(self.estimator_, self._inner_columns)
            model = counting.from_fitted_estimator(inner, X, y, table, at_risk)
        if not self.n_clusters_:
            return 0.0
        fitted = self._fitted_statistic()
        labels = self._labels(table)
        known_labels = (self._by_cell or self).labels_
        if fitted.overdispersed and self._calendar is not None:
            model = _by_period(
                model, dates.row_periods(table.extras["time"], self._calendar)
            )
        outcomes = [(fitted.counts, fitted.expected, model.y, model.expected)]
        if fitted.trials is not None and model.trials is not None:
            known = fitted.trials - outcomes[0][:2]
            outcomes.append((*known, *(model.trials - outcomes[0][2:])))

        gain = 0.0
        for known_counts, known_expected, counts, expected in outcomes:
            # Half a case keeps a cluster that had none from ruling one out.
            cases = np.bincount(known_labels + 1, known_counts) + 0.5
            means = np.bincount(known_labels + 1, known_expected) + 0.5
            rates = (cases / means)[labels + 1]
            level = np.average(rates, weights=expected)
            gain += special.xlogy(counts, rates / level).sum()
        return float(gain / n_rows)
