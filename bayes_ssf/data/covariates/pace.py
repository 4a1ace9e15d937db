"""An animal's recent pace: an exponentially weighted mean of its own earlier step lengths.

    pace(t) = (mean_step + sum_i w_i length_i) / (1 + sum_i w_i) / usual,   w_i = 0.5 ^ ((t - t_i) / half_life)

Only moves that have ended by time t count, so the likelihood stays a product of one-step-ahead terms.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.moves import History, Moves, moves_of
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import LONGEST_STEP, STRETCH, Steps, has_positions, mean_duration, n_intervals

NAME = "pace"
_DAY = 86_400.0


@dataclass(eq=False)
class Pace(Kind):
    """In seconds and metres. ``usual`` makes its geometric mean over the fitted steps 1."""

    interval: float
    half_life: float
    mean_step: float
    usual: float = 1.0
    describes, remembers, is_learned, scales_steps = "start", True, True, True

    @classmethod
    def learn(cls, steps: Steps) -> "Pace":
        interval = steps.interval or mean_duration(steps)
        mean_step = float((steps.table["length"] / n_intervals(steps) ** STRETCH).mean())
        unscaled = cls(interval, (2 if interval <= 7200 else 4) * _DAY, mean_step)
        paces = unscaled.along(steps, slice(None), moves_of(steps, slice(None)))
        return replace(unscaled, usual=float(np.exp(np.log(paces).mean())))

    def __str__(self) -> str:
        return f"a mean of the animal's own earlier step lengths, with a half-life of {self.half_life / _DAY:g} days"

    def _running_sums(self, past: Past, animal: str) -> tuple[np.ndarray, np.ndarray]:
        """The times at which moves ended, and ``[move, 2]``: the logs of the two sums, undiscounted from time 0."""
        if (key := (NAME, animal, self.interval, self.half_life)) not in past.workspace:
            seconds, x, y = past.until(animal).T
            spans = np.maximum(np.rint(np.diff(seconds) / self.interval), 1)
            lengths = np.hypot(np.diff(x), np.diff(y)) / spans**STRETCH
            with np.errstate(divide="ignore"):
                logs = np.log(np.column_stack([lengths, np.ones(len(spans))]) * (spans <= LONGEST_STEP)[:, None])
            sums = np.logaddexp.accumulate(logs + self._growth(seconds[1:]))
            past.workspace[key] = seconds[1:], np.vstack([np.full(2, -np.inf), sums])
        return cast(tuple[np.ndarray, np.ndarray], past.workspace[key])

    def _growth(self, seconds: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(2) * seconds[:, None] / self.half_life)

    def _sums_at(self, past: Past, animals: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """``[row, 2]``: the weighted sum of the lengths, and the sum of the weights."""
        found = np.empty((len(seconds), 2))
        for animal, rows in pd.Series(animals).groupby(animals).indices.items():
            ends, sums = self._running_sums(past, str(animal))
            found[rows] = sums[np.searchsorted(ends, seconds[rows] + 1e-4)]
        return np.asarray(np.exp(found - self._growth(seconds)))

    def start(self, history: History) -> np.ndarray:
        return self._sums_at(history.past, history.animal, history.seconds)

    def measure(self, state: np.ndarray, moves: Moves) -> np.ndarray:
        return np.asarray((self.mean_step + state[:, :1]) / (1 + state[:, 1:]) / self.usual)

    def advance(self, state: np.ndarray, taken: Moves) -> np.ndarray:
        latest = np.hstack([taken.length, np.ones(taken.length.shape)])
        return np.asarray(state * np.exp(-self._growth(taken.duration)) + latest)

    def along(self, steps: Steps, rows: Any, moves: Moves) -> np.ndarray:
        return self.measure(
            self._sums_at(steps.past, steps.table["animal"].iloc[rows].to_numpy(), moves.seconds), moves
        )


def why_no_pace(steps: Steps) -> str | None:
    if not has_positions(steps):
        return "these steps have no positions"
    return None if steps.past.fixes else "this track has no times: name them with `time=`"
