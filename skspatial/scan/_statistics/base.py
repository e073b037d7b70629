"""What is scanned, and what every statistic must say about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skspatial._inputs import FittedModel
from skspatial._runtime.shared import Shared
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Periods, Settings
from skspatial.scan._statistics.effects import Bars, corrected_z
from skspatial.scan._windows import Windows

# Values or columns that vary by less than this share of their range are constant.
CONSTANT = 1e-10


@dataclass(frozen=True)
class Data:
    """The values of all the rows, and what is known about them.

    Attributes
    ----------
    values : ndarray of shape (n,)
    precision : ndarray of shape (n,) or None
    design : ndarray of shape (n, p) or None
        The regressors, if the values are residuals.
    periods : Periods or None
    units : ndarray of shape (n,) or None
        Each row's unit in a panel model, which has a level and a variance of its own.
    series : ndarray of shape (n,) or None
        With dates, rows that follow one unit or site through time share a number.
    neighbors : ndarray of shape (n, k) or None
        Each row's nearest others, padded with -1, if the statistic needs them.
    levers : ndarray of shape (n,) or None
        Only for a slope.
    """

    values: np.ndarray
    precision: np.ndarray | None = None
    design: np.ndarray | None = None
    periods: Periods | None = None
    units: np.ndarray | None = None
    series: np.ndarray | None = None
    neighbors: np.ndarray | None = None
    levers: np.ndarray | None = None

    def among(self, rows: np.ndarray) -> "Data":
        """Return these rows, in this order. Other rows are no longer neighbours."""

        def own(column: np.ndarray | None) -> np.ndarray | None:
            return None if column is None else column[rows]

        periods = None
        if self.periods is not None:
            periods = self.periods._replace(codes=self.periods.codes[rows])
        neighbors = None
        if self.neighbors is not None:
            # The extra last entry is the one that the padding, -1, finds.
            positions = np.full(len(self.values) + 1, -1, dtype=np.int32)
            positions[rows] = np.arange(len(rows))
            neighbors = positions.take(self.neighbors[rows])
        return Data(
            values=self.values[rows],
            precision=own(self.precision),
            design=own(self.design),
            periods=periods,
            units=own(self.units),
            series=own(self.series),
            neighbors=neighbors,
            levers=own(self.levers),
        )


class Words(NamedTuple):
    """How the reports speak of a statistic.

    ``tested`` follows the name of the values, and ``contrast`` names that column.
    ``columns`` are those of ``clusters_`` that a summary shows, the main one first.
    ``colour`` captions the map of plain values, and ``colour_of_errors`` a model's.
    """

    tested: str
    contrast: str
    columns: tuple[str, ...]
    colour: str
    colour_of_errors: str


def inside_and_outside(
    name: str,
    measure: Callable[[np.ndarray], Any],
    values: np.ndarray,
    members: list[np.ndarray],
) -> dict[str, np.ndarray]:
    """Return two columns: a measure of each cluster's rows, and of all the others."""
    inside = [measure(values[rows]) for rows in members]
    outside = [measure(np.delete(values, rows)) for rows in members]
    return {
        f"{name}_inside": np.array(inside, dtype=float),
        f"{name}_outside": np.array(outside, dtype=float),
    }


class Statistic(ABC):
    """What a scan looks for, and how.

    Attributes
    ----------
    subject : {"mean", "variance", "slope", "rate"}
    words : Words
    """

    subject: ClassVar[str]
    words: ClassVar[Words]

    # The test

    @property
    def sign(self) -> int:
        """-1 if its terms are low where the reports speak of a high cluster."""
        return 1

    def tested(self, model: FittedModel, precision: np.ndarray | None) -> FittedModel:
        """Return the model whose innovations are scanned."""
        return model

    def limited(self, settings: Settings) -> Settings:
        """Return the settings, with the statistic's own say on the windows' sizes."""
        return settings

    def prepare(
        self, data: Data, windows: Windows, n_jobs: int | None, shared: Shared | None
    ) -> Data:
        """Add to the data whatever all of its samples will need."""
        return data

    @abstractmethod
    def sample(
        self, data: Data, rows: np.ndarray, *, refit: bool = False, drawn: bool = True
    ) -> Sample | None:
        """Turn some rows into terms, or return None if no window of them could differ.

        With ``refit``, residuals become those of a regression on these rows alone. A
        sample whose null will not be ``drawn`` may be spared the work for that.
        """

    @abstractmethod
    def contrast(self, sample: Any, inside: np.ndarray) -> float:
        """Compare the marked rows of one of its samples with the others.

        The result is a difference in y's units, or a ratio. It lies on the side that
        the window's score does.
        """

    def part_of(self, contrasts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the contrasts that would have these shares of their z-values."""
        return contrasts * shares

    def effects(
        self, clusters: pd.DataFrame, members: list[np.ndarray], bars: list[Bars]
    ) -> np.ndarray:
        """Return a row for each cluster: its effect, and the ends of its interval."""
        seen = np.sqrt(2 * clusters["tested_statistic"])
        corrected = np.reshape(list(map(corrected_z, seen, bars)), (-1, 3))
        shares = corrected / np.sqrt(2 * clusters[["statistic"]].to_numpy())
        return self.part_of(clusters[["contrast"]].to_numpy(), shares)

    # The reports

    @abstractmethod
    def describe_null(self, data: Data) -> str:
        """Say what the permutations keep together, as ", within units", or nothing."""

    @abstractmethod
    def levels(self, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
        """Return the level of each marked part, on a scale where effects add."""

    @abstractmethod
    def columns(
        self, values: np.ndarray, members: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the columns of ``clusters_`` that describe the values."""

    def calmed(self, values: np.ndarray) -> np.ndarray:
        """Return the values with outliers counting as much as they do in the scan."""
        return values

    def iterative_note(self, source: str, is_refitted: bool) -> str:
        """Say what the later clusters of the iterative rule are measured from."""
        refitting = " and refitting" if is_refitted else ""
        return (
            f"A cluster's own columns describe the {source} as given. contrast is the "
            f"{self.words.contrast} against the rows left after deleting earlier "
            f"clusters{refitting}, and effect and direction are relative to those too."
        )

    def leftover_note(self, values: np.ndarray, left: np.ndarray) -> str:
        """Speak of the values that are ``left`` in no cluster, if they are odd too."""
        return ""

    def remedy(self, kind_of_errors: str) -> str:
        """Say what to do if the values are dependent all over the map."""
        if kind_of_errors == "innovations":
            return "Try weights with more neighbours, or ZoomSLM, and scan again."
        if kind_of_errors == "out-of-fold":
            return "Give the model more of the neighbours' y, as LocationValue does."
        return (
            "Fit a lag or error model (ClusterRegression), and scan that. For a level "
            "and slopes by zone, fit FunctionalRegression."
        )

    def trend_note(self) -> str:
        """Say what it means if clusters cover a map whose values are not dependent."""
        return ""
