"""What the two formulas can see: the choice sets, the clock, and for switching the start of each step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import STRETCH, Choices
from bayes_ssf.data.landscape.landscape import MOVEMENT, Moves, measure
from bayes_ssf.data.projection import LONLAT, reproject
from bayes_ssf.data.sun import sun_elevation
from bayes_ssf.data.tracks.steps import Steps, n_intervals
from bayes_ssf.data.variables import Lookup, Variable, array_of, take, with_array
from bayes_ssf.errors import InputError
from bayes_ssf.model.long_steps import SPANS


@dataclass(frozen=True, eq=False)
class Moments:
    """When and where some steps start. ``times`` are UTC, and ``x`` and ``y`` are in ``crs``."""

    times: pd.Series
    zone: str
    x: np.ndarray
    y: np.ndarray
    crs: str | None

    @property
    def local(self) -> Any:
        return self.times.dt.tz_convert(self.zone).dt


def _hour(moments: Moments) -> Any:
    return moments.local.hour + moments.local.minute / 60 + moments.local.second / 3600


def _day_of_year(moments: Moments) -> Any:
    return moments.local.day_of_year


def _sun(moments: Moments) -> np.ndarray:
    if moments.crs is None or np.isnan(moments.x).all():
        raise InputError("sun and night need to know where on Earth the track is: give its `crs=`.")
    return sun_elevation(moments.times, *reproject(moments.x, moments.y, moments.crs, LONLAT))


def _night(moments: Moments) -> np.ndarray:
    """From sunset to sunrise, when refraction shows the sun's upper edge at the horizon."""
    return np.asarray(np.heaviside(-0.833 - _sun(moments), 0))


# What a formula can name, from the time and place at which a step starts.
COVARIATES: dict[str, Callable[[Moments], Any]] = {
    "hour": _hour,
    "day_of_year": _day_of_year,
    "sun": _sun,
    "night": _night,
}
CLOCK = tuple(COVARIATES)
BY_ZONE = {"hour", "day_of_year"}


def clock(name: str, moments: Moments) -> np.ndarray:
    """One of the ``COVARIATES``, ``[step, 1]``."""
    return np.asarray(COVARIATES[name](moments), float)[:, None]


def moments_of(steps: Steps, zone: str, rows: Any, times: pd.Series | None = None) -> Moments:
    """At the starts of some steps, or in those places at other ``times``."""
    table = steps.table.iloc[rows]
    x, y = table["x_start"].to_numpy(), table["y_start"].to_numpy()
    return Moments(table["start_time"] if times is None else times, zone, x, y, steps.crs)


def _of_steps(steps: Steps) -> dict[str, Callable[[], np.ndarray]]:
    """What a formula can name from the steps themselves, each ``[step]``."""
    table = steps.table
    found: dict[str, Callable[[], np.ndarray]] = {}
    if "previous_length" in table:
        stretch = n_intervals(steps, "previous_n_intervals") ** STRETCH
        found["previous_step"] = lambda: table["previous_length"].to_numpy() / steps.step_unit / stretch
    if table["start_time"].notna().any():
        found["duration"] = lambda: (table["end_time"] - table["start_time"]).dt.total_seconds().to_numpy() / 3600
    if steps.gaps == "use":
        found |= {name: partial(n_intervals, steps, name) for name in SPANS}
    return found


def choice_names(choices: Choices) -> list[str]:
    timed = choices.steps.table["start_time"].notna().any()
    return list(dict.fromkeys([*choices.names, *(CLOCK if timed else ()), *_of_steps(choices.steps)]))


def choice_lookup(choices: Choices, zone: str, rows: Any = slice(None), *, observed: bool = False) -> Lookup:
    """A column of the user's own comes before any of these names, such as ``hour`` or ``night``."""
    of_choices = choices.lookup(rows, observed=observed)
    names = choices.names

    def find(name: str) -> Variable:
        if name in names:
            return of_choices(name)
        if name in COVARIATES:
            return clock(name, moments_of(choices.steps, zone, rows))
        return _of_steps(choices.steps)[name]()[rows, None].astype(float)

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
        first = (table["segment"].diff() != 0).to_numpy()
        # hmmSSF starts from the stationary distribution of the first row's own matrix.
        ends[first] = array_of(variable)[first, :1] if choices.switch_lag else np.nan
        return with_array(variable, ends)

    return find


def slot_lookup(choices: Choices, zone: str, nearest: np.ndarray, times: pd.Series) -> Lookup:
    """``start_lookup`` for every interval, also inside gaps. There the clock is known, and the rest is borrowed."""
    at_starts = start_lookup(choices, zone)

    def find(name: str) -> Variable:
        if name in CLOCK and name not in choices.names:
            return clock(name, moments_of(choices.steps, zone, nearest, times))
        return take(at_starts(name), nearest)

    return find
