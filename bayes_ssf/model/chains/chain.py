"""What every chain answers. The recursions themselves are in ``kernels.chain``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.kernels.chain import backward, forward, stationary, transition_matrices
from bayes_ssf.kernels.likelihood import ValueAndGradients, sum_out
from bayes_ssf.kernels.paths import sample_path, viterbi
from bayes_ssf.model.covariates import start_lookup
from bayes_ssf.model.switching import Switching
from bayes_ssf.record import Record


def row_logits(switch: Any, covariates: Any, row_group: Any) -> Any:
    """``[row, from, to]`` from coefficients ``[group, from, to, term]``, in NumPy or PyTensor."""
    return (switch[row_group] * covariates[:, None, None, :]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Chain(ABC):
    """``first[step]`` marks where the chain starts afresh, and ``row[step]`` picks the matrix that leads into a step.

    Steps with the same covariates and ``group`` share a row of ``covariates[row, term]`` and ``row_group[row]``.
    """

    first: np.ndarray
    row: np.ndarray
    group: np.ndarray
    covariates: np.ndarray
    row_group: np.ndarray
    n_groups: int

    # Which of "population" and "animal" have a transition matrix that is an average over the decoded steps.
    averaged_for: ClassVar[tuple[str, ...]]

    @classmethod
    def build(cls, switching: Switching, choices: Choices, zone: str, group: np.ndarray, record: Record) -> Self:
        table = choices.steps.table
        x, known = switching.encoder.encode(start_lookup(choices, zone), np.ones((len(table), 1), bool))
        record.drop(
            "steps_missing_transition_value",
            (~known).sum(),
            "Steps that lack a value the transition formula needs, and so switch as at its average: #.",
            warn=True,
        )
        keys = pd.DataFrame(np.column_stack([group, switching.covariates(x, known)]))
        distinct = keys.drop_duplicates().to_numpy()
        return cls(
            first=(table["segment"].diff() != 0).to_numpy(copy=True),
            row=keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy(np.int32, copy=True),
            group=group.astype(np.int32),
            covariates=np.ascontiguousarray(distinct[:, 1:]),
            row_group=distinct[:, 0].astype(np.int32),
            n_groups=int(group.max()) + 1,
        )

    @abstractmethod
    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """One transition matrix to stand for all, and the occupancy, for each of ``switch[sample, from, to, term]``.

        ``averaged`` is that matrix, if ``averaged_for`` asks for it.
        """

    def logits(self, switch: np.ndarray) -> np.ndarray:
        """``[row, from, to]`` from ``switch[group, from, to, term]``."""
        return np.ascontiguousarray(row_logits(switch, self.covariates, self.row_group))

    def matrices(self, switch: np.ndarray) -> np.ndarray:
        return transition_matrices(self.logits(switch))

    def filter(self, logp: np.ndarray, matrices: np.ndarray) -> "Filtered":
        return Filtered(self, logp, matrices, *forward(logp, matrices, self.row, self.first))

    def sum_out(self, logp: np.ndarray, score: np.ndarray, logits: np.ndarray) -> ValueAndGradients:
        """The log-likelihood, and its gradients in the groups' coefficients and in the logits."""
        return sum_out(logp, score, self.group, self.n_groups, logits, self.row, self.first)

    def count_switches(self, path: np.ndarray, n_states: int) -> np.ndarray:
        """``[row, from, to]`` along one sequence of states."""
        switches = np.zeros((len(self.covariates), n_states, n_states))
        within = ~self.first[1:]
        np.add.at(switches, (self.row[1:][within], path[:-1][within], path[1:][within]), 1)
        return switches

    def switches_faced(self, smoothed: np.ndarray, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each state before each step, and the matrix ``[step, from, to]`` that then applies."""
        # No switch leads into a segment's first step. It counts only where there is no other.
        before = np.where(self.first[:, None], 1e-9 * smoothed, np.roll(smoothed, 1, axis=0))
        return before, matrices[self.row]


@dataclass(frozen=True, eq=False)
class Filtered:
    """The forward pass for one set of parameters. ``predicted[step, state]`` and ``loglik[step]`` are given the
    earlier steps. States are counted from 0."""

    chain: Chain
    logp: np.ndarray
    matrices: np.ndarray
    predicted: np.ndarray
    update: np.ndarray
    loglik: np.ndarray

    def backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return backward(self.predicted, self.update, self.matrices, self.chain.row, self.chain.first)

    def smoothed(self) -> np.ndarray:
        """``[step, state]``: the probability of each state, given all the steps."""
        return self.backward()[0]

    def leave_one_out(self) -> np.ndarray:
        """The log probability of each step given all the others."""
        return np.asarray(self.loglik - np.log(self.backward()[1].sum(axis=1)))

    def likeliest_path(self) -> np.ndarray:
        log_shares = np.log(stationary(self.matrices))
        return viterbi(self.logp, np.log(self.matrices), log_shares, self.chain.row, self.chain.first)

    def draw_path(self, rng: np.random.Generator) -> np.ndarray:
        filtered = self.predicted * self.update
        return sample_path(filtered, self.matrices, self.chain.row, self.chain.first, rng.random(len(filtered)))
