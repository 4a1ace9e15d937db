"""The Dask cluster that --scheduler names."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from bayes_ssf.errors import InputError


@contextmanager
def executor_for(scheduler: str | None) -> Iterator[Executor | None]:
    """The Dask cluster at an address, or None for the default."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
    with client:
        yield client.get_executor(pure=False)
