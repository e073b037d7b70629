"""The library's own warnings: where they point, and how inner calls hold them back."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

# The packages through which a user's call may reach ours.
_GO_BETWEENS = {
    "concurrent",
    "contextlib",
    "functools",
    "joblib",
    "multiprocessing",
    "sklearn",
    "skspatial",
    "threading",
}


class _Line(NamedTuple):
    """A line of code, and the globals of its module."""

    filename: str
    number: int
    namespace: dict[str, Any]


class _Silence(NamedTuple):
    """The classes that one block holds back, and the messages that it has held."""

    categories: tuple[type[Warning], ...]
    held: list[str]


_SILENCES: ContextVar[tuple[_Silence, ...]] = ContextVar("silences", default=())
# On a worker's thread, which has no frame of the user's: the line that began the work.
_STARTING_LINE: ContextVar[_Line | None] = ContextVar("starting_line", default=None)


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[list[str]]:
    """Hold back our warnings of these classes, and collect their messages in a list.

    This holds for the current thread and its tasks. ``warnings.catch_warnings`` changes
    the filters of the whole process, and two threads in it can leave them so for good.
    """
    silence = _Silence(categories, held=[])
    token = _SILENCES.set((*_SILENCES.get(), silence))
    try:
        yield silence.held
    finally:
        _SILENCES.reset(token)


def _package(frame: Any) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def _users_line() -> _Line | None:
    """Return the innermost line that is not ours or a go-between's."""
    frame = inspect.currentframe()
    while frame is not None:
        if _package(frame) not in _GO_BETWEENS:
            return _Line(frame.f_code.co_filename, frame.f_lineno, frame.f_globals)
        frame = frame.f_back
    return _STARTING_LINE.get()


def refuse_scorer(estimator: object) -> None:
    """Refuse to hand labels to a scorer such as "r2", which takes them for y."""
    frame: Any = inspect.currentframe()
    frame = frame.f_back.f_back  # the caller of predict
    while frame is not None and _package(frame) == "sklearn":
        if frame.f_globals["__name__"].startswith("sklearn.metrics"):
            raise ValueError(
                f"{type(estimator).__name__} predicts labels, which scoring= would "
                "compare with y. Leave scoring out, to use the estimator's own score."
            )
        frame = frame.f_back


def note_users_line() -> None:
    """Keep the user's line in this context, for tasks that run in a copy of it."""
    _STARTING_LINE.set(_users_line())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's line."""
    for silence in reversed(_SILENCES.get()):
        if issubclass(category, silence.categories):
            silence.held.append(message)
            return
    line = _users_line()
    if line is None:  # on a thread that another library started
        warnings.warn(message, category, stacklevel=2)
        return
    warnings.warn_explicit(
        message,
        category,
        line.filename,
        line.number,
        module=line.namespace.get("__name__", line.filename),
        registry=line.namespace.setdefault("__warningregistry__", {}),
    )
