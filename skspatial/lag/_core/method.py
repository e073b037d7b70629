"""What the estimators' ``reml`` and ``cov_type`` choose."""

from dataclasses import dataclass, replace
from typing import Any, Self

from skspatial._inputs import check_flag, check_integer, check_option
from skspatial.lag._core.correction import corrected_information
from skspatial.lag._core.echoes import information_without_echoes, without_echoes
from skspatial.lag._core.information import Information, information
from skspatial.lag._core.likelihood import Fit
from skspatial.lag._core.regression import SpatialRegression
from skspatial.lag._core.restricted import maximize_restricted


@dataclass(frozen=True)
class Method:
    """Whether to fit by REML, and whether standard errors allow for uneven noise."""

    reml: bool
    robust: bool
    max_iter: int

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Read and check an estimator's parameters."""
        check_option("cov_type", estimator.cov_type, ["robust", "classical"])
        return cls(
            reml=check_flag("reml", estimator.reml),
            robust=estimator.cov_type == "robust",
            max_iter=check_integer("max_iter", estimator.max_iter, 1),
        )

    def estimate(self, data: SpatialRegression, peak: Fit) -> Fit:
        """Go on from the fit of maximum likelihood, and keep its ``loglik``.

        Only that likelihood can be compared between models with other features.
        """
        if not self.reml:
            return peak
        if data.rho_varies:
            fit = without_echoes(data, peak)
        else:
            fit = maximize_restricted(
                data, peak.rho[0], peak.lambda_, max_iter=self.max_iter
            )
        if peak.converged and not fit.converged:
            return replace(peak, status="no restricted peak")
        return replace(fit, loglik=peak.loglik, n_iter=peak.n_iter + fit.n_iter)

    def information(self, data: SpatialRegression, fit: Fit) -> Information:
        """Return what the standard errors of such a fit come from."""
        if self.robust and data.rho_varies:
            return information_without_echoes(data, fit, data.terms)
        if self.reml:
            return corrected_information(data, fit, robust=self.robust)
        return information(data, fit, robust=self.robust)
