"""What simulated animals meet: the formulas, the covariates that those name, and the times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.moves import History, Moves
from bayes_ssf.data.covariates.of_the_map import of_the_map
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.variables import Lookup, Variable, take
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.model.design.switching import Switching


@dataclass(frozen=True, eq=False)
class Schedule:
    """Rows that a walker passes through: for each, what ``Moves`` needs, and the track's own ``columns``."""

    seconds: np.ndarray
    duration: np.ndarray
    layer_seconds: np.ndarray
    columns: Mapping[str, Variable] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class World:
    """``others`` are the covariates that do not read the ``landscape``. No step is longer than ``reach`` metres."""

    encoder: Encoder
    switching: Switching
    landscape: Landscape
    others: Mapping[str, Kind]
    reach: float
    schedule: Schedule
    calendar: Mapping[str, Callable[[pd.Series], pd.Categorical]] = field(
        default_factory=dict
    )  # columns that the date sets

    @cached_property
    def covariates(self) -> dict[str, Kind]:
        return of_the_map(self.landscape) | dict(self.others)

    @cached_property
    def for_steps(self) -> dict[str, Kind]:
        return {name: kind for name, kind in self.covariates.items() if kind.masks or name in self.encoder.variables}

    @cached_property
    def for_switching(self) -> dict[str, Kind]:
        return {name: self.covariates[name].at_start(name) for name in self.switching.encoder.variables}

    def moves(
        self, here: History, length: np.ndarray, heading: np.ndarray, turn: np.ndarray, rows: np.ndarray
    ) -> Moves:
        """After a turn from the ``heading[walker]``."""
        schedule = self.schedule
        return Moves(
            x=here.x[:, None],
            y=here.y[:, None],
            length=length,
            heading=heading[:, None] + turn,
            seconds=schedule.seconds[rows],
            duration=schedule.duration[rows],
            animal=here.animal,
            crs=self.landscape.crs,
            turn=turn,
            column=lambda name: take(schedule.columns[name], rows),
            layer_seconds=schedule.layer_seconds[rows],
        )


class WalkerCovariates:
    """Covariates as simulated animals meet them. One with a memory keeps its state for each walker here."""

    def __init__(self, kinds: Mapping[str, Kind], history: History) -> None:
        self.kinds, self.n_walkers = kinds, len(history)
        self.states = {name: kind.start(history) for name, kind in kinds.items()}

    def lookup(self, moves: Moves) -> Lookup:
        return cache(lambda name: self.kinds[name].measure(self.states[name], moves))

    def propose(self, n_candidates: int, rng: np.random.Generator) -> tuple[str | None, np.ndarray, float]:
        """The first covariate that proposes candidates of its own, with what ``Kind.propose`` gives."""
        for name, kind in self.kinds.items():
            if proposal := kind.propose(self.states[name], n_candidates, rng):
                return name, *proposal
        return None, np.empty((self.n_walkers, 0), complex), 1.0

    def advance(self, taken: Moves) -> None:
        self.states = {name: kind.advance(self.states[name], taken) for name, kind in self.kinds.items()}
