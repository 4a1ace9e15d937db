"""A hidden process laid along the steps of a track. The recursions themselves are in ``kernels.states``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.tracks.steps import n_intervals
from bayes_ssf.kernels.states.chain import path_score, row_logits, transition_matrices
from bayes_ssf.kernels.states.summing import SUMS, sum_for
from bayes_ssf.model.chains.filtering import Filtered, PathCounts
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.chains.slots import Timeline, lay_slots
from bayes_ssf.model.design.lookups import slot_lookup
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.record import Record


@dataclass(frozen=True, eq=False)
class Chain(ABC):
    """Intervals of one ``group`` that are alike share a row of ``covariates[row, term]`` and ``row_group[row]``.

    ``switch`` always holds the coefficients between hidden states, ``[group, hidden, hidden, term]``.
    """

    process: StateProcess
    timeline: Timeline
    group: np.ndarray
    covariates: np.ndarray
    row_group: np.ndarray
    n_groups: int

    # Which of "population" and "animal" have a transition matrix that is an average over the decoded steps.
    averaged_for: ClassVar[tuple[str, ...]]

    @classmethod
    def build(
        cls,
        process: StateProcess,
        switching: Switching,
        choices: Choices,
        zone: str,
        group: np.ndarray,
        bridge: bool,
        record: Record,
    ) -> Self:
        slots = lay_slots(choices.steps, bridge, process.longest_gap)
        lookup = slot_lookup(choices, zone, slots.nearest, slots.time)
        x, known = switching.encoder.encode(lookup, np.ones((len(slots.first), 1), bool), mask_unseen=record.silent)
        record.drop(
            "steps_missing_transition_value",
            (~known[slots.last]).sum(),
            "Steps that lack a value the transition formula needs, and so switch as at its average: #.",
            warn=True,
        )
        keys = pd.DataFrame(np.column_stack([group[slots.nearest], switching.covariates(x, known, slots.continues)]))
        distinct = keys.drop_duplicates().to_numpy()
        row = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy() + len(distinct) * slots.continues
        arrays = slots.first, row.astype(np.int32), slots.last.astype(np.int32)
        begins = (slots.last - n_intervals(choices.steps) + 1).astype(np.int32)
        return cls(
            process=process,
            timeline=Timeline(*arrays, begins),
            group=group.astype(np.int32),
            covariates=np.array(distinct[:, 1:], order="C"),
            row_group=distinct[:, 0].astype(np.int32),
            n_groups=int(group.max()) + 1,
        )

    @abstractmethod
    def long_run(self, switch: np.ndarray, averaged: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """One matrix of transitions between states to stand for all, and the occupancy, for samples of ``switch``.

        ``averaged`` is that matrix, if ``averaged_for`` asks for it.
        """

    @property
    def exchangeable(self) -> bool:
        """Whether swapping the states' labels leaves the likelihood as it is."""
        return self.process.exchangeable and not self.timeline.has_long_steps

    def logits(self, switch: np.ndarray) -> np.ndarray:
        """``[row, hidden, hidden]``."""
        return row_logits(np.ascontiguousarray(switch), self.covariates, self.row_group)

    def matrices(self, switch: np.ndarray) -> np.ndarray:
        return transition_matrices(self.logits(switch))

    def filter(self, logp: np.ndarray, switch: np.ndarray) -> Filtered:
        return Filtered(self.process, self.timeline, logp, self.matrices(switch))

    @property
    def kernel(self) -> str:
        """The name of the kernel that sums out its states."""
        return sum_for(self.process.regime, self.timeline.has_long_steps)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """What that kernel reads."""
        timeline = self.timeline
        return self.covariates, self.row_group, timeline.row, timeline.first, timeline.slot, self.process.regime

    def sum_states(self, logp: np.ndarray, switch: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, ``smoothed[regime, step]``, and the gradient in ``switch``."""
        return SUMS[self.kernel](logp, switch, *self.arrays)

    def counts_along(self, path: np.ndarray) -> PathCounts:
        """Of a sequence of regimes, between steps that are one interval apart, with two more switches of each kind.

        The hidden states of one regime share its switches equally.
        """
        timeline, n_regimes, regime = self.timeline, self.process.n_regimes, self.process.regime
        switches = np.zeros((len(self.covariates), n_regimes, n_regimes))
        follows = (np.diff(timeline.slot) == 1) & ~timeline.first[timeline.slot[1:]]
        np.add.at(switches, (timeline.row[timeline.slot[1:]][follows], path[:-1][follows], path[1:][follows]), 1)
        switches += 2 / len(switches)
        alike = 1.0 * (regime[:, None] == regime)
        shares = self.process.allowed / np.maximum(alike @ self.process.allowed @ alike, 1)
        switches = np.ascontiguousarray(switches[:, regime][:, :, regime] * shares)
        return PathCounts(switches, np.zeros(switches.shape[:2]))

    def path_loglik(self, matrices: np.ndarray, counts: PathCounts) -> tuple[float, np.ndarray]:
        """The log probability of the counts, which the M-step maximises, and its gradient in one group's ``switch``."""
        value, d_logits = path_score(matrices, *counts)
        return value, np.einsum("mij,mq->ijq", d_logits, self.covariates)

    def path_information(self, matrices: np.ndarray, counts: PathCounts) -> np.ndarray:
        """``[hidden, coefficient, coefficient]``: of each multinomial logit. A start counts as one more switch."""
        blocks, x = [], self.covariates
        for i in range(self.process.n_hidden):
            chance = matrices[:, i]
            trials = counts.switches[:, i].sum(axis=1) + counts.starts[:, i]
            variance = (np.eye(chance.shape[1]) - chance[:, None, :]) * (chance * trials[:, None])[:, :, None]
            block = np.tensordot(variance[..., None] * x[:, None, None, :], x, (0, 0))
            blocks.append(block.transpose(0, 2, 1, 3).reshape(chance.shape[1] * x.shape[1], -1))
        return np.array(blocks)
