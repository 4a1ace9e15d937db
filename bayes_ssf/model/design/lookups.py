"""What the two formulas can see: the choice sets, the clock, and for switching the start of each step."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.moves import moves_of
from bayes_ssf.data.covariates.of_the_clock import of_the_clock
from bayes_ssf.data.covariates.of_the_track import TrackColumn, of_the_step, of_the_steps
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.variables import Lookup, Variable, array_of, take, with_array


def covariates_of(choices: Choices, zone: str) -> dict[str, Kind]:
    """By name. A column of the user's own comes before any that is not kept with the choices, such as ``hour``."""
    steps, of_step = choices.steps, of_the_step(choices.steps.step_unit, "east" in choices.steps.table)
    has = {"step": choices.length is not None, "turn": choices.turn is not None, "heading": not choices.is_ready_table}
    offers: list[Mapping[str, Kind]] = [
        {name: kind for name, kind in of_step.items() if has[name]},
        {name: choices.measurable.get(name) or TrackColumn(name, True) for name in choices.values},
        {name: TrackColumn(name) for name in steps.extras.columns},
        {name: kind for name, kind in choices.measurable.items() if kind.can_measure or kind.is_eager},
        of_the_clock(zone) if steps.table["start_time"].notna().any() else {},
        of_the_steps(steps),
    ]
    return {name: next(offer[name] for offer in offers if name in offer) for offer in offers for name in offer}


def names_where(choices: Choices, test: Callable[[Kind], Any] = lambda kind: True) -> list[str]:
    return [name for name, kind in covariates_of(choices, "UTC").items() if test(kind)]


def start_names(choices: Choices) -> list[str]:
    """All but what describes the step itself, which cannot explain the switch that comes before it."""
    return names_where(choices, lambda kind: kind.describes != "step")


def choice_lookup(choices: Choices, zone: str, rows: Any = slice(None), *, observed: bool = False) -> Lookup:
    of_choices, kept = choices.lookup(rows, observed=observed), choices.names

    def find(name: str) -> Variable:
        if name in kept:
            return of_choices(name)
        return covariates_of(choices, zone)[name].along(choices.steps, rows, moves_of(choices.steps, rows))

    return find


def start_lookup(choices: Choices, zone: str) -> Lookup:
    """Values at the start of each step, ``[step, 1]``."""
    steps, kinds, within = choices.steps, covariates_of(choices, zone), choice_lookup(choices, zone)
    kept_starts = {kind.start_of: name for name, kind in kinds.items() if name in choices.values}

    def find(name: str) -> Variable:
        if name in kept_starts:
            return within(kept_starts[name])
        if kinds[name].describes == "end":
            return kinds[name].at_start(name).along(steps, slice(None), moves_of(steps, slice(None)))
        variable = within(name)
        if array_of(variable).shape[1] == 1 and (name not in choices.names or not choices.switch_lag):
            return variable
        # A ready table's column that describes where a step ends: a step starts where the one before it ended.
        ends = np.roll(array_of(take(variable, np.s_[:, :1])), 1, axis=0).astype(float)
        first = (steps.table["segment"].diff() != 0).to_numpy()
        # hmmSSF starts from the stationary distribution of the first row's own matrix.
        ends[first] = array_of(variable)[first, :1] if choices.switch_lag else np.nan
        return with_array(variable, ends)

    return find


def slot_lookup(choices: Choices, zone: str, nearest: np.ndarray, times: pd.Series) -> Lookup:
    """``start_lookup`` for every interval, also inside gaps. There the clock is known, and the rest is borrowed."""
    kinds, at_starts = covariates_of(choices, zone), start_lookup(choices, zone)

    def find(name: str) -> Variable:
        if kinds[name].by_clock:
            return cast(Variable, kinds[name].measure(None, moves_of(choices.steps, nearest, seconds_of(times))))
        return take(at_starts(name), nearest)

    return find
