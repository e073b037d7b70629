"""Expansion models of rising degree, and the tests between them, on plain arrays."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._filter import Filter
from skspatial.lag._information import Information, information
from skspatial.lag._likelihood import Fit, maximize, orthonormal
from skspatial.lag._terms import new_directions

_TEST_COLUMNS = ["null_degree", "degree", "df", "lm", "lm_pvalue", "lr", "lr_pvalue"]
_EVIDENT = 0.001

DRIFT_WARNING = (
    "The intercept evidently drifts over the map, and a varying rho stands in for it, "
    "so the results depend on the origin of y (for a log price, on the currency). "
    "Set trend=True."
)


def with_trend(design: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Add the terms that the design does not span, and say which they are."""
    added = new_directions(terms, orthonormal(design)) if terms.size else []
    return np.column_stack([design, terms[:, added]]), added


def intercept_drifts(
    filter_: Filter,
    y: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
    null: Fit,
    null_size: int,
    varying: Fit | None = None,
) -> bool:
    """Tell whether a trend in the terms is evident, beside or instead of rho's drift.

    ``null`` has a rho of the first ``null_size`` terms, and ``varying`` one of all.
    Far from y's origin, rho's drift mimics a trend so well that adding the trend
    gains little. The trend is then evident if by itself it does about as well.
    """
    wider, added = with_trend(design, terms)
    if not added or len(y) < wider.shape[1] + terms.shape[1] + 2:
        return False
    bar = stats.chi2.isf(_EVIDENT, len(added)) / 2

    def near(start: Fit, columns: np.ndarray, size: int) -> Fit:
        # A few Newton steps settle a log-likelihood as well as is needed here.
        return maximize(
            filter_, y, columns, terms[:, :size], start=start.rho, max_iter=3
        )

    trend_alone = near(null, wider, null_size).loglik
    if varying is None and trend_alone - null.loglik <= bar:
        return False
    varying = varying or near(null, design, terms.shape[1])
    slack = 2 if abs(y.mean()) > 2 * y.std() else 0
    if trend_alone > max(null.loglik + bar, varying.loglik - slack):
        return True
    return near(varying, wider, terms.shape[1]).loglik > varying.loglik + bar


@dataclass
class Ladder:
    """Fits of each degree, made when asked for, each started from the one below.

    ``sizes`` counts the terms up to each degree. With ``trend``, the design gains the
    terms of a degree too. Both sides of a test take those of the larger model, so that
    it is free of the origin of y.
    """

    filter: Filter
    y: np.ndarray
    base: np.ndarray
    terms: np.ndarray
    sizes: list[int]
    trend: bool
    max_iter: int
    verbose: bool
    _fits: dict[tuple[int, int], Fit] = field(default_factory=dict)
    _infos: dict[tuple[int, int], Information] = field(default_factory=dict)

    def design(self, degree: int) -> tuple[np.ndarray, list[int]]:
        """Return the design of a degree, and the terms that it includes."""
        return with_trend(self.base, self.terms[:, : self.sizes[degree] * self.trend])

    def fit(self, degree: int, within: int) -> Fit:
        """Fit a rho of this degree, on the design of the degree ``within``."""
        key = degree, within * self.trend
        if key not in self._fits:
            self._fits[key] = maximize(
                self.filter,
                self.y,
                self.design(within)[0],
                self.terms[:, : self.sizes[degree]],
                start=self.fit(degree - 1, within).rho if degree else None,
                max_iter=self.max_iter,
                progress=f"Degree {degree}" if self.verbose else "",
            )
        return self._fits[key]

    def information(self, degree: int, within: int) -> Information:
        """Return the information at ``fit(degree, within)``."""
        key = degree, within * self.trend
        if key not in self._infos:
            size = self.sizes[within if self.trend else -1]
            self._infos[key] = information(
                self.filter,
                self.fit(degree, within),
                self.y,
                self.design(within)[0],
                self.terms[:, :size],
            )
        return self._infos[key]

    def tests(self, fitted: int) -> pd.DataFrame:
        """Return the tests that need no rho above the degree ``fitted``."""
        rows, sizes = [], self.sizes
        for null, degree in combinations(range(len(sizes)), 2):
            df = sizes[degree] - sizes[null]
            if null <= fitted and df:
                info, lr = self.information(null, degree), np.nan
                lm = info.lagrange_multiplier(sizes[null], sizes[degree])
                if degree <= fitted:
                    large, small = (self.fit(d, degree).loglik for d in (degree, null))
                    lr = max(2 * (large - small), 0)
                lm_pvalue, lr_pvalue = stats.chi2.sf([lm, lr], df)
                rows.append((null, degree, df, lm, lm_pvalue, lr, lr_pvalue))
        return pd.DataFrame(rows, columns=_TEST_COLUMNS).set_index(_TEST_COLUMNS[:2])

    def choose_degree(self, alpha: float) -> int:
        """Apply the three LM tests of López et al. (2009), section 4."""
        tests = self.tests(1)
        rejected = set(tests.index[tests["lm_pvalue"] <= alpha])
        if not rejected & {(0, 1), (0, 2)}:
            return 0
        return 1 if (0, 1) in rejected and (1, 2) not in rejected else 2

    def intercept_drifts(self, degree: int) -> bool:
        """Tell whether the model of this degree evidently lacks a trend."""
        if self.trend or not degree:
            return False
        return intercept_drifts(
            self.filter,
            self.y,
            self.base,
            self.terms[:, : self.sizes[degree]],
            self.fit(0, 0),
            1,
            self.fit(degree, degree),
        )
