"""Figures, captions and legends that a plain ``savefig`` shows whole."""

import math
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

_MOST_LAYOUT_PASSES = 6
_MOST_IN_LEGEND = 48
_LINES_IN_A_COLUMN = 24
# The inches that a legend leaves for the axes beside it, and for the captions above and
# below it.
_ROOM_BESIDE_LEGEND = 6.5
_ROOM_AROUND_LEGEND = 1.0


def _shows_everything(figure: Figure) -> bool:
    drawn = figure.get_tightbbox()
    page = figure.bbox_inches
    return page.contains(*drawn.min) and page.contains(*drawn.max)


class _RepeatedLayout(ConstrainedLayoutEngine):
    """matplotlib's constrained layout, repeated until nothing lies outside the figure.

    A map keeps its aspect, so it shifts when its margins change, and takes its legend
    and captions along. One pass can then leave them over the edge.
    """

    def execute(self, fig: Figure) -> None:
        # Compressing also centres a narrow map, as its title may need. It is the second
        # choice, since it shortens the colour bar of a wide map.
        compressed = ConstrainedLayoutEngine(compress=True, **self.get())
        for lay_out in (super().execute, compressed.execute):
            for _ in range(_MOST_LAYOUT_PASSES):
                lay_out(fig)
                if _shows_everything(fig):
                    return


def _new_figure(size: tuple[float, float]) -> Figure:
    return plt.figure(figsize=size, layout=_RepeatedLayout())


def new_axes(ax: Axes | None, size: tuple[float, float] = (7.5, 5.5)) -> Axes:
    """Return ``ax``, or the axes of a new figure of this size in inches."""
    return _new_figure(size).add_subplot() if ax is None else ax


def detached_axes(size: tuple[float, float]) -> Axes:
    """Return the axes of a figure that pyplot does not know of, and so never shows."""
    return Figure(figsize=size, layout=_RepeatedLayout()).add_subplot()


def pair_of_axes(axes: Any, size: tuple[float, float]) -> tuple[Axes, Axes]:
    """Return two given axes, or those of a new figure of this size in inches."""
    if axes is None:
        axes = _new_figure(size).subplots(1, 2)
    if np.size(axes) != 2:
        raise ValueError("This plot has two panels. Pass a pair of axes, or none.")
    left, right = np.ravel(axes)
    return left, right


def grid_of_axes(axes: Any, count: int) -> np.ndarray:
    """Return so many given axes, or those of a new figure, in rows of up to three."""
    if axes is None:
        columns = 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        figure = _new_figure((6.5 * columns, 5 * rows))
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    if np.size(axes) != count:
        raise ValueError(f"This plot has {count} panels. Pass as many axes, or none.")
    return np.ravel(axes)


def plain(label: Any, width: int = 56) -> str:
    """Wrap a user's label, and keep matplotlib from reading it as mathematics."""
    lines = [textwrap.fill(line, width) for line in str(label).split("\n")]
    return "\n".join(lines).replace("$", r"\$")


def swatches(colors: Any, names: Any) -> list[Patch]:
    """Return a legend's entry for each colour."""
    return [
        Patch(color=color, label=plain(name, width=40))
        for color, name in zip(colors, names, strict=True)
    ]


def side_legend(ax: Axes, handles: list[Patch]) -> None:
    """List colours beside the axes, and make room for the list."""
    if not handles:
        return
    shown = handles[:_MOST_IN_LEGEND]
    title = None
    if len(shown) < len(handles):
        title = f"The first {len(shown)} of {len(handles)}"
    n_lines = sum(len(str(handle.get_label()).splitlines()) for handle in shown)
    legend = ax.legend(
        handles=shown,
        title=title,
        ncols=1 if n_lines <= _LINES_IN_A_COLUMN else 2,
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        frameon=False,
        fontsize="small",
    )
    _make_room(ax, np.array(legend.get_window_extent().size))


def _make_room(ax: Axes, legend_pixels: np.ndarray) -> None:
    """Enlarge our own figure for a legend, or narrow the axes in the user's."""
    figure: Any = ax.figure.figure  # the whole one, if the axes are in a subfigure
    layout = figure.get_layout_engine()
    if isinstance(layout, _RepeatedLayout):
        room = [_ROOM_BESIDE_LEGEND, _ROOM_AROUND_LEGEND]
        needed = legend_pixels / figure.dpi + room
        figure.set_size_inches(np.maximum(figure.get_size_inches(), needed))
    elif layout is None:
        # As a colour bar does, it takes its room from the axes.
        box = ax.get_position(original=True)
        width = box.width - legend_pixels[0] / ax.figure.bbox.width
        ax.set_position((box.x0, box.y0, max(width, box.width / 4), box.height))
        ax.set_in_layout(True)  # set_position would hide it from tight_layout.
