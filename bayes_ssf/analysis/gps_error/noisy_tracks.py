"""Tracks simulated from a fit on its landscape, both as they were walked and as a collar would record them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ssf.analysis.simulation import usable_rows, walkers_for, world_of
from bayes_ssf.data.tracks.steps import (
    POSITIONS,
    Steps,
    from_true_east,
    is_regular,
    link_moves,
    resolution_of,
    step_table,
)
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.record import Record
from bayes_ssf.simulate.walkers import strides, trace

WALK, _LEAD_IN = 60, 3  # steps of each walker that are kept, and those before them


def true_and_recorded(
    fit: Fit, theta: np.ndarray, error: np.ndarray, n_walkers: int, n_candidates: int, rng: np.random.Generator
) -> tuple[Steps, Steps]:
    """Each walker starts at an observed position, and replays the times, columns and ``error[step]`` from there."""
    steps = fit.model.choices.steps
    usable = usable_rows(fit.model)
    usable = usable[is_regular(steps)[usable]]
    n_moves = WALK + _LEAD_IN
    rows = usable[(rng.integers(len(usable), size=n_walkers) + np.arange(n_moves + 1)[:, None]) % len(usable)]
    x, y = (steps.table[name].to_numpy()[rows[0]] for name in ("x_start", "y_start"))
    walkers = walkers_for(fit, np.tile(theta, (n_walkers, 1)))
    path = trace(x, y, strides(world_of(fit.model), walkers, x, y, rows.__getitem__, n_moves, n_candidates, rng))
    true = np.array([path["x"], path["y"]])
    recorded = true + error[rows] * rng.normal(size=true.shape)
    if cell := resolution_of(steps):
        recorded = (recorded / cell).round() * cell
    return _as_steps(steps, true, rows, 0), _as_steps(steps, recorded, rows, cell)


def _as_steps(like: Steps, positions: np.ndarray, rows: np.ndarray, cell: float) -> Steps:
    """From ``positions[x or y, fix, walker]``. Each walker is an animal."""
    start, end = (part.transpose(0, 2, 1).reshape(2, -1) for part in (positions[:, :-1], positions[:, 1:]))
    walker, move = np.indices(rows[:-1].T.shape).reshape(2, -1)
    borrowed = rows[:-1].T.ravel()
    dx, dy = end - start
    moves = step_table(
        {
            "animal": pd.Series(walker).astype(str),
            **{name: like.table[name].iloc[borrowed].reset_index(drop=True) for name in ("start_time", "end_time")},
            **dict(zip(POSITIONS, [*start, *end], strict=True)),
            "length": np.hypot(dx, dy),
            "heading": np.arctan2(dy, dx),
        }
    )
    record = Record(silent=True)
    table, extras = link_moves(moves, like.extras.iloc[borrowed], move >= _LEAD_IN, record, lambda: cell * np.eye(2))
    table = from_true_east(table, like.crs if "east" in like.table else None)
    return replace(like, table=table, extras=extras, record=record)
