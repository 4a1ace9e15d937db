"""The share of time in each state that a chain gives: along the real track, or round a day that repeats."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_ssf.analysis.typical_values import scenario_lookup
from bayes_ssf.data.covariates.moves import moves_of
from bayes_ssf.data.covariates.of_the_clock import Hour
from bayes_ssf.data.tracks.steps import mean_duration, n_intervals
from bayes_ssf.data.variables import Lookup, Variable, array_of, take
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.chains.slots import lay_slots
from bayes_ssf.model.design.lookups import slot_lookup, start_lookup
from bayes_ssf.model.model import Model

_N_DAYS = 6  # spread through the track, for a sun that changes with the season

type Shares = Callable[[np.ndarray], np.ndarray]  # [sample, value, state] from switch[sample, hidden, hidden, term]


def covariates_at(model: Model, scenarios: list[Mapping[str, Any]], given: Mapping[str, Variable] = {}) -> np.ndarray:
    """A row for each scenario, or for each row of the values ``given``. What neither sets is typical."""
    switching = model.structure.switching
    made_up = scenario_lookup(switching.encoder, start_lookup(model.choices, model.structure.timezone), scenarios)
    n_rows = max([len(scenarios), *(len(array_of(each)) for each in given.values())])
    rows = np.arange(n_rows) % len(scenarios)
    x, known = switching.encoder.encode(
        lambda name: given[name] if name in given else take(made_up(name), rows),
        np.ones((n_rows, 1), bool),
        mask_unseen=bool(given),
    )
    if not (given or known.all()):
        raise InputError("A value given is missing (NaN).")
    return switching.covariates(x, known)


def is_chosen(model: Model, name: str) -> bool:
    """Whether the animal chooses a variable, as it does its habitat. Its observed values then depend on the states."""
    return model.covariates[name].is_chosen


@dataclass(frozen=True, eq=False)
class AlongTheTrack:
    """The chain run through every interval of the track, gaps too, with no step seen.

    Every variable that the animal does not choose takes its real ``values``, unless it is set.
    """

    process: StateProcess
    values: Lookup
    covariates: np.ndarray
    row: np.ndarray
    first: np.ndarray
    is_settled: np.ndarray
    begins_a_step: np.ndarray

    @classmethod
    def of(cls, model: Model, at: Mapping[str, Any]) -> "AlongTheTrack":
        steps = model.choices.steps
        slots = lay_slots(steps, bool(steps.interval))
        first = slots.first
        if not steps.interval:  # nothing tells how long a gap is
            first = steps.table["animal"].ne(steps.table["animal"].shift()).to_numpy(copy=True)
        values = slot_lookup(model.choices, model.structure.timezone, slots.nearest, slots.time)
        moving = [name for name in model.structure.switching.encoder.variables if not is_chosen(model, name)]
        covariates = covariates_at(model, [at], {name: values(name) for name in moving if name not in at})
        distinct, row = np.unique(covariates, axis=0, return_inverse=True)
        begins = np.zeros(len(first), bool)
        begins[slots.last - n_intervals(steps) + 1] = True
        # After a long gap the chain starts early, only so as to settle.
        is_settled = pd.Series(begins).groupby(first.cumsum()).cummax().to_numpy()
        return cls(model.layout.process, values, distinct, row.astype(np.int32), first, is_settled, begins)

    def averaged(self, members: sparse.csr_array, blend: np.ndarray) -> tuple[Shares, Shares]:
        """The transitions and the occupancy, as ``blend[value, group]`` of the means of ``members[group, slot]``."""
        members = sparse.csr_array(members / members.sum(axis=1)[:, None])
        by_row = members @ sparse.csr_array((np.ones(len(self.row)), (np.arange(len(self.row)), self.row)))

        def each(switch: np.ndarray) -> Any:
            return (self.process.matrices_at(draw[None], self.covariates)[0] for draw in switch)

        def transitions(switch: np.ndarray) -> np.ndarray:
            by_state = map(self.process.transitions, each(switch))
            return np.array([blend @ (by_row @ matrices.reshape(len(matrices), -1)) for matrices in by_state])

        def occupancy(switch: np.ndarray) -> np.ndarray:
            runs = (self.process.occupancy_along(matrices, self.row, self.first) for matrices in each(switch))
            return np.array([blend @ (members @ run) for run in runs])

        return transitions, occupancy


def daily_cycles(model: Model, at: Mapping[str, Any], finest: float) -> tuple[np.ndarray, Shares]:
    """A grid of hours, and the periodic steady state on it. The sun moves with the hour, as on a few of the days."""
    steps, kinds = model.choices.steps, model.covariates
    duration = mean_duration(steps) / 3600
    stride = math.ceil(duration / finest - 0.01)  # one step moves so many places round the grid
    n_places = max(round(24 * stride / duration), 1)
    hours = np.arange(n_places) * 24 / n_places
    moving = {name for name in model.structure.switching.encoder.variables if kinds[name].is_daily} - set(at)
    by_the_sky = moving - {"hour"}
    days = []
    for row in spaced(len(steps), _N_DAYS + 1)[:-1] if by_the_sky else [0]:
        given = {"hour": hours[:, None]} if "hour" in moving else {}
        if by_the_sky:
            now = moves_of(steps, np.full(n_places, row))
            shift = hours - Hour(model.structure.timezone).measure(None, now)[:, 0]
            given |= {
                name: kinds[name].measure(None, replace(now, seconds=now.seconds + 3600 * shift)) for name in by_the_sky
            }
        days.append(covariates_at(model, [at] * n_places, given))
    n_cycles = math.gcd(stride, n_places)
    process = model.layout.process
    cycles = (np.arange(n_cycles)[:, None] + stride * np.arange(n_places // n_cycles)) % n_places
    return hours, lambda switch: np.mean(
        [process.occupancy_in_cycles(process.matrices_at(switch, day), cycles) for day in days], axis=0
    )
