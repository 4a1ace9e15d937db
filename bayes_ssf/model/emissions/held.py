"""States that are held to those of a model of movement alone. Its probabilities are columns of the steps' table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.model.emissions.parts import EmissionPart

SURE = 0.95
_COLUMN = "held_in_state_"


def with_held(steps: Steps, probabilities: np.ndarray) -> Steps:
    columns = {f"{_COLUMN}{k}": each for k, each in enumerate(probabilities.T, 1)}
    return replace(steps, table=steps.table.drop(columns=steps.table.filter(like=_COLUMN).columns).assign(**columns))


class Held(EmissionPart):
    """A step of which the model of movement is sure can be in no other state. The other steps are free."""

    name, exchangeable = "held states", False

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        return {}

    def probabilities(self, steps: Steps) -> np.ndarray:
        """``[step, state]``. New and simulated steps have no columns."""
        return np.asarray(steps.table.filter(like=_COLUMN))

    def measure(self, steps: Steps, n_states: int) -> tuple[np.ndarray, np.ndarray]:
        is_sure = self.probabilities(steps) >= SURE
        is_ruled_out = is_sure.any(axis=1, keepdims=True) & ~is_sure if is_sure.size else False
        return np.empty((len(steps), 0)), np.where(is_ruled_out, -np.inf, np.zeros((len(steps), n_states)))

    def natural(self, parameters: Sequence[Any], maths: Any) -> list[Any]:
        return []

    def rows(self, parameters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return {}

    def draw(self, parameters: np.ndarray, rng: np.random.Generator) -> None:
        """A simulated animal's states are free."""
