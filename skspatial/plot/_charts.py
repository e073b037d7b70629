"""Charts that are not maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from skspatial.plot._figures import new_axes, pair_of_axes, plain, side_legend, swatches
from skspatial.plot._maps import BACKGROUND, category_colors

_MOST_NAMED_ZONES = 100
_LONGEST_NAME = 24
_MIXED_COLOR = "#888888"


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
        For each eigenvector: its eigenvalue, the residual's coordinate, and its block,
        which is -1 (low), 0 (dropped) or 1 (high).
    power : DataFrame
        A column per test, indexed by the SAR parameter.
    title : str
        The caption of the left panel.
    axes : pair of Axes, optional
        Where to draw. The default is a new figure.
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


def _shortened(name: Any) -> str:
    """Drop the middle of a long name, since names often differ only at their ends."""
    text = str(name)
    if len(text) <= _LONGEST_NAME:
        return text
    half = _LONGEST_NAME // 2
    return f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[1 - half :]}"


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
        The zones' names.
    """
    ax = new_axes(ax, (10, 4.5))
    colors = category_colors(labels.max() + 1)
    # A node has its submarket's colour, unless it joins several.
    node_colors = [colors[label] for label in labels]
    node_labels = list(labels)
    for first, second in linkage[:, :2].astype(int):
        if node_labels[first] == node_labels[second]:
            node_labels.append(node_labels[first])
            node_colors.append(node_colors[first])
        else:
            node_labels.append(None)
            node_colors.append(_MIXED_COLOR)
    texts = [plain(_shortened(name)) for name in names]
    are_short = max(map(len, texts)) <= 3
    hierarchy.dendrogram(
        linkage,
        ax=ax,
        labels=texts,
        no_labels=len(names) > _MOST_NAMED_ZONES,
        leaf_rotation=None if are_short else 90,
        link_color_func=lambda node: node_colors[node],
    )
    ax.set(
        xlabel="zone", ylabel="Ward distance", title="How zones merge into submarkets"
    )
    entries = [f"submarket {label}" for label in range(len(colors))]
    side_legend(ax, swatches(colors, entries))
    return ax
