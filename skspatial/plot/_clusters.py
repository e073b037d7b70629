"""The map of a scan's clusters."""

from typing import Any

import geopandas as gpd
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from skspatial.plot._maps import map_categories, unwrapped


def _significant(clusters: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, list[Any]]:
    """Return the significant clusters and their colours, the strongest darkest."""
    significant = clusters[clusters["significant"]]
    shades = np.linspace(0.85, 0.5, len(significant))
    return significant, [
        colormaps["Reds" if direction == "high" else "Blues"](shade)
        for direction, shade in zip(significant["direction"], shades, strict=True)
    ]


def map_clusters(
    geometry: gpd.GeoSeries,
    labels: np.ndarray,
    clusters: gpd.GeoDataFrame,
    *,
    subject: str,
    title: str,
    ax: Axes | None = None,
) -> Axes:
    """Colour the rows of high clusters red and low ones blue, and outline the windows.

    Parameters
    ----------
    geometry : GeoSeries of length n
    labels : ndarray of shape (n,)
        Each row's cluster, or -1.
    clusters : GeoDataFrame
        A scan's ``to_geodataframe()``.
    subject : str
        What is high or low, for the legend.
    title : str
    ax : Axes, optional
    """
    significant, colors = _significant(clusters)
    names = [
        f"{label}: {row.direction} {subject}, {row.n_obs} rows, p = {row.pvalue:.3g}"
        for label, row in significant.iterrows()
    ]
    if significant.empty:
        title += "\nNone is significant"
        if len(clusters):
            title += f" (dashed: the most likely, p = {clusters['pvalue'].iloc[0]:.2g})"
    ax = map_categories(
        geometry, labels, names=names, colors=colors, title=title, ax=ax
    )
    return outline_clusters(geometry, labels, clusters, ax)


def outline_clusters(
    geometry: gpd.GeoSeries, labels: np.ndarray, clusters: gpd.GeoDataFrame, ax: Axes
) -> Axes:
    """Draw and number the windows on a map. The arguments are ``map_clusters``'."""
    significant, colors = _significant(clusters)
    view, aspect = ax.axis(), ax.get_aspect()
    captions = {"xlabel": ax.get_xlabel(), "ylabel": ax.get_ylabel()}
    windows = unwrapped(clusters.geometry, geometry)
    rims = windows.boundary[windows.geom_type.isin(["Polygon", "MultiPolygon"])]
    for label in rims.index:
        style = (
            {"color": colors[label]} if colors else {"color": "k", "linestyle": "--"}
        )
        rims.loc[[label]].plot(ax=ax, linewidth=1.5, aspect=None, **style)
    points = unwrapped(geometry, geometry).representative_point()
    for label in significant.index[:24]:
        members = points[labels == label]
        ax.annotate(
            str(label),
            (members.x.median(), members.y.median()),
            ha="center",
            va="center",
            weight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )
    ax.axis(view)
    ax.set(aspect=aspect, **captions)
    return ax
