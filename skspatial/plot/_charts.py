"""Charts that are not maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.cluster import hierarchy

from skspatial.plot._maps import (
    BACKGROUND,
    category_colors,
    new_axes,
    pair_of_axes,
    plain,
    side_legend,
)


def plot_spectrum(
    eigenvalues: np.ndarray,
    filtered: np.ndarray,
    blocks: np.ndarray,
    power: pd.DataFrame,
    *,
    title: str,
    axes: Any = None,
) -> tuple[Axes, Axes]:
    """Draw a filtered series beside power curves.

    Parameters
    ----------
    eigenvalues, filtered, blocks : ndarray of shape (n,)
        Blocks are -1 (low), 0 (dropped) or 1 (high).
    power : DataFrame
        A column per test, indexed by the SAR parameter.
    title : str
    axes : pair of Axes, optional
    """
    left, right = pair_of_axes(axes, (10, 4))
    styles = {
        -1: ("low block", "C0"),
        0: ("dropped", BACKGROUND),
        1: ("high block", "C3"),
    }
    for block, (label, color) in styles.items():
        chosen = blocks == block
        left.scatter(eigenvalues[chosen], filtered[chosen], 20, color, label=label)
    left.axhline(0, color="k", linewidth=0.5)
    left.set(
        xlabel="eigenvalue of the weights", ylabel="filtered residual", title=title
    )
    left.legend()
    for name, curve in power.items():
        right.plot(curve.index, curve, label=name)
    right.axhline(0.05, color="k", linewidth=0.5)
    right.set(
        xlabel="SAR parameter", ylabel="chance of rejecting at 5%", ylim=(0, 1.02)
    )
    right.set_title("What this map can detect")
    right.legend()
    return left, right


def plot_dendrogram(
    linkage: np.ndarray,
    labels: np.ndarray,
    names: Sequence[Any],
    ax: Axes | None = None,
) -> Axes:
    """Draw a tree of zones, coloured by submarket.

    Parameters
    ----------
    linkage : ndarray of shape (n - 1, 4)
        In SciPy's format.
    labels : ndarray of shape (n,)
        Each zone's submarket.
    names : sequence of length n
    ax : Axes, optional
    """
    ax = new_axes(ax, (10, 4.5))
    colors, owner = category_colors(labels.max() + 1), list(labels)
    for first, second in linkage[:, :2].astype(int):
        owner.append(owner[first] if owner[first] == owner[second] else -1)
    hierarchy.dendrogram(
        linkage,
        ax=ax,
        labels=[plain(name) for name in names],
        no_labels=len(names) > 100,
        link_color_func=lambda node: [*colors, "#888888"][owner[node]],
    )
    ax.set(
        xlabel="zone", ylabel="Ward distance", title="How zones merge into submarkets"
    )
    handles = [Patch(color=c, label=f"submarket {i}") for i, c in enumerate(colors)]
    side_legend(ax, handles)
    return ax
