"""The choices that shape a scan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Validated choices. ``side`` is 1, -1 or 0 for both."""

    smallest: int
    max_size: float | int
    side: int
    permutations: int
    alpha: float
    secondary: str | None
    max_clusters: int | None
    early_stopping: bool
    n_jobs: int | None
    verbose: bool
    multiscale: bool = False
    map_order: bool = False

    def largest(self, n: int) -> int:
        """Return the most rows in a window, which leaves two of the n outside."""
        share = isinstance(self.max_size, float)
        return min(
            int(self.max_size * n + 1e-9) if share else int(self.max_size), n - 2
        )

    def stopping_count(self) -> int:
        """Return the exceedances after which p cannot be at most alpha."""
        return int(self.alpha * self.permutations + 1e-9) + 1
