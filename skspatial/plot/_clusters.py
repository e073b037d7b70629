"""The map of a scan's clusters."""

from typing import Any

import geopandas as gpd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from skspatial.plot._figures import new_axes, plain
from skspatial.plot._labels import place_labels
from skspatial.plot._maps import BACKGROUND, draw_rows, unwrapped

_RATIOS = "variance", "rate"
_MOST_IN_LEGEND = 40
_LONGEST_NAME = 16
_MOST_IN_TIMELINE = 10


def _written(effect: float, subject: str) -> str:
    """Write an effect, or a ratio from its log2, to two digits of its size."""
    size = abs(effect)
    if subject in _RATIOS:
        size = min(abs(2**effect - 1), 2**effect)
    decimals = max(0, 1 - int(np.floor(np.log10(size or 10))))
    if subject in _RATIOS:
        return f"\N{MULTIPLICATION SIGN}{2**effect:.{min(decimals, 4)}f}"
    return f"{effect:+,.{decimals}f}" if effect else "0"


def _overlay(shapes: gpd.GeoSeries, ax: Axes, **style: Any) -> None:
    """Draw shapes, and leave the map's aspect and captions as they are."""
    kept = {"xlabel": ax.get_xlabel(), "ylabel": ax.get_ylabel()}
    aspect = ax.get_aspect()
    shapes.plot(ax=ax, aspect=None, **style)
    ax.set(aspect=aspect, **kept)


def _names(clusters: gpd.GeoDataFrame) -> list[str]:
    """Name each cluster by its number, and by the first of its places if it has any."""
    names = [str(number) for number in clusters.index]
    for position, places in enumerate(clusters.get("places", [])):
        first = " ".join(places.split(", ")[0].split())
        if len(first) > _LONGEST_NAME:
            first = first[: _LONGEST_NAME - 1] + "\N{HORIZONTAL ELLIPSIS}"
        names[position] = f"{names[position]} ({first})" if first else names[position]
    return names


def _legend(clusters: gpd.GeoDataFrame, colors: Any, subject: str, ax: Axes) -> None:
    handles = []
    shown = clusters.head(_MOST_IN_LEGEND).itertuples()
    for row, color in zip(shown, colors, strict=False):
        rows = "1 row" if row.n_obs == 1 else f"{row.n_obs:,} rows"
        label = f"{row.Index}: {row.direction} {subject}, {rows}, p = {row.pvalue:.3g}"
        handles.append(Patch(facecolor=color, edgecolor="0.3", label=label))
    title = ""
    if len(clusters) > _MOST_IN_LEGEND:
        title = f"The first {_MOST_IN_LEGEND} of {len(clusters)} clusters"
    ax.legend(
        handles=handles,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.5 if ax.get_xlabel() else 0.8,
        ncols=2 if len(handles) <= 8 else 3,
        columnspacing=1,
        handlelength=1.2,
        frameon=False,
        fontsize=8 if len(handles) <= 8 else 7,
        title_fontsize=8,
    )


def _timeline(
    clusters: gpd.GeoDataFrame, colors: Any, spans: np.ndarray, ax: Axes
) -> None:
    """Draw a bar for each of the leading clusters, below the map."""
    shown = clusters.head(_MOST_IN_TIMELINE)
    height = 0.06 + 0.032 * len(shown)
    gap = 0.13 if ax.get_xlabel() else 0.03
    chart = ax.inset_axes((0, -gap - height, 1, height))
    has_dates = spans.dtype.kind == "M"
    days = date2num(spans) if has_dates else spans
    start, stop = days[1 : 1 + len(shown)].T
    names = [f"{label}: {row.n_obs:,} rows" for label, row in shown.iterrows()]
    chart.barh(
        range(len(names)),
        stop - start,
        left=start,
        color=colors[: len(shown)],
        edgecolor="0.3",
    )
    chart.set(xlim=days[0], ylim=(len(shown) - 0.4, -0.6), xlabel="when")
    if len(shown) < len(clusters):
        chart.set_xlabel(f"when (the first {len(shown)} clusters)")
    chart.set_yticks(range(len(names)), names)
    chart.tick_params(labelsize=8)
    if has_dates:
        chart.xaxis_date()
        locator = chart.xaxis.get_major_locator()
        chart.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _color_limit(effects: np.ndarray, sizes: Any) -> float:
    """Count each row, which keeps a few tiny, extreme clusters from setting the end."""
    usual, most = np.quantile(np.abs(effects).repeat(sizes), [0.9, 1])
    if usual == 0:
        return 1.15 * most
    return 1.15 * min(most, 2 * usual)


def map_clusters(
    geometry: gpd.GeoSeries,
    labels: np.ndarray,
    clusters: gpd.GeoDataFrame,
    *,
    subject: str,
    title: str,
    label: str = "",
    limit: float | None = None,
    spans: np.ndarray | None = None,
    effects: np.ndarray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Fill each significant cluster by the size of its effect, over the rows in grey.

    Parameters
    ----------
    geometry : GeoSeries of length n
        The rows that were scanned.
    labels : ndarray of shape (n,)
        Each row's cluster, or -1.
    clusters : GeoDataFrame
        A scan's ``to_geodataframe("footprint")``, or its windows. A column ``places``
        gives the labels their names.
    subject : {"mean", "variance", "slope", "rate"}
        What the scan tested.
    title : str
        The title of the map.
    label : str
        The caption of the colour bar.
    limit : float, optional
        The end of the colour scale.
    spans : ndarray of shape (1 + n_clusters, 2), optional
        The start and stop of the calendar and then of each cluster, for a time chart.
    effects : ndarray of shape (n_clusters,), optional
        What the colours show. The default is ``effect``, or its log2 for a ratio.
    """
    ax = new_axes(ax, (8.5, 7.5 if spans is None else 8.5))
    significant = clusters["significant"].to_numpy()
    shown = clusters[significant]
    if shown.empty:
        title += "\nNone is significant"
        if len(clusters):
            title += f" (dashed: the most likely, p = {clusters['pvalue'].iloc[0]:.2g})"
    shapes = unwrapped(shown.geometry, geometry)
    draw_rows(geometry, BACKGROUND, ax, title, areas=shapes)
    if shown.empty:
        return outline_clusters(geometry, labels, clusters, ax)

    if effects is None:
        effects = clusters["effect"].to_numpy()
        if subject in _RATIOS:
            effects = np.log2(effects.clip(1e-9, 1e9))
    effects = effects[significant]
    high = limit or _color_limit(effects, shown["n_obs"])
    scale = ScalarMappable(Normalize(-high, high), "RdBu_r")
    extend = "both" if np.abs(effects).max() > high else "neither"
    bar = ax.figure.colorbar(
        scale, ax=ax, label=plain(label or subject), shrink=0.7, extend=extend
    )
    if subject in _RATIOS:
        bar.formatter = FuncFormatter(lambda value, _: _written(value, subject))
    colors = scale.to_rgba(effects)
    drawn = np.flatnonzero(~shapes.is_empty)[::-1]  # the strongest on top
    style = {"edgecolor": "0.25", "linewidth": 0.5, "alpha": 0.9, "zorder": 2}
    _overlay(shapes.iloc[drawn], ax, color=colors[drawn], **style)
    if spans is None:
        _legend(shown, colors, subject, ax)
    else:
        _timeline(shown, colors, spans, ax)
    texts = [
        f"{name}: {_written(effect, subject)}"
        for name, effect in zip(_names(shown), effects, strict=True)
    ]
    place_labels(shapes, texts, ax)
    return ax


def outline_clusters(
    geometry: gpd.GeoSeries,
    labels: np.ndarray,
    clusters: gpd.GeoDataFrame,
    ax: Axes,
    *,
    subject: str | None = None,
) -> Axes:
    """Outline and number clusters on a map. The arguments are ``map_clusters``'.

    Red marks a cluster whose ``direction`` is high, and blue one that is low.
    """
    shapes = unwrapped(clusters.geometry, geometry)
    for number, row in clusters[shapes.geom_type.str.endswith("Polygon")].iterrows():
        if not row["significant"]:
            style = {"color": "k", "linestyle": "--"}
        elif row["direction"] == "high":
            style = {"color": "#d7191c"}
        else:
            style = {"color": "#2c9bf0"}
        _overlay(shapes[[number]].boundary, ax, linewidth=0.9, zorder=2, **style)
    shapes = shapes[clusters["significant"]]
    place_labels(shapes, list(map(str, shapes.index)), ax)
    return ax
