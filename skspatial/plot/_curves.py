"""The chart of a feature's effect."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skspatial.plot._figures import new_axes, plain

_MOST_TICKS = 300


def plot_curve(
    curve: pd.DataFrame,
    values: np.ndarray,
    *,
    name: str,
    title: str,
    level: float,
    ax: Axes | None = None,
) -> Axes:
    """Draw a curve in its band, above ticks that show where the rows lie.

    Parameters
    ----------
    curve : DataFrame
        ``effect``, ``lower`` and ``upper``, indexed by rising values of the feature.
    values : ndarray of shape (n,)
        The feature in each row. Many rows are thinned to evenly spaced quantiles.
    name, title : str
        The feature's name, and the caption.
    level : float
        The band's confidence level, for the legend.
    """
    ax = new_axes(ax, (7, 4.5))
    (line,) = ax.plot(curve.index, curve["effect"], label="estimate")
    ax.fill_between(
        curve.index,
        curve["lower"],
        curve["upper"],
        color=line.get_color(),
        alpha=0.25,
        linewidth=0,
        label=f"{level:.0%} band",
    )
    shares = np.linspace(0, 1, min(len(values), _MOST_TICKS))
    ticks = np.quantile(values, shares, method="nearest")
    ax.plot(
        ticks,
        np.full(len(ticks), 0.015),
        "|",
        color="k",
        alpha=0.4,
        transform=ax.get_xaxis_transform(),
        label="rows",
    )
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set(
        xlabel=plain(name), ylabel="difference from the average row", title=plain(title)
    )
    ax.legend()
    return ax
