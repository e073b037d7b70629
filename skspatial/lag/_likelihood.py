"""Maximum likelihood for y = diag(Q gamma) W y + X beta + e, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from skspatial.lag._filter import Filter


@dataclass(frozen=True)
class Fit:
    """A fitted model. ``scale`` is each row's error deviation, up to a factor.

    ``n_given`` counts the rows that are not modelled, whose residuals are zero.
    """

    rho: np.ndarray
    residuals: np.ndarray
    scale: np.ndarray
    loglik: float
    status: str = "converged"
    n_iter: int = 0
    n_given: int = 0

    @property
    def sigma2(self) -> float:
        squares = (self.residuals / self.scale) ** 2
        return float(squares.sum() / (len(squares) - self.n_given))


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns whose leading ones span the same leading columns."""
    return np.linalg.qr(columns)[0]


def ascent(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return Newton's step, turned uphill where the surface is not concave."""
    values, vectors = np.linalg.eigh(hessian)
    curvature = np.maximum(np.abs(values), 1e-12 * np.abs(values).max() + 1e-300)
    return vectors @ (vectors.T @ gradient / curvature)


def maximize(
    filter_: Filter,
    y: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
    *,
    start: np.ndarray | None = None,
    scale: np.ndarray | None = None,
    max_iter: int = 100,
    progress: str = "",
) -> Fit:
    """Maximise equation A.1 of López et al. (2009), with beta and sigma² profiled out.

    ``start`` is an admissible rho per row within the span of ``terms``.
    """
    n, terms = int(filter_.modelled.sum()), orthonormal(terms)
    scale = np.ones(len(y)) if scale is None else scale
    weight = (filter_.modelled / scale)[:, None]
    basis = orthonormal(design * weight)
    columns = np.column_stack([y, terms * (filter_.w @ y)[:, None]]) * weight
    columns -= basis @ (basis.T @ columns)
    response, lags = columns[:, 0], columns[:, 1:]

    def loglik(gamma: np.ndarray) -> float:
        rho = terms @ gamma
        if not filter_.admissible(rho):
            return -np.inf
        variance = max(np.sum((response - lags @ gamma) ** 2) / n, 1e-300)
        normal = -n / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(scale).sum()
        return float(normal + filter_.log_determinant(rho))

    gamma = terms.T @ (np.zeros(len(y)) if start is None else start * (1 - 1e-9))
    value, status, n_iter = loglik(gamma), "iteration limit", 0
    with tqdm(desc=progress, unit=" steps", disable=not progress) as bar:
        while n_iter < max_iter:
            n_iter += 1
            bar.update()
            errors = response - lags @ gamma
            precision, pull = n / (errors @ errors), lags.T @ errors
            slope, curvature = filter_.determinant_slopes(terms @ gamma, terms)
            gradient = precision * pull + slope
            hessian = 2 / n * precision**2 * np.outer(pull, pull)
            step = ascent(gradient, hessian - precision * lags.T @ lags + curvature)
            gain = gradient @ step
            for _ in range(40):
                if (trial := loglik(gamma + step)) >= value - 1e-12 * abs(value):
                    gamma, value = gamma + step, trial
                    break
                step /= 2
            if gain < 1e-8:
                status = "converged"
                break
            if np.abs(terms @ step).max() < 1e-9:
                status = "boundary"
                break
    residuals = (response - lags @ gamma) * scale
    return Fit(terms @ gamma, residuals, scale, value, status, n_iter, len(y) - n)


def maximize_with_variance(
    filter_: Filter,
    y: np.ndarray,
    design: np.ndarray,
    terms: np.ndarray,
    variance_terms: np.ndarray,
) -> Fit:
    """Also fit a log variance that is linear in ``variance_terms``, by scoring.

    Squared residuals are set against one less their leverage, as in REML, so that a
    flexible mean cannot drive a corner's variance to zero.
    """
    modelled = filter_.modelled[:, None]
    drift, log_variance = orthonormal(variance_terms * modelled), np.zeros(len(y))
    fit = maximize(filter_, y, design, terms)
    for _ in range(50):
        basis = orthonormal(design * modelled / fit.scale[:, None])
        room = filter_.modelled - (basis**2).sum(axis=1)
        squares = (fit.residuals / fit.scale) ** 2
        step = drift @ (drift.T @ (squares * room.sum() / squares.sum() - room))
        if np.abs(step).max() < 1e-3:
            break
        log_variance += step / max(1, np.abs(step).max())
        scale = np.exp(log_variance / 2)
        fit = maximize(filter_, y, design, terms, start=fit.rho, scale=scale)
    return fit
