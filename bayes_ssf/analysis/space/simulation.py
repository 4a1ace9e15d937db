"""Simulating from a fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import require_scheme, usable_lengths
from bayes_ssf.data.covariates.moves import History, history_at, moves_of
from bayes_ssf.data.covariates.of_the_map import of_the_map
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.grouping import season_at
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.data.variables import Variable, from_column, take
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.model.design.movement import combine, typical_mean
from bayes_ssf.model.model import Model
from bayes_ssf.simulate.habitat import N_CANDIDATES
from bayes_ssf.simulate.recipes import as_track, regular_times
from bayes_ssf.simulate.walkers import MOST_VARIANCE, Walkers, enough_candidates, gamma_proposal, strides, trace
from bayes_ssf.simulate.world import Schedule, World

_MOST_STEPS = 5_000_000  # of all the animals together


def world_of(model: Model) -> World:
    """The model's landscape. Its schedule has a row for each observed step, and each lasts one interval."""
    choices, structure, steps = model.choices, model.structure, model.choices.steps
    scheme = require_scheme(choices, "Simulating")
    on_the_map = of_the_map(choices.landscape)
    is_column = {name for name in steps.extras.columns if name not in choices.values}
    others = {name: kind for name, kind in model.covariates.items() if name not in on_the_map or name in is_column}
    replayed = structure.variables & is_column | {
        each for each in choices.landscape.targets.values() if isinstance(each, str)
    }
    observed = moves_of(steps, slice(None))
    duration = np.full(len(steps), steps.interval) if steps.interval else observed.duration
    schedule = Schedule(
        observed.seconds, duration, observed.seconds, {name: observed.column(name) for name in sorted(replayed)}
    )
    reach = scheme.parameters[0] if scheme.name == "uniform" else 20 * usable_lengths(steps).max()
    has_seasons = bool(steps.seasons) and "season" in replayed
    calendar = {"season": partial(season_at, calendar=steps.seasons, zone=steps.timezone)} if has_seasons else {}
    return World(structure.encoder, structure.switching, choices.landscape, others, reach, schedule, calendar)


def on_schedule(world: World, times: pd.Series, rows: np.ndarray, **changes: np.ndarray) -> World:
    """With a row for each of the ``times``. What the time and any ``changes`` do not set is from the ``rows``."""
    old, seconds = world.schedule, seconds_of(times)
    columns = {name: take(value, rows) for name, value in old.columns.items()}
    columns |= by_the_calendar(world, times)
    changed: Any = changes
    return replace(world, schedule=replace(Schedule(seconds, old.duration[rows], seconds, columns), **changed))


def by_the_calendar(world: World, times: pd.Series) -> dict[str, Variable]:
    """The columns that the date sets. A season in which no step was fitted has no coefficients, and is refused."""
    found = {}
    for name, at in world.calendar.items():
        values = pd.Series(at(times))
        for encoder in (world.encoder, world.switching.encoder):
            encoder.require_classes(name, values.unique())
        found[name] = from_column(values)
    return found


def walkers_for(fit: Fit, thetas: np.ndarray) -> Walkers:
    """A walker for each of ``thetas[walker, entry]``."""
    layout, movement = fit.objective.layout, fit.model.structure.movement
    beta = layout.regime_beta(thetas)
    logs = np.log(usable_lengths(fit.model.choices.steps))
    proposal = np.broadcast_to([logs.mean(), logs.std()], (*beta.shape[:2], 2))
    if movement.shape:
        mean = typical_mean(movement, beta)
        if np.isnan(mean).any():
            raise InputError("This fit's gamma shape or rate may not be positive, so it cannot be simulated. Use NUTS.")
        proposal = gamma_proposal(combine(movement.shape, beta), mean)
    return Walkers(beta, layout.hidden_switch(thetas), proposal, layout.process)


def usable_rows(model: Model) -> np.ndarray:
    """The observed steps that have every value, and so can lend theirs to a simulated one."""
    return np.flatnonzero(model.emission.evidence)


def candidates_for(fit: Fit, world: World, fewest: int, tolerance: float = MOST_VARIANCE) -> int:
    """How many candidates a step needs, judged at the observed positions."""
    model = fit.model
    theta = fit.centre()
    if not has_positions(model.choices.steps):
        return fewest
    rows = usable_rows(model)
    rows = rows[spaced(len(rows), 400)]
    thetas = fit.objective.by_group(theta)[model.chain.group[rows]]
    return enough_candidates(
        world, walkers_for(fit, thetas), history_at(model.choices.steps, rows), rows, fewest, tolerance
    )


def moved_in_time(history: History, seconds: float) -> History:
    """One animal in the same place at another time, with the past that it had then."""
    (animal,), here = history.animal, [seconds, history.x[0], history.y[0]]
    past = Past({animal: np.vstack([history.past.until(animal, seconds - 1), here])} if np.isfinite(seconds) else {})
    return replace(history, seconds=np.array([seconds]), past=past)


def simulate_from_fit(fit: Fit, n_steps: int | None = None, *, draw: int | None = None, seed: Any = None) -> Track:
    """Simulate each of the fit's animals on its landscape, from where it started. None leaves the map.

    Times are regular. A column of the track that a formula uses repeats its observed values, in order.

    Parameters
    ----------
    n_steps : int, optional
        For each animal. By default as many as it has in the fit.
    draw : int, optional
        Which posterior draw to use, counted from 0 across chains. By default the mean, or the point estimate.

    Examples
    --------
    >>> track = simulate_from_fit(post, 5000, seed=1)
    """
    require_fit(fit)
    model, steps = fit.model, fit.model.choices.steps
    by_group = fit.objective.by_group(fit.centre() if draw is None else fit.uncertainty.draw(draw))
    if n_steps is not None and not 1 <= n_steps <= _MOST_STEPS // len(steps.animals):
        raise InputError(f"`n_steps=` must be from 1 to {_MOST_STEPS // len(steps.animals):,}.")
    table = steps.table
    world = world_of(model)
    rng = np.random.default_rng(seed)
    usable = usable_rows(model)
    owners = table["animal"].to_numpy()
    seconds = steps.interval or (table["end_time"] - table["start_time"]).dt.total_seconds().median()
    paths = {}
    n_candidates = candidates_for(fit, world, N_CANDIDATES)
    for animal in steps.animals:
        if not len(of_animal := usable[owners[usable] == animal]):
            continue
        n_fixes = (n_steps or int((owners == animal).sum())) + 2
        rows = np.resize(np.roll(of_animal, 1), n_fixes)
        times = pd.Series(pd.NaT, range(n_fixes), "M8[us, UTC]")
        if np.isfinite(seconds):
            times = regular_times(
                n_fixes,
                pd.Timedelta(seconds=seconds),
                table["start_time"][of_animal[0]] - pd.Timedelta(seconds=seconds),
            )
        # The move that leads in may come before a raster's first layer, so it reads the first step's.
        read_at = np.maximum(seconds_of(times), seconds_of(times)[1])
        timed = on_schedule(world, times, rows, layer_seconds=read_at, duration=np.full(n_fixes, seconds))
        start = moved_in_time(history_at(steps, of_animal[:1], "end"), seconds_of(times)[0])
        walker = walkers_for(fit, by_group[model.chain.group[of_animal[:1]]])
        moving = strides(timed, walker, start, lambda t: np.array([t]), n_fixes - 1, n_candidates, rng)
        path = pd.DataFrame(
            {"time": times, **{name: values[:, 0] for name, values in trace(start, moving, model.n_phases > 1).items()}}
        )
        layout, states = fit.objective.layout, path["true_state"][:-1].to_numpy(int) - 1
        for part, index in zip(layout.parts, layout.part_index, strict=True):
            if (drawn := part.draw(by_group[0][index[states]], rng)) is not None:
                path[part.name] = pd.Series(drawn)
        path = path.assign(**{name: at(times) for name, at in world.calendar.items()})
        used = [name for name in world.schedule.columns if name not in path]
        paths[animal] = path.join(steps.extras[used].iloc[rows].reset_index(drop=True))
    return replace(as_track(paths, steps.crs, steps.timezone), seasons=steps.seasons if world.calendar else {})
