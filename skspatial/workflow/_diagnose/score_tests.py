"""Score tests of columns that a regression lacks, which need no second fit."""

from typing import NamedTuple

import numpy as np
from scipy import stats

# A column is new if the model's own leave more than this share of its length.
_LEAST_NEW_SHARE = 1e-8
# Directions with less than this share of the greatest one's squares repeat the others.
_LEAST_EIGENVALUE = 1e-10
# Estimating rho is never taken to use up more than this share of a score's variance.
_MOST_USED_BY_RHO = 0.98


class Evidence(NamedTuple):
    """What speaks for adding some columns.

    ``statistic`` is Wooldridge's robust score, which is chi-squared with ``df`` degrees
    of freedom whether or not the errors' variance is even. ``plain`` is the usual LM
    statistic, about twice the log-likelihood that the columns would gain.
    """

    statistic: float
    df: int
    plain: float

    @property
    def pvalue(self) -> float:
        """The robust statistic's p-value, or NaN if no column is new."""
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else np.nan


class ScoreTests:
    """Tests any subset of the ``added`` columns, after one pass over the rows.

    Parameters
    ----------
    innovations : ndarray of shape (n,)
    known : ndarray of shape (n, k)
        An orthonormal basis of the model's regressors.
    added : ndarray of shape (n, m)
    rho_lag : ndarray of shape (n,), optional
        For a lag model fitted by maximum likelihood: Wy times the standard error of
        rho, over the innovations' standard deviation.
    """

    def __init__(
        self,
        innovations: np.ndarray,
        known: np.ndarray,
        added: np.ndarray,
        rho_lag: np.ndarray | None = None,
    ) -> None:
        errors = innovations - known @ (known.T @ innovations)
        errors /= np.sqrt(np.mean(errors**2))
        beyond = added - known @ (known.T @ added)
        lengths = np.linalg.norm(beyond, axis=0)
        is_new = lengths > _LEAST_NEW_SHARE * np.linalg.norm(added, axis=0)
        beyond /= np.where(is_new, lengths, np.inf)

        by_row = beyond * errors[:, None]
        self._scores = by_row.sum(axis=0)
        self._plain_covariance = beyond.T @ beyond
        self._robust_covariance = by_row.T @ by_row
        self._with_rho = np.zeros(added.shape[1])
        if rho_lag is not None:
            self._with_rho = beyond.T @ rho_lag

    def test(self, chosen: np.ndarray | None = None) -> Evidence:
        """Test the columns that a mask marks, or else all."""
        if chosen is None:
            chosen = np.ones(len(self._scores), dtype=bool)
        block = np.ix_(chosen, chosen)
        values, vectors = np.linalg.eigh(self._plain_covariance[block])
        kept = values > _LEAST_EIGENVALUE * values.max(initial=1)
        if not kept.any():
            return Evidence(np.nan, 0, 0.0)
        to_orthonormal = vectors[:, kept].T / np.sqrt(values[kept])[:, None]

        scores = to_orthonormal @ self._scores[chosen]
        scores = _undo_shrinkage(scores, to_orthonormal @ self._with_rho[chosen])
        covariance = to_orthonormal @ self._robust_covariance[block] @ to_orthonormal.T
        statistic = scores @ np.linalg.lstsq(covariance, scores)[0]
        return Evidence(float(statistic), int(kept.sum()), float(scores @ scores))


def _undo_shrinkage(scores: np.ndarray, with_rho: np.ndarray) -> np.ndarray:
    """Restore the variance that the scores lose because rho was fitted.

    That variance is I - a a', where a is ``with_rho``, as for Durbin's (1970) h.
    """
    squared_length = with_rho @ with_rho
    if squared_length == 0:
        return scores
    along = with_rho * (with_rho @ scores) / squared_length
    left = 1 - min(squared_length, _MOST_USED_BY_RHO)
    return scores - along + along / np.sqrt(left)
