"""Choice sets: each observed step beside the controls that the animal could have taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.covariates.of_the_map import merged, of_the_map
from bayes_ssf.data.covariates.protocol import Kind, with_starts
from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.tracks.steps import STRETCH, Steps, n_intervals, wrap
from bayes_ssf.data.variables import Lookup, Variable, from_column, take
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, as_html

MOST_WITHOUT_EVIDENCE = 0.2  # of the steps; with more, the rest may not speak for the track


@dataclass(frozen=True)
class Baseline:
    """The movement that zero coefficients stand for: gamma ``shape``, ``rate`` per metre, von Mises ``kappa``.

    None marks what the source does not tell.
    """

    shape: float | None = 1.0
    rate: float | None = 0.0
    kappa: float | None = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Choices:
    """Choice sets, made by ``make_choices`` or ``read_choices``. Choice 0 is the observed step.

    Attributes
    ----------
    steps : Steps
    length, turn : array [step, choice] or None
        Metres and radians. None where an imported table does not give them.
    offset : array [step, choice]
        Minus the log density of the scheme that placed the controls. ``-inf`` masks a control, or the whole
        set where it is the observed step's.
    record : Record
        What was decided and dropped, from the file onwards.
    """

    steps: Steps
    length: np.ndarray | None
    turn: np.ndarray | None
    offset: np.ndarray
    values: dict[str, Variable]
    record: Record
    scheme: Scheme | None = None
    landscape: Landscape = field(default_factory=Landscape)
    baseline: Baseline = field(default_factory=Baseline)
    aliases: dict[str, str] = field(default_factory=dict)  # a ready table's own names for step and turn
    switch_lag: int = 0  # 1 where a row's values describe the end of its step, and so drive the next step's switch
    added: dict[str, Kind] = field(default_factory=dict)  # covariates that come from no raster or target

    def __len__(self) -> int:
        return len(self.offset)

    def _repr_html_(self) -> str:
        return as_html("Choices", self.record.notes, self.record.warnings)

    def __repr__(self) -> str:
        lines = [*self.record.notes, *self.record.warnings, f"Formulas can use: {', '.join(self.names)}."]
        return "\n  ".join(["Choices", *lines])

    @property
    def n_controls(self) -> int:
        return int(self.offset.shape[1] - 1)

    @property
    def is_ready_table(self) -> bool:
        """Whether the controls were placed elsewhere, so that there is no landscape and no placing them again."""
        return self.scheme is None

    @property
    def names(self) -> list[str]:
        """The variables that a formula can use."""
        known = {"step": self.length is not None, "turn": self.turn is not None, "heading": not self.is_ready_table}
        movement = [name for name, has in known.items() if has]
        return list(dict.fromkeys([*movement, *self.values, *self.steps.extras.columns]))

    @cached_property
    def measurable(self) -> dict[str, Kind]:
        """The covariates whose ``values`` are, or could be, kept here."""
        return measurable(self.landscape, self.added)

    @cached_property
    def stretch(self) -> np.ndarray:
        """``[step]``: what ``step`` is divided by, to put a step of several intervals on the scale of one.

        Distance grows with the root of time in a random walk, and with time in a straight line. The fit corrects this
        guess between the two: see ``model.design.long_steps``.
        """
        return np.asarray(n_intervals(self.steps) ** STRETCH)

    @cached_property
    def _columns(self) -> dict[str, Variable]:
        return {}

    def lookup(self, rows: Any = slice(None), *, observed: bool = False) -> Lookup:
        """A function from a variable's name to its values for the given steps, or their observed choice."""
        index = (rows, slice(1 if observed else None))

        def find(name: str) -> Variable:
            if name in self.values:
                return take(self.values[name], index)
            if name == "step" and self.length is not None:
                return self.length[index].astype(float) / self.steps.step_unit / self.stretch[rows, None]
            if name == "turn" and self.turn is not None:
                return self.turn[index]
            if name == "heading" and not self.is_ready_table and self.turn is not None:
                return wrap(previous_heading(self.steps, rows) + self.turn[index])
            if name not in self._columns:
                self._columns[name] = from_column(self.steps.extras[name])
            return take(self._columns[name], rows)

        return find


def measurable(landscape: Landscape, added: Mapping[str, Kind]) -> dict[str, Kind]:
    return merged([of_the_map(landscape), *(with_starts({name: kind}, kind.is_eager) for name, kind in added.items())])


def previous_heading(steps: Steps, rows: Any) -> np.ndarray:
    table = steps.table
    return np.nan_to_num(table["heading"].to_numpy()[rows] - table["turn"].to_numpy()[rows])[:, None]


def usable_lengths(steps: Steps) -> np.ndarray:
    table = steps.table
    turned = table["turn"].notna()
    return np.asarray(table["length"][(table["length"] > 0) & (turned if turned.any() else True)])


def require_scheme(choices: Choices, purpose: str) -> Scheme:
    """The scheme of choice sets that were placed here, and so can be placed again."""
    if choices.scheme is None:
        raise InputError(f"{purpose} needs a fit made from a track; this one came from a ready choice table.")
    return choices.scheme
