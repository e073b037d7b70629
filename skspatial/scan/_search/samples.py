"""What the search asks of a statistic: terms, draws of their null, and a ratio.

A ratio's *limits* bound the sums within which a window scores below a given level.
Window sizes are grouped into segments. The pairs (size, sum) that score below a level
form a convex set for every statistic, so a bound that holds at both ends of a segment
holds throughout. In an array of limits, the last axis is (lower, upper).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from skspatial.scan._kernels import permute
from skspatial.scan._kernels.lanes import LANES
from skspatial.scan._kernels.permute import Draws
from skspatial.scan._kernels.scores import FIRST_LEVEL, LEVEL_RATIO, N_LEVELS, Scoring
from skspatial.scan._search.settings import SMALL_SIZES, Settings

LEVELS = np.append(0.0, FIRST_LEVEL * LEVEL_RATIO ** np.arange(N_LEVELS - 1))
LOWER = 0
UPPER = 1
# The sweep takes so many entries at a time, so long segments are multiples of it.
STEP = 16


class Ratio(ABC):
    """How a window is scored from its sum of terms, and what the sweep may skip.

    Attributes
    ----------
    kind : int
        The number by which the kernels know this score.
    expected_term : float
        The mean of the terms in the first plane.
    scores_by_limits : bool
        Whether even the observed terms need limits, to spare them logarithms.
    cases, others : float
        The units of a ratio of counts.
    """

    kind: ClassVar[int]
    expected_term: ClassVar[float]
    scores_by_limits: ClassVar[bool]
    cases: float = 0.0
    others: float = 0.0

    @abstractmethod
    def signed_score(self, total: float, weight: float, n: int) -> float:
        """Return a window's log-likelihood ratio, negative if it is low or calm."""

    def segment_length(self, size: int) -> int:
        """Return the length of the segment of sizes that starts after this one."""
        raise NotImplementedError("This ratio's segments do not go by size.")

    def edges(self, largest: int, smallest: int, *, coarse: bool) -> np.ndarray:
        """Return the most rows that a window has at the end of each segment."""
        return segment_edges(self, largest, smallest, coarse=coarse)

    @abstractmethod
    def limits(self, sample: "Sample", edges: np.ndarray, side: int) -> np.ndarray:
        """Return the sums between which no window reaches a level.

        Their shape is (planes, levels, segments, 2).
        """


class Exposure(NamedTuple):
    """What the rows, or the bins, of a scan of counts have in every draw alike.

    Attributes
    ----------
    weights : ndarray
        What each is expected to hold. Over the rows, they average 1.
    at_risk : ndarray
        Their exposure or trials, of which a window holds ``most_at_risk`` at most.
    edges : ndarray of shape (segments + 1,)
        The total weights between the segments.
    """

    weights: np.ndarray
    at_risk: np.ndarray
    most_at_risk: float
    edges: np.ndarray

    def summed(self, bins: np.ndarray) -> "Exposure":
        """Add up the rows, given the bin of each."""
        return self._replace(
            weights=np.bincount(bins, self.weights),
            at_risk=np.bincount(bins, self.at_risk),
        )


@dataclass(frozen=True)
class Sample:
    """Values prepared for a scan. A statistic's own subclass can draw their null.

    Attributes
    ----------
    ratio : Ratio
    observed : ndarray of shape (planes, rows)
        The values' terms and, in a second plane, any precision weights.
    n_deleted : int
        So many more rows were standardised with these, and have been left out since.
    exposure : Exposure or None
        Only for counts.
    small : Sample or None
        Other terms of the same rows. A window of ``SMALL_SIZES`` has the higher of its
        two scores, in every draw too.
    """

    ratio: Ratio
    observed: np.ndarray
    n_deleted: int = 0
    exposure: Exposure | None = None
    small: "Sample | None" = None

    @property
    def n(self) -> int:
        """The number of rows that a window is compared with."""
        return self.observed.shape[1] + self.n_deleted

    @property
    def weights(self) -> np.ndarray:
        """Each row's weight, which is 1 without an exposure or a second plane."""
        if self.exposure is not None:
            return self.exposure.weights
        if len(self.observed) == 2:
            return self.observed[1]
        return np.ones(self.observed.shape[1])

    @cached_property
    def spreads(self) -> np.ndarray:
        """The standard deviation of each plane."""
        return self.observed.std(axis=1)

    @property
    def only_reorders(self) -> bool:
        """Whether every draw has the observed terms, in another order."""
        return False

    def fill_draws(self, terms: np.ndarray) -> np.ndarray | None:
        """Replace uniform numbers, as (draws, planes, rows), by the terms of draws.

        Return those of ``small``, if there are any.
        """
        raise NotImplementedError("This sample can be scored, but has no null.")

    def among(self, chosen: np.ndarray) -> "Sample":
        """Return some of the rows, as they were standardised with all the others.

        They can be scored, but not permuted.
        """
        observed = np.ascontiguousarray(self.observed[:, chosen])
        exposure = self.exposure
        if exposure is not None:
            exposure = exposure._replace(
                weights=exposure.weights[chosen], at_risk=exposure.at_risk[chosen]
            )
        small = None if self.small is None else self.small.among(chosen)
        return Sample(self.ratio, observed, self.n - observed.shape[1], exposure, small)

    def deciding(self, inside: np.ndarray) -> "Sample":
        """Return this sample, or ``small`` if that scores the marked rows higher."""
        if self.small is None or int(inside.sum()) not in SMALL_SIZES:
            return self
        return max(self, self.small, key=lambda own: abs(own.observed[0, inside].sum()))


def signed_score(sample: Sample, inside: np.ndarray) -> float:
    """Return the score of the marked rows, negative if they are low or calm."""
    sample = sample.deciding(inside)
    total = float(sample.observed[0, inside].sum())
    weight = float(sample.weights[inside].sum())
    if not 0 < weight < sample.n:
        return 0.0
    return sample.ratio.signed_score(total, weight, sample.n)


def draw(
    sample: Sample, seed: int, start: int, count: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the terms of permutations as (count, planes, n), and any of ``small``.

    Permutation number p is the same whatever ``start`` and ``count`` include it.
    """
    planes, n = sample.observed.shape
    generator = np.random.Generator(np.random.PCG64(seed).advance(start * planes * n))
    terms = generator.random((count, planes, n))
    small_terms = sample.fill_draws(terms)
    return terms, small_terms


def round_draws(
    sample: Sample, terms: np.ndarray, bin_sizes: np.ndarray, largest: int
) -> Draws:
    """Round terms less their expectations, for windows of up to ``largest`` rows.

    ``bin_sizes`` is empty if the terms are those of single rows.
    """
    count, n_planes, n_bins = terms.shape
    n = sample.observed.shape[1]
    single_rows = len(bin_sizes) == 0
    sizes = np.ones(n_bins) if single_rows else bin_sizes
    distinct = terms[:1] if single_rows and sample.only_reorders else terms
    k = min(largest, n / 2)  # the size whose sums vary most

    n_blocks = math.ceil(count / LANES)
    blocks = np.empty((n_blocks, n_planes, n_bins, LANES), dtype=np.int16)
    rounding = np.empty((n_blocks, n_planes, 3))
    for plane in range(n_planes):
        is_weights = plane == 1  # which average 1
        expected = sizes if is_weights else sizes * sample.ratio.expected_term
        peak = permute.greatest_deviation(distinct, plane, expected)
        # Make room for all but the rarest sums, and beyond it for one more value, so
        # that no step jumps from one limit round to the other.
        room = peak + 5 * sample.spreads[plane] * math.sqrt(k * (n - k) / n)
        scale = 32000 / max(room + peak, 1e-6)
        rounding[:, plane, permute.SCALE] = scale
        rounding[:, plane, permute.ROOM] = room * scale
        for block in range(n_blocks):
            own = terms[block * LANES : (block + 1) * LANES]
            error = permute.round_block(
                own, plane, expected, scale, blocks[block, plane]
            )
            rounding[block, plane, permute.ERROR] = error
    return Draws(terms, blocks, rounding)


def segment_edges(
    ratio: Ratio, largest: int, smallest: int = 1, *, coarse: bool = False
) -> np.ndarray:
    """Cut the sizes up to ``largest`` into segments over which a bound changes little.

    Sizes well below ``smallest`` form one segment. ``coarse`` ones suit cells.
    """
    edges = [0]
    if smallest > 2 * STEP:
        edges.append(min((smallest - 1) // STEP * STEP, largest))
    while edges[-1] < largest:
        size = edges[-1]
        length = ratio.segment_length(size)
        if coarse:
            length = max(length, size // 8)
        edges.append(min(largest, size + length))
    return np.array(edges, dtype=np.int64)


def tighter(first: np.ndarray, last: np.ndarray, side: int) -> np.ndarray:
    """Combine the limits at a segment's ends, and lift that of a side not scanned."""
    lower = np.maximum(first[..., LOWER], last[..., LOWER])
    upper = np.minimum(first[..., UPPER], last[..., UPPER])
    if side > 0:
        lower[:] = -np.inf
    elif side < 0:
        upper[:] = np.inf
    return np.stack([lower, upper], axis=-1)


def make_scoring(
    sample: Sample,
    settings: Settings,
    least: int,
    most: int,
    *,
    coarse: bool,
    permuted: bool,
) -> Scoring:
    """Return what the kernels need to score windows of ``least`` to ``most`` rows.

    Most ratios need segments and limits only if the sample will be ``permuted``.
    """
    ratio = sample.ratio
    least = max(least, settings.smallest)
    if permuted or ratio.scores_by_limits:
        edges = ratio.edges(most, least, coarse=coarse)
        limits = ratio.limits(sample, edges, settings.side)
    else:
        edges = np.array([0, most], dtype=np.int64)
        limits = np.empty((0, N_LEVELS, 1, 2))
    return Scoring(
        ratio.kind,
        sample.n,
        least,
        settings.side,
        edges,
        limits,
        ratio.cases,
        ratio.others,
    )
