"""What the steps tell of the states, for one set of parameters. States are counted from 0."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_ssf.kernels.states.chain import backward, forward, stationary
from bayes_ssf.kernels.states.gaps import pair_matrices, state_pairs, state_switches, to_slots, to_steps
from bayes_ssf.kernels.states.paths import sample_path, viterbi
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.chains.slots import Timeline


class PathCounts(NamedTuple):
    """The expected numbers of ``switches[row, hidden, hidden]``, and of segments' ``starts[row, hidden]``."""

    switches: np.ndarray
    starts: np.ndarray


class Filtered:
    """The forward pass, and all that follows from it. ``loglik[step]`` is given the earlier steps.

    The recursions run over slots and over pairs of states, as ``kernels.states.gaps`` explains. The results are for
    steps, and for behavioural states or regimes. The state of a step that spans several intervals is the fastest one
    visited.
    """

    def __init__(self, process: StateProcess, timeline: Timeline, logp: np.ndarray, matrices: np.ndarray) -> None:
        self.process, self.timeline, self.logp, self.matrices = process, timeline, logp, matrices
        self._is_direct = process.n_hidden == process.n_regimes and len(timeline.row) == len(logp)
        self._is_direct &= bool((np.diff(process.regime) > 0).all())
        self._now, self._highest = state_pairs(process.regime, timeline.has_long_steps)
        self._emitted, self._moves = logp, matrices
        if not self._is_direct:
            self._emitted = to_slots(logp, timeline.slot, len(timeline.row), self._highest)
            self._moves = pair_matrices(matrices, process.regime, self._now, self._highest)
        if process.n_hidden == 1:
            self._predicted, self._update, loglik = *np.ones((2, *self._emitted.shape)), self._emitted[:, 0]
        else:
            self._predicted, self._update, loglik = forward(self._emitted, self._moves, timeline.row, timeline.first)
        self.loglik: np.ndarray = loglik if self._is_direct else loglik[timeline.slot]

    @property
    def predicted(self) -> np.ndarray:
        """``[step, regime]``: the probability of each regime, given the earlier steps."""
        return self._by_regime(self._predicted)

    def weights(self) -> np.ndarray:
        """``[step, regime]``: the probability of each regime, given all the steps."""
        return self._by_regime(self._backward[0])

    def smoothed(self) -> np.ndarray:
        """``[step, state]``: the probability of each state, given all the steps."""
        return self.process.states_from(self.weights())

    def hidden_at_ends(self) -> np.ndarray:
        """``[step, hidden]``: the probability of each hidden state as a step ends, given the steps so far."""
        return to_steps(self._predicted * self._update, self.timeline.slot, self._now, self.process.n_hidden)

    def given_the_others(self) -> np.ndarray:
        """``[step, regime]``: the probability of each regime, given all the steps but that one."""
        chances = self._by_regime(self._backward[1])
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def leave_one_out(self) -> np.ndarray:
        """The log probability of each step given all the others."""
        return np.asarray(self.loglik - np.log(self._by_regime(self._backward[1]).sum(axis=1)))

    def counts(self) -> PathCounts:
        counts = self._backward[2:]
        if self._is_direct:
            return PathCounts(*counts)
        return PathCounts(*state_switches(*counts, self._now, len(self.matrices), self.process.n_hidden))

    def likeliest_path(self) -> np.ndarray:
        """``[step]``: the states shown by the likeliest sequence of hidden states."""
        with np.errstate(divide="ignore"):
            logs = np.log(self._moves), np.log(stationary(self._moves))
        path = viterbi(self._emitted, *logs, self.timeline.row, self.timeline.first)
        return self._highest[path[self.timeline.slot]] % self.process.n_states

    def likeliest_phases(self) -> np.ndarray:
        """``[slot]``: each one's most probable phase. The likeliest sequence would join periods weeks apart."""
        return np.asarray(
            (self._backward[0] @ np.eye(self.process.n_phases)[self._highest // self.process.n_states]).argmax(axis=1)
        )

    def draw_path(self, rng: np.random.Generator) -> np.ndarray:
        return self.draw_regimes(rng) % self.process.n_states

    def draw_regimes(self, rng: np.random.Generator) -> np.ndarray:
        return self.draw_by_slot(rng)[self.timeline.slot]

    def draw_by_slot(self, rng: np.random.Generator) -> np.ndarray:
        filtered, timeline = self._predicted * self._update, self.timeline
        return self._highest[
            sample_path(filtered, self._moves, timeline.row, timeline.first, rng.random(len(filtered)))
        ]

    def switches_faced(self, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each state before each step, and the ``[step, state, state]`` that ``matrices`` give."""
        smoothed, begins = self._backward[0], self.timeline.begins
        # No switch leads into a segment's first step. It counts only where there is no other.
        before = np.where(self.timeline.first[:, None], 1e-9 * smoothed, np.roll(smoothed, 1, axis=0))
        if not self._is_direct:
            before = to_steps(before, begins, self._now, self.process.n_hidden)
        return self.process.by_state(before), self.process.transitions(matrices[self.timeline.row[begins]], before)

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return backward(self._predicted, self._update, self._moves, self.timeline.row, self.timeline.first)

    def _by_regime(self, chances: np.ndarray) -> np.ndarray:
        return chances if self._is_direct else to_steps(chances, self.timeline.slot, self._highest, self.logp.shape[1])
