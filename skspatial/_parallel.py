"""Long work as joblib tasks, with a progress bar and a memory check."""

from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any, TypeVar

import psutil
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from numba import njit
from tqdm import tqdm

Result = TypeVar("Result")

kernel: Any = njit(nogil=True, cache=True, error_model="numpy")


def shares_memory() -> bool:
    """Tell whether tasks would run in this process."""
    backend, _ = get_active_backend(prefer="threads")
    return bool(getattr(backend, "supports_sharedmem", False))


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    *,
    n_tasks: int | None = None,
    n_jobs: int | None,
    verbose: bool = False,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order.

    Tasks run on threads unless ``joblib.parallel_config`` names another backend, so
    they must return their results and not write to their arguments. Ctrl-C takes
    effect between tasks: keep each under a second. Give ``n_tasks`` to have the tasks
    read only as they are needed.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a count, or -1 for all cores, not {n_jobs!r}."
        )
    if n_tasks is None:
        tasks = list(tasks)
        n_tasks = len(tasks)
    if n_tasks == 1 and shares_memory():
        # Starting a pool takes longer than a small fit.
        results = (function(*task) for task in tasks)
    else:
        pool = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
        results = pool(delayed(function)(*task) for task in tasks)
    if verbose:
        results = tqdm(results, total=n_tasks, desc=description, unit="task")
    yield from results


def available_memory() -> int:
    """Return the bytes that can be allocated without swapping."""
    return int(psutil.virtual_memory().available)


def check_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse work that needs more memory than is free."""
    if n_bytes > 2**26 and n_bytes > (free := available_memory()):
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. {fix}"
        )
