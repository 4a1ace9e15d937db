"""A slow chain of phases above the chain of behaviours. The hidden state is the pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ssf.model.chains.process import StateProcess


@dataclass(frozen=True)
class Phases(StateProcess):
    """The slow chain's parameters are the logs of its rates a day, and an interval lasts so many ``days``.

    A behaviour switches by the rules of the phase that it is in. So the chance of a pair's move is the product of the
    two chains' chances, and its logit is the sum of theirs.
    """

    days: float = 1.0

    name = "phases"
    longest_gap = 366 * 86_400.0

    @cached_property
    def shown(self) -> np.ndarray:
        return self.state_of

    @cached_property
    def regime(self) -> np.ndarray:
        return np.arange(self.n_regimes)

    def in_phases(self, terms: np.ndarray, added: np.ndarray, slow: np.ndarray) -> np.ndarray:
        phase, state = np.divmod(self.regime, self.n_states)
        joined = (terms[..., None, :, :, :] + added)[..., phase[:, None], state[:, None], state, :]
        joined[..., 0] += slow[..., phase[:, None], phase]
        return np.asarray(joined)

    def barriers(self, n_terms: int) -> np.ndarray:
        """Nothing is ruled out. This turns a rate a day into odds for one interval."""
        phase = self.regime // self.n_states
        return np.asarray(np.log(self.days) * (phase[:, None] != phase)[..., None] * np.eye(n_terms)[0])

    def draw_stays(self, matrices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """In the first phase."""
        within = matrices[..., : self.n_states, : self.n_states]
        return StateProcess(self.n_states).draw_stays(within / within.sum(axis=-1, keepdims=True), rng)
