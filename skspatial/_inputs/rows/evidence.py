"""Evidence on whether two sets of rows, paired by position, are really the same."""

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial import KDTree

from skspatial._inputs.places.locations import Locations
from skspatial._inputs.places.neighbors import without_diagonal

_SAMPLED_ROWS = 2000
_NEAR, _FAR = 2, 12


def _link_lengths(
    links: sparse.csr_array, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows that have links, and their shortest and mean link."""
    links = without_diagonal(links)
    counts = np.diff(links.indptr)
    rows = np.flatnonzero(counts)
    gaps = points.repeat(counts, 0) - points.take(links.indices, 0)
    lengths = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
    starts = links.indptr[rows]
    shortest = np.minimum.reduceat(lengths, starts)
    return rows, shortest, np.add.reduceat(lengths, starts) / counts[rows]


def mean_link_length(links: sparse.csr_array, locations: Locations) -> float:
    """Return how far the average row is from its neighbours."""
    means = _link_lengths(links, locations.metric())[2]
    return float(means.mean()) if len(means) else np.inf


def links_ignore_locations(
    links: sparse.csr_array, locations: Locations, *, strict: bool
) -> bool:
    """Tell whether many rows are linked to none of the sites nearest to them.

    Weights by distance or contiguity nearly always link a row to one of its two
    nearest sites. Without ``strict``, only wholesale disorder counts.
    """
    points = locations.metric()
    rows, shortest, _ = _link_lengths(links, points)
    step = max(1, len(rows) // _SAMPLED_ROWS)
    rows, shortest = rows[::step], shortest[::step] - locations.tolerance()
    sites = KDTree(
        pd.DataFrame(points).drop_duplicates().to_numpy(), balanced_tree=False
    )
    wanted, counts = points[rows], []
    # Only a row that passes over its nearest sites can pass over more of them.
    for n_sites in (_NEAR, _FAR):
        passes = shortest > 1.001 * sites.query(wanted, [1 + n_sites])[0][:, 0]
        wanted, shortest = wanted[passes], shortest[passes]
        counts.append(len(shortest))
    astray, far = counts
    if not strict:
        return bool(far > 3 + 0.25 * len(rows))
    return bool(astray > 3 + 0.15 * len(rows) or far > 1 + 0.01 * len(rows))


def rows_were_dropped(matrix: sparse.csr_array, locations: Locations) -> bool:
    """Tell whether the last rows fit the end of larger weights, not their own ids."""
    points, n = locations.metric(), len(locations.xy)
    lengths = np.full((2, n), np.nan)
    for reading, part in enumerate((matrix[:n, :n], matrix[-n:, -n:])):
        rows, _, means = _link_lengths(part, points)
        lengths[reading, rows] = means
    gain = np.nan_to_num(lengths[0] - lengths[1])
    votes = np.sign(gain) * (np.abs(gain) > locations.tolerance())
    # Count from the end, where every dropped row has had its effect.
    lead, voters = np.cumsum(votes[::-1]), np.cumsum(votes[::-1] != 0)
    return bool((lead > 3.2 * np.sqrt(voters)).any())


def reordered_columns(known: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """Name the table's columns that hold a known column's values in another order.

    A column of the same name counts even if it was transformed, as by a logarithm.
    One varied column in the right order settles the matter, and none is named.
    """
    odd = []
    ordered = [np.sort(column.to_numpy()) for _, column in known.items()]
    for name, column in table.items():
        values = column.to_numpy()
        ascending = np.sort(values)
        n_distinct = 1 + np.count_nonzero(np.diff(ascending))
        varied = n_distinct >= min(10, len(values))
        for (label, other), theirs in zip(known.items(), ordered, strict=True):
            named = isinstance(name, str) and name == label
            same = np.allclose(ascending, theirs, rtol=1e-6, atol=0)
            if n_distinct == 1 or theirs[0] == theirs[-1] or not (named or same):
                continue
            agreement = abs(stats.spearmanr(values, other).statistic)
            if agreement > 1 - 1e-9:
                if varied:
                    return []
            elif (same and (named or varied)) or (named and agreement < 0.7):
                odd.append(str(name))
    return list(dict.fromkeys(odd))
