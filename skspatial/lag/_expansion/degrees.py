"""Models of rising degree, and the tests between them, on plain arrays."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._core import (
    Fit,
    Information,
    SpatialRegression,
    information,
    maximize,
)
from skspatial.lag._expansion.trend import intercept_drifts, with_trend

_TEST_COLUMNS = ["null_degree", "degree", "df", "lm", "lm_pvalue", "lr", "lr_pvalue"]


@dataclass
class NestedFits:
    """Fits of each degree, made when asked for, each started from the one below.

    ``base`` is the model with one rho and no trend. ``terms`` rise in degree, and
    ``sizes[d]`` counts those up to degree d.

    A model is named by the ``degree`` of its rho and the ``trend_degree`` of its
    intercept. The second counts only with ``trend``. Both sides of a test take the
    trend of the larger model, so that the test is free of the origin of y.
    """

    base: SpatialRegression
    terms: np.ndarray
    sizes: list[int]
    trend: bool
    max_iter: int
    verbose: bool
    _fits: dict[tuple[int, int], Fit] = field(default_factory=dict)
    _informations: dict[tuple[int, int], Information] = field(default_factory=dict)

    def _terms(self, degree: int) -> np.ndarray:
        return self.terms[:, : self.sizes[degree]]

    def _key(self, degree: int, trend_degree: int) -> tuple[int, int]:
        return degree, trend_degree if self.trend else 0

    def model(
        self, degree: int, trend_degree: int
    ) -> tuple[SpatialRegression, list[int]]:
        """Return a model, and the positions of the terms that are in its design."""
        data = self.base.with_lag(self._terms(degree))
        if not self.trend:
            return data, []
        return with_trend(data, self._terms(trend_degree))

    def fit(self, degree: int, trend_degree: int) -> Fit:
        """Return a model's fit."""
        key = self._key(degree, trend_degree)
        if key not in self._fits:
            start = None
            if degree > 0:
                start = self.fit(degree - 1, trend_degree).rho
            data, _ = self.model(degree, trend_degree)
            progress = f"Degree {degree}" if self.verbose else ""
            self._fits[key] = maximize(
                data, start=start, max_iter=self.max_iter, progress=progress
            )
        return self._fits[key]

    def information(self, degree: int, trend_degree: int) -> Information:
        """Return the information at a fit, for all the terms that it is tested on."""
        key = self._key(degree, trend_degree)
        if key not in self._informations:
            data, _ = self.model(degree, trend_degree)
            terms = self._terms(trend_degree) if self.trend else self.terms
            fit = self.fit(degree, trend_degree)
            self._informations[key] = information(data, fit, terms)
        return self._informations[key]

    def tests(self, highest_fitted: int) -> pd.DataFrame:
        """Return the tests that need no fit above this degree.

        A degree that adds no term, as degree 2 adds none to regimes, is the model below
        it, and so has no test.
        """
        sizes = self.sizes
        distinct = [0] + [d for d in range(1, len(sizes)) if sizes[d] > sizes[d - 1]]
        rows = []
        for null, degree in combinations(distinct, 2):
            if null > highest_fitted:
                continue
            df = sizes[degree] - sizes[null]
            info = self.information(null, degree)
            lm = info.lagrange_multiplier(sizes[null], sizes[degree])
            lr = np.nan
            if degree <= highest_fitted:
                gain = self.fit(degree, degree).loglik - self.fit(null, degree).loglik
                lr = max(2 * gain, 0)
            lm_pvalue, lr_pvalue = stats.chi2.sf([lm, lr], df)
            rows.append((null, degree, df, lm, lm_pvalue, lr, lr_pvalue))
        table = pd.DataFrame(rows, columns=_TEST_COLUMNS)
        return table.set_index(["null_degree", "degree"])

    def choose_degree(self, alpha: float) -> int:
        """Apply the three LM tests of López et al. (2009), section 4."""
        tests = self.tests(1)
        rejected = set(tests.index[tests["lm_pvalue"] <= alpha])
        if not rejected & {(0, 1), (0, 2)}:
            return 0
        if (0, 1) in rejected and (1, 2) not in rejected:
            return 1
        return 2

    def lacks_trend(self, degree: int) -> bool:
        """Tell whether the model of this degree evidently needs a trend."""
        if self.trend or degree == 0:
            return False
        return intercept_drifts(
            self.base, self.fit(0, 0), self._terms(degree), self.fit(degree, 0)
        )
