"""Running a study's replicates, so that it can resume."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from bayes_ssf import __version__
from bayes_ssf.errors import InputError
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.parallel import run_jobs

type Journal = str | os.PathLike[str] | None


def replicate(
    function: Callable[..., Any],
    n_replicates: int,
    seed: int,
    executor: Executor | None,
    journal: Journal,
    progress: bool,
    **settings: Any,
) -> list[Any]:
    """``function(seed, number, **settings)`` for each number. A replicate depends on nothing else."""
    if n_replicates < 1:
        raise InputError("`n_replicates=` must be at least 1.")
    seed = resolve_seed(seed)
    title = function.__name__.strip("_").replace("_", " ").capitalize()
    jobs = {f"{__version__} {title} {settings} {seed} {number}": (seed, number) for number in range(n_replicates)}
    if journal is not None:
        Path(journal).parent.mkdir(parents=True, exist_ok=True)
    options: dict[str, Any] = {
        "title": title if progress else None,
        "journal": None if journal is None else Path(journal),
    }
    return list(run_jobs(partial(function, **settings), jobs, executor, **options).values())
