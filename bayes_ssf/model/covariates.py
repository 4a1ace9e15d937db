"""What the two formulas can see: the choice sets, the clock, and for switching the start of each step."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.landscape.landscape import MOVEMENT, Moves, measure
from bayes_ssf.data.tracks.steps import n_intervals
from bayes_ssf.data.variables import Lookup, Variable, array_of, take, with_array
from bayes_ssf.model.long_steps import SPANS


def _hour(local: pd.Series) -> pd.Series:
    return local.dt.hour + local.dt.minute / 60 + local.dt.second / 3600


def _day_of_year(local: pd.Series) -> pd.Series:
    return local.dt.day_of_year


# What a formula can name, from the local time at which a step starts.
COVARIATES: dict[str, Callable[[pd.Series], pd.Series]] = {
    "hour": _hour,
    "day_of_year": _day_of_year,
}
CLOCK = tuple(COVARIATES)


def clock(name: str, times: pd.Series, zone: str) -> np.ndarray:
    """One of the ``COVARIATES`` of UTC times in a zone, ``[step, 1]``."""
    return np.asarray(COVARIATES[name](times.dt.tz_convert(zone)).to_numpy(float)[:, None])


def choice_names(choices: Choices) -> list[str]:
    timed = choices.steps.table["start_time"].notna().any()
    return list(
        dict.fromkeys([*choices.names, *(CLOCK if timed else ()), *(SPANS if choices.steps.gaps == "use" else ())])
    )


def choice_lookup(choices: Choices, zone: str, rows: Any = slice(None), *, observed: bool = False) -> Lookup:
    """A column of the user's own called ``hour`` or ``day_of_year`` comes before the clock's."""
    of_choices = choices.lookup(rows, observed=observed)
    names = choices.names

    def find(name: str) -> Variable:
        if name in names:
            return of_choices(name)
        if name in SPANS:
            return n_intervals(choices.steps, name)[rows, None].astype(float)
        return clock(name, choices.steps.table["start_time"].iloc[rows], zone)

    return find


def start_names(choices: Choices) -> list[str]:
    """All but what describes the step itself, which cannot explain the switch that comes before it."""
    of_step = {*MOVEMENT, *SPANS, *(f"to_{name}" for name in choices.landscape.targets)}
    return [name for name in choice_names(choices) if name not in of_step]


def start_lookup(choices: Choices, zone: str) -> Lookup:
    """Values at the start of each step, ``[step, 1]``."""
    table = choices.steps.table
    within = choice_lookup(choices, zone)

    def find(name: str) -> Variable:
        if name in choices.landscape.rasters:
            return within(f"{name}_start")
        if name.startswith("dist_") and name in choices.landscape.names:
            x = table[["x_start"]].to_numpy()
            y = table[["y_start"]].to_numpy()
            return measure(choices.landscape, name, Moves(x, y, 0 * x, 0 * x))
        variable = within(name)
        is_clock = name not in choices.names
        if array_of(variable).shape[1] == 1 and (is_clock or not choices.switch_lag):
            return variable
        # A ready table's column that describes where a step ends: a step starts where the one before it ended.
        ends = np.roll(array_of(take(variable, np.s_[:, :1])), 1, axis=0).astype(float)
        ends[(table["segment"].diff() != 0).to_numpy()] = np.nan
        return with_array(variable, ends)

    return find


def slot_lookup(choices: Choices, zone: str, nearest: np.ndarray, times: pd.Series) -> Lookup:
    """``start_lookup`` for every interval, also inside gaps. There the clock is known, and the rest is borrowed."""
    at_starts = start_lookup(choices, zone)

    def find(name: str) -> Variable:
        if name in CLOCK and name not in choices.names:
            return clock(name, times, zone)
        return take(at_starts(name), nearest)

    return find
