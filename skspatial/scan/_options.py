"""Turn a scan's parameters into settings and a family of windows."""

from typing import Any

import numpy as np
from scipy import sparse

from skspatial._inputs import (
    Locations,
    check_flag,
    check_integer,
    check_number,
    check_option,
    is_integer,
    read_points,
)
from skspatial._memory import check_memory
from skspatial.scan._search.settings import Settings
from skspatial.scan._windows.families import GraphWindows, MetricWindows, Windows

_SIDES = {"two-sided": 0, "high": 1, "low": -1}
_SECONDARY_RULES = ["iterative", "hierarchical", "baseline", None]
_EXACT_ROWS, _SMALL_WINDOW = 10_000, 1000


def read_settings(scan: Any, n: int) -> Settings:
    """Validate the parameters that do not concern the windows' geometry."""
    check_option("alternative", scan.alternative, list(_SIDES))
    check_option("secondary", scan.secondary, _SECONDARY_RULES)
    size: float | int
    if is_integer(scan.max_cluster_size):
        size = check_integer("max_cluster_size", scan.max_cluster_size, 1)
    else:
        size = check_number(
            "max_cluster_size, as a share,", scan.max_cluster_size, 0, 1
        )
    most = scan.max_clusters
    settings = Settings(
        smallest=check_integer("min_cluster_size", scan.min_cluster_size, 1),
        max_size=size,
        side=_SIDES[scan.alternative],
        permutations=check_integer("permutations", scan.permutations, 1),
        alpha=check_number("alpha", scan.alpha, 0, 1),
        secondary=scan.secondary,
        max_clusters=None if most is None else check_integer("max_clusters", most, 1),
        early_stopping=check_flag("early_stopping", scan.early_stopping),
        n_jobs=scan.n_jobs,
        verbose=bool(scan.verbose),
    )
    if size >= n:
        raise ValueError(
            f"max_cluster_size={size} leaves no row outside a window: X has "
            f"n_samples={n}. Lower it, or give a share such as 0.5."
        )
    if settings.largest(n) < settings.smallest:
        raise ValueError(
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


def _directions(angles: Any, ratios: list[float]) -> list[np.ndarray]:
    """Return the directions, in degrees, of each ratio above 1."""
    if angles is None:
        counts = [int(3 * ratio) for ratio in ratios if ratio > 1]
    elif np.ndim(angles) == 0:
        counts = [angles for ratio in ratios if ratio > 1]
    elif all(is_integer(count) for count in angles):
        counts = list(angles)
        if len(counts) == len(ratios):
            counts = [c for c, ratio in zip(counts, ratios, strict=True) if ratio > 1]
        if len(counts) != sum(ratio > 1 for ratio in ratios):
            raise ValueError(
                "Integers in angles count the directions of each of the shapes, and "
                "their numbers differ. For directions in degrees, pass floats."
            )
    else:
        degrees = np.array([check_number("Each of angles", a) for a in angles])
        if len(degrees) > 1 and np.abs(degrees).max() <= 2 * np.pi:
            raise ValueError("angles look like radians. Convert them with np.degrees.")
        return [np.unique(degrees % 180) for ratio in ratios if ratio > 1]
    counts = [check_integer("A count in angles", count, 1) for count in counts]
    check_memory(1000.0 * sum(counts), f"{sum(counts)} directions", "Lower angles.")
    return [np.arange(count) * 180 / count for count in counts]


def read_shapes(shapes: Any, angles: Any) -> np.ndarray:
    """Return a row (axis ratio, angle) for each ellipse, the circle first."""
    given = (1, 1.5, 2, 3, 4, 5) if shapes is None else np.ravel(shapes).tolist()
    ratios = [
        check_number("Each of shapes", r, 1, 1000, include_low=True) for r in given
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
    given = scan.max_radius
    return np.inf if given is None else check_number("max_radius", given, 0)


def _center_rows(centers: Any, n: int) -> np.ndarray:
    rows = np.asarray(centers)
    usable = rows.ndim == 1 and rows.dtype.kind in "iu" and len(rows)
    if not usable or rows.min() < 0 or rows.max() >= n:
        raise ValueError(
            f"centers must be row positions from 0 to {n - 1} or, for circles and "
            "ellipses, points or (x, y) pairs."
        )
    return np.unique(rows).astype(np.int64)


def metric_windows(scan: Any, locations: Locations) -> tuple[MetricWindows, np.ndarray]:
    """Return circles or ellipses, and their centres in the rows' coordinates."""
    xy = locations.xy
    if scan.centers is not None:
        given = np.asarray(scan.centers)
        if given.size and (given.ndim == 2 or given.dtype == object):
            try:
                xy = read_points(scan.centers, locations).xy
            except ValueError as error:
                raise ValueError(f"centers cannot be read: {error}") from error
        else:
            xy = xy[_center_rows(given, len(xy))]
    sites = np.unique(xy, axis=0)
    circle = scan.window == "circle"
    shapes = read_shapes(1, None) if circle else read_shapes(scan.shapes, scan.angles)
    penalty = check_number("penalty", scan.penalty, 0, 100, include_low=True)
    windows = MetricWindows.build(
        scan_points(locations, locations, scan.window),
        scan_points(Locations(sites, locations.crs), locations, scan.window),
        shapes,
        penalty,
        float(locations.chord(_radius(scan))) if circle else _radius(scan),
        locations.tolerance(),
    )
    return windows, sites


def graph_windows(
    scan: Any, graph: sparse.csr_array, locations: Locations | None
) -> GraphWindows:
    """Return windows that grow by hops."""
    n = graph.shape[0]
    centers = np.arange(n) if scan.centers is None else _center_rows(scan.centers, n)
    if locations is not None:
        centers = centers[np.lexsort(locations.xy[centers].T[::-1])]
    points = None if locations is None else locations.metric()
    return GraphWindows(graph, centers, _radius(scan), np.ones(1), points)


def choose_search(scan: Any, windows: Windows, largest: int, n: int) -> str:
    """Resolve "auto", which is exhaustive on small maps and for small windows."""
    check_option("search", scan.search, ["auto", "exact", "multiscale"])
    if scan.search != "auto":
        return scan.search
    if n <= _EXACT_ROWS:
        return "exact"
    most = windows.most_rows(largest)
    cheap = most <= _SMALL_WINDOW or most * len(windows.centers) <= _EXACT_ROWS**2 / 2
    return "exact" if cheap else "multiscale"
