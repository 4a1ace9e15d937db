"""Work on the exact likelihood, one animal at a time.

The chain starts afresh with each animal, so a likelihood is the sum of theirs. While one is worked on, its controls
stay in the processor's cache, or in memory if the whole is on disk. They can also be sent to another machine.
"""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ssf.data.room import available_bytes
from bayes_ssf.inference.objective import Objective
from bayes_ssf.parallel import alone
from bayes_ssf.threads import n_cores, one_blas_thread, thread_map

_FEWEST_TO_SPLIT = 20_000  # steps
_MOST_IN_FLIGHT = 64


@dataclass(frozen=True)
class Piece:
    """Whole animals that follow one ``group``'s coefficients, or with None, all the animals."""

    rows: slice
    group: int | None

    def own(self, thetas: np.ndarray) -> np.ndarray:
        """Its part of ``[draw, entry]`` or of ``[draw, animal, entry]``."""
        return thetas if thetas.ndim == 2 or self.group is None else thetas[:, self.group]


def pieces_of(objective: Objective, by_group: bool = False) -> list[Piece]:
    """Small data are one piece, unless each piece must have one group."""
    chain, animal = objective.model.chain, objective.model.choices.steps.table["animal"]
    if len(animal) < _FEWEST_TO_SPLIT and not (by_group and chain.n_groups > 1):
        return [Piece(slice(0, len(animal)), None)]
    starts = np.flatnonzero(animal.ne(animal.shift())).tolist()
    ends = [*starts[1:], len(animal)]
    return [Piece(slice(start, end), int(chain.group[start])) for start, end in zip(starts, ends, strict=True)]


def map_pieces[R](
    function: Callable[..., R],
    objective: Objective,
    arguments: Callable[[Piece], tuple[Any, ...]],
    executor: Executor | None = None,
    by_group: bool = False,
) -> Iterator[R]:
    """``function(the piece's objective, *arguments(piece))`` for each, in order. Only a few are held at once."""
    model, pieces = objective.model, pieces_of(objective, by_group)
    if executor is not None:
        with one_blas_thread():
            yield from _sent(function, objective, pieces, arguments, executor)
        return

    def run(piece: Piece) -> R:
        own = model if len(pieces) == 1 else model.subset(np.r_[piece.rows])
        return function(objective if own is model else replace(objective, model=own), *arguments(piece))

    batch = 8 * n_cores()
    for start in range(0, len(pieces), batch):
        with one_blas_thread():
            results = thread_map(run, pieces[start : start + batch], worthwhile=objective.threaded)
        yield from results


def _sent[R](
    function: Callable[..., R],
    objective: Objective,
    pieces: list[Piece],
    arguments: Callable[[Piece], tuple[Any, ...]],
    executor: Executor,
) -> Iterator[R]:
    model = objective.model
    in_flight = int(np.clip(available_bytes() * len(pieces) / (8 * model.emission.data.nbytes), 2, _MOST_IN_FLIGHT))
    futures: deque[Future[R]] = deque()
    try:
        for piece in pieces:
            own = replace(objective, model=model.for_worker(np.r_[piece.rows]))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # Dask's
                futures.append(executor.submit(alone, function, (own, *arguments(piece))))
            if len(futures) >= in_flight:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            future.cancel()
