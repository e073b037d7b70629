"""Learn a market from its sales, with no random numbers.

The coefficients are a ridge fit of what kriging leaves. The covariance's parameters
maximise the likelihood of each sale given its comparables, under weak priors, by Fisher
scoring on a few thousand sales that are spread over the map. The two take turns.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs.weights.eligibility import Eligibility
from skspatial._numerics.outliers import typical_size
from skspatial.comparables import _market
from skspatial.comparables._index import Timeline, fit_ridge, index_roles
from skspatial.comparables._kernels.kriging import KIND, LEVEL, TRAITS, WEIGHT
from skspatial.comparables._market import Homes, Kriged, Market
from skspatial.comparables._neighbors import Finder
from skspatial.comparables._terms import choose_terms, column_roles

# The rows behind the coefficients, and behind each round of the covariance.
_MOST_ROWS = 50_000
_ROUNDS = 1500, 6000
_MOST_STEPS = 12
# Scoring stops when a step promises less than this gain in the log-likelihood.
_LEAST_GAIN = 2
_MOST_KINDS = 16
# A sale is junk this many typical sizes from the median error of its nearest ten.
_JUNK_SIZES = 10
_CLOSE = 10
# The prior deviation of each role's coefficients, in units of the premiums'.
PRIORS = {
    "line": 30,
    "trend": 30,
    "bend": 0.5,
    "level": 0.5,
    "gap": 0.5,
    "step": 0.2,
    "turn": 0.5,
    "season": 0.05,
}


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Return evenly spaced rows."""
    return rows[:: math.ceil(len(rows) / most)]


def _prior(n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the deviations of the covariance's parameters."""
    n_kinds = n_columns - KIND
    slopes = [(0.0, 0.15)] * (n_columns - TRAITS - 1)
    sizes = [0.2, 0.4, 0.01, 0.7, 15, 0.2]
    pairs = [(np.log(size), 1.0) for size in sizes] + [(np.log(0.25), 0.7)] * n_kinds
    pairs += [(np.log(0.25), 1.0), *slopes, (np.log(0.15), 1.0), *slopes]
    means, deviations = np.array(pairs).T
    return means.copy(), deviations


def whitened(columns_of: Any, rows: np.ndarray, kriged: Kriged) -> np.ndarray:
    """Return what kriging leaves of some rows' columns, over its deviation.

    ``columns_of`` takes positions among the sales, and returns a matrix.
    """
    sources = np.column_stack([rows, kriged.neighbors.clip(0)])  # a -1 has no weight
    used, positions = np.unique(sources, return_inverse=True)
    factors = np.column_stack([np.ones(len(rows)), -kriged.weights])
    factors /= np.sqrt(kriged.variances)[:, None]
    starts = np.arange(len(rows) + 1) * sources.shape[1]
    mixing = sparse.csr_array((factors.ravel(), positions.ravel(), starts))
    return mixing @ columns_of(used)


@dataclass
class Fitter:
    """Fits a ``market`` to the sales ``homes``. ``options`` are ``run_tasks``'."""

    homes: Homes
    eligible: Eligibility
    options: dict[str, Any]
    market: Market

    def _columns(self, rows: np.ndarray) -> np.ndarray:
        """Return the design, a constant and y, the last in units of the scale."""
        market = self.market
        y = (market["y"][rows] - market["intercept"]) / market["scale"]
        return np.column_stack(
            [_market.design(market, self.homes.take(rows)), np.ones(len(y)), y]
        )

    def _regress(self, products: np.ndarray) -> None:
        """Fit the coefficients to the cross-products of ``_columns``."""
        market = self.market
        roles = column_roles(market["terms"])
        roles += [(None, role) for role in index_roles(market["timeline"])]
        blocks, _ = pd.factorize(pd.Series(roles, dtype=object))
        priors = np.array([PRIORS[role] for _, role in roles], dtype=float) ** 2
        constant = products[-2]
        products = products - np.outer(constant, constant) / constant[-2]
        products = np.delete(np.delete(products, -2, axis=0), -2, axis=1)
        market["ridge"] = fit_ridge(products[None], blocks, priors)._asdict()
        left = market["y"] - _market.worth(market, self.homes)
        shift = left[market["sound"]].mean()
        market["intercept"] += shift
        market["premiums"] = left - shift

    def _regress_plainly(self) -> None:
        """Fit the coefficients as if the errors were independent, and set the scale."""
        market = self.market
        rows = thinned(market["sound"], _MOST_ROWS)
        y = market["y"][rows]
        least = 1e-9 * y.std() or 1.0
        market["intercept"] = y.mean()
        market["scale"] = max(y.std(), least)
        columns = self._columns(rows)
        products = columns.T @ columns
        # Least squares tells the size of the errors, against which the priors stand.
        slopes, _, rank, _ = np.linalg.lstsq(
            products[:-1, :-1], products[:-1, -1], 1e-12
        )
        share = 1.0
        if len(rows) > 2 * rank:
            left = columns[:, -1] - columns[:, :-1] @ slopes
            share = max(np.sqrt(left @ left / (len(rows) - rank)), 1e-6)
        market["scale"] *= share
        products[-1] /= share
        products[:, -1] /= share
        self._regress(products)

    def _regress_on_kriged(self, rows: np.ndarray, kriged: Kriged) -> None:
        """Fit the coefficients to what kriging leaves of those rows that are sound."""

        def products(batch: np.ndarray) -> np.ndarray:
            left = whitened(self._columns, rows[batch], kriged.take(batch))
            return left.T @ left

        used = thinned(np.flatnonzero(np.isin(rows, self.market["sound"])), _MOST_ROWS)
        self._regress(np.sum(_market.in_batches(products, used, n_jobs=1), axis=0))

    def _drop_junk(self) -> None:
        market = self.market
        sound = market["sound"]
        places = (self.homes.places[sound] - market["origin"]) / market["unit"]
        # The rows of one site are scattered a little, by the golden ratio.
        scatter = 1e-7 * (0.618034 * np.arange(len(sound)) % 1)
        places = np.column_stack([places.round(6), scatter])
        count = min(_CLOSE + 1, len(sound))
        _, close = KDTree(places).query(places, range(2, count + 1))
        errors = market["premiums"][sound]
        gaps = errors - np.median(errors[close], axis=1)
        limit = _JUNK_SIZES * max(typical_size(gaps), 1e-6 * market["scale"])
        market["sound"] = sound[np.abs(gaps) <= limit]

    def _choose_kinds(self) -> None:
        """Let likeness go by the strongest features, and a category by its effect."""
        market = self.market
        roles = column_roles(market["terms"])
        rows = thinned(market["sound"], _MOST_ROWS)
        columns = _market.design(market, self.homes.take(rows))[:, : len(roles)]
        coefficients = market["ridge"]["coefficients"][0, : len(roles)]
        kinds, effects = {}, {}
        for label in [*market["terms"]["medians"], *market["terms"]["shares"]]:
            is_own = np.array([each == label for each, _ in roles], dtype=bool)
            is_line = np.array([role == (label, "line") for role in roles], dtype=bool)
            slopes = 1.0 * is_line if is_line.any() else coefficients * is_own
            values = columns @ slopes
            if values.std() > 1e-9:
                kinds[label] = np.append(slopes, -values.mean()) / values.std()
                effects[label] = np.std(columns @ (coefficients * is_own))
        chosen = sorted(effects, key=lambda label: -effects[label])[:_MOST_KINDS]
        kinds = {label: kinds[label] for label in kinds if label in chosen}
        market["kinds"] = pd.DataFrame(kinds, range(len(roles) + 1), dtype=float)

    def _search(
        self, finder: Finder, rows: np.ndarray, taken: np.ndarray, count: int
    ) -> np.ndarray:
        def task(batch: np.ndarray) -> np.ndarray:
            eligible = self.eligible.take(rows[batch], slice(None))
            homes = self.market["sales"][rows[batch]]
            return finder.extend(taken[batch], homes, eligible, count)

        batches = np.arange(len(rows))
        return np.vstack(
            _market.in_batches(task, batches, description="Search", **self.options)
        )

    def _krige(self, rows: np.ndarray, neighbors: np.ndarray, slopes: bool) -> Kriged:
        def task(batch: np.ndarray) -> Kriged:
            homes = self.market["sales"][rows[batch]]
            return _market.krige_homes(
                self.market, homes, neighbors[batch], slopes=slopes
            )

        n_jobs = self.options["n_jobs"]
        return Kriged.join(
            _market.in_batches(task, np.arange(len(rows)), n_jobs=n_jobs)
        )

    def _climb(self, rows: np.ndarray, neighbors: np.ndarray) -> None:
        """Take scoring steps in the covariance's parameters, halving any that loses."""
        market = self.market
        means, deviations = _prior(market["sales"].shape[1])
        premiums = market["premiums"] / market["scale"]
        best, start, step = np.inf, market["parameters"], np.zeros(len(means))
        for _ in range(_MOST_STEPS):
            market["parameters"] = start + step
            kriged = self._krige(rows, neighbors, True)
            variances = kriged.variances
            errors = (premiums[rows] - kriged.of(premiums)) / np.sqrt(variances)
            strain = (market["parameters"] - means) / deviations
            loss = (np.log(variances).sum() + errors @ errors + strain @ strain) / 2
            if not loss < best:
                step = step / 2
                continue
            best, start = loss, market["parameters"]
            of_variance = kriged.slopes[:, 0] / variances[:, None]
            of_mean = (
                kriged.slopes[:, 1] / (market["scale"] * np.sqrt(variances))[:, None]
            )
            score = (errors**2 - 1) / 2 @ of_variance + errors @ of_mean
            score -= strain / deviations
            information = of_variance.T @ of_variance / 2 + of_mean.T @ of_mean
            step = np.linalg.solve(information + np.diag(deviations**-2), score)
            if score @ step / 2 < _LEAST_GAIN:
                break
            step /= max(np.abs(step).max(), 1)
        market["parameters"] = start

    def fit(self, order: np.ndarray, weights: np.ndarray) -> Kriged:
        """Fit, and krige every row from the others, in this ``order``."""
        market = self.market
        self._regress_plainly()
        self._drop_junk()
        self._regress_plainly()
        self._choose_kinds()
        sound = market["sound"]
        sales = market["sales"] = _market.kernel_columns(market, self.homes)
        sales[sound, WEIGHT] = weights[sound] / weights[sound].mean()
        market["parameters"], _ = _prior(sales.shape[1])

        count = market["count"]
        near = np.empty((len(order), (count + 1) // 2), dtype=np.int32)
        near[order] = self._search(
            Finder(sales, sound), order, near[:, :0], near.shape[1]
        )
        means = _market.mean_y(market, near)
        known = np.nan_to_num(means[sound], nan=market["y"][sound].mean())
        market["usual_level"] = known.mean(), known.std() + 1e-6 * market["scale"]
        sales[:, LEVEL] = _market.as_level(market, means)

        for most in _ROUNDS:
            rows = thinned(sound, most)
            finder = Finder(sales, sound, market["parameters"])
            neighbors = self._search(finder, rows, near[rows], count)
            self._regress_on_kriged(rows, self._krige(rows, neighbors, False))
            self._climb(rows, neighbors)
        finder = Finder(sales, sound, market["parameters"])
        kriged = self._krige(
            order, self._search(finder, order, near[order], count), False
        )
        self._regress_on_kriged(order, kriged)
        return kriged


def start_market(
    homes: Homes,
    y: np.ndarray,
    sound: np.ndarray,
    timeline: Timeline | None,
    count: int,
) -> Market:
    """Return a market with its terms and its unit of length, and nothing learnt yet."""
    sites = np.unique(homes.places[sound], axis=0)
    reach, _ = KDTree(sites).query(thinned(sites, 2000), [min(21, len(sites))])
    return Market(
        terms=choose_terms(homes.features.iloc[thinned(sound, _MOST_ROWS)]),
        timeline=timeline,
        origin=sites.mean(axis=0),
        unit=float(np.median(reach)) or 1.0,
        y=y,
        sound=sound,
        count=count,
    )
