"""How many threads to use, and running work on them.

The package spreads whole chunks of work over Python threads and keeps BLAS on one thread inside
them. Only a large factorisation hands the threads to BLAS instead.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
_threads = ContextVar("threads", default=1)
_blas_limit: ContextVar[int | None] = ContextVar("blas_limit", default=None)
_core_count = functools.cache(joblib.cpu_count)
_blas_owner = threading.RLock()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Run BLAS on `count` threads, unless another thread is already limiting it."""
    # The setting belongs to the process, and overlapping limits would restore it wrongly.
    with ExitStack() as stack:
        if _blas_limit.get() != count and _blas_owner.acquire(blocking=False):
            stack.callback(_blas_owner.release)
            stack.callback(_blas_limit.reset, _blas_limit.set(count))
            stack.enter_context(_blas().limit(limits=count))
        yield


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: at most `n_jobs`, and no more than this worker's share."""
    # Worker threads of joblib and Dask already fill the cores between them.
    if threading.current_thread() is not threading.main_thread():
        nested = getattr(joblib.parallel.get_active_backend()[0], "nesting_level", 0)
        if n_jobs is None or nested:
            return 1
    # Worker processes are told their share through the BLAS and OpenMP settings.
    limits = [*(library["num_threads"] for library in _blas().info()), _core_count()]
    if (variable := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        limits.append(int(variable))
    share = min(limits)
    if n_jobs is not None:
        share = min(n_jobs, share) if n_jobs > 0 else share + 1 + n_jobs
    return max(share, 1)


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let the work inside use the threads that `n_jobs` allows."""
    token = _threads.set(thread_count(n_jobs))
    try:
        with blas_threads(1):
            yield
    finally:
        _threads.reset(token)


def current_threads() -> int:
    """Return the threads that the enclosing `using_threads` allows."""
    return _threads.get()


def map_chunks(
    function: Callable[[slice], _Result], count: int, size: int, worthwhile: bool = True
) -> list[_Result]:
    """Call `function` on each slice of `size` rows. The slices do not depend on the threads."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = current_threads() if worthwhile else 1
    if threads == 1 or len(chunks) < 2:
        return [function(chunk) for chunk in chunks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, chunks))
