"""Local lag models about any set of points, on plain arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from skspatial._parallel import run_tasks
from skspatial.lag._local import Results, Rules, Sample, Windows, fit_windows
from skspatial.lag._nearest import Tree, build_tree, in_three_dimensions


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

    def take(self, windows: np.ndarray) -> "LocalFits":
        return LocalFits(*(field[windows] for field in self))

    @classmethod
    def join(cls, parts: Iterable["LocalFits"]) -> "LocalFits":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def rho(self) -> np.ndarray:
        return self.estimates[:, -2]


def _windows_per_task(zoom: int) -> int:
    """Keep a task to a fraction of a second. The factors fill as windows grow."""
    return max(1, min(80_000 // zoom, 100_000_000 // zoom**2))


@dataclass(frozen=True)
class LocalModels:
    """The training rows in elimination order, which keeps every window's LU sparse.

    ``rank`` is each original row's place. ``back`` maps the design's coefficients to
    the user's.
    """

    sample: Sample
    tree: Tree
    rules: Rules
    rank: np.ndarray
    back: np.ndarray

    @classmethod
    def build(
        cls,
        w: sparse.csr_array,
        design: np.ndarray,
        y: np.ndarray,
        points: np.ndarray,
        *,
        tolerance: float,
        rules: Rules,
        rank: np.ndarray,
        back: np.ndarray,
        modelled: np.ndarray | None = None,
    ) -> Self:
        """Only ``modelled`` rows join windows; the others serve as neighbours."""
        order = np.argsort(rank)
        w = w[order][:, order]
        sample = Sample(
            link_starts=w.indptr.astype(np.int64),
            neighbors=w.indices.astype(np.uint32),
            weights=w.data,
            design=np.ascontiguousarray(design[order]),
            y=y[order],
            lag=w @ y[order],
        )
        rows = np.arange(len(y))
        rows = rows if modelled is None else rows[modelled[order]]
        tree = build_tree(points[order][rows], tolerance)
        return cls(sample, tree._replace(rows=rows[tree.rows]), rules, rank, back)

    def remember(self) -> dict[str, Any]:
        """Return what a fitted estimator keeps, as plain values."""
        parts = {"sample": self.sample, "tree": self.tree, "rules": self.rules}
        plain = {name: part._asdict() for name, part in parts.items()}  # type: ignore[attr-defined]
        return plain | {"rank": self.rank, "back": self.back}

    @classmethod
    def recall(cls, kept: dict[str, Any]) -> Self:
        """Invert ``remember``, without copying."""
        return cls(
            Sample(**kept["sample"]),
            Tree(**kept["tree"]),
            Rules(**kept["rules"]),
            kept["rank"],
            kept["back"],
        )

    def __sizeof__(self) -> int:
        """Count the arrays. Dask sends only large arguments ahead of their tasks."""
        parts = [*self.sample, *self.tree, self.rank, self.back]
        return sum(np.asarray(part).nbytes for part in parts)

    def with_response(self, y: np.ndarray) -> Self:
        """Return the same windows with another y, given in the original order."""
        sample, y = self.sample, y[np.argsort(self.rank)]
        entries = sample.weights, sample.neighbors, sample.link_starts
        lag = sparse.csr_array(entries, shape=(len(y), len(y))) @ y
        return replace(self, sample=sample._replace(y=y, lag=lag))

    def fit_chunk(self, windows: Windows, errors: bool) -> LocalFits:
        """Fit some windows, as one task."""
        count, k = len(windows.centers), len(self.back)
        results = Results(
            estimates=np.full((count, k + 2), np.nan),
            levels=np.full((count, k), np.nan),
            covariances=np.full((count * errors, k + 1, k + 1), np.nan),
            status=np.empty(count, dtype=np.int64),
        )
        fit_windows(self.sample, self.tree, self.rules, windows, results)
        deviations = np.empty((count, 0))
        if errors:
            of_beta = (self.back @ results.covariances[:, :k, :k]) * self.back
            variances = [of_beta.sum(axis=2), results.covariances[:, k, k]]
            deviations = np.sqrt(np.column_stack(variances))
        return LocalFits(results.estimates, results.levels, deviations, results.status)

    def fit(
        self,
        points: np.ndarray,
        zooms: Sequence[int],
        *,
        n_jobs: int | None,
        left_out: np.ndarray | None = None,
        errors: bool = False,
        progress: str = "",
    ) -> list[LocalFits]:
        """For each zoom, fit the rows nearest each point, less any row left out."""
        # Nearby points share most of their rows, and equal ones all.
        order = KDTree(points).indices if len(points) > 1 else np.arange(len(points))
        centers = in_three_dimensions(points[order])
        omit = (
            np.full(len(order), -1) if left_out is None else self.rank[left_out][order]
        )
        distinct = np.ones(len(order), dtype=bool)
        distinct[1:] = (centers[1:] != centers[:-1]).any(axis=1) | (
            omit[1:] != omit[:-1]
        )
        centers, omit = centers[distinct], omit[distinct]
        window_of = np.empty_like(order)
        window_of[order] = np.cumsum(distinct) - 1

        def split(zoom: int) -> list[Windows]:
            step = _windows_per_task(zoom)
            return [
                Windows(centers[start : start + step], zoom, omit[start : start + step])
                for start in range(0, len(centers), step)
            ]

        by_zoom = [split(int(zoom)) for zoom in zooms]
        chunks = run_tasks(
            LocalModels.fit_chunk,
            [(self, windows, errors) for tasks in by_zoom for windows in tasks],
            n_jobs=n_jobs,
            verbose=bool(progress),
            description=progress,
        )
        finished = iter(list(chunks))
        return [
            LocalFits.join(islice(finished, len(tasks))).take(window_of)
            for tasks in by_zoom
        ]
