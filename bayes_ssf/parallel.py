"""Independent fits on any ``concurrent.futures`` executor."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_ssf.progress import stage
from bayes_ssf.threads import n_cores, one_blas_thread, one_core


def alone(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """One thread, so that jobs do not compete and sums are added in the same order everywhere."""
    with one_core(), one_blas_thread():
        return function(*arguments)


@contextmanager
def workers(executor: Executor | None, n_jobs: int) -> Iterator[Executor | None]:
    """The user's executor, or else local processes, or None where one more would only cost its start-up."""
    n_workers = min(n_cores(), n_jobs)
    if executor is not None or n_workers <= 1:
        yield executor
        return
    # Unlike the standard pool, loky's workers do not run the user's script again, so it needs no __main__ guard.
    import loky

    pool = loky.ProcessPoolExecutor(n_workers)
    try:
        with warnings.catch_warnings():
            # A worker's first fit loads the compiled code, which loky takes for a leak.
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while")
            yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _results(
    function: Callable[..., Any], jobs: Mapping[str, tuple[Any, ...]], executor: Executor | None
) -> Iterator[Iterator[tuple[str, Any]]]:
    """Each job's name and result, as they finish. Leaving early stops the rest."""
    # An argument may say that it is too large to send. It then goes only to an executor of the user's.
    stays = any(getattr(each, "is_on_disk", False) for job in jobs.values() for each in job)
    with workers(executor, 1 if stays else len(jobs)) as pool:
        if pool is None:
            yield ((name, alone(function, job)) for name, job in jobs.items())
            return
        futures = {}
        try:
            for name, job in jobs.items():
                futures[pool.submit(alone, function, job)] = name
            yield ((futures[future], future.result()) for future in as_completed(futures))
        except BaseException:
            for future in futures if executor else []:
                future.cancel()
            raise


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
    waiting = {name: job for name, job in jobs.items() if name not in done}
    with (
        one_blas_thread(),
        _results(function, waiting, executor) as results,
        stage(title or "", title is not None, len(jobs), counting=True) as advance,
    ):
        advance(len(done))
        for name, result in results:
            done[name] = result
            if journal:
                with journal.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([name, result]))
            advance()
    return {name: done[name] for name in jobs}
