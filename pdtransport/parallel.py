"""What repeated analyses share: seeded batches, a parallel map, and a quiet progress bar."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_QUIET_SECONDS = 2.0  # before a progress bar appears
_ROUND = 4  # tasks for each worker, where a backend returns nothing until all are done


def generator(seed: int | None, batch: int) -> np.random.Generator:
    """A stream for each batch, so that no result depends on which worker drew it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,)))


def progress(total: int, unit: str = "replicates") -> Any:
    """A tqdm bar that shows only in a terminal or a notebook, and only if the work is slow."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return tqdm(
        total=total, unit=f" {unit}", delay=_QUIET_SECONDS, leave=False, disable=not watched
    )


def parallel_map(
    function: Callable[[T], R],
    tasks: Iterable[T],
    n_jobs: int,
    total: int,
    unit: str,
    count: Callable[[R], int] = lambda _: 1,
) -> list[R]:
    """``function`` of each task, in order, with the same digits on any joblib backend.

    The bar counts to ``total``, and ``count`` says how many units a result is worth. The function
    must pickle: give one from the top of a module, or a ``partial`` of one.
    """
    done = []
    with progress(total, unit) as bar, _ONE_THREAD.held(), _filters_restored(n_jobs):
        for result in _results(function, tasks, n_jobs):
            done.append(result)
            bar.update(count(result))
    return done


def _results(function: Callable[[T], R], tasks: Iterable[T], n_jobs: int) -> Iterator[R]:
    """``function`` of each task, in order, and as soon as the joblib backend can give it."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    calls = (delayed(_on_one_thread)(function, task) for task in tasks)
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator")(calls)
        return
    with Parallel(n_jobs) as parallel:
        while batch := list(islice(calls, _ROUND * effective_n_jobs(n_jobs))):
            yield from parallel(batch)


def _on_one_thread(function: Callable[[T], R], task: T) -> R:
    with _ONE_THREAD.held():
        return function(task)


def _filters_restored(n_jobs: int) -> AbstractContextManager[Any]:
    """A context that restores the process's warning filters after work in threads.

    pandas and scikit-learn swap the filters, and in threads may leave one of their own behind.
    Only the main thread undoes that, once its workers have finished; a worker touches nothing.
    """
    from joblib import effective_n_jobs

    waits = threading.current_thread() is threading.main_thread() and effective_n_jobs(n_jobs) > 1
    return warnings.catch_warnings() if waits else nullcontext()


@cache
def _thread_pools() -> Any:
    """The controller of the process's BLAS libraries, which is slow to find them."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneThread:
    """Holds BLAS to one thread while any thread is inside ``held()``.

    Rounding in a matrix product depends on its thread count, and the answer must not.
    The limit belongs to the process, so the last thread to leave restores what the first found.
    """

    def __init__(self) -> None:
        self._inside = 0  # threads
        self._first: Any = None  # the first thread's limit, which knows what to restore
        self._new_lock()
        if hasattr(os, "register_at_fork"):  # a child may inherit the lock while it is held
            os.register_at_fork(after_in_child=self._new_lock)

    def _new_lock(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep BLAS on one thread within this block, whatever other threads do meanwhile."""
        # threadpoolctl lets one thread at a time set the limit, until that thread leaves a `with`.
        # So each thread has a `with` of its own, which finds a limit of 1 and leaves it so.
        thread_limit = ExitStack()
        with self._lock:
            if not self._inside:
                self._first = _thread_pools().limit(limits=1, user_api="blas")
            thread_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                thread_limit.close()
                if not self._inside:
                    with self._first:  # leaving it restores the original limit
                        pass


_ONE_THREAD = _OneThread()
