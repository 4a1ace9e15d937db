"""Tracks simulated from a fit on its landscape, both as they were walked and as its collar would record them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ssf.analysis.gps_error.fix_errors import draw_errors
from bayes_ssf.analysis.space.simulation import candidates_for, on_schedule, usable_rows, walkers_for, world_of
from bayes_ssf.data.covariates.moves import History, history_at
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import (
    POSITIONS,
    Steps,
    from_true_east,
    link_moves,
    n_intervals,
    resolution_of,
    step_table,
)
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.chains.slots import Slots, lay_slots
from bayes_ssf.record import Record
from bayes_ssf.simulate.walkers import strides, trace
from bayes_ssf.simulate.world import World

WALK, _LEAD_IN = 60, 3  # intervals of each walker that are kept, and those before them
_N_CANDIDATES = 144


@dataclass(frozen=True, eq=False)
class Tracks:
    """The ``true`` steps are ``WALK`` for each walker. Each ``recorded`` one ``ends_with`` one of those."""

    true: Steps
    recorded: Steps
    ends_with: np.ndarray


@dataclass(frozen=True, eq=False)
class Replay:
    """Each walker starts at an observed position, and meets the real times, columns and gaps from there on.

    ``lender[slot]`` is the observed step whose columns each interval borrows.
    """

    fit: Fit
    error: np.ndarray
    slots: Slots
    lender: np.ndarray
    world: World
    n_candidates: int

    @classmethod
    def of(cls, fit: Fit, error: np.ndarray) -> "Replay":
        model, steps = fit.model, fit.model.choices.steps
        slots, usable, world = lay_slots(steps, bool(steps.interval)), usable_rows(model), world_of(model)
        lender = usable[np.minimum(np.searchsorted(usable, slots.nearest), len(usable) - 1)]
        # A raster that changes may have no layer for a gap.
        seconds = seconds_of(steps.table["start_time"])[lender]
        timed = on_schedule(world, slots.time, lender, layer_seconds=seconds)
        return cls(fit, error, slots, lender, timed, candidates_for(fit, world, _N_CANDIDATES))

    def tracks(self, theta: np.ndarray, n_walkers: int, rng: np.random.Generator) -> Tracks:
        steps, n_moves, n_slots = self.fit.model.choices.steps, WALK + _LEAD_IN, len(self.lender)
        rows = (rng.choice(self._beginnings, n_walkers) + np.arange(n_moves)[:, None]) % n_slots
        start = replace(history_at(steps, self.lender[rows[0]]), seconds=self.world.schedule.seconds[rows[0]])
        walkers = walkers_for(self.fit, np.tile(theta, (n_walkers, 1)))
        path = trace(start, strides(self.world, walkers, start, rows.__getitem__, n_moves, self.n_candidates, rng))
        true = np.array([path["x"], path["y"]])
        seconds = self.world.schedule.layer_seconds[np.vstack([rows, rows[-1:]])]
        recorded = true + draw_errors(self.fit, self.error, path, seconds, rng) * rng.normal(size=true.shape)
        if cell := resolution_of(steps):
            recorded = (recorded / cell).round() * cell
        as_walked, (as_recorded, ends_with) = self._as_walked(true, rows), self._as_recorded(recorded, rows, cell)
        was_fixed = np.isin(np.vstack([rows[:1] - 1, rows]), self.slots.last)
        return Tracks(
            self._with_past(as_walked, start, true, np.ones_like(was_fixed)),
            self._with_past(as_recorded, start, recorded, was_fixed),
            ends_with,
        )

    @cached_property
    def _beginnings(self) -> np.ndarray:
        """A covariate of the user's, or one with a memory, needs one animal's times with no jump in them."""
        model, n_slots = self.fit.model, len(self.lender)
        if not any(model.covariates[name].source in model.choices.added for name in model.structure.variables):
            return np.arange(n_slots)
        run = np.append(self.slots.first.cumsum(), np.zeros(WALK + _LEAD_IN))
        if not len(unbroken := np.flatnonzero(run[:n_slots] == run[WALK + _LEAD_IN - 1 :][:n_slots])):
            raise InputError(f"With these covariates, a correction needs {WALK + _LEAD_IN} intervals with no long gap.")
        return unbroken

    def _with_past(self, steps: Steps, start: History, positions: np.ndarray, known: np.ndarray) -> Steps:
        """Each walker has the past of the animal that it continues, and its ``known[fix, walker]`` positions."""
        seconds = start.seconds + np.arange(len(known))[:, None] * np.nanmedian(self.world.schedule.duration)
        fixes = np.stack([seconds, *positions], axis=-1)
        own = {_name(walker): fixes[known[:, walker], walker] for walker in range(len(start))}
        continues = {_name(walker): animal for walker, animal in enumerate(start.animal)}
        return replace(steps, past=Past({**start.past.fixes, **own}, continues, start.past.workspace))

    def _as_walked(self, positions: np.ndarray, rows: np.ndarray) -> Steps:
        steps = self.fit.model.choices.steps
        walker, move = np.indices(rows.T.shape).reshape(2, -1)
        slot = rows[move, walker]
        moves = _moves(positions, walker, move, move + 1, self.slots.time.iloc[slot])
        lasts = ((steps.table["end_time"] - steps.table["start_time"]) / n_intervals(steps)).iloc[self.lender[slot]]
        moves["end_time"] = moves["start_time"] + lasts.to_numpy()
        return _linked(steps, moves, self.lender[slot], move >= _LEAD_IN, 0)

    def _as_recorded(self, positions: np.ndarray, rows: np.ndarray, cell: float) -> tuple[Steps, np.ndarray]:
        steps = self.fit.model.choices.steps
        ending = np.full(len(self.lender), -1)
        ending[self.slots.last] = np.arange(len(steps))
        walker, move = np.nonzero(ending[rows.T] >= 0)
        step = ending[rows[move, walker]]
        begin = move + 1 - n_intervals(steps)[step]
        before = begin - n_intervals(steps, "previous_n_intervals")[step]
        kept = (begin >= _LEAD_IN) & (before >= 0)
        walker, move, step, begin, before = (each[kept] for each in (walker, move, step, begin, before))

        # A step that does not follow on from the last is led in by a move that only gives its turn.
        segment = steps.table["segment"].to_numpy()[step]
        follows = (np.diff(walker, prepend=-1) == 0) & (np.diff(segment, prepend=-1) == 0)
        follows &= np.diff(step, prepend=-1) == 1
        which = np.arange(len(step)).repeat(2 - follows)
        is_step = np.diff(which, append=-1) != 0
        start, end = np.where(is_step, begin[which], before[which]), np.where(is_step, move[which] + 1, begin[which])
        moves = _moves(positions, walker[which], start, end, steps.table["start_time"].iloc[step[which]])
        moves["end_time"] = steps.table["end_time"].iloc[step[which]].reset_index(drop=True)
        recorded = _linked(steps, moves.assign(n_intervals=end - start), step[which], is_step, cell)
        return recorded, walker * WALK + move - _LEAD_IN


def _name(walker: int) -> str:
    return f"simulated walker {walker}"


def _moves(
    positions: np.ndarray, walker: np.ndarray, start: np.ndarray, end: np.ndarray, times: pd.Series
) -> pd.DataFrame:
    """Between fixes of ``positions[x or y, fix, walker]``. Each walker is an animal."""
    starts, ends = positions[:, start, walker], positions[:, end, walker]
    dx, dy = ends - starts
    return step_table(
        {
            "animal": pd.Series(walker).map(_name),
            "start_time": times.reset_index(drop=True),
            **dict(zip(POSITIONS, [*starts, *ends], strict=True)),
            "length": np.hypot(dx, dy),
            "heading": np.arctan2(dy, dx),
        }
    )


def _linked(like: Steps, moves: pd.DataFrame, lender: np.ndarray, is_step: np.ndarray, cell: float) -> Steps:
    record = Record(silent=True)
    table, extras = link_moves(moves, like.extras.iloc[lender], is_step, record, lambda: cell * np.eye(2))
    table = from_true_east(table, like.crs if "east" in like.table else None)
    return replace(like, table=table, extras=extras, record=record)
