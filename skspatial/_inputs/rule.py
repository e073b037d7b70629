"""``Neighbors``: a rule for weights, by distance or contiguity, by date and by group.

Pickles name this module. ``weights.rules`` applies the rule.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from sklearn.base import BaseEstimator

from skspatial._stored import Stored


@dataclass(eq=False, repr=False)
class Neighbors(Stored, BaseEstimator):
    """A rule for any ``w=``, which is applied anew in each fit and to new rows.

    Use it where ``w=5`` or ``w="queen"`` does not say enough: for a radius, inverse
    distances, neighbours from the past, or a panel. The columns that it names are not
    features.

    Parameters
    ----------
    k : int, optional
        The number of nearest rows. Rows tied for last place share the weight that is
        left. Without ``radius`` or ``contiguity`` the default is 5.
    radius : float, optional
        The greatest distance, in the coordinates' units (metres for longitude and
        latitude).
    power : float, default=0
        Weights are distance to minus this power. A neighbour at the same place counts
        as half as far as the row's next nearest.
    before : column, optional
        Dates or numbers. Only strictly earlier rows are neighbours. In a lag or error
        model, a row that has none serves as a neighbour only.
    max_age : str, timedelta or float, optional
        How much earlier a neighbour may be, such as "365D"; a number if ``before``
        holds numbers.
    exclude : column, optional
        Rows with equal values here, such as sales of one house, are never neighbours.
        Without it, a prediction goes without the sales at its row's own location, or
        in a large building without the five that are most like the row.
    contiguity : {"queen", "rook", "delaunay"}, optional
        Link the rows that touch, as ``w="queen"`` does, in place of the ``k`` nearest.
        ``radius``, ``before`` and ``exclude`` then remove some of those links.
    within : column, optional
        Only rows with equal values here are neighbours, and the rule is applied to
        each such group by itself. For a panel, name the period.
    max_per_site : int, optional
        Rows at one location are all tied, so their links grow with the square of their
        number. With this, a location that has more rows is dealt at random into teams
        of at most so many, and the rule is applied to each round of teams by itself.
        New rows, and the rest of the map, see the first team. Make it over twice ``k``.

    See Also
    --------
    libpysal.graph.Graph : Fixed weights. Prefer them for links that no rule gives, such
        as travel times. They cannot link a row that they were not built with.

    Examples
    --------
    >>> from skspatial import ExpansionSLM, Neighbors
    >>> from skspatial.datasets import load_baltimore
    >>> houses = load_baltimore()
    >>> model = ExpansionSLM(w=Neighbors(8, power=2), degree=0)
    >>> model.fit(houses[["SQFT", "geometry"]], houses["PRICE"]).converged_
    True
    """

    k: int | None = None
    _: KW_ONLY
    radius: float | None = None
    power: float = 0
    before: Any = None
    max_age: Any = None
    exclude: Any = None
    contiguity: str | None = None
    within: Any = None
    max_per_site: int | None = None


def rule_columns(w: Any) -> dict[str, Any]:
    """Return the columns of X that weights name, by their role."""
    if not isinstance(w, Neighbors):
        return {}
    roles = {"before": w.before, "exclude": w.exclude, "within": w.within}
    return {role: column for role, column in roles.items() if column is not None}


def is_past_only(w: Any) -> bool:
    """Tell whether weights link each row to earlier ones alone."""
    return "before" in rule_columns(w)


def as_neighbors(w: Any) -> Neighbors:
    """Return a copy of any rule, as a ``Neighbors``."""
    if isinstance(w, Neighbors):
        return Neighbors(**w.get_params())
    return Neighbors(contiguity=w) if isinstance(w, str) else Neighbors(int(w))
