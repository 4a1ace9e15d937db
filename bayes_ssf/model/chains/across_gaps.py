"""A chain that runs on through missed fixes. ``kernels.states.gaps`` explains the slots and the pairs of states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.steps import Steps, n_intervals
from bayes_ssf.kernels.states.gaps import pair_matrices, state_pairs, state_switches, to_slots, to_steps
from bayes_ssf.model.chains.timeline import Filtered, Timeline

# After so many intervals, or a day if that is more, the chain has forgotten where it was. It then starts that long
# before the next step, so that the states lag the clock as they should.
_FEWEST_BRIDGED, _MOST_BRIDGED = 48, 300


@dataclass(frozen=True, eq=False)
class Slots:
    """For each interval that the chain passes: the ``nearest`` step, whose covariates it borrows, and its ``time``.

    ``last[step]`` is the slot at which each step ends.
    """

    nearest: np.ndarray
    time: pd.Series
    first: np.ndarray
    continues: np.ndarray
    last: np.ndarray


def lay_slots(steps: Steps, bridge: bool) -> Slots:
    table, length = steps.table, n_intervals(steps)
    first = (table["segment"].diff() != 0).to_numpy(copy=True)
    missed = np.zeros(len(table), int)
    interval = steps.interval or 0.0
    if bridge:
        gap = (table["start_time"] - table["end_time"].shift()).dt.total_seconds().to_numpy() / interval
        bridged = first & (table["animal"] == table["animal"].shift()).to_numpy() & (gap >= 0)
        most = int(np.clip(86_400 / interval, _FEWEST_BRIDGED, _MOST_BRIDGED))
        missed[bridged] = np.minimum(gap[bridged].round(), most)
        first &= ~(bridged & (gap < most + 0.5))
    last = (missed + length).cumsum() - 1
    step = np.arange(len(table)).repeat(missed + length)
    since_start = np.arange(len(step)) - (last - length + 1)[step]
    is_opening = since_start == -missed[step]
    nearer_the_last = (2 * since_start < -missed[step]) & ~first[step]
    time = table["start_time"].iloc[step].reset_index(drop=True) + pd.to_timedelta(since_start * interval, unit="s")
    return Slots(step - nearer_the_last, time, first[step] & is_opening, since_start > 0, last)


@dataclass(frozen=True, eq=False)
class AcrossGaps(Timeline):
    """``begins[step]`` is each step's first slot."""

    begins: np.ndarray

    @property
    def exchangeable(self) -> bool:
        return bool((self.begins == self.slot).all())

    def filter(self, logp: np.ndarray, matrices: np.ndarray) -> "FilteredAcrossGaps":
        n_states = logp.shape[1]
        now, highest = state_pairs(n_states, not self.exchangeable)
        by_slot = super().filter(
            to_slots(logp, self.slot, len(self.row), highest), pair_matrices(matrices, now, highest)
        )
        predicted = to_steps(by_slot.predicted, self.slot, highest, n_states)
        update = by_slot.update[self.slot, :n_states]
        return FilteredAcrossGaps(
            self, logp, matrices, predicted, update, by_slot.loglik[self.slot], by_slot, now, highest
        )


@dataclass(frozen=True, eq=False)
class FilteredAcrossGaps(Filtered):
    """The state of a step that spans several intervals is the fastest one visited."""

    timeline: AcrossGaps
    by_slot: Filtered
    now: np.ndarray
    highest: np.ndarray

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        n_matrices, n_states, _ = self.matrices.shape
        smoothed, others, switches, starts = self.by_slot.backward()
        return (
            to_steps(smoothed, self.timeline.slot, self.highest, n_states),
            to_steps(others, self.timeline.slot, self.highest, n_states),
            *state_switches(switches, starts, self.now, n_matrices, n_states),
        )

    def likeliest_path(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.asarray(self.highest[self.by_slot.likeliest_path()[self.timeline.slot]])

    def draw_path(self, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self.highest[self.by_slot.draw_path(rng)[self.timeline.slot]])

    def switches_faced(self) -> tuple[np.ndarray, np.ndarray]:
        begins = self.timeline.begins
        before = to_steps(self.by_slot.switches_faced()[0], begins, self.now, self.logp.shape[1])
        return before, self.timeline.row[begins]
