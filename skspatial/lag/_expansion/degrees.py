"""Models of rising degree, and the tests between them, on plain arrays."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from skspatial.lag._core import Fit, Method, SpatialRegression, maximize
from skspatial.lag._expansion.drift import null_model, scores

_TEST_COLUMNS = ["null_degree", "degree", "df", "lm", "lm_pvalue", "lr", "lr_pvalue"]


@dataclass
class NestedFits:
    """Fits of each degree by maximum likelihood, made when asked for.

    ``base`` is the model with one rho and no trend. ``terms`` rise in degree, and
    ``sizes[d]`` counts those up to degree d. The null of a test takes the trend of the
    larger model, so that the test is free of the origin of y.
    """

    base: SpatialRegression
    terms: np.ndarray
    sizes: list[int]
    trend: bool
    method: Method
    verbose: bool
    _fits: dict[tuple[int, int, bool], Fit] = field(default_factory=dict)
    _statistics: dict[tuple[int, int], float] = field(default_factory=dict)

    def _terms(self, degree: int) -> np.ndarray:
        return self.terms[:, : self.sizes[degree]]

    def _model(self, degree: int, drift: int, robust: bool) -> SpatialRegression:
        """Return a model whose design drifts with the terms of the degree ``drift``."""
        data = self.base.with_lag(self._terms(degree))
        return null_model(data, self._terms(drift), trend=self.trend, robust=robust)

    def fit(self, degree: int, drift: int, robust: bool = False) -> Fit:
        """Return such a model's fit, which starts from that of the degree below."""
        if (degree, drift, robust) not in self._fits:
            start = self.fit(degree - 1, drift, robust).rho if degree else None
            self._fits[degree, drift, robust] = maximize(
                self._model(degree, drift, robust),
                start=start,
                max_iter=self.method.max_iter,
                progress=f"Degree {degree}" if self.verbose else "",
            )
        return self._fits[degree, drift, robust]

    def _lagrange_multiplier(self, null: int, degree: int) -> float:
        if (null, degree) not in self._statistics:
            robust = self.method.robust
            data = self._model(null, degree, robust)
            fit = self.fit(null, degree, robust)
            info = scores(data, fit, self._terms(degree), robust=robust)
            self._statistics[null, degree] = info.lagrange_multiplier(self.sizes[null])
        return self._statistics[null, degree]

    def tests(self, highest_fitted: int) -> pd.DataFrame:
        """Return the tests that need no fit above this degree.

        A degree that adds no term, as degree 2 adds none to regimes, is the model below
        it, and so has no test. The likelihood ratio has no robust form.
        """
        sizes = self.sizes
        distinct = [0] + [d for d in range(1, len(sizes)) if sizes[d] > sizes[d - 1]]
        rows = []
        for null, degree in combinations(distinct, 2):
            if null > highest_fitted:
                continue
            df = sizes[degree] - sizes[null]
            lm = self._lagrange_multiplier(null, degree)
            lr = np.nan
            if degree <= highest_fitted and not self.method.robust:
                gain = self.fit(degree, degree).loglik - self.fit(null, degree).loglik
                lr = max(2 * gain, 0)
            lm_pvalue, lr_pvalue = stats.chi2.sf([lm, lr], df)
            rows.append((null, degree, df, lm, lm_pvalue, lr, lr_pvalue))
        table = pd.DataFrame(rows, columns=_TEST_COLUMNS)
        if self.method.robust:
            table = table.drop(columns=["lr", "lr_pvalue"])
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
