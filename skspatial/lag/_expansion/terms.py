"""The terms in which rho is expanded."""

import re
from collections import Counter
from itertools import combinations_with_replacement
from math import comb
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from skspatial import _inputs as inputs
from skspatial._inputs import Locations, Table, list_some
from skspatial._runtime.memory import check_memory
from skspatial._runtime.warning import warn
from skspatial.lag._core import new_directions


class Term(TypedDict):
    """The product of some numeric indicators, its ``factors``, or else a dummy.

    A dummy has a ``level``: its indicator, its category, and that one's share of rows.
    """

    name: str
    degree: int
    factors: tuple[str, ...]
    level: NotRequired[tuple[str, Any, float]]


class Recipe(TypedDict):
    """How to make the terms of any rows. As a dict, it pickles plainly.

    ``ranges`` has each numeric indicator's least value, greatest value, mean, and
    spread, which is its greatest distance from the mean. ``levels`` has each
    indicator's categories, or None if it is numeric. ``terms`` rise in degree.
    """

    ranges: dict[str, tuple[float, float, float, float]]
    levels: dict[str, list[Any] | None]
    terms: list[Term]


def indicator_frame(
    table: Table, labels: list[Any], names: list[str], train: Locations | None
) -> pd.DataFrame:
    """Return the columns with these labels, renamed, or else the flat coordinates.

    Longitude and latitude are flattened as they were for ``train``, if it is given.
    """
    if labels:
        return table.columns[labels].infer_objects().set_axis(names, axis=1)
    locations = table.located("Without indicators=, a rho that varies")
    return pd.DataFrame(locations.planar(train), columns=["x", "y"])


def _holds_categories(column: pd.Series) -> bool:
    """Tell text from numbers. Decimals in text are left to the reader of numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biuf":
        return False
    text = [value for value in column.unique() if isinstance(value, str)]
    has_decimals = any(re.fullmatch(r"[-+]?\d*[.,]\d+", value) for value in text)
    return bool(text) and not has_decimals


def _levels(column: pd.Series) -> list[Any] | None:
    """Return the categories that a column holds, or None if it is numeric."""
    if not _holds_categories(column):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = column.cat.categories
    else:
        order = sorted(set(inputs.as_labels(column)), key=str)
    _, present = inputs.read_levels(column, order)
    if len(present) > max(2, len(column) // 4):
        raise ValueError(
            f"The indicator {column.name!r} has {len(present)} categories in "
            f"{len(column)} rows. Merge them, or convert the column to numbers."
        )
    return present


def _codes(column: pd.Series, levels: list[Any]) -> np.ndarray:
    """Return each row's position among the levels, or -1."""
    return inputs.find_labels(
        levels, inputs.as_labels(column), f"the indicator {column.name!r}"
    )


def _products(names: list[str], degree: int, interactions: bool) -> list[Term]:
    """List the terms of one degree: the powers, and then any cross terms."""
    products = [(name,) * degree for name in names]
    if interactions:
        for factors in combinations_with_replacement(names, degree):
            if len(set(factors)) > 1:
                products.append(factors)
    terms = []
    for factors in products:
        parts = [
            name if power == 1 else f"{name}^{power}"
            for name, power in Counter(factors).items()
        ]
        terms.append(Term(name="*".join(parts), degree=degree, factors=factors))
    return terms


def _dummies(frame: pd.DataFrame, levels: dict[str, list[Any] | None]) -> list[Term]:
    """List a term of degree 1 for each category after an indicator's first."""
    terms = []
    for name, categories in levels.items():
        if categories is None:
            continue
        codes = _codes(frame[name], categories)
        for code, category in enumerate(categories[1:], start=1):
            level = name, category, float(np.mean(codes == code))
            terms.append(
                Term(name=f"{name}={category}", degree=1, factors=(), level=level)
            )
    return terms


def make_recipe(frame: pd.DataFrame, degree: int, interactions: bool) -> Recipe:
    """List the terms up to a degree, less those that earlier terms already span."""
    levels = {name: _levels(column) for name, column in frame.items()}
    numeric = [name for name in frame if levels[name] is None]
    ranges = {}
    for name, values in zip(numeric, inputs.as_matrix(frame[numeric]).T, strict=True):
        spread = np.abs(values - values.mean()).max()
        if spread == 0:
            spread = 1.0
        ranges[name] = (values.min(), values.max(), values.mean(), spread)
    if interactions:
        n_products = comb(len(numeric) + degree, degree)
    else:
        n_products = len(numeric) * degree
    check_memory(40.0 * len(frame) * n_products, f"degree={degree}", "Lower degree.")

    terms = [Term(name="const", degree=0, factors=())]
    for power in range(1, degree + 1):
        terms += _products(numeric, power, interactions)
        if power == 1:
            terms += _dummies(frame, levels)
    recipe = Recipe(ranges=ranges, levels=levels, terms=terms)
    kept = new_directions(expand(frame, recipe))
    return with_terms(recipe, [terms[position] for position in kept])


def with_terms(recipe: Recipe, terms: list[Term]) -> Recipe:
    """Return the recipe for only some of its terms."""
    return Recipe(ranges=recipe["ranges"], levels=recipe["levels"], terms=terms)


def estimable(recipe: Recipe, frame: pd.DataFrame, modelled: np.ndarray) -> Recipe:
    """Drop the terms that only the rows which are not modelled could estimate."""
    if modelled.all():
        return recipe
    kept = new_directions(expand(frame[modelled], recipe))
    terms = [recipe["terms"][position] for position in kept]
    lost = [term for term in recipe["terms"] if term not in terms]
    lost_indicators = [term["name"] for term in lost if term["degree"] == 1]
    if lost_indicators:
        warn(
            f"{(~modelled).sum()} rows have no earlier neighbour, so they are not "
            f"modelled. Without them the terms {list_some(lost_indicators)} of rho "
            "cannot be estimated, and are left out. If the indicator marks periods, "
            "merge the first period with the next."
        )
    return with_terms(recipe, terms)


def expand(frame: pd.DataFrame, recipe: Recipe) -> np.ndarray:
    """Return the terms, divided by ``term_units``.

    Numeric indicators stay within their training range. A row of an unseen category
    takes each dummy's training share, which gives it the average rho.
    """
    scaled = {}
    for name, (low, high, mean, spread) in recipe["ranges"].items():
        values = inputs.as_matrix(frame[name].to_frame())[:, 0]
        scaled[name] = (np.clip(values, low, high) - mean) / spread
    codes = {}
    for name, levels in recipe["levels"].items():
        if levels is None:
            continue
        codes[name] = _codes(frame[name], levels)
        unseen = frame[name][codes[name] < 0]
        if len(unseen):
            warn(
                f"The indicator {name!r} has categories that the fit did not see "
                f"({list_some(unseen.unique())}). They take the average rho."
            )

    columns = np.ones((len(frame), len(recipe["terms"])))
    for position, term in enumerate(recipe["terms"]):
        for name in term["factors"]:
            columns[:, position] *= scaled[name]
        if "level" in term:
            name, category, share = term["level"]
            categories = recipe["levels"][name] or []
            is_own = codes[name] == categories.index(category)
            columns[:, position] = np.where(codes[name] < 0, share, is_own)
    return columns


def term_units(recipe: Recipe) -> np.ndarray:
    """Return what ``expand`` divides each term by, to keep it between -1 and 1."""
    spreads = {name: spread for name, (*_, spread) in recipe["ranges"].items()}
    units = np.ones(len(recipe["terms"]))
    for position, term in enumerate(recipe["terms"]):
        for name in term["factors"]:
            units[position] *= spreads[name]
    return units


def n_terms(recipe: Recipe, degree: int) -> int:
    """Count the terms up to a degree."""
    return sum(term["degree"] <= degree for term in recipe["terms"])
