"""Turn a scan's parameters into settings and a family of windows.

Throughout, ``scan`` is the estimator, of which only the parameters are read.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial import _inputs as inputs
from skspatial._inputs import Locations
from skspatial._runtime.memory import check_memory
from skspatial._runtime.shared import Shared
from skspatial._runtime.warning import warn
from skspatial.exceptions import NotEstimableError
from skspatial.scan._search.settings import Settings
from skspatial.scan._windows import GraphWindows, MetricWindows, Windows
from skspatial.scan._windows.kdtree import distinct_points

_SIDES = {"two-sided": 0, "high": 1, "low": -1}
_SECONDARY_RULES = ["iterative", "hierarchical", "baseline", None]
# search="auto" is exhaustive up to so many rows, or for windows of up to so many.
_EXACT_ROWS = 10_000
_SMALL_WINDOW = 1000
# One core scores about so many windows. Listing one costs as much as so many scores.
_WINDOWS_A_MINUTE = 1e12
_COST_OF_LISTING = 250
# SaTScan's axis ratios, each with this many directions for every unit of the ratio.
_DEFAULT_RATIOS = (1, 1.5, 2, 3, 4, 5)
_DIRECTIONS_PER_RATIO = 3


def read_settings(scan: Any, n: int, alternative: str) -> Settings:
    """Validate the parameters that do not concern the windows' geometry."""
    inputs.check_option("alternative", alternative, list(_SIDES))
    inputs.check_option("secondary", scan.secondary, _SECONDARY_RULES)
    size: float | int
    if inputs.is_integer(scan.max_cluster_size):
        size = inputs.check_integer("max_cluster_size", scan.max_cluster_size, 1)
    else:
        size = inputs.check_number(
            "max_cluster_size, as a share,", scan.max_cluster_size, 0, 1
        )
    max_clusters = scan.max_clusters
    if max_clusters is not None:
        max_clusters = inputs.check_integer("max_clusters", max_clusters, 1)
    settings = Settings(
        smallest=inputs.check_integer("min_cluster_size", scan.min_cluster_size, 1),
        max_size=size,
        side=_SIDES[alternative],
        permutations=inputs.check_integer("permutations", scan.permutations, 1),
        alpha=inputs.check_number("alpha", scan.alpha, 0, 1),
        secondary=scan.secondary,
        max_clusters=max_clusters,
        early_stopping=inputs.check_flag("early_stopping", scan.early_stopping),
        n_jobs=scan.n_jobs,
        verbose=bool(scan.verbose),
    )
    if size >= n:
        raise ValueError(
            f"max_cluster_size={size} leaves no row outside a window: X has "
            f"n_samples={n}. Lower it, or give a share such as 0.5."
        )
    if settings.largest(n) < settings.smallest:
        raise NotEstimableError(
            f"Too few rows: with n_samples={n}, max_cluster_size={size} allows windows "
            f"of {max(settings.largest(n), 0)} rows, below min_cluster_size="
            f"{settings.smallest}. Raise the first or lower the second."
        )
    check_memory(
        32.0 * settings.permutations,
        f"permutations={settings.permutations}",
        "Lower permutations; gumbel_pvalue_ estimates small p-values.",
    )
    return settings


def _direction_counts(angles: Any, ratios: list[float]) -> list[int]:
    """Return the number of directions of each ratio above 1.

    ``angles`` is None, one count for all, or a count for each ratio. The circle's count
    may be given or left out.
    """
    elongated = [ratio for ratio in ratios if ratio > 1]
    if angles is None:
        counts = [int(_DIRECTIONS_PER_RATIO * ratio) for ratio in elongated]
    elif np.ndim(angles) == 0:
        counts = [angles] * len(elongated)
    elif len(angles) == len(ratios):
        pairs = zip(angles, ratios, strict=True)
        counts = [count for count, ratio in pairs if ratio > 1]
    elif len(angles) == len(elongated):
        counts = list(angles)
    else:
        raise ValueError(
            "Integers in angles count the directions of each of the shapes, and "
            "their numbers differ. For directions in degrees, pass floats."
        )
    counts = [inputs.check_integer("A count in angles", count, 1) for count in counts]
    check_memory(1000.0 * sum(counts), f"{sum(counts)} directions", "Lower angles.")
    return counts


def _directions(angles: Any, ratios: list[float]) -> list[np.ndarray]:
    """Return the directions, in degrees, of each ratio above 1."""
    if np.ndim(angles) == 0 or all(inputs.is_integer(count) for count in angles):
        counts = _direction_counts(angles, ratios)
        return [np.arange(count) * 180 / count for count in counts]
    degrees = np.array(
        [inputs.check_number("Each of angles", angle) for angle in angles]
    )
    if len(degrees) > 1 and np.abs(degrees).max() <= 2 * np.pi:
        raise ValueError("angles look like radians. Convert them with np.degrees.")
    return [np.unique(degrees % 180) for ratio in ratios if ratio > 1]


def read_shapes(shapes: Any, angles: Any) -> np.ndarray:
    """Return a row (axis ratio, angle) for each ellipse, the circle first."""
    given = _DEFAULT_RATIOS if shapes is None else np.ravel(shapes).tolist()
    ratios = [
        inputs.check_number("Each of shapes", r, 1, 1000, include_low=True)
        for r in given
    ]
    if not ratios:
        raise ValueError("shapes is empty. Pass axis ratios such as (1, 2, 3).")
    rows = [(1.0, 0.0)] if 1 in ratios else []
    elongated = [ratio for ratio in ratios if ratio > 1]
    for ratio, directions in zip(elongated, _directions(angles, ratios), strict=True):
        rows += [(ratio, angle) for angle in directions]
    return np.unique(rows, axis=0)


def scan_points(locations: Locations, train: Locations, window: str) -> np.ndarray:
    """Return the three coordinates in which a scan measures distances."""
    points = locations.metric() if window == "circle" else locations.planar(train)
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _radius(scan: Any) -> float:
    if scan.max_radius is None:
        return np.inf
    return inputs.check_number("max_radius", scan.max_radius, 0)


def _center_rows(centers: Any, n: int) -> np.ndarray:
    """Read ``centers`` as row positions, and return the distinct ones."""
    rows = np.asarray(centers)
    usable = rows.ndim == 1 and rows.dtype.kind in "iu" and len(rows) > 0
    if not usable or rows.min() < 0 or rows.max() >= n:
        raise ValueError(
            f"centers must be row positions from 0 to {n - 1} or, for circles and "
            "ellipses, points or (x, y) pairs."
        )
    return np.unique(rows).astype(np.int64)


def _center_coordinates(centers: Any, locations: Locations) -> np.ndarray:
    """Read ``centers``, which is None for every row, row positions, or points."""
    if centers is None:
        return locations.xy
    given = np.asarray(centers)
    are_points = given.size > 0 and (given.ndim == 2 or given.dtype == object)
    if not are_points:
        return locations.xy[_center_rows(given, len(locations.xy))]
    try:
        return inputs.read_points(centers, locations).xy
    except ValueError as error:
        raise ValueError(f"centers cannot be read: {error}") from error


def metric_windows(
    scan: Any, locations: Locations, shared: Shared | None = None
) -> tuple[MetricWindows, np.ndarray]:
    """Return circles or ellipses, and their centres in the rows' coordinates."""
    sites, _ = distinct_points(_center_coordinates(scan.centers, locations))
    radius = _radius(scan)
    if scan.window == "circle":
        shapes = read_shapes(1, None)
        radius = float(locations.chord(radius))
    else:
        shapes = read_shapes(scan.shapes, scan.angles)
    windows = MetricWindows.build(
        points=scan_points(locations, locations, scan.window),
        centers=scan_points(Locations(sites, locations.crs), locations, scan.window),
        shapes=shapes,
        penalty=inputs.check_number("penalty", scan.penalty, 0, 100, include_low=True),
        radius=radius,
        tolerance=locations.tolerance(),
        shared=shared,
    )
    return windows, sites


def graph_windows(
    scan: Any, graph: sparse.csr_array, locations: Locations | None
) -> GraphWindows:
    """Return windows that grow by hops."""
    n = graph.shape[0]
    centers = np.arange(n) if scan.centers is None else _center_rows(scan.centers, n)
    points = None
    if locations is not None:
        # Ties between centres then go by their coordinates, not by the rows' order.
        centers = centers[np.lexsort(locations.xy[centers].T[::-1])]
        points = locations.metric()
    return GraphWindows(graph, centers, _radius(scan), np.ones(1), points)


def choose_search(scan: Any, windows: Windows, largest: int, n: int) -> str:
    """Resolve "auto", which is exhaustive on small maps and for small windows."""
    inputs.check_option("search", scan.search, ["auto", "exact", "multiscale"])
    if scan.search == "multiscale":
        return "multiscale"
    if n <= _EXACT_ROWS:
        return "exact"
    most = windows.most_rows(largest)
    n_windows = most * len(windows.centers)
    if most <= _SMALL_WINDOW or n_windows <= _EXACT_ROWS**2 / 2:
        return "exact"
    if scan.search == "auto":
        return "multiscale"
    n_windows *= len(windows.factors)
    minutes = n_windows * (scan.permutations + _COST_OF_LISTING) / _WINDOWS_A_MINUTE
    if minutes > 10:
        warn(
            f"An exact search of {n_windows:.1e} windows takes about {minutes:,.0f} "
            "minutes of one core. verbose=True shows its progress."
        )
    return "exact"
