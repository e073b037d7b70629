"""Remember results within a block of work that would repeat some of them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import joblib

# Results that state their size are kept until they take so many bytes together.
_MOST_BYTES = 100_000_000


@dataclass
class _Result:
    """One result. A thread that wants it waits while another is working it out."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    is_known: bool = False
    value: Any = None

    def get(self, work: Callable[[], Any]) -> Any:
        with self.lock:
            if not self.is_known:
                self.value = work()
                self.is_known = True
        return self.value


class _Results:
    """The results of one block, which its threads share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_digest: dict[str, _Result] = {}
        self._bytes_left = _MOST_BYTES

    def find(self, digest: str, n_bytes: int) -> _Result:
        """Return the result under a digest, or a new one, which is kept if it fits."""
        with self._lock:
            if digest in self._by_digest:
                return self._by_digest[digest]
            result = _Result()
            if n_bytes <= self._bytes_left:
                self._by_digest[digest] = result
                self._bytes_left -= n_bytes
            return result


_RESULTS: ContextVar[_Results | None] = ContextVar("results", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this block, ``once`` keeps its results. Callers must not change them."""
    token = _RESULTS.set(_RESULTS.get() or _Results())
    try:
        yield
    finally:
        _RESULTS.reset(token)


def is_remembering() -> bool:
    """Tell whether this is within a block of ``remembering``."""
    return _RESULTS.get() is not None


def once(key: Any, work: Callable[[], Any], *, n_bytes: int = 0) -> Any:
    """Do the work, unless its result under this key is remembered.

    Give ``n_bytes`` for a result of which there may be too many to keep.
    """
    results = _RESULTS.get()
    if results is None:
        return work()
    return results.find(joblib.hash(key), n_bytes).get(work)
