"""Work on one shared design from several threads. The kernels release the GIL."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, cast

from bayes_ssf.errors import InputError

_ROOT = Path("/")
_asked: list[int] = []  # for the whole process, unlike the next
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def n_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = slurm_number("SLURM_CPUS_PER_TASK") or slurm_number("SLURM_CPUS_ON_NODE") or usable
    return _limit.get() or min(usable, granted, _core_quota(_ROOT) or usable, *_asked)


@contextmanager
def limit_cores(cores: int) -> Iterator[None]:
    """Use at most so many cores inside a ``with`` block: in threads, processes and the libraries' own pools.

    Examples
    --------
    >>> with limit_cores(2):
    ...     post = sample(model)
    """
    if not isinstance(cores, Integral) or cores < 1:
        raise InputError(f"`cores=` must be a whole number from 1 upwards, not {cores!r}.")
    import pyarrow
    import scipy.linalg  # noqa: F401, since only a BLAS that is loaded can be limited
    from threadpoolctl import threadpool_limits

    before = pyarrow.cpu_count()
    _asked.append(cores)
    try:
        pyarrow.set_cpu_count(n_cores())
        with threadpool_limits(n_cores()):
            yield
    finally:
        _asked.remove(cores)
        pyarrow.set_cpu_count(before)


def slurm_number(name: str) -> int:
    """0 where the job does not set it."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def control_groups(controller: str) -> list[Path]:
    """The folders of this process's Linux control groups, in versions 1 and 2, and of all above them."""
    folders = []
    for line in words_in(_ROOT / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            own = Path(group.lstrip("/"))
            folders += [mount / each for each in (own, *own.parents)]
    return folders


def words_in(path: Path) -> list[str]:
    """There are none in a file that this system lacks."""
    try:
        return path.read_text().split()
    except OSError:
        return []


@cache
def _core_quota(_root: Path) -> int | None:
    """A container's share of the cores, rounded up."""
    shares = []
    for folder in control_groups("cpu"):
        words = [
            word for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for word in words_in(folder / name)
        ]
        if len(words) == 2 and all(word.isdecimal() for word in words):
            shares.append(math.ceil(int(words[0]) / int(words[1])))
    return min(shares, default=None)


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
    items = list(items)
    if len(items) == 1:
        return [function(items[0])]
    # Cores that the items leave free go to the maps within them.
    pool = ThreadPoolExecutor(n_cores(), initializer=_limit.set, initargs=(max(1, n_cores() // max(len(items), 1)),))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS has one setting for the process. Threads that overlap need their caller to hold this round them all."""
    from threadpoolctl import threadpool_limits

    return cast(AbstractContextManager[Any], threadpool_limits(1))
