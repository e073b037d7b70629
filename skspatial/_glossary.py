"""The parameters that mean the same everywhere, described once.

``complete_docstrings`` adds these entries to any docstring that does not have its own.
"""

import inspect
import re
from typing import Any

_ENTRIES = """
X : GeoDataFrame, DataFrame or array-like of shape (n_samples, n_features)
    The features and the locations, and any columns that the parameters name.
y : array-like of shape (n_samples,)
    The response, such as log price.
geometry : GeoSeries or array-like of shape (n_samples, 2), optional
    The locations, if X does not hold them.
input_features : array-like of str, optional
    Names for the columns of X, in place of those seen in ``fit``.
ax : Axes, optional
    Where to draw. The default is a new figure.
places : array-like of shape (n_samples,), optional
    A label for each training row, such as its suburb, by which areas are named.
w : W, Graph, matrix, Neighbors, int or str, optional
    The weights, or a rule for them, such as a count of nearest rows or "queen". The
    default is "queen" for polygons that touch, and otherwise 5.
row_standardize : bool, default=True
    Whether each row's weights are scaled to sum to one. A row with no neighbours
    then takes the average lag.
prediction : {"neighbors", "reduced"}, default="neighbors"
    Whether predictions lag the training rows' observed y, or its expectation.
precision : array-like of shape (n_samples,), optional
    Positive weights, proportional to the inverse variance of each row's error.
passthrough : bool or "all", default=False
    Whether ``transform`` puts the features before its own columns. "all" gives a
    GeoDataFrame, so that a spatial model can follow in a pipeline.
coords : pair of str or int, optional
    The columns of X that hold x and y.
crs : str or CRS, optional
    The CRS of locations that carry none.
n_jobs : int, default=-1
    The number of joblib workers. It changes no result.
verbose : bool, default=False
    Whether to show progress.
"""
_HEADING = "Parameters\n----------\n"


def _by_name(entries: str) -> dict[str, str]:
    found = re.findall(r"^\S.*(?:\n    .*)+", entries, re.MULTILINE)
    return {entry.split()[0].strip("*,"): entry for entry in found}


def _complete(thing: Any, names: list[str]) -> None:
    summary, _, rest = inspect.cleandoc(thing.__doc__).partition(_HEADING)
    if not rest:
        summary, *later = re.split(r"\n\n(?=[\w ]+\n---)", summary, maxsplit=1)
        rest = "\n\n".join(["", *later])
    own, _, later_sections = rest.partition("\n\n")
    entries = _by_name(_ENTRIES) | _by_name(own)
    listed = "\n".join(entries[name] for name in names if name in entries)
    if listed:
        parts = summary.rstrip(), _HEADING + listed, later_sections
        thing.__doc__ = "\n\n".join(parts).rstrip()


def complete_docstrings(public: Any) -> None:
    """Complete the docstring of a function, or those of a class and of its methods."""
    things = [public]
    if inspect.isclass(public):
        methods = inspect.getmembers(public, inspect.isfunction)
        things += [method for name, method in methods if not name.startswith("_")]
    for thing in things:
        if thing.__doc__ and thing.__module__.startswith("skspatial"):
            _complete(thing, list(inspect.signature(thing).parameters))
