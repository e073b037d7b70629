"""The slope statistic: the robust mean's, on scores times a lever.

A row's *lever* is how far its x lies from its neighbours', and is the same in every
draw. Its score is measured from its neighbours' too, so a shifted district leaves the
product alone. What the very nearest rows still share, as under spatial dependence, is
regressed out. x has a curve in the design, or a bend would pass for another slope
wherever x is high.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from skspatial._inputs import FittedModel
from skspatial._numerics.curves import bend_values, make_curve
from skspatial._numerics.projection import with_constant
from skspatial._runtime.shared import Shared
from skspatial.scan._kernels.nearby import neighbor_means
from skspatial.scan._search.settings import Settings
from skspatial.scan._statistics import fitting, robust
from skspatial.scan._statistics.base import CONSTANT, Data, Words, inside_and_outside
from skspatial.scan._statistics.robust import RobustMean, RobustSample
from skspatial.scan._windows import Windows

_NEAR = 20
_NEAREST = 5
_COLOUR = "effect: the slope, less that of the other rows"


def _less_local_mean(values: np.ndarray, neighbors: Any) -> np.ndarray:
    return values - neighbor_means(values, neighbors, _NEAR)


@dataclass(frozen=True)
class Slope(RobustMean):
    """Where do the values rise with ``x`` more steeply than elsewhere, or less?

    The levers come from ``own_part``, since neighbours' y in them would count twice.
    """

    x: np.ndarray
    own_part: np.ndarray

    subject = "slope"
    bounds = (np.tanh,)
    words = Words(
        tested=", by robust scores",
        contrast="gap in slopes",
        columns=("slope_inside",),
        colour=_COLOUR,
        colour_of_errors=f"{_COLOUR}\n(blue: model steeper than y, red: flatter)",
    )

    def tested(self, model: FittedModel, precision: np.ndarray | None) -> FittedModel:
        """Add x and its bends to the design."""
        columns = with_constant(self.x[:, None])
        curve = make_curve(self.x, np.ones(len(self.x), dtype=bool))
        if curve is not None:
            columns = np.hstack([columns, bend_values(curve, self.x)])
        if model.design is None:
            return super().tested(replace(model, design=columns), precision)
        model = super().tested(model, precision)
        assert model.design is not None
        return replace(model, design=np.hstack([model.design, model.whiten(columns)]))

    def limited(self, settings: Settings) -> Settings:
        """Skip windows narrower than a lever, in which a step passes for a slope."""
        least = min(_NEAR, settings.largest(len(self.x)) // 2)
        return replace(settings, smallest=max(settings.smallest, least))

    def prepare(
        self, data: Data, windows: Windows, n_jobs: int | None, shared: Shared | None
    ) -> Data:
        """Find the neighbours, and the levers among them."""
        data = super().prepare(data, windows, n_jobs, shared)
        gaps = _less_local_mean(self.own_part[None] / self.x.std(), data.neighbors)
        squares = neighbor_means(gaps**2, data.neighbors, robust.AROUND)
        squares += fitting.SHARE_OF_ALL * np.mean(gaps**2) + CONSTANT
        (levers,) = _less_local_mean(np.tanh(gaps / np.sqrt(squares)), data.neighbors)
        return replace(data, levers=levers)

    def scores(self, bounded: np.ndarray, sample: RobustSample) -> np.ndarray:
        """Multiply each row's gap from its neighbours by its lever."""
        scores = sample.projection.residuals(bounded)
        level = neighbor_means(scores, sample.neighbors, _NEAR)
        gaps = scores - level
        shared = neighbor_means(scores, sample.neighbors, _NEAREST) - level
        slopes = np.vecdot(gaps, shared) / (np.vecdot(shared, shared) + CONSTANT)
        gaps -= slopes[:, None] * shared
        # Where a level steps, a few gaps are far larger than the noise about them.
        return np.tanh(robust.evened(gaps, sample) / 2) * sample.levers

    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Return the slope whose removal would give a window the others' scores."""
        x = self.x[sample.rows]
        tilt = inside * (x - x[inside].mean()) / sample.y_units

        def gap_left(slope: float) -> float:
            (scores,) = sample.score((sample.errors - slope * tilt)[None])
            return scores[0, inside].mean() - scores[0, ~inside].mean()

        gap = gap_left(0)
        if not tilt.any():  # its levers come from the rows about it
            return 0.0
        reach = np.copysign(sample.errors.std() / tilt[inside].std(), gap)
        for _ in range(10):
            if gap_left(reach) * gap < 0:
                return optimize.brentq(gap_left, 0, reach, xtol=1e-4 * abs(reach))
            reach *= 2
        return float(reach)

    def _slope(self, values: np.ndarray, rows: np.ndarray) -> float:
        x = self.x[rows] - self.x[rows].mean()
        return float(x @ values[rows] / (x @ x or np.inf))

    def levels(self, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
        """Return the slopes."""
        return [self._slope(values, part) for part in parts]

    def columns(
        self, values: np.ndarray, members: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the slopes of least squares."""
        rows = np.arange(len(values))
        return inside_and_outside("slope", partial(self._slope, values), rows, members)

    def leftover_note(self, values: np.ndarray, left: np.ndarray) -> str:
        """Say nothing of their level."""
        return ""

    def remedy(self, kind_of_errors: str) -> str:
        """Say nothing of dependence, which imitates no slope."""
        return ""
