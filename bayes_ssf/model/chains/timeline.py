"""When the chain moves: here once a step, starting afresh with each segment. See also ``across_gaps``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ssf.kernels.states.chain import backward, forward, stationary
from bayes_ssf.kernels.states.paths import sample_path, viterbi


@dataclass(frozen=True, eq=False)
class Timeline:
    """``first[slot]`` marks where the chain starts afresh, and ``row[slot]`` picks the matrix that leads into a slot.

    ``slot[step]`` is each step's. Here they are one and the same.
    """

    first: np.ndarray
    row: np.ndarray
    slot: np.ndarray

    @property
    def exchangeable(self) -> bool:
        """Whether the order of the states has no part in the likelihood."""
        return True

    def filter(self, logp: np.ndarray, matrices: np.ndarray) -> "Filtered":
        if logp.shape[1] == 1:
            return Filtered(self, logp, matrices, np.ones(logp.shape), np.ones(logp.shape), logp[:, 0])
        return Filtered(self, logp, matrices, *forward(logp, matrices, self.row, self.first))

    def count_switches(self, path: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
        """``[row, from, to]`` along one sequence of states, between steps that are one interval apart."""
        switches = np.zeros(shape)
        follows = (np.diff(self.slot) == 1) & ~self.first[self.slot[1:]]
        np.add.at(switches, (self.row[self.slot[1:]][follows], path[:-1][follows], path[1:][follows]), 1)
        return switches


@dataclass(frozen=True, eq=False)
class Filtered:
    """The forward pass for one set of parameters. ``predicted[step, state]`` and ``loglik[step]`` are given the
    earlier steps. States are counted from 0."""

    timeline: Timeline
    logp: np.ndarray
    matrices: np.ndarray
    predicted: np.ndarray
    update: np.ndarray
    loglik: np.ndarray

    def backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """See ``kernels.chain.backward``."""
        return self._backward

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return backward(self.predicted, self.update, self.matrices, self.timeline.row, self.timeline.first)

    def smoothed(self) -> np.ndarray:
        """``[step, state]``: the probability of each state, given all the steps."""
        return self.backward()[0]

    def leave_one_out(self) -> np.ndarray:
        """The log probability of each step given all the others."""
        return np.asarray(self.loglik - np.log(self.backward()[1].sum(axis=1)))

    def likeliest_path(self) -> np.ndarray:
        log_shares = np.log(stationary(self.matrices))
        return viterbi(self.logp, np.log(self.matrices), log_shares, self.timeline.row, self.timeline.first)

    def draw_path(self, rng: np.random.Generator) -> np.ndarray:
        filtered = self.predicted * self.update
        return sample_path(filtered, self.matrices, self.timeline.row, self.timeline.first, rng.random(len(filtered)))

    def switches_faced(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each state before each step, and the row of the matrix that then applies."""
        smoothed = self.smoothed()
        # No switch leads into a segment's first step. It counts only where there is no other.
        before = np.where(self.timeline.first[:, None], 1e-9 * smoothed, np.roll(smoothed, 1, axis=0))
        return before, self.timeline.row
