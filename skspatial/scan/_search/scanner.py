"""Scan one sample after another over a family of windows, as rows are deleted."""

import numpy as np

from skspatial.scan._search import outcome as outcomes
from skspatial.scan._search import polish
from skspatial.scan._search.outcome import Outcome, Window
from skspatial.scan._search.plan import Planner, ScanPlan
from skspatial.scan._search.runner import Runner, list_budget, prepare_tile
from skspatial.scan._search.samples import Sample
from skspatial.scan._search.settings import Periods, Settings
from skspatial.scan._windows import Windows


class Scanner:
    """Scans samples over one family of windows.

    Parameters
    ----------
    windows : Windows
    values : ndarray of shape (n,)
        They only put the rows of one site in an order that is not the caller's.
    settings : Settings
    periods : Periods, optional

    Attributes
    ----------
    alive : ndarray of shape (n,)
        Marks the rows that remain.
    rows : ndarray
        The rows that remain, in the order that a sample must have.
    windows : Windows
        The windows over those rows.
    """

    def __init__(
        self,
        windows: Windows,
        values: np.ndarray,
        settings: Settings,
        periods: Periods | None = None,
    ) -> None:
        self.settings = settings
        self.periods = periods
        self.windows = windows
        self._planner = Planner(windows, values, settings, periods)
        self._runner = Runner(list_budget(settings, dated=periods is not None))
        self.keep_rows(np.ones(len(values), dtype=bool))

    def __sizeof__(self) -> int:
        """Tell Dask that this is data, to be sent to a worker once."""
        return 2000 + 8 * self._planner.order.nbytes

    def keep_rows(self, alive: np.ndarray) -> None:
        """Scan only the marked rows from now on. The others' sites stay as centres."""
        order = self._planner.order
        self.alive = alive
        self.rows = order[alive[order]]
        self.windows = self.windows.among(self.rows)

    def delete(self, rows: np.ndarray) -> None:
        """Leave these rows out from now on."""
        alive = self.alive.copy()
        alive[rows] = False
        self.keep_rows(alive)

    def _plan(self, sample: Sample, seed: int | None = None) -> ScanPlan:
        """Plan a scan, and note what ``polish`` and ``settle`` will need of it."""
        plan = self._planner.plan(self.windows, self.rows, sample, self.settings, seed)
        self._true_windows = plan.true_windows
        self._sample = sample
        self._first_scale = plan.scales[0]
        return plan

    def scan(self, sample: Sample, seed: int, label: str = "Scanning") -> Outcome:
        """Scan the rows that remain, and permutations of them."""
        plan = self._plan(sample, seed)
        scores, null = self._runner.scan(plan, self.settings, label)
        return outcomes.best_per_center(
            plan.tiles, scores, len(self.windows.centers), null
        )

    def observe(self, sample: Sample) -> Outcome:
        """Scan without permutations, in this thread, and keep no lists."""
        plan = self._plan(sample)
        scores = [prepare_tile(plan, tile).scores for tile in plan.tiles]
        return outcomes.best_per_center(plan.tiles, scores, len(self.windows.centers))

    def rescore(self, sample: Sample, *, same_values: bool = False) -> Outcome:
        """Scan without permutations, with the lists that earlier scans have kept.

        Only the outcome's best window and its score are of use.
        ``same_values`` promises that the windows are fixed, and that each row has the
        value that it had in every such call. Tiles that lost no row are then skipped.
        """
        plan = self._plan(sample)
        if same_values:
            scores = self._runner.score_again(plan, self.settings.n_jobs)
        else:
            scores = self._runner.score(plan, plan.tiles, self.settings.n_jobs)
        return outcomes.leaders_only(plan.tiles, scores, len(self.windows.centers))

    def _or_small(self, true: Window, found: Window) -> Window:
        """Return a true window, or a better small one where the search found one."""
        if self._sample.small is None:
            return true
        terms = self._sample.small.observed
        small = polish.best_at_center(self._first_scale, terms, found)
        return max(true, small, key=lambda window: window.score)

    def polish(self, outcome: Outcome) -> Window:
        """Return the best window of the last scan, improved if it was multiscale."""
        if self._true_windows is None:
            return outcome.best()
        true = polish.best_nearby(self._true_windows, self._sample.observed, outcome)
        return self._or_small(true, outcome.best())

    def settle(self, window: Window) -> Window:
        """Return a true window about the same centre, in place of one of cells."""
        if self._true_windows is None:
            return window
        true = polish.best_at_center(self._true_windows, self._sample.observed, window)
        return self._or_small(true, window)

    def members(self, window: Window) -> tuple[np.ndarray, float]:
        """Return the rows of a window, and its radius."""
        during = None if self.periods is None else self.periods.during(window.run)
        return self.windows.members(window.center, window.shape, window.size, during)
