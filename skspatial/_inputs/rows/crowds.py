"""Deal out the rows of a crowded site, such as the flats of a tower.

The deal goes by the rows' places and features, and never by their y. Only rows that
agree in all of those are dealt in the order that they came in.
"""

import numpy as np
import pandas as pd

from skspatial._inputs.rule import Neighbors, as_neighbors
from skspatial._inputs.tables.table import Table

# Weights that are chosen for the user link a row to about so many at its site, at most.
MOST_PER_SITE = 50


def rows_at_site(table: Table) -> np.ndarray:
    """Count, for each row, the rows at its location."""
    sites = table.located("Neighbors").site_codes()
    return np.bincount(sites)[sites]


def with_teams(rule: int | Neighbors, table: Table) -> int | Neighbors:
    """Return a rule for the nearest rows, with ``max_per_site`` if that is needed."""
    teamed = as_neighbors(rule)
    most = max(MOST_PER_SITE, 2 * (teamed.k or 0) + 2)
    if rows_at_site(table).max() <= most:
        return rule
    return teamed.set_params(max_per_site=most)


def _in_order(table: Table) -> np.ndarray:
    """Sort the rows by site and features."""
    features = [np.nan_to_num(values) for values in table.comparable().values()]
    # Labels become their hashes, so the columns with more values decide first.
    features.sort(key=lambda values: len(pd.unique(values)))
    return np.lexsort([*features, *table.located("Neighbors").xy.T])


def deal_teams(table: Table, most: int) -> np.ndarray:
    """Number each row's team at its site. Teams are even, and have at most so many."""
    order = np.random.default_rng(0).permutation(_in_order(table))
    sites = table.located("Neighbors").site_codes()[order]
    turns = np.empty(len(table), dtype=int)
    turns[order] = pd.Series(sites).groupby(sites).cumcount()
    n_teams = np.ceil(rows_at_site(table) / most).astype(int)
    return turns % n_teams
