"""Utilisation distributions: where the fitted animals would spend their time in each state."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.analysis.space.frame import Frame, frame_for, split_spread
from bayes_ssf.analysis.space.scenarios import altered, check_altered, with_interval_of_change
from bayes_ssf.analysis.space.simulation import by_the_calendar, candidates_for, usable_rows, walkers_for, world_of
from bayes_ssf.data.covariates.moves import history_at
from bayes_ssf.data.covariates.of_the_clock import HeldStill, of_the_clock
from bayes_ssf.data.landscape.series import date_of
from bayes_ssf.data.times import times_of
from bayes_ssf.data.tracks.steps import has_positions
from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters.layer_dates import as_dates
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.model.design.groups import groups_in
from bayes_ssf.model.model import Model
from bayes_ssf.record import warn
from bayes_ssf.simulate.walkers import strides
from bayes_ssf.simulate.world import World
from bayes_ssf.state_names import named
from bayes_ssf.threads import thread_map

_FEWEST_CANDIDATES, _WALKERS_TOGETHER = 89, 160
_BURN_IN = 0.2
_MOST_WALKERS, _MOST_STEPS, _MOST_COUNTS = 5000, 100_000_000, 500_000_000  # a draw; in all; and of cells, in memory


def utilisation(
    fit: Fit,
    altered_rasters: Mapping[str, Any] | None = None,
    *,
    cell_size: float | None = None,
    extent: tuple[float, float, float, float] | None = None,
    n_draws: int = 40,
    n_walkers: int = 16,
    n_steps: int = 1000,
    seed: int | None = None,
    date: Any = None,
    altered_targets: Mapping[str, Any] | None = None,
    by: str | None = None,
) -> xr.Dataset:
    """Map where steps would end in each state, by simulating from the fit on its landscape.

    Walkers start at observed positions, and the first fifth of their steps is discarded. The map is the stationary
    distribution once ``drift`` is small; until then it shows use within ``n_steps`` of the observed range.

    Parameters
    ----------
    altered_rasters, altered_targets : dict, optional
        Replacements for the fit's, by name: a clear-cut or a new road, say. A target of None is removed. One that is a
        raster's class moves with the raster.
    cell_size, extent : optional
        Metres, and (left, bottom, right, top) on the fit's plane. By default about 80 cells across the track.
    n_draws, n_walkers, n_steps : int
        Posterior draws, walkers for each, and steps for each walker.
    date : str or Timestamp, optional
        Hold the rasters that change, ``day_of_year`` and the seasons as they are at this time (UTC). By default
        the walkers replay the observed times, so the map is an average over the study.
    by : str, optional
        The column that the model was made with. It adds ``use_by_group[group, state, y, x]``, and ``change_by_group``.

    Returns
    -------
    xarray.Dataset
        ``[state, y, x]``: ``use``, the share of that state's steps that end in each cell; ``use_sd``, its posterior
        standard deviation, net of simulation noise; and ``use_error``, the simulation's own standard error. With
        altered rasters, the same three for ``altered`` and for ``change``, whose 95% interval is ``change_lower`` to
        ``change_upper``. ``[state]``: the share of use ``outside``
        the map, and ``drift``, the share that moved between the earlier and the later steps, net of noise.

    Examples
    --------
    >>> use = utilisation(post, {"cover": "with_new_road.tif"}, seed=1)
    """
    require_fit(fit)
    model = fit.model
    seed = fit.seed if seed is None else seed
    world = world_of(model)
    if not has_positions(model.choices.steps):
        raise InputError("These steps have no positions, so there is nowhere to draw a map.")
    if n_draws < 2 or n_walkers < 2 or n_steps < 10:
        raise InputError("A map needs at least 2 draws, 2 walkers and 10 steps.")
    if n_walkers > _MOST_WALKERS or n_draws * n_walkers * n_steps > _MOST_STEPS:
        raise InputError(
            f"A map can have up to {_MOST_WALKERS:,} walkers a draw, and up to {_MOST_STEPS:,} steps over all its "
            f"draws and walkers. This asks for {n_walkers:,} and {n_draws * n_walkers * n_steps:,}."
        )
    if date is not None and by in world.calendar:
        raise InputError(f"`date=` sets the {by}, so leave out that or `by=`.")
    if by not in (None, model.structure.by):
        raise InputError(f"This fit's coefficients do not differ by {by}. Fit it with that `by=` first.")
    frame = frame_for(model, extent, cell_size)
    if 4 * n_draws * model.n_states * math.prod(frame.shape) > _MOST_COUNTS:
        raise InputError(
            "A map of so many cells and draws would not fit in memory. Raise `cell_size=`, or use fewer draws."
        )
    worlds = {"use": world}
    if altered_rasters or altered_targets:
        worlds["altered"] = replace(world, landscape=altered(model, altered_rasters or {}, altered_targets or {}))
    moment = None if date is None else as_dates([date], "`date=`")[0]
    if moment is not None:
        worlds = _on_date(worlds, model, moment)
    if altered_rasters:
        check_altered(model, worlds["use"].landscape, worlds["altered"].landscape, altered_rasters, frame, moment)
    thetas = np.array([fit.objective.by_group(theta) for theta in fit.uncertainty.spread_thetas(n_draws)])

    def counted_from(rows: np.ndarray) -> dict[str, np.ndarray]:
        return {name: _count(fit, each, rows, frame, thetas, n_walkers, n_steps, seed) for name, each in worlds.items()}

    counts = counted_from(usable := usable_rows(model))
    shares = {name: _normalised(count.sum(axis=2)) for name, count in counts.items()}
    if "altered" in shares:
        shares["change"] = shares["altered"] - shares["use"]

    states = np.arange(1, model.n_states + 1)
    attributes = {"crs": model.choices.steps.crs or "none", "cell_size": frame.cell, "n_steps": n_steps, "seed": seed}
    attributes["fit"] = fit.identity
    if moment is not None:
        attributes["date"] = date_of(moment.timestamp())
    result = xr.Dataset(coords={"state": states, **frame.centres}, attrs=attributes)
    for name, share in shares.items():
        for key, values in split_spread(name, share).items():
            result[key] = (("state", "y", "x"), values[:, :-1].reshape(len(states), *frame.shape))
    result = with_interval_of_change(result)
    if by is not None:
        groups = groups_in(model.choices.steps, by)
        own = [counted_from(usable[groups.share(codes)[usable, 0] > 0]) for codes in groups.present().values()]
        maps = np.array([[_normalised(count.sum(axis=2)).mean(axis=(0, 1)) for count in each.values()] for each in own])
        maps = maps[..., :-1].reshape(*maps.shape[:3], *frame.shape)
        result = result.assign_coords(group=list(groups.present()))
        result["use_by_group"] = (("group", "state", "y", "x"), maps[:, 0])
        if "altered" in worlds:
            result["change_by_group"] = (("group", "state", "y", "x"), maps[:, 1] - maps[:, 0])
    result["outside"] = ("state", shares["use"].mean(axis=(0, 1))[:, -1])
    early, late = np.moveaxis(_normalised(counts["use"].sum(axis=0)), 1, 0)
    # Signs from one team and differences from the other, so that noise cancels where |difference| would add it up.
    moved = (np.sign(late - early) * (late - early)[::-1]).sum(axis=-1).mean(axis=0) / 2
    result["drift"] = ("state", np.maximum(moved, 0))
    for caution in about_map(result):
        warn(caution)
    return named(result, model.structure.state_names)


def _on_date(worlds: dict[str, World], model: Model, moment: pd.Timestamp) -> dict[str, World]:
    used = {name: model.covariates[name] for name in model.structure.variables}
    season = {
        name: HeldStill(of_the_clock("UTC")[name], moment.timestamp())
        for name, kind in used.items()
        if kind.by_clock and not kind.is_daily
    }
    schedule = worlds["use"].schedule
    columns = by_the_calendar(worlds["use"], pd.Series(times_of(np.full(len(schedule.seconds), moment.timestamp()))))
    if replayed := sorted(set(schedule.columns) - set(columns)):
        warn(f"`date=` does not set {', '.join(replayed)}: the walkers replay the values of the whole track.")
    schedule = replace(schedule, columns={**schedule.columns, **columns})
    if not season and not columns and not any(world.landscape.changing for world in worlds.values()):
        raise InputError(
            "`date=` has no effect: no raster changes with time, and no formula uses day_of_year or `seasons=`."
        )
    for world in worlds.values():
        world.landscape.require_layers(np.array([moment.timestamp()]), "Choose another `date=`.")
    return {
        name: replace(
            world,
            landscape=world.landscape.at(moment.timestamp()),
            others={**world.others, **season},
            schedule=schedule,
        )
        for name, world in worlds.items()
    }


def about_map(use: xr.Dataset) -> list[str]:
    cautions = []
    if (drift := float(use["drift"].max())) > 0.05:
        cautions.append(
            f"The walkers are still spreading: {drift:.0%} of use moved between their earlier and later steps. The map "
            f"shows use within {use.attrs['n_steps']:,} steps of the observed range. For the long run, "
            "raise `n_steps=`."
        )
    if (outside := float(use["outside"].max())) > 0.2:
        cautions.append(
            f"{outside:.0%} of use falls outside the map. Widen `extent=`, or hold each animal to its range with "
            "familiarity in the formula."
        )
    return cautions


def _normalised(counts: np.ndarray) -> np.ndarray:
    return np.asarray(counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-30))


def _count(
    fit: Fit,
    world: World,
    usable: np.ndarray,
    frame: Frame,
    thetas: np.ndarray,
    n_walkers: int,
    n_steps: int,
    seed: int,
) -> np.ndarray:
    """``[draw, team, early or late, state, cell]``. Every candidate counts by its chance, which smooths the map."""
    model = fit.model
    shape = (2, 2, model.n_states, math.prod(frame.shape) + 1)
    first = int(_BURN_IN * n_steps)
    size = max(1, _WALKERS_TOGETHER // n_walkers)
    n_candidates = candidates_for(fit, world, _FEWEST_CANDIDATES)

    def batch(start: int) -> np.ndarray:
        rng = np.random.default_rng([seed, start])
        in_batch = thetas[start : start + size]
        draw = np.arange(len(in_batch)).repeat(n_walkers)
        team = np.tile(np.arange(n_walkers) % 2, len(in_batch))
        # Walkers replay the observed times and columns, from the step at which they start.
        offset = rng.integers(len(usable), size=len(draw))
        at = usable[offset]
        walkers = walkers_for(fit, in_batch[draw, model.chain.group[at]])
        start_at = history_at(model.choices.steps, at, "end")
        counts = np.zeros((len(in_batch), *shape))
        moving = strides(
            world, walkers, start_at, lambda t: usable[(offset + t + 1) % len(usable)], n_steps, n_candidates, rng
        )
        for t, stride in enumerate(moving):
            if t >= first:
                where = np.ravel_multi_index((draw, team, int(2 * t >= first + n_steps), stride.state, 0), counts.shape)
                np.add.at(
                    counts.reshape(-1),
                    (where[:, None] + frame.index(*stride.candidates.at())).ravel(),
                    stride.chances.ravel(),
                )
        return counts.astype(np.float32)

    return np.concatenate(thread_map(batch, range(0, len(thetas), size)))
