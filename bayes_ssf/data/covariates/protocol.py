"""What every covariate answers."""

from collections.abc import Mapping
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from bayes_ssf.data.covariates.moves import History, Moves, history_at, moves_of, some_moves, standing_still
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Variable


@runtime_checkable
class Covariate(Protocol):
    """A variable of your own for formulas, which is measured alike in fitting and in simulation.

    Subclass it and write ``measure``. One that depends on where the animal has been also needs ``start`` and
    ``advance``. It may be called from several threads, so keep whatever changes in the state.

    Attributes
    ----------
    describes : {"end", "step", "start"}
        Where a step ends (the default), which also gives formulas ``NAME_start``; the whole step, which cannot explain
        switching; or only its start, with one value for all candidates.

    Examples
    --------
    >>> class Northing(Covariate):
    ...     def measure(self, state, moves):
    ...         return moves.at()[1]
    >>> choices = make_choices(steps, covariates={"northing": Northing()})
    """

    describes: str = "end"

    def start(self, history: History) -> Any:
        """Its state before the first step of each animal in a ``History``, or None if it keeps none."""
        return None

    def measure(self, state: Any, moves: Moves) -> Any:
        """Its values ``[row, candidate]`` for ``Moves``. NaN makes a candidate unavailable."""

    def advance(self, state: Any, taken: Moves) -> Any:
        """Its state after each animal has taken one step."""
        return state


class Kind(Covariate):
    """A covariate with all that the package asks of one. No code tells any of this from a name."""

    unit: str = ""
    source: str | None = None  # the raster or target that it reads
    towards: str | None = None  # the target to which it is an angle
    start_of: str | None = None  # the covariate that it is at a step's start
    is_movement: bool = False  # whether it is the step itself: its length or a direction
    is_chosen: bool = True  # whether it depends on where the animal went, and so on its states
    bounds_steps: bool = False  # whether it grows without end along a step, so that avoiding it limits their length
    counts_features: bool = False  # whether it still has a value if its target has none
    masks: bool = False  # whether a choice that lacks it is unavailable even to a formula that does not use it
    by_clock: bool = False  # whether it is known at any time, and so inside a gap
    by_zone: bool = False  # whether that is the time of a zone
    is_daily: bool = False
    is_eager: bool = False  # whether it is measured before any formula asks
    is_rounded: bool = (
        False  # whether the choice sets may keep it as float32, which a code or a northing would not survive
    )
    remembers: bool = False  # whether it has a state
    is_memory: bool = False  # whether it tells where the animal has been, and so is no habitat
    is_learned: bool = False  # whether the fit sets some constant of it, which new data must keep
    scales_steps: bool = False  # whether dividing a step's length by it gives another term of movement

    @property
    def can_measure(self) -> bool:
        return True

    def along(self, steps: Steps, rows: Any, moves: Moves) -> Variable:
        """For ``moves`` from the starts of some observed steps. It must give what stepping through them does."""
        if not self.remembers:
            return cast(Variable, self.measure(None, moves))
        numbers, taken = np.arange(len(steps))[rows], moves_of(steps, rows)
        segment = steps.table["segment"].to_numpy()[numbers]
        is_new = (np.diff(numbers, prepend=-2) != 1) | (np.diff(segment, prepend=-1) != 0)
        state, found = None, []
        for i in range(len(numbers)):
            state = self.start(history_at(steps, numbers[i : i + 1])) if is_new[i] else state
            found.append(self.measure(state, some_moves(moves, slice(i, i + 1))))
            state = self.advance(state, some_moves(taken, slice(i, i + 1)))
        return np.concatenate(found)

    def propose(self, state: Any, n_candidates: int, rng: np.random.Generator) -> tuple[np.ndarray, float] | None:
        """For one with peaks that a lattice would miss: ends ``[row, candidate]`` as complex numbers, and an area.

        Their density is exp(its value) / that area.
        """
        return None

    def at_start(self, name: str) -> "Kind":
        """Its value where a step starts, if it is called ``name``."""
        return AtStart(self, name) if self.describes == "end" else self


class AtStart(Kind):
    describes = "start"

    def __init__(self, kind: Kind, name: str) -> None:
        self.kind, self.start_of = kind, name
        self.unit, self.source, self.remembers = kind.unit, kind.source, kind.remembers
        self.is_memory = kind.is_memory

    @property
    def can_measure(self) -> bool:
        return self.kind.can_measure

    def start(self, history: History) -> Any:
        return self.kind.start(history)

    def measure(self, state: Any, moves: Moves) -> Any:
        return self.kind.measure(state, standing_still(moves))

    def advance(self, state: Any, taken: Moves) -> Any:
        return self.kind.advance(state, taken)

    def along(self, steps: Steps, rows: Any, moves: Moves) -> Variable:
        return self.kind.along(steps, rows, standing_still(moves))


def with_starts(kinds: Mapping[str, Kind], eager: bool) -> dict[str, Kind]:
    """Each covariate of where a step ends, followed by NAME_start."""
    found = {}
    for name, kind in kinds.items():
        found[name] = kind
        if kind.describes == "end":
            found[f"{name}_start"] = start = kind.at_start(name)
            start.is_eager = eager
    return found
