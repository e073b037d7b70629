"""Evidence on whether two sets of rows, paired by position, are really the same.

Weights nearly always link rows that lie close together, and a model's variables are
often columns of X. A pairing that breaks either pattern is probably wrong.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial import KDTree

from skspatial._inputs.places.links import without_diagonal
from skspatial._inputs.places.locations import Locations

_SAMPLED_ROWS = 2000
# Sound weights link most rows to one of a few nearest sites, and all to one of many.
_FEW_SITES = 2
_MANY_SITES = 12


class _LinkLengths(NamedTuple):
    """The rows that have links, and the length of each one's shortest and mean link."""

    rows: np.ndarray
    shortest: np.ndarray
    mean: np.ndarray


def _link_lengths(
    links: sparse.csr_array, starts: np.ndarray, ends: np.ndarray
) -> _LinkLengths:
    """Measure links from the points ``starts`` (rows) to ``ends`` (columns)."""
    counts = np.diff(links.indptr)
    rows = np.flatnonzero(counts)
    steps = starts.repeat(counts, axis=0) - ends.take(links.indices, axis=0)
    lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
    first_links = links.indptr[rows]
    shortest = np.minimum.reduceat(lengths, first_links)
    mean = np.add.reduceat(lengths, first_links) / counts[rows]
    return _LinkLengths(rows, shortest, mean)


def _lengths_among(links: sparse.csr_array, points: np.ndarray) -> _LinkLengths:
    """Measure the links of square weights."""
    return _link_lengths(without_diagonal(links), points, points)


def _skips_sites(
    sites: KDTree, points: np.ndarray, shortest: np.ndarray, count: int
) -> np.ndarray:
    """Mark the points whose shortest link passes over ``count`` other sites."""
    distances, _ = sites.query(points, [1 + count])
    return shortest > 1.001 * distances[:, 0]


def links_ignore_locations(
    links: sparse.csr_array, locations: Locations, *, strict: bool
) -> bool:
    """Tell whether many rows are linked to none of the sites nearest to them.

    Weights by distance or contiguity nearly always link a row to one of its two
    nearest sites. Without ``strict``, only wholesale disorder counts.
    """
    points = locations.metric()
    distinct = pd.DataFrame(points).drop_duplicates().to_numpy()
    sites = KDTree(distinct, balanced_tree=False)
    lengths = _lengths_among(links, points)
    step = max(1, len(lengths.rows) // _SAMPLED_ROWS)
    sample = points[lengths.rows[::step]]
    shortest = lengths.shortest[::step] - locations.tolerance()

    skips_few = _skips_sites(sites, sample, shortest, _FEW_SITES)
    # Only a row that passes over a few sites can pass over many.
    skips_many = _skips_sites(
        sites, sample[skips_few], shortest[skips_few], _MANY_SITES
    )
    n = len(sample)
    if not strict:
        return bool(skips_many.sum() > 3 + 0.25 * n)
    return bool(skips_few.sum() > 3 + 0.15 * n or skips_many.sum() > 1 + 0.01 * n)


def linked_far_away(
    links: sparse.csr_array, new: Locations, fitted: sparse.csr_array, train: Locations
) -> np.ndarray:
    """Mark the new rows whose ``links`` to training rows seem to be another row's.

    Even the shortest passes over many training rows, and is long for ``fitted`` links.
    """
    points = new.metric()
    tree = train.tree()
    lengths = _link_lengths(links, points, tree.data)
    odd = _skips_sites(tree, points[lengths.rows], lengths.shortest, _MANY_SITES)
    if odd.any():
        usual = _lengths_among(fitted, train.metric()).mean.mean()
        odd &= lengths.shortest > 2 * usual
    marks = np.zeros(len(points), dtype=bool)
    marks[lengths.rows[odd]] = True
    return marks


def _mean_length_by_row(links: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Return each row's mean link, or NaN for an island."""
    lengths = _lengths_among(links, points)
    means = np.full(len(points), np.nan)
    means[lengths.rows] = lengths.mean
    return means


def rows_were_dropped(matrix: sparse.csr_array, locations: Locations) -> bool:
    """Tell whether the last rows fit the end of larger weights, not their own ids.

    That is what dropping some rows and renumbering the rest does. Each row votes for
    the reading that gives it shorter links, and a sign test counts the votes.
    """
    points = locations.metric()
    n = len(points)
    from_start = _mean_length_by_row(matrix[:n, :n], points)
    from_end = _mean_length_by_row(matrix[-n:, -n:], points)
    gain = np.nan_to_num(from_start - from_end)
    votes = np.where(np.abs(gain) > locations.tolerance(), np.sign(gain), 0)
    # Count from the end, where every dropped row has had its effect.
    lead = np.cumsum(votes[::-1])
    n_votes = np.cumsum(votes[::-1] != 0)
    return bool((lead > 3.2 * np.sqrt(n_votes)).any())


def reordered_columns(known: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """Name the table's columns that hold a known column's values in another order.

    A column of the same name counts even if it was transformed, as by a logarithm.
    One varied column in the right order settles the matter, and none is named.
    """
    references = [
        (label, column, np.sort(column.to_numpy())) for label, column in known.items()
    ]
    reordered = []
    for name, column in table.items():
        values = column.to_numpy()
        ascending = np.sort(values)
        n_distinct = 1 + np.count_nonzero(np.diff(ascending))
        if n_distinct == 1:
            continue
        varied = n_distinct >= min(10, len(values))
        for label, reference, reference_ascending in references:
            if reference_ascending[0] == reference_ascending[-1]:
                continue
            same_name = isinstance(name, str) and name == label
            same_values = np.allclose(ascending, reference_ascending, rtol=1e-6, atol=0)
            if not (same_name or same_values):
                continue
            agreement = abs(stats.spearmanr(values, reference).statistic)
            if agreement > 1 - 1e-9:
                if varied:
                    return []
                continue
            # Two dummies can hold the same values by chance.
            shuffled_copy = same_values and (same_name or varied)
            unrelated_namesake = same_name and agreement < 0.7
            if shuffled_copy or unrelated_namesake:
                reordered.append(str(name))
    return list(dict.fromkeys(reordered))
