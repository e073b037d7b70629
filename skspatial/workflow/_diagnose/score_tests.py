"""Score tests of columns that a regression lacks, which need no second fit."""

from typing import NamedTuple

import numpy as np
from scipy import stats

# A column is new if the model's own leave more than this share of its length.
_LEAST_NEW_SHARE = 1e-8
# Directions with less than this share of the greatest one's squares repeat the others.
_LEAST_EIGENVALUE = 1e-10


class Evidence(NamedTuple):
    """What speaks for adding some columns.

    ``plain`` is the usual LM statistic, about twice the log-likelihood that the columns
    would gain. It is too large where the variance is uneven, and Wooldridge's robust
    score is too large where a few skewed errors decide it. ``statistic`` is the lesser
    of the two, and is set against chi-squared with ``df`` degrees of freedom.
    """

    statistic: float
    df: int
    plain: float

    @property
    def pvalue(self) -> float:
        """The statistic's p-value, or NaN if no column is new."""
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else np.nan


class ScoreTests:
    """Tests any subset of the ``added`` columns, after one pass over the rows.

    Parameters
    ----------
    errors : ndarray of shape (n,)
    known : ndarray of shape (n, k)
        An orthonormal basis of the model's regressors.
    added : ndarray of shape (n, m)
    lag, drawn : ndarray of shape (n,) and (draws, n), optional
        For a lag model, Wy and draws of the errors with a variance of 1. Estimating rho
        changes the variance of the scores along Wy, and the draws say by how much.
    """

    def __init__(
        self,
        errors: np.ndarray,
        known: np.ndarray,
        added: np.ndarray,
        lag: np.ndarray | None = None,
        drawn: np.ndarray | None = None,
    ) -> None:
        n, k = known.shape
        errors = errors - known @ (known.T @ errors)
        errors /= np.sqrt(errors @ errors / (n - k))
        beyond = added - known @ (known.T @ added)
        lengths = np.linalg.norm(beyond, axis=0)
        is_new = lengths > _LEAST_NEW_SHARE * np.linalg.norm(added, axis=0)
        beyond /= np.where(is_new, lengths, np.inf)

        self._scores = errors @ beyond
        self._plain_covariance = beyond.T @ beyond
        room = np.maximum(1 - np.einsum("ij,ij->i", known, known), _LEAST_NEW_SHARE)
        by_row = beyond * (errors / np.sqrt(room))[:, None]
        self._robust_covariance = by_row.T @ by_row
        self._with_lag = np.zeros(added.shape[1])
        self._drawn_scores = np.empty((0, added.shape[1]))
        if lag is not None and drawn is not None:
            self._with_lag = lag @ beyond
            self._drawn_scores = drawn @ beyond.astype(drawn.dtype) * np.sqrt(1 - k / n)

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
        direction = to_orthonormal @ self._with_lag[chosen]
        if direction.any():
            direction /= np.linalg.norm(direction)
            drawn = self._drawn_scores[:, chosen] @ (direction @ to_orthonormal)
            along = direction @ scores
            scores += direction * (along / np.sqrt(np.mean(drawn**2)) - along)
        covariance = to_orthonormal @ self._robust_covariance[block] @ to_orthonormal.T
        robust = float(scores @ np.linalg.lstsq(covariance, scores)[0])
        plain = float(scores @ scores)
        return Evidence(min(robust, plain), int(kept.sum()), plain)
