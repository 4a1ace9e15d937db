"""familiarity(p, t) = log of the mean of 1 / (1 + |p - fix|^2 / scale^2)^2 over the animal's fixes older than the lag,
each weighted by 0.5 ^ (age / half-life). With no such fix it is 0."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.memory.recall import SLACK, Recall
from bayes_ssf.data.covariates.memory.tree import Tree
from bayes_ssf.data.covariates.moves import History, Moves
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.intervals import format_duration
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.files.rasters.grids import groups_of
from bayes_ssf.kernels.recall import sum_as_it_walks

NAME = "familiarity"
_LONGEST_RUN = 20  # half-lives that are weighed at once


@dataclass(eq=False)
class Familiarity(Kind):
    """In metres and seconds. A ``scale`` or ``half_life`` is None until a model has ``chosen`` it."""

    scale: float | None = None
    half_life: float | None = None
    lag: float = 86_400.0
    chosen: tuple[str, ...] = ()
    source, remembers, is_rounded, is_memory, is_learned = NAME, True, True, True, True

    @property
    def settled(self) -> tuple[float, float, float]:
        assert self.scale and self.half_life
        return self.scale, self.half_life, self.lag

    @property
    def can_measure(self) -> bool:
        return bool(self.scale and self.half_life)

    def __str__(self) -> str:
        scale, half_life, lag = self.settled
        return f"a scale of {scale:,.4g} m, a half-life of {_in_days(half_life)} and a lag of {_in_days(lag)}"

    def _tree(self, past: Past, animal: str) -> Tree:
        trees, scale = past.workspace, self.settled[0]
        if (animal, scale) not in trees:
            trees[animal, scale] = Tree.of(past.until(animal), scale)
        return cast(Tree, trees[animal, scale])

    def start(self, history: History) -> Recall:
        return Recall(history, partial(self._tree, history.past), *self.settled)

    def measure(self, state: Recall, moves: Moves) -> np.ndarray:
        return _logged(state.mean_at(*moves.at(), np.arange(len(state.now)), state.now))

    def advance(self, state: Recall, taken: Moves) -> Recall:
        state.advance(taken)
        return state

    def propose(self, state: Recall, n_candidates: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Round past fixes, by the kernel itself."""
        scale, fixes = self.settled[0], state.draw_fixes(n_candidates, rng)
        share, angle = rng.random((2, *fixes.shape[:2]))
        away = scale * np.sqrt(share / (1 - share)) * np.exp(2j * np.pi * angle)
        return fixes[..., 0] + 1j * fixes[..., 1] + away, np.pi * scale**2

    def along(self, steps: Steps, rows: Any, moves: Moves) -> np.ndarray:
        animal = steps.table["animal"].iloc[rows].to_numpy()
        if steps.past.continues:
            return self._of_walkers(steps.past, animal, moves)
        scale, half_life, lag = self.settled
        x, y = (np.nan_to_num(values / scale) for values in moves.at())
        means = np.empty(x.shape)
        for name, own in pd.Series(animal).groupby(animal).indices.items():
            tree, own = self._tree(steps.past, str(name)), own[np.argsort(moves.seconds[own], kind="stable")]
            n_known = np.searchsorted(tree.fixes[:, 0], moves.seconds[own] - lag + SLACK)
            newest = np.append(0, tree.fixes[:, 0])[n_known]
            for run in groups_of(newest // (_LONGEST_RUN * half_life)):
                first, weights = tree.weighed(n_known[run[0]], n_known[run[-1]], half_life)
                at = own[run]
                means[at] = sum_as_it_walks(
                    x[at], y[at], n_known[run] - first, tree.slots[first:], weights, tree.places, tree.origins
                )
        return _logged(means)

    def _of_walkers(self, past: Past, walker: np.ndarray, moves: Moves) -> np.ndarray:
        """Hundreds of short tracks, which each continue a real one."""
        owner, names = pd.factorize(walker)
        seconds, x, y = np.array([past.fixes[name][0] for name in names]).T
        real = np.array([past.continues[name] for name in names])
        recall = self.start(History(real, x, y, seconds - 1, 0 * x, past))
        for number, name in enumerate(names):
            recall.extend(np.array([number]), past.fixes[name][None])
        return _logged(recall.mean_at(*moves.at(), owner, moves.seconds))


def _logged(means: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.nan_to_num(means, nan=1.0) + 1e-300))


def _in_days(seconds: float) -> str:
    return f"{seconds / 86_400:.3g} d" if seconds >= 86_400 else format_duration(seconds)


def why_no_memory(steps: Steps, lag: float) -> str | None:
    if not has_positions(steps):
        return "these steps have no positions"
    if not steps.past.fixes:
        return "this track has no times: name them with `time=`"
    since = seconds_of(steps.table["start_time"]) - steps.table["animal"].map(
        {name: rows[0, 0] for name, rows in steps.past.fixes.items()}
    )
    if (since >= lag).mean() < 0.1:
        return f"the track is too short for the lag of {_in_days(lag)} (see `Memory(lag=)`)"
    return None
