"""What has been built from one set of rows, for the estimators that are handed them."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Built = TypeVar("Built")

# Things that state their size are kept until they take so many bytes together.
_MOST_BYTES = 100_000_000


class Shared:
    """Links, windows and the like, each built by the first thread that needs it.

    An outer estimator makes one for its rows, and it goes when that fit ends. So a key
    has only to say what is built, and not from which rows.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._built: dict[Hashable, Any] = {}
        self._bytes_left = _MOST_BYTES

    def get(self, key: Hashable, build: Callable[[], Built], n_bytes: int = 0) -> Built:
        """Return what is kept under the key, or build it. Callers must not change it.

        Give ``n_bytes`` for a thing of which there may be too many to keep.
        """
        with self._lock:
            own_lock = self._locks[key]
        with own_lock:
            if key in self._built:
                return self._built[key]
            built = build()
            with self._lock:
                if n_bytes <= self._bytes_left:
                    self._bytes_left -= n_bytes
                    self._built[key] = built
            return built

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Send a worker in another process an empty one."""
        return Shared, ()


def built_or_shared(
    shared: Shared | None, key: Hashable, build: Callable[[], Built]
) -> Built:
    """Build a thing, unless it is shared already."""
    return build() if shared is None else shared.get(key, build)
