"""Local lag models about any set of points, on plain arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._inputs import nearest_with_ties
from skspatial._memory import check_memory
from skspatial._parallel import run_tasks
from skspatial.lag._filter import elimination_rank
from skspatial.lag._local import fit_windows


class LocalFits(NamedTuple):
    """Per window: (beta, rho, sigma²), and the rest of what ``fit_windows`` writes."""

    estimates: np.ndarray
    levels: np.ndarray
    errors: np.ndarray
    status: np.ndarray

    def trend(self, design: np.ndarray, overall: np.ndarray) -> np.ndarray:
        """Return x beta. A column constant in the window has its overall slope."""
        local = np.nansum(design * self.estimates[:, :-2], axis=1)
        return local + np.nansum((design - self.levels) * overall, axis=1)

    @property
    def rho(self) -> np.ndarray:
        return self.estimates[:, -2]


@dataclass(frozen=True)
class LocalModels:
    """The training rows in elimination order, which keeps every window's LU sparse.

    ``rank`` is each original row's place. ``back`` maps the design's coefficients to
    the user's. ``rules`` are ``fit_windows``' cut, standardize, bound and fallback.
    """

    w: sparse.csr_array
    design: np.ndarray
    back: np.ndarray
    y: np.ndarray
    tree: KDTree
    tolerance: float
    rank: np.ndarray
    rules: tuple[bool, bool, float, float]

    @classmethod
    def build(
        cls,
        w: sparse.csr_array,
        design: np.ndarray,
        back: np.ndarray,
        y: np.ndarray,
        points: np.ndarray,
        tolerance: float,
        rules: tuple[bool, bool, float, float],
    ) -> Self:
        rank = elimination_rank(w)
        order = np.argsort(rank)
        tree = KDTree(points[order])
        return cls(
            w[order][:, order],
            design[order],
            back,
            y[order],
            tree,
            tolerance,
            rank,
            rules,
        )

    def with_response(self, y: np.ndarray) -> Self:
        """Return the same windows with another y, given in the original order."""
        return replace(self, y=y[np.argsort(self.rank)])

    def fit_chunk(
        self, points: np.ndarray, zoom: int, left_out: np.ndarray, errors: bool
    ) -> LocalFits:
        """Fit about each point. ``left_out`` is the place of a row to omit, or -1."""
        size = min(zoom + bool(left_out.max() >= 0), self.tree.n)
        owner, rows, _ = nearest_with_ties(self.tree, points, size, self.tolerance)
        kept = rows != left_out[owner]
        offsets = np.searchsorted(owner[kept], np.arange(len(points) + 1))
        count, k = len(points), self.design.shape[1]
        if errors:
            largest = float(np.diff(offsets).max())
            check_memory(
                8 * largest**2, f"A window of {largest:.0f} rows", "Lower zoom."
            )
        estimates, levels = np.empty((count, k + 2)), np.full((count, k), np.nan)
        covariances = np.full((count * errors, k + 1, k + 1), np.nan)
        status = np.empty(count, dtype=np.int64)
        weights = (
            self.w.indptr.astype(np.int64),
            self.w.indices.astype(np.int64),
            self.w.data,
        )
        data = weights, self.design, self.y, offsets, rows[kept], left_out
        fit_windows(*data, *self.rules, estimates, levels, covariances, status)
        variances = ((self.back @ covariances[:, :k, :k]) * self.back).sum(axis=2)
        variances = np.column_stack([variances, covariances[:, k, k]])
        return LocalFits(estimates, levels, np.sqrt(variances), status)

    def fit(
        self,
        points: np.ndarray,
        zoom: int,
        *,
        n_jobs: int | None,
        left_out: np.ndarray | None = None,
        errors: bool = False,
        progress: str = "",
    ) -> LocalFits:
        """Fit the ``zoom`` rows nearest each point, less any original row left out."""
        omit = np.full(len(points), -1) if left_out is None else self.rank[left_out]
        size = max(1, min(20_000 // zoom, 20_000_000 // zoom**2))
        tasks = [
            (
                self,
                points[start : start + size],
                zoom,
                omit[start : start + size],
                errors,
            )
            for start in range(0, len(points), size)
        ]
        chunks = run_tasks(
            LocalModels.fit_chunk,
            tasks,
            n_jobs=n_jobs,
            verbose=bool(progress),
            description=progress,
        )
        return LocalFits(*map(np.concatenate, zip(*chunks, strict=True)))
