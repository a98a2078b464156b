"""Work on many rows, cut into runs that threads share and that Ctrl-C can end."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from ._progress import tick

Result = TypeVar("Result")
_WORK = 4_000_000  # multiply-adds in a run: milliseconds, far above a thread's cost
_LEAST_ROWS, _CACHED_ROWS = 1024, 16384
_LONG, _SAMPLE = 50_000, 12_000  # rows
_MOST_THREADS = 8  # beyond this the sums between passes, in one thread, take the time


def runs(n: int, work: float) -> list[tuple[int, int]]:
    """Cut n rows that each cost `work`. Threads have no say, so results are fixed."""
    count = max(min(int(n * work / _WORK), n // _LEAST_ROWS), 1)
    count += count % 2 if count > 1 else 0
    return [(n * i // count, n * (i + 1) // count) for i in range(count)]


def sample_rows(n: int) -> Any:
    """The same random rows each time, in order; None unless they are a small share.

    A sample can show that a costly pass over all rows would find nothing.
    """
    if n < _LONG:
        return None
    return np.unique(np.random.default_rng(0).integers(n, size=_SAMPLE))


@cache
def _cores() -> int:
    return min(int(joblib.cpu_count()), _MOST_THREADS)


def _threads() -> int:
    """joblib and Dask tell their workers through OMP_NUM_THREADS to use fewer."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), _cores()) or 1 if limit.isdecimal() else _cores()


def each(
    task: Callable[[int, int], Result], cuts: list[tuple[int, int]]
) -> Iterator[Result]:
    """The task's result for each run, in order."""
    if len(cuts) == 1 or _threads() == 1:
        for cut in cuts:
            yield task(*cut)
            tick()
        return
    pool = ThreadPoolExecutor(_threads())
    try:
        for result in pool.map(lambda cut: task(*cut), cuts):
            yield result
            tick()
    finally:
        pool.shutdown(cancel_futures=True)


def by_rows(task: Callable[[slice], Any], n: int, work: float) -> Any:
    """The task's array for each run of rows, joined along the last axis."""
    cuts = runs(n, work)
    if len(cuts) == 1:
        return task(slice(0, n))
    out = None
    for (a, b), part in zip(cuts, each(lambda a, b: task(slice(a, b)), cuts)):
        if out is None:
            out = np.empty((*part.shape[:-1], n), part.dtype)
        out[..., a:b] = part
    return out


def filled(task: Callable[[slice, Any], None], count: int, n: int) -> list[Any]:
    """Arrays of length n, which NumPy code in `task` fills in pieces that fit the
    cache.

    An overflow is no error here, since a line search backs away from it.
    """
    out = [np.empty(n) for _ in range(count)]  # one block would need fresh pages

    def run(begin: int, end: int) -> None:
        with np.errstate(all="ignore"):
            for start in range(begin, end, _CACHED_ROWS):
                at = slice(start, min(start + _CACHED_ROWS, end))
                task(at, [array[at] for array in out])

    list(each(run, runs(n, _WORK / _CACHED_ROWS / 4)))
    return out


_controller = cache(ThreadpoolController)
_LIMITING = threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """NumPy and SciPy each bring BLAS threads, which spin and starve the others'.

    The limit applies to the whole process, and only the thread that set it can lift
    it. So among fits that overlap, only the first sets it.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMITING.release()
