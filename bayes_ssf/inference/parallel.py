"""Independent fits on any ``concurrent.futures`` executor."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from bayes_ssf.errors import InputError
from bayes_ssf.inference.threads import n_cores, one_core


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


@contextmanager
def _local_processes(n_jobs: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky's workers do not run the user's script again, so it needs no __main__ guard.
    import loky

    pool = loky.ProcessPoolExecutor(max(1, min(n_cores(), n_jobs)))
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _alone(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """One thread, so that jobs do not compete and sums are added in the same order everywhere."""
    with one_core(), threadpool_limits(1):
        return function(*arguments)


def _read_journal(journal: Path) -> dict[str, Any]:
    done: dict[str, Any] = {}
    for line in journal.read_text(encoding="utf-8", errors="replace").splitlines() if journal.exists() else []:
        try:
            done.update([json.loads(line)])
        except (ValueError, TypeError):
            continue  # cut short by an interruption, so that job runs again
    return done


def run_jobs(
    function: Callable[..., Any],
    jobs: Mapping[str, tuple[Any, ...]],
    executor: Executor | None = None,
    *,
    title: str | None = None,
    journal: Path | None = None,
) -> dict[str, Any]:
    """``function(*arguments)`` for each named job, in the order given. A ``title`` shows a progress bar.

    With a ``journal``, each result is appended to that file as JSON and is not computed again. A job's name must
    then say everything that its result depends on.
    """
    done = {name: result for name, result in _read_journal(journal).items() if name in jobs} if journal else {}
    if len(done) == len(jobs):
        return {name: done[name] for name in jobs}
    if executor is None:
        with _local_processes(len(jobs) - len(done)) as pool:
            return run_jobs(function, jobs, pool, title=title, journal=journal)
    futures = {executor.submit(_alone, function, job): name for name, job in jobs.items() if name not in done}
    console, columns = Console(stderr=True), (*Progress.get_default_columns(), MofNCompleteColumn())
    try:
        with Progress(*columns, console=console, disable=title is None) as bar:
            task = bar.add_task(title or "", total=len(jobs), completed=len(done))
            for future in as_completed(futures):
                name = futures[future]
                done[name] = future.result()
                if journal:
                    with journal.open("a", encoding="utf-8") as file:
                        file.write("\n" + json.dumps([name, done[name]]))
                bar.advance(task)
                if (
                    title
                    and not (console.is_terminal or console.is_jupyter)
                    and len(done) % max(len(jobs) // 10, 5) == 0
                ):
                    console.print(f"{title}: {len(done):,} of {len(jobs):,}")
    finally:
        # A pool that is about to be killed must not have its futures cancelled under it.
        if not type(executor).__module__.startswith("loky"):
            for future in futures:
                future.cancel()
    return {name: done[name] for name in jobs}
