"""Compile kernels, and cache them on disk under the source that they came from.

A kernel is a function on plain arrays that numba compiles. numba stamps a cached kernel
with its own file alone, so it would miss a change to a callee or a constant in another.
Kernels that call each other therefore share a folder, and a digest of that folder, this
module and ``vectors`` goes into the name that each is cached under. Any edit in the
folder compiles them all anew, so it should hold nothing else.
"""

import hashlib
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.extending import register_jitable

# Nothing passes a kernel as a C function, so that wrapper need not be compiled.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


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
        return njit(function, cache=True, **options)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        return njit(function, **options)


def callee(function: Any = None, **options: Any) -> Any:
    """Mark a function that only kernels call, and that is compiled and cached in them.

    It lacks the wrapper through which Python would call it, which takes longer to
    compile than most of these functions do. From Python it runs uncompiled.
    """
    if function is None:
        return partial(callee, **options)
    return register_jitable(**_OPTIONS, **options)(function)
