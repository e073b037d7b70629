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
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

BACKGROUND = "#c8c8c8"


def plain(label: Any) -> str:
    """Keep matplotlib from reading a user's label as mathematics."""
    return str(label).replace("$", r"\$")


def category_colors(count: int) -> list[str]:
    """Return distinct colours, which repeat after twenty."""
    cmap = plt.get_cmap("tab10" if count <= 10 else "tab20")
    return [to_hex(cmap(code % cmap.N)) for code in range(count)]


def new_axes(ax: Axes | None, size: tuple[float, float] = (7.5, 5.5)) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def pair_of_axes(axes: Any, size: tuple[float, float]) -> tuple[Axes, Axes]:
    """Return two given axes, or those of a new figure."""
    if axes is None:
        axes = plt.subplots(1, 2, figsize=size, layout="constrained")[1]
    if np.size(axes) != 2:
        raise ValueError("This plot has two panels. Pass a pair of axes, or none.")
    left, right = np.ravel(axes)
    return left, right


def grid_of_axes(axes: Any, count: int) -> np.ndarray:
    """Return so many given axes, or those of a new figure, in rows of up to three."""
    if axes is None:
        columns = 2 if count == 4 else min(count, 3)
        rows = -(-count // columns)
        figure = plt.figure(figsize=(6.5 * columns, 5 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    if np.size(axes) != count:
        raise ValueError(f"This plot has {count} panels. Pass as many axes, or none.")
    return np.ravel(axes)


def unwrapped(geometry: gpd.GeoSeries, like: gpd.GeoSeries) -> gpd.GeoSeries:
    """Use longitudes from 0 to 360 if ``like`` straddles the antimeridian."""
    if like.crs is None or not like.crs.is_geographic:
        return geometry
    lon = shapely.get_coordinates(like.to_numpy())[:, 0]
    if np.ptp(lon % 360) >= np.ptp(lon) - 1:
        return geometry
    return geometry.transform(lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def draw_rows(geometry: gpd.GeoSeries, colors: Any, ax: Axes, title: str) -> None:
    """Draw points or shapes in these colours, and set up the axes as a map."""
    geometry = unwrapped(geometry, geometry).reset_index(drop=True)
    if (geometry.geom_type == "Point").all():
        size = float(np.clip(24000 / len(geometry), 1, 45))
        dots = ax.scatter(geometry.x, geometry.y, color=colors, s=size, linewidths=0)
        dots.set_rasterized(len(geometry) > 5000)
    else:
        edge = 0.4 if len(geometry) < 1000 else 0
        geometry.plot(ax=ax, color=colors, edgecolor="white", linewidth=edge)
    if geometry.crs is not None and geometry.crs.is_geographic:
        latitude = np.clip(geometry.total_bounds[[1, 3]].mean(), -80, 80)
        ax.set(xlabel="longitude", ylabel="latitude")
        ax.set_aspect(1 / np.cos(np.radians(latitude)))
    else:
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    ax.set_title(plain(title))


def robust_limits(
    values: np.ndarray, center: float | None = None
) -> tuple[float, float]:
    """Return the range of the values, less any outliers in the outer 2% at each end."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    least, low, high, most = np.quantile(values, [0, 0.02, 0.98, 1])
    if low == high:
        low, high = least, most
    fence = 0.5 * (high - low)
    low = least if least >= low - fence else low
    high = most if most <= high + fence else high
    if center is None:
        return float(low), float(high)
    reach = float(max(abs(low - center), abs(high - center)))
    return center - reach, center + reach


def map_values(
    geometry: gpd.GeoSeries,
    values: Any,
    *,
    label: str,
    title: str = "",
    center: float | None = None,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Colour each row by a number; missing values are grey.

    Parameters
    ----------
    geometry : GeoSeries of length n
    values : array-like of shape (n,)
    label : str
        The caption of the colour bar.
    title : str
    center : float, optional
        The middle of a diverging scale. Without it the scale is sequential.
    limits : pair of float, optional
        The ends of the scale. By default outliers lie beyond them.
    log : bool, default=False
        Whether the scale is logarithmic, for ratios.
    ax : Axes, optional
    """
    ax = new_axes(ax)
    values = np.ma.masked_invalid(np.asarray(values, dtype=float))
    low, high = limits or robust_limits(values.compressed(), center)
    norm = Normalize(low, high)
    if log and values.max() > 0:
        low, high = np.exp(robust_limits(np.log(values[values > 0].compressed())))
        norm = LogNorm(low, high, clip=True)
    beyond = (
        np.any(values < low * (1 - 1e-9 * log)),
        np.any(values > high * (1 + 1e-9 * log)),
    )
    extend = ("neither", "min", "max", "both")[bool(beyond[0]) + 2 * bool(beyond[1])]
    cmap = plt.get_cmap("viridis" if center is None else "coolwarm")
    scale = ScalarMappable(norm, cmap.with_extremes(bad=BACKGROUND))
    # The colour bar widens the range of constant values, so it comes first.
    ax.figure.colorbar(scale, ax=ax, label=plain(label), shrink=0.7, extend=extend)
    draw_rows(geometry, scale.to_rgba(values), ax, title)
    return ax


def label_point(shape: shapely.Geometry) -> tuple[float, float]:
    """Return a point well inside the largest part of a shape."""
    part = max(shapely.get_parts(shape), key=lambda piece: piece.area)
    if part.area:
        part = shapely.maximum_inscribed_circle(part, part.length / 500)
    x, y = shapely.get_coordinates(part)[0]
    return x, y


def side_legend(ax: Axes, handles: list[Patch]) -> None:
    """List up to 48 colours beside the axes."""
    if handles:
        ax.legend(
            handles=handles[:48],
            ncols=1 + (len(handles) > 24),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize="small",
        )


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
    geometry : GeoSeries of length n
    codes : array-like of shape (n,)
        Positions in ``names``, or -1 for grey.
    names : sequence of str
    colors : sequence of colours, optional
    title : str
    ax : Axes, optional
    """
    ax = new_axes(ax)
    colors = category_colors(len(names)) if colors is None else colors
    palette = to_rgba_array([*colors, BACKGROUND])
    draw_rows(geometry, palette[np.asarray(codes)], ax, title)
    handles = [
        Patch(color=color, label=plain(name))
        for color, name in zip(colors, names, strict=True)
    ]
    side_legend(ax, handles)
    return ax


def map_districts(
    geometry: gpd.GeoSeries,
    *,
    names: Sequence[str],
    ranked: bool = False,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Colour a few areas, and write its position on the largest part of each.

    Parameters
    ----------
    geometry : GeoSeries of length n
    names : sequence of n str
        The legend's entries.
    ranked : bool, default=False
        Whether the areas are in falling order, which the colours then follow.
    title : str
    ax : Axes, optional
    """
    count = len(geometry)
    ramp = list(plt.get_cmap("RdYlBu")(np.linspace(0.05, 0.95, count)))
    colors = ramp if ranked else category_colors(count)
    ax = map_categories(
        geometry, np.arange(count), names=names, colors=colors, title=title, ax=ax
    )
    ax.collections[-1].set(edgecolor="#444444", linewidth=0.3)
    halo = [withStroke(linewidth=2, foreground="white")]
    for position, shape in enumerate(unwrapped(geometry, geometry)):
        if not shape.is_empty:
            middle = label_point(shape)
            ax.annotate(
                str(position), middle, ha="center", va="center", path_effects=halo
            )
    return ax
