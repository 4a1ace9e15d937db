"""The hidden process: which hidden states there are, how they follow each other, and what follows from that.

Every calculation with transition matrices is made here or in ``chain``, so that the rest of the package speaks only of
behavioural states. In shapes, ``state`` is a behavioural state and ``hidden`` is a hidden one. A ``regime`` has its own
selection coefficients: it is a state or, where there are phases, a state within a phase.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_ssf.errors import InputError
from bayes_ssf.kernels.choices.probabilities import pick
from bayes_ssf.kernels.states.chain import LOWEST_LOGIT, forward, stationary, transition_matrices


@dataclass(frozen=True)
class StateProcess:
    """A first-order Markov chain, with one hidden state for each behavioural state.

    Another process is a subclass. It overrides ``shown``, ``allowed`` and ``logit_terms``, and also ``priors`` and
    ``rows`` if it has parameters of its own. The other methods follow from those.
    """

    n_states: int
    n_phases: int = 1

    name: ClassVar[str] = "Markov chain"
    # Each state's own parameters, which are unbounded: their names, and the means and sds of their normal priors.
    priors: ClassVar[Mapping[str, tuple[float, float]]] = {}
    exchangeable: ClassVar[bool] = True  # whether it treats all the states alike
    longest_gap: ClassVar[float] = 86_400.0  # in seconds. After that it has forgotten where it was.

    @cached_property
    def shown(self) -> np.ndarray:
        """``[hidden]``: the behavioural state that each hidden state shows, counted from 0."""
        return np.arange(self.n_states)

    @property
    def allowed(self) -> np.ndarray:
        """``[hidden, hidden]``: which can follow which."""
        return np.ones((self.n_hidden, self.n_hidden), bool)

    def logit_terms(self, switch: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The coefficients of the multinomial logit between hidden states, ``[..., hidden, hidden, term]``.

        They must be linear in the transition formula's ``switch[..., state, state, term]``, whose first term is the
        intercept, and in ``own[..., state, parameter]``.
        """
        return switch

    def in_phases(self, terms: np.ndarray, added: np.ndarray, slow: np.ndarray) -> np.ndarray:
        """The ``logit_terms``, with what each phase has ``added`` to them and the ``slow`` chain's own."""
        return terms

    def rows(self, parameters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Rows for the summary, by name, from an array for each of its own parameters."""
        return {}

    @property
    def n_hidden(self) -> int:
        return len(self.shown)

    @property
    def n_regimes(self) -> int:
        return self.n_phases * self.n_states

    @cached_property
    def regime(self) -> np.ndarray:
        """``[hidden]``: the regime by which each hidden state steps. The first phase's come first."""
        return self.shown

    @cached_property
    def state_of(self) -> np.ndarray:
        """``[regime]``."""
        return np.arange(self.n_regimes) % self.n_states

    def states_from(self, chances: np.ndarray) -> np.ndarray:
        """``[..., state]`` from ``chances[..., regime]``."""
        return chances if self.n_phases == 1 else self.split(chances).sum(axis=-2)

    def split(self, of_regimes: np.ndarray) -> np.ndarray:
        """``[..., phase, state]`` from ``[..., regime]``."""
        return of_regimes.reshape(*of_regimes.shape[:-1], self.n_phases, self.n_states)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the hidden states are the behavioural states themselves."""
        return self.shown.tolist() == list(range(self.n_states))

    def barriers(self, n_terms: int) -> np.ndarray:
        """What is added to the ``logit_terms`` to rule out the moves that are not allowed."""
        return np.where(self.allowed, 0, 5 * LOWEST_LOGIT)[..., None] * np.eye(n_terms)[0]

    def matrices(self, logits: np.ndarray) -> np.ndarray:
        """Transition matrices from ``logits[..., hidden, hidden]``."""
        return transition_matrices(self._stacked(logits)).reshape(logits.shape)

    def matrices_at(self, switch: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """``[sample, row, hidden, hidden]``, from ``switch[sample, hidden, hidden, term]`` and rows of covariates."""
        return self.matrices(np.moveaxis(switch @ covariates.T, -1, 1))

    def start(self, matrices: np.ndarray) -> np.ndarray:
        """``[..., hidden]``: the stationary distribution of each matrix, from which a segment starts."""
        return stationary(self._stacked(matrices)).reshape(matrices.shape[:-1])

    def next_hidden(self, matrices: np.ndarray, hidden: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Draw each walker's next hidden state from its own matrix. With no ``hidden`` state yet, draw its first."""
        return pick(self.start(matrices) if hidden is None else matrices[np.arange(len(hidden)), hidden], rng)

    def by_state(self, chances: np.ndarray) -> np.ndarray:
        """``[..., state]`` from ``chances[..., hidden]``."""
        return chances if self.is_plain else chances @ np.eye(self.n_states)[self.shown]

    def occupancy(self, matrices: np.ndarray) -> np.ndarray:
        """``[..., state]``: the long-run share of time in each, if a matrix held for ever."""
        return self.by_state(self.start(matrices))

    def transitions(self, matrices: np.ndarray, chances: np.ndarray | None = None) -> np.ndarray:
        """``[..., state, state]``, where the hidden states have these ``chances``: by default the stationary ones."""
        if self.is_plain:
            return matrices
        weights = (self.start(matrices) if chances is None else chances) + 1e-200
        return self.flows(weights[..., None] * matrices) / self.by_state(weights)[..., None]

    def flows(self, between_hidden: np.ndarray) -> np.ndarray:
        """``[..., state, state]``: the sums of the numbers or shares of switches between hidden states."""
        return self.by_state(self.by_state(between_hidden).swapaxes(-1, -2)).swapaxes(-1, -2)

    def mean_stays(self, transitions: np.ndarray) -> np.ndarray:
        """``[..., state]``, in steps. For any stationary process, it is one over the rate of leaving."""
        return np.asarray(1 / (transitions * ~np.eye(self.n_states, dtype=bool)).sum(axis=-1))

    def draw_stays(self, matrices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``[..., state]``: the length of one stay in each, in steps."""
        if not self.is_plain:
            raise InputError(f"Single stays cannot be drawn from the process {self.name!r}. Simulate a track instead.")
        return rng.geometric(np.clip(1 / self.mean_stays(matrices), 1e-15, 1)).astype(float)

    def occupancy_along(self, matrices: np.ndarray, row: np.ndarray, first: np.ndarray) -> np.ndarray:
        """``[slot, state]`` when no step is seen. ``row`` and ``first`` are as in a ``Timeline``."""
        return self.by_state(forward(np.zeros((len(row), self.n_hidden)), matrices, row, first)[0])

    def occupancy_in_cycles(self, matrices: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """``[sample, row, state]``: the periodic steady state, when the rows in each of the ``cycles`` repeat."""
        shares = np.empty(matrices.shape[:3])
        for rows in cycles:
            whole_cycle = matrices[:, rows[0]]
            for row in rows[1:]:
                whole_cycle = whole_cycle @ matrices[:, row]
            share = self.start(whole_cycle)
            for row in rows:
                shares[:, row] = share = np.einsum("si,sij->sj", share, matrices[:, row])
        return self.by_state(shares)

    def _stacked(self, matrices: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrices.reshape(-1, *matrices.shape[-2:]))
