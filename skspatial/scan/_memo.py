"""Remember scans within a block of work that would repeat some of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import joblib

_RESULTS: ContextVar[dict[str, Any] | None] = ContextVar("scans", default=None)


@contextmanager
def remembering_scans() -> Iterator[None]:
    """Within this block, a scan with the same data, settings and seed runs once."""
    token = _RESULTS.set({})
    try:
        yield
    finally:
        _RESULTS.reset(token)


def once(key: Any, work: Callable[[], Any]) -> Any:
    """Do the work, unless its result under this key is remembered."""
    results = _RESULTS.get()
    if results is None:
        return work()
    digest = joblib.hash(key)
    if digest not in results:
        results[digest] = work()
    return results[digest]
