"""Walkers that go on from where a real animal was: its place, heading, state and memory."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_ssf.analysis.space.simulation import candidates_for, on_schedule, usable_rows, walkers_for, world_of
from bayes_ssf.data.covariates.moves import history_at
from bayes_ssf.data.times import seconds_of, times_of
from bayes_ssf.data.tracks.steps import east_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.kernels.choices.probabilities import pick
from bayes_ssf.model.model import Model
from bayes_ssf.simulate.walkers import strides
from bayes_ssf.simulate.world import World
from bayes_ssf.threads import thread_map

_N_CANDIDATES, _TOLERANCE, _WALKERS_TOGETHER = 21, 0.1, 512


def interval_of(model: Model) -> float:
    steps = model.choices.steps
    if not steps.past.fixes:
        raise InputError("This needs a track with positions and times.")
    return float(steps.interval or (steps.table["end_time"] - steps.table["start_time"]).dt.total_seconds().median())


def last_rows(model: Model, until: Callable[[float], float] = lambda end: end) -> dict[str, int]:
    """Each animal's last usable step that ends by ``until(the end of its track)``, in seconds. It may have none."""
    usable, table = usable_rows(model), model.choices.steps.table
    ends, found = seconds_of(table["end_time"])[usable], {}
    for animal, own in pd.Series(usable).groupby(table["animal"].to_numpy()[usable], sort=False).indices.items():
        if len(own := own[ends[own] <= until(ends[own[-1]])]):
            found[str(animal)] = int(usable[own[-1]])
    return found


def _scheduled(world: World, model: Model, rows: np.ndarray, n_steps: int) -> World:
    """``n_steps`` for each start. The track's own columns repeat their last values."""
    table, usable, interval = model.choices.steps.table, usable_rows(model), interval_of(model)
    animal = table["animal"].to_numpy()
    borrowed = [
        np.resize(usable[(animal[usable] == animal[row]) & (usable <= row)][-n_steps:], n_steps) for row in rows
    ]
    seconds = (seconds_of(table["end_time"])[rows, None] + interval * np.arange(n_steps)).ravel()
    world.landscape.require_layers(seconds, "Forecast fewer `days=`, or give an altered raster that does not change.")
    return on_schedule(
        world, pd.Series(times_of(seconds)), np.ravel(borrowed), duration=np.full(len(seconds), interval)
    )


def walk_on(fit: Fit, world: World, rows: np.ndarray, thetas: np.ndarray, n_steps: int, seed: int) -> np.ndarray:
    """``[start, walker, step]`` as complex numbers, from the ends of the ``rows``, with ``thetas[start, walker,
    entry]``.
    """
    model, steps = fit.model, fit.model.choices.steps
    n_candidates = candidates_for(fit, world_of(model), _N_CANDIDATES, _TOLERANCE)
    world = _scheduled(world, model, rows, n_steps)
    chances = fit.objective.filter(fit.centre()).hidden_at_ends()[rows]
    heading = (steps.table["heading"].to_numpy() + east_of(steps))[rows]
    start, flat = np.arange(len(rows)).repeat(thetas.shape[1]), thetas.reshape(-1, thetas.shape[-1])

    def batch(walkers: np.ndarray) -> np.ndarray:
        rng, own = np.random.default_rng([seed, walkers[0]]), start[walkers]
        history, after = history_at(steps, rows[own], "end"), (pick(chances[own], rng), heading[own])
        moving = strides(
            world,
            walkers_for(fit, flat[walkers]),
            history,
            lambda t: own * n_steps + t,
            n_steps,
            n_candidates,
            rng,
            after,
        )
        return np.transpose([stride.x + 1j * stride.y for stride in moving])

    batches = np.array_split(np.arange(len(start)), math.ceil(len(start) / _WALKERS_TOGETHER))
    return np.concatenate(thread_map(batch, batches)).reshape(*thetas.shape[:2], n_steps)
