"""Work on one shared design from several threads. The kernels release the GIL."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def n_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _limit.get() or usable


@contextmanager
def one_core() -> Iterator[None]:
    """For work that is itself one of many running side by side."""
    token = _limit.set(1)
    try:
        yield
    finally:
        _limit.reset(token)


def thread_map[A, R](function: Callable[[A], R], items: Iterable[A], *, worthwhile: bool = True) -> list[R]:
    """Results in order. Where each call is mostly Python, threads only contend: say it is not worthwhile."""
    if n_cores() == 1 or not worthwhile:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(n_cores())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
