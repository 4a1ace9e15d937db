"""The record of what was tried."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_ssf.analysis.held_out import Scored
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import agreement

TAKEN, REFUSED, SKIPPED, OFFERED = "taken", "refused", "skipped", "offered"


@dataclass(eq=False)
class Decision:
    """``mode`` is the fit that it led to, or would have led to, without habitat. ``habitat`` is filled in later."""

    change: str
    outcome: str
    reason: str
    gain_per_step: float = np.nan
    se: float = np.nan
    share_kept: float = np.nan
    habitat: str = ""
    mode: Fit | None = None

    def row(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "mode"}


@dataclass(eq=False)
class Decisions:
    made: list[Decision] = field(default_factory=list)
    states_tried: list[dict[str, Any]] = field(default_factory=list)

    def add(self, change: str, outcome: str, reason: str, **details: Any) -> Decision:
        self.made.append(
            decision := Decision(change, outcome, reason[0].upper() + reason[1:].rstrip(".") + ".", **details)
        )
        return decision

    def weighed(self, change: str, outcome: str, reason: str, after: Scored, before: Scored) -> None:
        """With the gain on held-out blocks, and the share of steps that kept their state."""
        gain, se = np.divide(after.gain_over(before), after.mode.model.emission.evidence.sum())
        is_comparable = after.mode.model.n_states == before.mode.model.n_states > 1
        kept = agreement(after.mode, before.mode)[0] if is_comparable else np.nan
        self.add(change, outcome, reason, gain_per_step=gain, se=se, share_kept=kept, mode=after.mode)


def as_columns(rows: list[dict[str, Any]], names: list[str]) -> dict[str, list[Any]]:
    return {name: [row.get(name, np.nan) for row in rows] for name in names}
