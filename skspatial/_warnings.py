"""The library's own warnings: where they point, and how inner calls hold them back."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SILENCED: ContextVar[tuple[tuple[str, type[Warning], list[str]], ...]] = ContextVar(
    "silenced", default=()
)


@contextmanager
def silenced(
    pattern: str = "", category: type[Warning] = Warning
) -> Iterator[list[str]]:
    """Drop those of our warnings that contain the pattern and are of the category.

    The block is given a list, in which their messages collect.
    This holds for the current thread alone. ``warnings.catch_warnings`` changes the
    filters of the whole process, and two threads in it can leave them changed for good.
    """
    dropped: list[str] = []
    token = _SILENCED.set((*_SILENCED.get(), (pattern, category, dropped)))
    try:
        yield dropped
    finally:
        _SILENCED.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package and what calls into it."""
    for pattern, silenced_category, dropped in reversed(_SILENCED.get()):
        if issubclass(category, silenced_category) and re.search(pattern, message):
            dropped.append(message)
            return
    frame = inspect.currentframe()
    level = 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("skspatial", "sklearn", "functools"):
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
