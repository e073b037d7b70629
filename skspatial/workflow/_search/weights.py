"""The weights that a search chooses among."""

from typing import Any

from skspatial._inputs import Neighbors, rule_columns

# "auto" tries these counts, each with and without inverse distance. The first is what
# a model without neighbours is tested with.
_COUNTS = (5, 10, 20)
# With fewer rows for each neighbour, a row's neighbours would be much of the map.
_ROWS_PER_NEIGHBOR = 10


def is_auto(w: Any) -> bool:
    """Tell whether the search is to make its own weights."""
    return isinstance(w, str) and w == "auto"


def given_weights(w: Any) -> list[Any]:
    """Return the parameter ``w`` as a list, if their likelihoods can be compared."""
    weights = list(w) if isinstance(w, list | tuple) else [w]
    if not weights:
        raise ValueError("w is an empty list. Pass weights, or a rule such as w=5.")
    if len(weights) > 1 and any(map(is_auto, weights)):
        raise ValueError("w='auto' cannot be one of a list. List rules or weights.")
    if any(rule_columns(other) != rule_columns(weights[0]) for other in weights):
        raise ValueError(
            "The weights in w differ in before or exclude, so their likelihoods "
            "cannot be compared. Give them all the same, or compare by "
            "cross-validation."
        )
    return weights


def automatic_weights(n_rows: int) -> list[Any]:
    """Return the rules that "auto" compares, from few neighbours to many."""
    weights: list[Any] = []
    for count in _COUNTS:
        if not weights or n_rows >= _ROWS_PER_NEIGHBOR * count:
            weights += [count, Neighbors(count, power=1)]
    return weights
