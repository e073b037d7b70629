"""Labels on a map that cover neither each other nor the shapes that they name."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

_POINTS = 8
# A label is tried in so many directions, and at these distances in points.
_DIRECTIONS = 16
_DISTANCES = (4, 12, 24, 40, 60, 90, 130)
# To cover a whole shape is as bad as to stand so many points from one's own.
_COST_OF_COVERING = 1500
# A label within its own shape hides nothing if it takes no more than this share of it.
_HARMLESS_SHARE = 0.15


def largest_part(shape: shapely.Geometry) -> shapely.Geometry:
    """Return the part of a shape that has the most area."""
    return max(shapely.get_parts(shape), key=lambda part: part.area)


def label_point(shape: shapely.Geometry) -> tuple[float, float]:
    """Return a point well inside the largest part of a shape."""
    part = largest_part(shape)
    if part.area:
        part = shapely.maximum_inscribed_circle(part, part.length / 500)
    x, y = shapely.get_coordinates(part)[0]
    return x, y


def _offsets(half: np.ndarray) -> np.ndarray:
    """Return where a label of this half size may stand from its shape's point."""
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    clear = half * directions / np.abs(directions).max(axis=1, keepdims=True)
    rings = [clear + distance * directions for distance in _DISTANCES]
    return np.vstack([[0, 0], *rings])


def place_labels(shapes: gpd.GeoSeries, texts: list[str], ax: Axes) -> None:
    """Put each label where it hides the least of any shape, and skip what has no room.

    A large shape holds its own label. A small one gets it beside it, with a line.
    """
    figure: Any = ax.figure.figure
    figure.draw_without_rendering()  # settles the layout

    def in_points(xy: Any) -> np.ndarray:
        return ax.transData.transform(xy) * 72 / figure.dpi

    drawn = shapely.transform(shapes.to_numpy(), in_points)
    drawn = shapely.buffer(shapely.simplify(drawn, 1), 1.5, quad_segs=1)
    areas = shapely.area(drawn)
    tree = shapely.STRtree(drawn)
    frame = shapely.box(*ax.get_window_extent().extents * 72 / figure.dpi)
    # The scale bar and any note of the frame are in the way too.
    taken = [
        shapely.box(*artist.get_window_extent().extents * 72 / figure.dpi)
        for artist in [*ax.artists, *ax.texts]
    ]
    lines: list[shapely.Geometry] = []

    for shape, own, text in zip(shapes, drawn, texts, strict=True):
        if shape.is_empty:
            continue
        half = _POINTS * np.array([0.33 * len(text) + 0.4, 0.8])
        anchor = label_point(shape)
        start = in_points(anchor)
        offsets = _offsets(half)
        boxes = shapely.box(*(start + offsets - half).T, *(start + offsets + half).T)
        is_free = shapely.contains(frame, boxes)
        is_free &= ~shapely.intersects(boxes[:, None], taken).any(axis=1)
        if not is_free.any():
            continue

        offsets, boxes = offsets[is_free], boxes[is_free]
        leaders = shapely.linestrings([[start, start + offset] for offset in offsets])
        box, other = tree.query(boxes, "intersects")
        covered = shapely.area(shapely.intersection(boxes[box], drawn[other]))
        costs = _COST_OF_COVERING * np.bincount(box, covered / areas[other], len(boxes))
        is_small = shapely.area(boxes) <= _HARMLESS_SHARE * own.area
        is_within = shapely.contains(own, boxes)
        costs = np.where(is_small & is_within, 0, costs)
        costs = costs + np.hypot(*offsets.T)
        crossings = shapely.intersects(leaders[:, None], taken).sum(axis=1)
        crossings += shapely.intersects(boxes[:, None], lines).sum(axis=1)
        crossings += shapely.intersects(leaders[:, None], lines).sum(axis=1)
        best = np.argmin(costs + _DISTANCES[-1] * crossings)

        taken.append(boxes[best])
        lines.append(leaders[best])
        needs_line = offsets[best].any() and not is_within[best]
        line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            text.replace("$", r"\$"),
            anchor,
            tuple(offsets[best]),
            textcoords="offset points",
            arrowprops=line if needs_line else None,
            ha="center",
            va="center",
            size=_POINTS,
            weight="bold",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        ).set_in_layout(False)
