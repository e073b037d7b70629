"""Compile kernels, and cache them on disk under the source that they came from.

numba stamps a cached kernel with its own file alone, so it would miss a change to a
callee or a constant in another. A kernel can reach only its method package, this
module and ``_vectors``, so a digest of those goes into the name it is cached under.
"""

import hashlib
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit


@cache
def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    here = Path(__file__)
    for path in [here, here.with_name("_vectors.py"), *sorted(folder.rglob("*.py"))]:
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def kernel(function: Any = None, **options: Any) -> Any:
    """Compile a function that releases the GIL; ``options`` go to ``numba.njit``."""
    if function is None:
        return partial(kernel, **options)
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    compile_ = partial(njit, function, nogil=True, error_model="numpy", **options)
    try:
        return compile_(cache=True)
    except RuntimeError:  # no folder is writable, so each process compiles anew
        return compile_()
