"""Long work as joblib tasks, in a process that is left as it was found.

A task sees its caller's scikit-learn configuration and, on a thread, its context
variables too, such as which warnings are silenced. The limit on BLAS threads and the
warning filters belong to the whole process. Two threads that each save and restore one
of them can leave it changed for good, which ``one_thread`` and ``guard_threads`` avoid.
"""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from numbers import Integral
from operator import call
from typing import Any, TypeVar

import sklearn
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from skspatial._runtime.warning import note_users_line

Result = TypeVar("Result")

_BLAS_OWNER = threading.Lock()
# A backend that cannot stream its results gets this many tasks per worker at a time.
_TASKS_PER_WORKER = 8
# On fewer rows than this, jobs mostly run Python, which threads do not speed up.
_ROWS_WORTH_THREADS = 4000
# Within a job of ``side_by_side``: an event that is set once nobody waits for it.
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@cache
def _thread_pools(user_api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=user_api)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and OpenMP to one thread, for work on many small matrices.

    NumPy, SciPy and scikit-learn each have a pool whose idle threads spin. Taking turns
    between them made a fit on two cores eight times slower than on one.

    Each thread has an OpenMP limit of its own. The BLAS limit is shared, so only the
    first thread to ask sets it and puts it back.
    """
    with ExitStack() as stack:
        stack.enter_context(_thread_pools("openmp").limit(limits=1))
        if _BLAS_OWNER.acquire(blocking=False):
            stack.callback(_BLAS_OWNER.release)
            stack.enter_context(_thread_pools("blas").limit(limits=1))
        yield


class _FilterKeeper:
    """Saves the warning filters as its first user enters, and restores them last."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._saved = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._saved.enter_context(warnings.catch_warnings())
            self._n_users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._saved.close()


_FILTER_KEEPER = _FilterKeeper()


@contextmanager
def guard_threads(n_jobs: int | None) -> Iterator[None]:
    """Undo what other libraries' code does to the process when it runs on threads.

    scikit-learn and pandas save and restore the warning filters, and some estimators
    the BLAS limit, with no regard for other threads. Tasks that call them must start
    and finish within this block. Tasks that only call our kernels need no guard.
    """
    _check_n_jobs(n_jobs)
    if shares_memory() and effective_n_jobs(n_jobs) > 1:
        with _FILTER_KEEPER, one_thread():
            yield
    else:
        yield


def shares_memory() -> bool:
    """Tell whether tasks would run in this process."""
    backend, _ = get_active_backend(prefer="threads")
    return bool(getattr(backend, "supports_sharedmem", False))


def _check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a count, or -1 for all cores, not {n_jobs!r}."
        )


def n_threads(n_jobs: int | None) -> int:
    """Return how many threads a library call in this process may use."""
    _check_n_jobs(n_jobs)
    if not shares_memory():  # n_jobs counts workers elsewhere
        return 1
    backend, configured = get_active_backend(prefer="threads")
    return int(backend.effective_n_jobs(n_jobs or configured or 1))


class _WithCallersSettings:
    """A function that runs on a worker as it would in the thread that wraps it.

    ``sklearn.utils.parallel`` would carry the configuration too, but it resets the
    process's warning filters in every task, which is slow and not safe on threads.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__name__ = getattr(function, "__name__", "task")  # Dask shows it
        self.config = sklearn.get_config()
        # A context cannot be pickled, so it does not go to other processes.
        self.context = None
        if shares_memory():
            self.context = copy_context()
            self.context.run(note_users_line)

    def __call__(self, *arguments: Any) -> Any:
        if self.context is None:
            return self._configured(*arguments)
        return self.context.copy().run(self._configured, *arguments)

    def _configured(self, *arguments: Any) -> Any:
        abandoned = _ABANDONED.get()
        if abandoned is not None and abandoned.is_set():
            raise CancelledError
        if sklearn.get_config() == self.config:
            return self.function(*arguments)
        with sklearn.config_context(**self.config):
            return self.function(*arguments)


def _on_workers(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
) -> Iterator[Result]:
    wrapped = delayed(_WithCallersSettings(function))
    calls = (wrapped(*task) for task in tasks)
    backend, _ = get_active_backend(prefer="threads")
    if getattr(backend, "supports_return_generator", False):
        yield from Parallel(n_jobs, prefer="threads", return_as="generator")(calls)
        return
    batch_size = _TASKS_PER_WORKER * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, prefer="threads") as pool:
        while batch := list(islice(calls, batch_size)):
            yield from pool(batch)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    verbose: bool = False,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order.

    Tasks run on threads unless ``joblib.parallel_config`` names another backend, so
    they must return their results and not write to their arguments. Ctrl-C takes
    effect between tasks: keep each under a second. If they call scikit-learn or pandas,
    collect their results within ``guard_threads``.
    """
    _check_n_jobs(n_jobs)
    if len(tasks) == 1 and shares_memory():
        # Starting a pool takes longer than a small fit.
        results: Iterable[Result] = (function(*task) for task in tasks)
    else:
        results = _on_workers(function, tasks, n_jobs)
    if verbose:
        results = tqdm(results, total=len(tasks), desc=description, unit="task")
    yield from results


def side_by_side(
    jobs: Sequence[Callable[[], Result]], *, n_rows: int, n_jobs: int | None
) -> list[Result]:
    """Call some long jobs on threads of this process, and return their results.

    Each job has stretches that use one core, and the others fill those. After Ctrl-C or
    an error, the jobs that are still running stop at their next task.
    """
    if n_rows < _ROWS_WORTH_THREADS or n_threads(n_jobs) == 1 or len(jobs) < 2:
        return [job() for job in jobs]
    abandoned = threading.Event()
    token = _ABANDONED.set(abandoned)
    try:
        with guard_threads(n_jobs):
            return list(run_tasks(call, [(job,) for job in jobs], n_jobs=n_jobs))
    finally:
        abandoned.set()
        _ABANDONED.reset(token)
