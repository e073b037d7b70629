"""What a map shows, and how its size is told: by a scale bar, or else by its axes."""

from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pyproj
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

_MOST_TICKS = 5
_LONG_NUMBER = 1e5
# At most this share of the points is left out at each side, and only if that saves the
# second share of the frame's length.
_MOST_OUTSIDE = 0.005
_LEAST_SAVED = 0.08
_MARGIN = 0.04
# Over more degrees than this, no one scale holds.
_WIDEST_WITH_A_SCALE = 70


def is_geographic(geometry: gpd.GeoSeries) -> bool:
    """Tell whether the coordinates are longitude and latitude."""
    return geometry.crs is not None and geometry.crs.is_geographic


def _bulk(values: np.ndarray, shown: np.ndarray) -> tuple[float, float]:
    """Return the range of one coordinate without a few far points, but with some."""
    least, most = values.min(), values.max()
    low = np.quantile(values, _MOST_OUTSIDE, method="lower")
    high = np.quantile(values, 1 - _MOST_OUTSIDE, method="higher")
    low = shown.min(initial=low)
    high = shown.max(initial=high)
    worth_saving = _LEAST_SAVED * (high - low)
    if low == high or low - least < worth_saving:
        low = min(low, least)
    if low == high or most - high < worth_saving:
        high = max(high, most)
    margin = _MARGIN * (high - low)
    return low - margin, high + margin


def _frame_bulk(geometry: gpd.GeoSeries, shown: np.ndarray, ax: Axes) -> str:
    """Frame most of the points, and those in ``shown``. Say how many are left out."""
    if not (geometry.geom_type == "Point").all():
        return ""
    xy = geometry.get_coordinates().to_numpy()
    limits = np.array([_bulk(*pair) for pair in zip(xy.T, shown.T, strict=True)])
    count = int(((xy < limits[:, 0]) | (xy > limits[:, 1])).any(axis=1).sum())
    if not count or (limits[:, 0] == limits[:, 1]).any():
        return ""
    ax.set(xlim=limits[0], ylim=limits[1])
    verb = "lies" if count == 1 else "lie"
    return f"{count:,} of {len(xy):,} rows {verb} outside the frame"


def _metres_per_unit(crs: pyproj.CRS | None, ax: Axes) -> float | None:
    """Measure the ground in the middle of the map, which a projection may stretch."""
    if crs is None or crs.geodetic_crs is None:
        return None
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    if crs.is_geographic and max(east - west, north - south) > _WIDEST_WITH_A_SCALE:
        return None
    step = (east - west) / 100
    x = (west + east) / 2 + np.array([0, step])
    y = np.full(2, (south + north) / 2)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    geod: Any = crs.get_geod()
    metres = geod.line_length(*to_degrees.transform(x, y))
    return metres / step if 0 < metres < np.inf else None


def _draw_scale_bar(metres_per_unit: float, ax: Axes) -> None:
    most = metres_per_unit * np.ptp(ax.get_xlim()) / 4
    lengths = 10 ** np.floor(np.log10(most)) * np.array([1, 2, 5])
    length = lengths[lengths <= most].max()
    text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    bar = AnchoredSizeBar(
        ax.transData,
        length / metres_per_unit,
        text,
        loc="lower left",
        pad=0.3,
        borderpad=0.3,
        sep=3,
        size_vertical=np.ptp(ax.get_ylim()) / 250,
        fontproperties={"size": 8},
    )
    bar.patch.set(edgecolor="none", alpha=0.7)
    ax.add_artist(bar)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    for spine in ax.spines.values():
        spine.set_color("0.8")


def _ticks(share: float) -> dict[str, Any]:
    """Return a locator's settings for an axis that is this share of the longer one."""
    n_bins = int(np.clip(_MOST_TICKS * share, 1, _MOST_TICKS))
    return {"nbins": n_bins, "min_n_ticks": min(n_bins, 2)}


def _label_axes(geometry: gpd.GeoSeries, aspect: float, ax: Axes) -> None:
    """Give the axes captions, and no more ticks than have room."""
    west, south, east, north = geometry.total_bounds
    if is_geographic(geometry):
        ax.set(xlabel="longitude", ylabel="latitude")
    else:
        ax.set(xlabel="x", ylabel="y")
    ax.ticklabel_format(useOffset=False, style="plain")

    width = east - west
    height = aspect * (north - south)
    longest = max(width, height) or 1
    ax.locator_params("x", **_ticks(width / longest))
    if max(abs(south), abs(north)) >= _LONG_NUMBER:
        # Level numbers would be wider than the margin of a plain figure.
        plt.setp(ax.get_yticklabels(), rotation=90, verticalalignment="center")
        ax.locator_params("y", **_ticks(height / longest))
    else:
        # Numbers that are stacked need a third of the room of those in a line.
        ax.locator_params("y", **_ticks(3 * height / longest))


def set_up_map(geometry: gpd.GeoSeries, shown: np.ndarray, ax: Axes) -> None:
    """Give the axes a map's aspect, frame and scale, with the points ``shown``."""
    _, south, _, north = geometry.total_bounds
    aspect = 1.0
    if is_geographic(geometry):
        aspect = 1 / np.cos(np.radians(np.clip((south + north) / 2, -80, 80)))
    ax.set_aspect(aspect)
    outside = _frame_bulk(geometry, shown, ax)
    if outside:
        ax.annotate(
            outside,
            (1, 0),
            (-4, 4),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right",
            size=7,
            color="0.35",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1},
        )
    metres_per_unit = _metres_per_unit(geometry.crs, ax)
    if metres_per_unit is None:
        _label_axes(geometry, aspect, ax)
    else:
        _draw_scale_bar(metres_per_unit, ax)
