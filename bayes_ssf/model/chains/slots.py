"""The intervals, or slots, through which the chain passes. See also ``kernels.states.gaps``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.steps import Steps, n_intervals

# After so many intervals, or a day if that is more, the chain has forgotten where it was. It then starts that long
# before the next step, so that the states lag the clock as they should.
_FEWEST_BRIDGED, _MOST_BRIDGED, _DAY = 48, 300, 86_400.0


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


def lay_slots(steps: Steps, bridge: bool, longest_gap: float = _DAY) -> Slots:
    table, length = steps.table, n_intervals(steps)
    first = (table["segment"].diff() != 0).to_numpy(copy=True)
    missed = np.zeros(len(table), int)
    interval = steps.interval or 0.0
    if bridge:
        gap = (table["start_time"] - table["end_time"].shift()).dt.total_seconds().to_numpy() / interval
        bridged = first & (table["animal"] == table["animal"].shift()).to_numpy() & (gap >= 0)
        most = int(np.clip(longest_gap / interval, _FEWEST_BRIDGED, _MOST_BRIDGED * longest_gap / _DAY))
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
class Timeline:
    """``first[slot]`` marks where the chain starts afresh, and ``row[slot]`` picks the matrix that leads into a slot.

    Each step lasts from the slot ``begins[step]`` to ``slot[step]``. With no gaps to cross, a step is one slot.
    """

    first: np.ndarray
    row: np.ndarray
    slot: np.ndarray
    begins: np.ndarray

    @cached_property
    def has_long_steps(self) -> bool:
        """Whether any step spans a gap. The order of the states then matters to the likelihood."""
        return bool((self.begins != self.slot).any())
