"""Remember results within a block of work that would repeat some of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import joblib

_RESULTS: ContextVar[dict[str, Any] | None] = ContextVar("results", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this block, ``once`` keeps its results. Callers must not change them."""
    outer = _RESULTS.get()
    token = _RESULTS.set({} if outer is None else outer)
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
