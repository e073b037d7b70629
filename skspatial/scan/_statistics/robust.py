"""The robust statistics: the mean statistic, on bounded scores of the errors.

The errors behind the residuals are estimated, and the wildest are cut off. From there
one rule makes the tests valid. Whatever is done to the observed errors is done to each
of their permutations, by the same function, ``RobustSample.score``:

1. Project them off the design, as the fit did.
2. Subtract their median, and divide by their root mean square about it.
3. Bound them with tanh, so that no two outliers can outscore a district. Unlike ranks,
   this is smooth: values that differ by the error in a slope get nearly one score.
4. For the mean, divide by the noise around each row and in its period, so that a merely
   noisy district or period throws up no cluster. For the variance, square them.

tanh cannot tell four deviations from two, and would miss a few glaring rows. So the
mean's small windows are scored a second time, with asinh in step 3. The variance's are
not: under heavy tails, a few large errors side by side would hide a noisy district.

Without a design the test is exact whatever the constants are, so they only set its
power. With a design, what is permuted is an estimate of the errors.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import optimize, sparse, stats

from skspatial._inputs import FittedModel
from skspatial._runtime.parallel import n_threads
from skspatial._runtime.shared import Shared
from skspatial.scan._kernels.nearby import neighbor_means
from skspatial.scan._kernels.permute import shuffle
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import fitting
from skspatial.scan._statistics.base import CONSTANT, Data, Words, inside_and_outside
from skspatial.scan._statistics.mean import Mean, MeanRatio
from skspatial.scan._statistics.plain import Plain
from skspatial.scan._statistics.variance import Variance
from skspatial.scan._windows import Windows
from skspatial.scan._windows.nearest import nearest_in_windows

# A row's local level comes from CLOSE rows, and the noise about it from AROUND.
CLOSE = 10
AROUND = 50
# So many values are scored at a time, and stay in the cache.
_VALUES_AT_ONCE = 50_000
# Series are of about one length within this ratio, so that gaps do not isolate each.
_LIKE_LENGTHS = 1.25
_STUDENTS_DF = 4


class Series(NamedTuple):
    """Rows that stay together in a permutation, since they may be related in time.

    ``rows`` lists them series by series, the shortest first, and each in the order of
    its dates. A series changes places only with others of about its length. Where they
    differ, the one that moves in is cut short, or starts over.
    """

    rows: np.ndarray
    lengths: np.ndarray

    def permuted(self, values: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Return a permutation of the values for each row of uniform numbers."""
        starts = np.cumsum(self.lengths) - self.lengths
        classes = np.floor(np.log(self.lengths) / np.log(_LIKE_LENGTHS))
        donors = np.argsort(classes + uniform[:, : len(starts)], axis=1)
        donors = donors.repeat(self.lengths, axis=1)
        visits = np.arange(len(values)) - starts.repeat(self.lengths)
        sources = starts[donors] + visits % self.lengths[donors]
        permuted = np.empty(uniform.shape)
        permuted[:, self.rows] = values[self.rows][sources]
        return permuted


def make_series(data: Data) -> Series | None:
    """Line up the data's series, if they have any."""
    if data.series is None or data.periods is None:
        return None
    counts = np.bincount(data.series)
    rows = np.lexsort([data.periods.codes, data.series, counts[data.series]])
    return Series(rows, np.sort(counts[counts > 0]))


def _of_periods(data: Data) -> sparse.csr_array | None:
    if data.periods is None:
        return None
    _, codes = np.unique(data.periods.codes, return_inverse=True)
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def _period_noise(squares: np.ndarray, of_periods: sparse.csr_array) -> np.ndarray:
    """Return the mean square in each row's period, as a multiple of that of all rows.

    Each period is joined by a few average rows, so that a short one says little.
    """
    overall = squares.mean(axis=1, keepdims=True) + CONSTANT
    totals = squares @ of_periods.T / overall + CLOSE
    return totals / (of_periods.sum(axis=1) + CLOSE) @ of_periods


@dataclass(frozen=True, kw_only=True)
class RobustSample(Sample):
    """The scores of some rows, and all that is needed to score their permutations.

    Attributes
    ----------
    residuals, errors : ndarray of shape (rows,)
        The values after a refit and at one precision, and the errors behind them.
    y_units : ndarray of shape (rows,)
        What turns the residuals back into the units of y.
    of_periods : sparse array of shape (periods, rows) or None
        It marks the rows of each period.
    rows : ndarray
        Their positions among all the rows.
    """

    statistic: "Robust"
    residuals: np.ndarray
    errors: np.ndarray
    y_units: np.ndarray
    projection: fitting.Projection
    series: Series | None
    neighbors: np.ndarray | None
    of_periods: sparse.csr_array | None
    rows: np.ndarray
    levers: np.ndarray | None

    def score(self, errors: np.ndarray) -> list[np.ndarray]:
        """Take all four steps for each row of a matrix, by each of the ``bounds``.

        The matrix is overwritten. The scores get a variance of 1, or are zeros if they
        are all equal.
        """
        standardized, _ = self.projection.standardized(errors)
        by_bound = []
        for bound in self.statistic.bounds:
            scores = self.statistic.scores(bound(standardized), self)
            scores -= scores.mean(axis=1, keepdims=True)
            spreads = fitting.root_mean_squares(scores)
            scores /= np.where(spreads > CONSTANT, spreads, np.inf)
            by_bound.append(scores)
        return by_bound

    def fill_draws(self, terms: np.ndarray) -> np.ndarray | None:
        """Permute the errors, and score them as the observed ones were."""
        small_terms = None if self.small is None else np.empty_like(terms)
        step = 8 * max(1, _VALUES_AT_ONCE // (8 * len(self.errors)))
        for first in range(0, len(terms), step):
            own = terms[first : first + step]
            if self.series is None:
                shuffle(own, self.errors[None])
            else:
                own[:, 0] = self.series.permuted(self.errors, own[:, 0])
            scores = self.score(own[:, 0])
            own[:, 0] = scores[0]
            if small_terms is not None:
                small_terms[first : first + step, 0] = scores[1]
        return small_terms


def evened(scores: np.ndarray, sample: RobustSample) -> np.ndarray:
    """Divide by the noise about the local level, so that a shift is not noise."""
    squares = scores - neighbor_means(scores, sample.neighbors, CLOSE)
    squares *= squares
    if sample.of_periods is not None:
        noise = _period_noise(squares, sample.of_periods)
        squares /= noise
        scores /= np.sqrt(noise)
    variances = neighbor_means(squares, sample.neighbors, AROUND)
    variances += fitting.SHARE_OF_ALL * squares.mean(axis=1, keepdims=True) + CONSTANT
    scores /= np.sqrt(variances)
    return scores


class Robust(Plain):
    """What the two robust statistics share.

    ``bounds`` has the function of step 3, and then any for the small windows.
    """

    bounds: ClassVar[tuple[np.ufunc, ...]] = (np.tanh,)

    @abstractmethod
    def transform(self, bounded: np.ndarray) -> np.ndarray:
        """Return the score of each bounded value, by itself."""

    @abstractmethod
    def scores(self, bounded: np.ndarray, sample: RobustSample) -> np.ndarray:
        """Take step 4."""

    def tested(self, model: FittedModel, precision: np.ndarray | None) -> FittedModel:
        """Take out gross junk and ML's bias, and allow for the estimates' errors."""
        model = fitting.without_gross_junk(model, precision).unbiased
        return replace(model, design=model.tested_design())

    def sample(
        self, data: Data, rows: np.ndarray, *, refit: bool = False, drawn: bool = True
    ) -> Sample | None:
        """Score the rows' errors. They are always refitted, as their draws are."""
        own = data.among(rows)
        y_units = np.full(len(rows), np.ptp(data.values))  # so no square overflows
        if own.precision is not None:
            y_units *= np.sqrt(own.precision.mean() / own.precision)
        projection = fitting.make_projection(own)
        (residuals,) = projection.residuals((own.values / y_units)[None])
        if np.ptp(residuals) <= CONSTANT:
            return None
        errors = residuals
        if drawn:
            errors = fitting.estimate_errors(residuals, projection.basis)
        sample = RobustSample(
            MeanRatio(),
            np.empty(0),
            statistic=self,
            residuals=residuals,
            errors=fitting.cut_off(errors, residuals),
            y_units=y_units,
            projection=projection,
            series=make_series(own),
            neighbors=own.neighbors,
            of_periods=_of_periods(own),
            rows=rows,
            levers=own.levers,
        )
        observed, *others = sample.score(sample.errors[None].copy())
        if not observed.any():
            return None
        small = Sample(sample.ratio, others[0]) if others else None
        return replace(sample, observed=observed, small=small)

    @abstractmethod
    def _without_effect(
        self, standardized: np.ndarray, divisors: np.ndarray, effect: float
    ) -> np.ndarray:
        """Take an effect out of values that were divided by these, in y's units."""

    def _effect(self, sample: RobustSample, inside: np.ndarray, most: float) -> float:
        """Return the effect whose removal would give a window the other rows' scores.

        This inverts the test, as Hodges and Lehmann's estimate does the rank test. So
        it shows a difference even where the two medians are tied.
        """
        _, (divisors,) = sample.projection.standardized(sample.errors[None].copy())
        values = sample.residuals / divisors  # as they were before any was cut off
        values -= np.median(values)
        scores = self.transform(np.tanh(values))
        gap = scores[inside].mean() - scores[~inside].mean()
        (tested,) = sample.deciding(inside).observed
        tested_gap = tested[inside].mean() - tested[~inside].mean()
        if gap * tested_gap <= 0:  # it stands out only given the noise or the design
            gap = tested_gap * scores.std()
        target = scores[inside].mean() - gap
        values = values[inside]
        divisors = (divisors * sample.y_units)[inside]

        def gap_left(effect: float) -> float:
            moved = self._without_effect(values, divisors, effect)
            return self.transform(np.tanh(moved)).mean() - target

        farthest = np.copysign(most, gap)
        if gap_left(farthest) * gap >= 0:
            return float(farthest)
        return optimize.brentq(gap_left, 0, farthest, xtol=1e-15 * most, maxiter=500)

    def calmed(self, values: np.ndarray) -> np.ndarray:
        """Cut off the wildest values."""
        return fitting.cut_off(values, values)

    def describe_null(self, data: Data) -> str:
        """Say whether series stay whole."""
        return "" if data.series is None else ", of whole series"

    def columns(
        self, values: np.ndarray, members: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Add the medians, and the median distances from the median of all rows."""
        distances = np.abs(values - np.median(values))
        columns = super().columns(values, members)
        columns |= inside_and_outside("median", np.median, values, members)
        return columns | inside_and_outside("mad", np.median, distances, members)

    def fit_law(
        self, values: np.ndarray, weights: np.ndarray, about: float | None = None
    ) -> tuple[float, float]:
        """Fit Student's law by medians, or one junk sale would decide a grid search."""
        median = float(np.median(values))
        center = median if about is None else about
        distances = np.sqrt(weights) * np.abs(values - center)
        typical = np.median(distances) or distances.mean()
        return median, float(typical / stats.t.ppf(0.75, _STUDENTS_DF))

    def log_density(self, values: np.ndarray, centers: Any, spreads: Any) -> np.ndarray:
        """Return the log-densities of Student's laws."""
        return stats.t.logpdf(values, _STUDENTS_DF, centers, spreads)


class RobustMean(Robust, Mean):
    """Where is the typical value too high or too low?"""

    words = Words(
        tested=", by robust scores",
        contrast="typical gap",
        columns=("median_inside",),
        colour="effect: typical value, less that of the other rows",
        colour_of_errors="effect: typical y less the model, from the other rows'\n"
        "(blue: model higher than elsewhere, red: lower)",
    )

    bounds: ClassVar[tuple[np.ufunc, ...]] = (np.tanh, np.arcsinh)

    def limited(self, settings: Settings) -> Settings:
        """Score the small windows twice."""
        return replace(settings, small_windows=True)

    def prepare(
        self, data: Data, windows: Windows, n_jobs: int | None, shared: Shared | None
    ) -> Data:
        """Find the rows among which the noise is measured."""
        neighbors = nearest_in_windows(
            windows, data.values, AROUND, n_threads(n_jobs), shared
        )
        return replace(data, neighbors=neighbors)

    def transform(self, bounded: np.ndarray) -> np.ndarray:
        """Take the values as they are."""
        return bounded

    def scores(self, bounded: np.ndarray, sample: RobustSample) -> np.ndarray:
        """Project the scores off the design, before and after evening their noise."""
        scores = sample.projection.residuals(bounded)
        return sample.projection.residuals(evened(scores, sample))

    def _without_effect(
        self, standardized: np.ndarray, divisors: np.ndarray, effect: float
    ) -> np.ndarray:
        return standardized - effect / divisors

    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Return the shift that would make the window like the other rows."""
        return self._effect(sample, inside, np.ptp(sample.residuals * sample.y_units))


@dataclass(frozen=True)
class RobustVariance(Robust, Variance):
    """Where is the typical distance from the median too large or too small?

    Squares favour the large distances, which mark noisy areas. A scan for calm areas
    alone (``only_calm``) does better without them.
    """

    only_calm: bool = False

    words = Words(
        tested=", by robust scores",
        contrast="ratio of typical deviations",
        columns=("mad_inside",),
        colour="effect: typical deviation, as a multiple of the other rows'",
        colour_of_errors="effect: typical error, as a multiple of the other rows'",
    )

    def transform(self, bounded: np.ndarray) -> np.ndarray:
        """Return the distances from the median, or their squares."""
        return np.abs(bounded) if self.only_calm else bounded * bounded

    def scores(self, bounded: np.ndarray, sample: RobustSample) -> np.ndarray:
        """Leave the design in: a district with a dummy may still be too noisy."""
        scores = self.transform(bounded)
        if sample.projection.of_units is not None:
            of_units = sample.projection.of_units
            scores -= (scores @ of_units.T) @ of_units
        return scores

    def _without_effect(
        self, standardized: np.ndarray, divisors: np.ndarray, effect: float
    ) -> np.ndarray:
        return standardized / np.exp(effect)

    def part_of(self, contrasts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Go by the logarithm, since bounded scores have no long tail above."""
        return contrasts**shares

    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Return the ratio by which the window's deviations exceed the other rows'."""
        return float(np.exp(self._effect(sample, inside, -np.log(CONSTANT))))
