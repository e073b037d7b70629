"""Compile kernels, and cache them on disk under the source that they came from.

A kernel is a function on plain arrays that numba compiles. numba stamps a cached kernel
with its own file alone, so it would miss a change to a callee or a constant in another.
Kernels that call each other therefore share a folder, and a digest of that folder, this
module and ``vectors`` goes into the name that each is cached under. Any edit in the
folder compiles them all anew, so it should hold nothing else.
"""

import gc
import hashlib
import pickle
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import register_jitable

# Nothing passes a kernel as a C function, so that wrapper need not be compiled.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _PauseCollection(event.Listener):
    """Keeps Python's garbage collector from running while one of our kernels compiles.

    The compiler makes so many objects that it sets off full collections, each of which
    walks all that the process has imported. numba compiles under a lock, so no two
    threads are ever here at once.
    """

    _paused_for: Any = None

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        is_ours = str(dispatcher.py_func.__module__).startswith("skspatial.")
        if is_ours and gc.isenabled():
            gc.disable()
            self._paused_for = dispatcher

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _PauseCollection())


@cache
def _source_digest(folder: Path) -> str:
    """Return a short hash of all the source that a kernel in this folder can reach."""
    this_module = Path(__file__)
    shared = [this_module, this_module.with_name("vectors.py")]
    digest = hashlib.sha256()
    for path in shared + sorted(folder.rglob("*.py")):
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _drop_truncated_files(folder: str, digest: str) -> None:
    """Remove what a full disk or a crash cut short, so that numba compiles it anew.

    numba's files are pickles, and would fail with a bare ``EOFError``.
    """
    for path in Path(folder).glob(f"*_{digest}-*.nb[ic]"):
        with suppress(OSError):  # another process may be doing the same
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1, 0))
                is_whole = file.read() == pickle.STOP
            if not is_whole:
                path.unlink()


def kernel(function: Any = None, **options: Any) -> Any:
    """Compile a function that releases the GIL and divides by zero as NumPy does.

    Use it as ``@kernel``, or as ``@kernel(fastmath=...)`` to pass ``options`` on to
    ``numba.njit``.
    """
    if function is None:
        return partial(kernel, **options)
    folder = Path(function.__code__.co_filename).parent
    function.__qualname__ += f"_{_source_digest(folder)}"
    options = {"nogil": True, **_OPTIONS, **options}
    try:
        compiled = njit(function, cache=True, **options)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        return njit(function, **options)
    if hasattr(compiled, "stats"):  # unless numba is told not to compile
        _drop_truncated_files(compiled.stats.cache_path, _source_digest(folder))
    return compiled


def callee(function: Any = None, **options: Any) -> Any:
    """Mark a function that only kernels call, and that is compiled and cached in them.

    It lacks the wrapper through which Python would call it, which takes longer to
    compile than most of these functions do. From Python it runs uncompiled.
    """
    if function is None:
        return partial(callee, **options)
    return register_jitable(**_OPTIONS, **options)(function)
