"""What every chain answers. The recursions themselves are in ``kernels.states.chain``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.tracks.steps import n_intervals
from bayes_ssf.kernels.states.chain import row_logits, transition_matrices
from bayes_ssf.model.chains.across_gaps import AcrossGaps, lay_slots
from bayes_ssf.model.chains.timeline import Timeline
from bayes_ssf.model.design.lookups import slot_lookup
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.record import Record


@dataclass(frozen=True, eq=False)
class Chain(ABC):
    """Intervals of one ``group`` that are alike share a row of ``covariates[row, term]`` and ``row_group[row]``."""

    timeline: Timeline
    group: np.ndarray
    covariates: np.ndarray
    row_group: np.ndarray
    n_groups: int

    # Which of "population" and "animal" have a transition matrix that is an average over the decoded steps.
    averaged_for: ClassVar[tuple[str, ...]]

    @classmethod
    def build(
        cls, switching: Switching, choices: Choices, zone: str, group: np.ndarray, bridge: bool, record: Record
    ) -> Self:
        slots = lay_slots(choices.steps, bridge)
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
            timeline=Timeline(*arrays) if len(row) == len(group) else AcrossGaps(*arrays, begins),
            group=group.astype(np.int32),
            covariates=np.array(distinct[:, 1:], order="C"),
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
        return row_logits(np.ascontiguousarray(switch), self.covariates, self.row_group)

    def matrices(self, switch: np.ndarray) -> np.ndarray:
        return transition_matrices(self.logits(switch))

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """What the kernels of ``kernels.states.summing`` read."""
        return self.covariates, self.row_group, self.timeline.row, self.timeline.first, self.timeline.slot
