"""Mark each pickle with its format, and have older ones brought up to date."""

from typing import Any

# Raise this when parameters or fitted attributes change, and add steps to _migration.
FORMAT_VERSION = 5


class Stored:
    """A mixin for the public classes. List it before ``BaseEstimator``."""

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this "
                f"release reads formats up to {FORMAT_VERSION}. Upgrade skspatial."
            )
        if version < FORMAT_VERSION:
            from skspatial._migration import migrate  # which imports every class

            migrate(self, state, version)
        getattr(super(), "__setstate__", vars(self).update)(state)
