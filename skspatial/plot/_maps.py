"""Maps of one value or one category per row."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_hex, to_rgba_array

from skspatial.plot._figures import new_axes, plain, side_legend, swatches
from skspatial.plot._frame import is_geographic, set_up_map
from skspatial.plot._labels import largest_part, place_labels

BACKGROUND = "#c8c8c8"
# The area in square points that a map's dots share, and the bounds of one dot's.
_AREA_OF_DOTS = 24000
_DOT_AREAS = (1, 45)
_MOST_VECTOR_DOTS = 5000
_MOST_OUTLINED_SHAPES = 1000


def category_colors(count: int) -> list[str]:
    """Return distinct colours, which repeat after twenty."""
    cmap = plt.get_cmap("tab10" if count <= 10 else "tab20")
    return [to_hex(cmap(code % cmap.N)) for code in range(count)]


def unwrapped(geometry: gpd.GeoSeries, like: gpd.GeoSeries) -> gpd.GeoSeries:
    """Use longitudes from 0 to 360 if ``like`` straddles the antimeridian."""
    if not is_geographic(like):
        return geometry
    longitudes = shapely.get_coordinates(like.to_numpy())[:, 0]
    degrees_saved = np.ptp(longitudes) - np.ptp(longitudes % 360)
    if degrees_saved <= 1:
        return geometry
    return geometry.transform(lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def draw_rows(
    geometry: gpd.GeoSeries,
    colors: Any,
    ax: Axes,
    title: str,
    *,
    sites: gpd.GeoSeries | None = None,
    areas: Any = (),
) -> None:
    """Draw points or shapes as a map.

    Its frame holds most of them, or of the ``sites`` that they stand for, and the
    largest part of each of the ``areas``.
    """
    sites = unwrapped(geometry if sites is None else sites, geometry)
    geometry = unwrapped(geometry, geometry).reset_index(drop=True)
    if (geometry.geom_type == "Point").all():
        area = float(np.clip(_AREA_OF_DOTS / len(geometry), *_DOT_AREAS))
        dots = ax.scatter(geometry.x, geometry.y, color=colors, s=area, linewidths=0)
        dots.set_rasterized(len(geometry) > _MOST_VECTOR_DOTS)
    else:
        outline = 0.4 if len(geometry) < _MOST_OUTLINED_SHAPES else 0
        geometry.plot(ax=ax, color=colors, edgecolor="white", linewidth=outline)
    corners = [largest_part(area).bounds for area in areas if not area.is_empty]
    set_up_map(sites, np.reshape(corners, (-1, 2)), ax)
    ax.set_title(plain(title))


def robust_limits(
    values: np.ndarray, center: float | None = None
) -> tuple[float, float]:
    """Return the range of the values, less any outliers in the outer 2% at each end.

    With a ``center``, the range is widened to lie evenly about it.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    least, low, high, most = np.quantile(values, [0, 0.02, 0.98, 1])
    nearly_constant = low == high
    fence = 0.5 * (high - low)
    if nearly_constant or least >= low - fence:
        low = least
    if nearly_constant or most <= high + fence:
        high = most
    if center is None:
        return float(low), float(high)
    reach = float(max(abs(low - center), abs(high - center)))
    return center - reach, center + reach


def _extended_ends(values: np.ndarray, low: float, high: float) -> str:
    """Name the ends of a colour bar that some values lie beyond."""
    below = np.any(values < low)
    above = np.any(values > high)
    if below and above:
        return "both"
    if below:
        return "min"
    if above:
        return "max"
    return "neither"


def map_values(
    geometry: gpd.GeoSeries,
    values: Any,
    *,
    label: str,
    title: str = "",
    center: float | None = None,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    sites: gpd.GeoSeries | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour each row by a number; missing values are grey.

    Parameters
    ----------
    values : array-like of shape (n,)
        The number for each.
    label : str
        The caption of the colour bar.
    center : float, optional
        The middle of a diverging scale. Without it the scale is sequential.
    limits : pair of float, optional
        The ends of the scale. By default outliers lie beyond them.
    log : bool, default=False
        Whether the scale is logarithmic, for ratios.
    sites : GeoSeries, optional
        The points behind shapes such as zones. The map then frames most of those.
    """
    ax = new_axes(ax)
    values = np.ma.masked_invalid(np.asarray(values, dtype=float))
    known = values.compressed()
    norm: Normalize
    if log and np.any(known > 0):
        low, high = np.exp(robust_limits(np.log(known[known > 0])))
        norm = LogNorm(low, high, clip=True)
        # The exponential of a logarithm may miss the value by rounding.
        extend = _extended_ends(known, low * (1 - 1e-9), high * (1 + 1e-9))
    else:
        low, high = limits or robust_limits(known, center)
        norm = Normalize(low, high)
        extend = _extended_ends(known, low, high)
    cmap = plt.get_cmap("viridis" if center is None else "coolwarm")
    scale = ScalarMappable(norm, cmap.with_extremes(bad=BACKGROUND))
    # The colour bar widens the range of constant values, so it comes first.
    ax.figure.colorbar(scale, ax=ax, label=plain(label), shrink=0.7, extend=extend)
    draw_rows(geometry, scale.to_rgba(values), ax, title, sites=sites)
    return ax


def map_categories(
    geometry: gpd.GeoSeries,
    codes: Any,
    *,
    names: Sequence[str],
    colors: Sequence[Any] | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Colour each row by a category, with a legend beside the map.

    Parameters
    ----------
    codes : array-like of shape (n,)
        Positions in ``names``, or -1 for grey.
    names : sequence of str
        The legend's entries.
    colors : sequence of colours, optional
        One for each name. The default is distinct colours.
    """
    ax = new_axes(ax)
    colors = category_colors(len(names)) if colors is None else colors
    palette = to_rgba_array([*colors, BACKGROUND])
    draw_rows(geometry, palette[np.asarray(codes)], ax, title)
    side_legend(ax, swatches(colors, names))
    return ax


def map_districts(
    geometry: gpd.GeoSeries,
    *,
    names: Sequence[str],
    ranked: bool = False,
    sites: gpd.GeoSeries | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Colour a few areas, and write its position on the largest part of each.

    Parameters
    ----------
    geometry : GeoSeries of length n
        The areas.
    names : sequence of n str
        The legend's entries.
    ranked : bool, default=False
        Whether the areas are in falling order, which the colours then follow.
    sites : GeoSeries, optional
        The points behind the areas. The map then frames most of those.
    """
    count = len(geometry)
    colors: list[Any] = category_colors(count)
    if ranked:
        colors = list(plt.get_cmap("RdYlBu")(np.linspace(0.05, 0.95, count)))
    ax = new_axes(ax)
    areas = unwrapped(geometry, geometry)
    draw_rows(geometry, to_rgba_array(colors), ax, title, sites=sites, areas=areas)
    side_legend(ax, swatches(colors, names))
    ax.collections[-1].set(edgecolor="#444444", linewidth=0.3)
    place_labels(areas, [str(position) for position in range(count)], ax)
    return ax
