"""A doubt about a result, as data: what kind it is, how much it matters, and what to try."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

# Within a weight these come first, in this order. A misread file spoils a fit, and a failed fit spoils its reading.
_GRAVEST = (
    "times_missing",
    "animals_mixed",
    "length_unit",
    "dates_swapped",
    "week_rollover",
    "argos",
    "false_fix",
    "central_place",
    "still_collar",
    "interval_too_fine",
    "no_finite_integral",
    "no_better_than_one",
    "no_persistence",
    "seasons",
    "states_changed",
    "phases_not_needed",
    "phases_too_brief",
    "phases_repeat_states",
    "empty_state",
    "not_converged",
    "several_modes",
    "separation",
    "returns",
    "few_controls",
    "losses_not_random",
)
UNCLASSIFIED = "unclassified"  # saved by a release that kept only the text


@dataclass(frozen=True)
class Caution:
    """A ``serious`` one may change the conclusion.

    ``retry`` holds settings to fit again with, by their names in Python. A value in capitals is the user's to fill in.
    """

    code: str
    text: str
    serious: bool = False
    retry: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def weight(self) -> str:
        return "serious" if self.serious else "minor"


def gravest_first(cautions: Iterable[Caution]) -> list[Caution]:
    def rank(caution: Caution) -> tuple[bool, int]:
        return not caution.serious, _GRAVEST.index(caution.code) if caution.code in _GRAVEST else len(_GRAVEST)

    return sorted(cautions, key=rank)
