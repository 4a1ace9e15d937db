"""Covariates of the step itself, of the move before it, and of the track's own columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ssf.data.covariates.moves import History, Moves, previous_lengths
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.projection import true_east
from bayes_ssf.data.tracks.steps import STRETCH, Steps, n_intervals, wrap
from bayes_ssf.data.variables import Variable

MOVEMENT = ("step", "turn", "heading")
SPANS = ("n_intervals", "previous_n_intervals")


class _OfTheStep(Kind):
    """The choice sets hold these from the first, so only a simulation measures them."""

    describes, is_movement = "step", True


@dataclass(eq=False)
class Length(_OfTheStep):
    step_unit: float

    def __post_init__(self) -> None:
        self.unit = f"units of {self.step_unit:g} m"

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return moves.length / self.step_unit


class Turn(_OfTheStep):
    unit = "radians"

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return moves.turn


@dataclass(eq=False)
class Heading(_OfTheStep):
    from_true_east: bool
    unit = "radians"

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return wrap(moves.heading - true_east(moves.x, moves.y, moves.crs) * self.from_true_east)


@dataclass(eq=False)
class PreviousStep(Kind):
    step_unit: float
    describes, remembers = "start", True

    def start(self, history: History) -> np.ndarray:
        return history.previous[:, None]

    def measure(self, state: np.ndarray, moves: Moves) -> np.ndarray:
        return state / self.step_unit

    def advance(self, state: np.ndarray, taken: Moves) -> np.ndarray:
        return taken.length

    def along(self, steps: Steps, rows: Any, moves: Moves) -> np.ndarray:
        stretch = n_intervals(steps, "previous_n_intervals")[rows] ** STRETCH
        return np.asarray(previous_lengths(steps)[rows] / self.step_unit / stretch)[:, None]


class Duration(Kind):
    describes, is_chosen, unit = "start", False, "hours"

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return moves.duration[:, None] / 3600


@dataclass(eq=False)
class Span(Kind):
    """How many intervals a step, or the move before it, lasts. A simulated one lasts one."""

    column: str
    describes, is_chosen = "step", False

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return np.ones(moves.x.shape)

    def along(self, steps: Steps, rows: Any, moves: Moves) -> np.ndarray:
        return n_intervals(steps, self.column)[rows, None].astype(float)


@dataclass(eq=False)
class TrackColumn(Kind):
    """A simulation replays it. In a ready table it may differ between a step's choices, and then ``is_chosen``."""

    name: str
    is_chosen: bool = False
    describes = "start"

    def __post_init__(self) -> None:
        self.is_daily = self.name == "hour"  # a table's own column of that name is documented to be the hour

    def measure(self, state: None, moves: Moves) -> Variable:
        return moves.column(self.name)


def of_the_step(step_unit: float, from_true_east: bool = True) -> dict[str, Kind]:
    return {"step": Length(step_unit), "turn": Turn(), "heading": Heading(from_true_east)}


def of_the_steps(steps: Steps) -> dict[str, Kind]:
    """Those that these steps can tell."""
    found: dict[str, Kind] = {}
    if "previous_length" in steps.table:
        found["previous_step"] = PreviousStep(steps.step_unit)
    if steps.table["start_time"].notna().any():
        found["duration"] = Duration()
    return found | {name: Span(name) for name in SPANS if steps.gaps == "use"}
