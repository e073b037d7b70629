"""Long work as joblib tasks, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and OpenMP to one thread, for work on many small matrices.

    NumPy, SciPy and scikit-learn each have a pool whose idle threads spin. Taking turns
    between them made a fit on two cores eight times slower than on one.
    """
    with _thread_pools().limit(limits=1):
        yield


def shares_memory() -> bool:
    """Tell whether tasks would run in this process."""
    backend, _ = get_active_backend(prefer="threads")
    return bool(getattr(backend, "supports_sharedmem", False))


def _on_workers(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Any]:
    backend, _ = get_active_backend(prefer="threads")
    if getattr(backend, "supports_return_generator", False):
        yield from Parallel(n_jobs, prefer="threads", return_as="generator")(calls)
        return
    with Parallel(n_jobs, prefer="threads") as pool:
        while batch := list(islice(calls, 8 * effective_n_jobs(n_jobs))):
            yield from pool(batch)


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
        results: Iterable[Result] = (function(*task) for task in tasks)
    else:
        results = _on_workers((delayed(function)(*task) for task in tasks), n_jobs)
    if verbose:
        results = tqdm(results, total=n_tasks, desc=description, unit="task")
    yield from results
