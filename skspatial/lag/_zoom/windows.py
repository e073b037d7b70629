"""Local lag models about any set of points, on plain arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from skspatial._inputs import Locations
from skspatial._runtime.parallel import run_tasks
from skspatial.lag._core import SpatialRegression
from skspatial.lag._zoom.kernels.fitting import (
    BatchResults,
    FitRules,
    TrainingRows,
    WindowBatch,
    fit_windows,
)
from skspatial.lag._zoom.kernels.nearest import Tree, build_tree, in_three_dimensions

_NO_ROW = -1


class LocalFits(NamedTuple):
    """The estimates of some windows, with a row for each.

    ``beta`` is for the scaled design, and is NaN where a column was dropped. If that
    column is constant in the window, ``levels`` has its value, and otherwise NaN.
    ``std_errors`` are of the intercept and slopes, in the user's units, and then of
    rho. They have no columns unless asked for. ``status`` has the kernels' bits.
    """

    beta: np.ndarray
    rho: np.ndarray
    sigma2: np.ndarray
    levels: np.ndarray
    std_errors: np.ndarray
    status: np.ndarray

    def complete_beta(self, overall_beta: np.ndarray) -> np.ndarray:
        """Return beta with nothing missing, as predictions use it.

        A constant column takes the overall slope, about its level. A collinear one
        takes zero.
        """
        borrowed = np.where(np.isnan(self.levels), 0, overall_beta)
        beta = np.nan_to_num(self.beta) + borrowed
        beta[:, 0] -= np.nansum(self.levels * overall_beta, axis=1)
        return beta

    def predict(
        self, design: np.ndarray, lag: np.ndarray, overall_beta: np.ndarray
    ) -> np.ndarray:
        """Predict one row from each window, given its scaled design and lag of y."""
        return (design * self.complete_beta(overall_beta)).sum(axis=1) + self.rho * lag

    def take(self, windows: np.ndarray) -> "LocalFits":
        """Return the fits at these positions."""
        return LocalFits(*(field[windows] for field in self))

    @classmethod
    def join(cls, parts: Iterable["LocalFits"]) -> "LocalFits":
        """Put several sets of fits end to end."""
        return cls(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


def _batches(centers: np.ndarray, zoom: int, left_out: np.ndarray) -> list[WindowBatch]:
    """Split windows into tasks of a fraction of a second each.

    A small window's work grows with its rows, and a large one's with their square.
    """
    step = max(1, min(80_000 // zoom, 100_000_000 // zoom**2))
    return [
        WindowBatch(centers[start : start + step], zoom, left_out[start : start + step])
        for start in range(0, len(centers), step)
    ]


def _distinct_windows(
    points: np.ndarray, left_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one point for each distinct window, and the window of each point.

    The windows come in the order of a tree, since nearby ones share most of their rows.
    """
    order = KDTree(points).indices if len(points) > 1 else np.arange(len(points))
    has_moved = (np.diff(points[order], axis=0) != 0).any(axis=1)
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = has_moved | (np.diff(left_out[order]) != 0)
    window_of = np.empty_like(order)
    window_of[order] = np.cumsum(is_new) - 1
    return order[is_new], window_of


@dataclass(frozen=True)
class LocalModels:
    """The training rows in elimination order, which keeps every window's LU sparse.

    ``rank`` is each original row's place in that order. ``to_user_units`` turns the
    scaled design's coefficients into an intercept and slopes.
    """

    training: TrainingRows
    tree: Tree
    rules: FitRules
    rank: np.ndarray
    to_user_units: np.ndarray

    @classmethod
    def build(
        cls,
        data: SpatialRegression,
        to_user_units: np.ndarray,
        locations: Locations,
        rules: FitRules,
    ) -> Self:
        """Arrange a regression's rows. Only the modelled ones will join windows."""
        rank = data.known_filter.rank
        order = np.argsort(rank)
        w = data.known_filter.w[order][:, order]
        training = TrainingRows(
            link_starts=w.indptr.astype(np.int64),
            neighbors=w.indices.astype(np.uint32),
            weights=w.data,
            design=np.ascontiguousarray(data.design[order]),
            y=data.y[order],
            lag=data.lag_of_y()[order],
        )
        modelled = np.flatnonzero(data.modelled[order])
        tree = build_tree(locations.metric()[order[modelled]], locations.tolerance())
        tree = tree._replace(rows=modelled[tree.rows])
        return cls(training, tree, rules, rank, to_user_units)

    def remember(self) -> dict[str, Any]:
        """Return what a fitted estimator keeps, as plain values."""
        return {
            "sample": self.training._asdict(),
            "tree": self.tree._asdict(),
            "rules": self.rules._asdict(),
            "rank": self.rank,
            "back": self.to_user_units,
        }

    @classmethod
    def recall(cls, kept: dict[str, Any]) -> Self:
        """Invert ``remember``, without copying."""
        return cls(
            training=TrainingRows(**kept["sample"]),
            tree=Tree(**kept["tree"]),
            rules=FitRules(**kept["rules"]),
            rank=kept["rank"],
            to_user_units=kept["back"],
        )

    def __sizeof__(self) -> int:
        """Count the arrays. Dask sends only large arguments ahead of their tasks."""
        parts = [*self.training, *self.tree, self.rank, self.to_user_units]
        return sum(np.asarray(part).nbytes for part in parts)

    def fit_chunk(self, batch: WindowBatch, std_errors: bool) -> LocalFits:
        """Fit a batch of windows, as one task."""
        count = len(batch.centers)
        k = len(self.to_user_units)
        results = BatchResults(
            estimates=np.full((count, k + 2), np.nan),
            levels=np.full((count, k), np.nan),
            covariances=np.full((count if std_errors else 0, k + 1, k + 1), np.nan),
            status=np.empty(count, dtype=np.int64),
        )
        fit_windows(self.training, self.tree, self.rules, batch, results)
        variances = np.empty((count, 0))
        if std_errors:
            convert = self.to_user_units
            of_beta = ((convert @ results.covariances[:, :k, :k]) * convert).sum(axis=2)
            variances = np.column_stack([of_beta, results.covariances[:, k, k]])
        return LocalFits(
            beta=results.estimates[:, :k],
            rho=results.estimates[:, k],
            sigma2=results.estimates[:, k + 1],
            levels=results.levels,
            std_errors=np.sqrt(variances),
            status=results.status,
        )

    def fit(
        self,
        points: np.ndarray,
        zooms: Sequence[int],
        *,
        n_jobs: int | None,
        left_out: np.ndarray | None = None,
        std_errors: bool = False,
        progress: str = "",
    ) -> list[LocalFits]:
        """For each zoom, fit a model on the training rows nearest to each point.

        ``left_out`` names, for each point, a training row that its window must not see.
        With a caption in ``progress``, a bar counts the tasks.
        """
        omitted = np.full(len(points), _NO_ROW)
        if left_out is not None:
            omitted = self.rank[left_out]
        distinct, window_of = _distinct_windows(points, omitted)
        centers = in_three_dimensions(points[distinct])
        by_zoom = [_batches(centers, int(zoom), omitted[distinct]) for zoom in zooms]
        chunks = run_tasks(
            LocalModels.fit_chunk,
            [(self, batch, std_errors) for batches in by_zoom for batch in batches],
            n_jobs=n_jobs,
            verbose=bool(progress),
            description=progress,
        )
        finished = iter(list(chunks))
        return [
            LocalFits.join(islice(finished, len(batches))).take(window_of)
            for batches in by_zoom
        ]
