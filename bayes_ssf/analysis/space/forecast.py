"""Where each animal will be over the next days."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.analysis.space.densities import (
    Smoother,
    areas_holding,
    baseline_score,
    box_around,
    cell_for,
    forecast_score,
    frame_around,
    summed_in,
    tail_on,
)
from bayes_ssf.analysis.space.frame import split_spread
from bayes_ssf.analysis.space.onward import interval_of, last_rows, walk_on
from bayes_ssf.analysis.space.scenarios import altered_world, with_interval_of_change
from bayes_ssf.analysis.space.simulation import world_of
from bayes_ssf.data.times import seconds_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.model import memory_of
from bayes_ssf.record import warn
from bayes_ssf.simulate.world import World
from bayes_ssf.threads import thread_map

LEVELS = (0.5, 0.95)
_DAY, _N_DRAWS, _MOST_STEPS = 86_400, 20, 20_000
_N_FIXES, _FEWEST_WALKERS, _MOST_WALKERS = 100_000, 80, 1000  # that are simulated for one animal
_MOST_VALUES, _MOST_POSITIONS = 20_000_000, 30_000_000
_FEWEST_FIXES, _FEW_STEPS = 20, 3.5


def forecast(
    fit: Fit,
    days: float = 30,
    *,
    altered_rasters: Mapping[str, Any] | None = None,
    altered_targets: Mapping[str, Any] | None = None,
    cell_size: float | None = None,
    n_walkers: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Map where each animal's fixes will fall, by simulating on from its last step over the posterior.

    It also forecasts the track's own last days, and warns if a kernel density of the earlier fixes does better.

    Parameters
    ----------
    altered_rasters, altered_targets : dict, optional
        As for ``utilisation``.
    cell_size : float, optional
        Metres. By default about 200 cells across the animal that stays closest to home.
    n_walkers : int, optional
        For each animal. By default enough for about 100,000 fixes.

    Returns
    -------
    xarray.Dataset
        ``use[animal, y, x]``, the expected share of the coming fixes in each cell, and ``area_km2[animal, level]``, the
        least area that holds 50% and 95% of them. ``score`` and ``baseline[animal]`` are the mean log densities of the
        test, per square metre. An alteration adds ``altered`` and its ``altered_area_km2``, and the ``change`` as in
        ``utilisation``.

    Examples
    --------
    >>> forecast(post, days=30)["area_km2"].to_pandas()
    """
    require_fit(fit)
    model, seed = fit.model, resolve_seed(fit.seed if seed is None else seed)
    worlds = {"use": (world := world_of(model))}
    n_steps = steps_in(days, interval_of(model))
    if not (cell_size is None or cell_size > 0) or not (n_walkers is None or n_walkers >= 4):
        raise InputError("`cell_size=` must be a positive number of metres, and n_walkers at least 4.")
    if altered_rasters or altered_targets:
        worlds["altered"] = altered_world(world, model, altered_rasters or {}, altered_targets or {})
    last = last_rows(model)
    rows = np.array(list(last.values()))
    wanted = n_walkers or np.clip(_N_FIXES / n_steps / len(rows) ** 0.5, _FEWEST_WALKERS, _MOST_WALKERS)
    if n_walkers and n_walkers > (most := max(_MOST_POSITIONS // (max(n_steps, 100) * len(rows)), _FEWEST_WALKERS)):
        raise InputError(f"For these animals and days, a forecast can have up to {most:,} walkers.")
    if cell_size and cell_size > (furthest := n_steps * model.choices.steps.table["length"].max()):
        raise InputError(f"`cell_size=` must be under {furthest:,.0f} m, since no animal would go further than that.")
    n_draws = int(np.clip(wanted // 2, 2, _N_DRAWS))
    by_group = np.array([fit.objective.by_group(theta) for theta in fit.uncertainty.spread_thetas(n_draws)])
    by_walker = by_group.repeat(2 * math.ceil(wanted / len(by_group) / 2), axis=0).swapaxes(0, 1)
    own = by_walker[model.chain.group[rows]]
    jobs: list[Callable[[], Any]] = [partial(walk_on, fit, each, rows, own, n_steps, seed) for each in worlds.values()]
    jobs.append(partial(_on_its_own_past, fit, world, by_walker, days, seed))
    *points, scores = thread_map(lambda job: job(), jobs)
    result = _mapped(dict(zip(worlds, points, strict=True)), len(by_group), cell_size).assign_coords(animal=list(last))
    scores = scores.reindex(list(last))
    ends = model.choices.steps.table.iloc[rows]
    result = result.assign({name: ("animal", scores[name].to_numpy()) for name in scores}).assign_coords(
        start_time=("animal", ends["end_time"].dt.tz_localize(None).to_numpy()),
        start_x=("animal", ends["x_end"].to_numpy()),
        start_y=("animal", ends["y_end"].to_numpy()),
    )
    latest = np.array([model.choices.steps.past.fixes[animal][-1] for animal in last])
    result = result.assign_coords(
        days_before_end=("animal", (latest[:, 0] - seconds_of(ends["end_time"])) / _DAY),
        metres_from_end=("animal", np.hypot(*(latest[:, 1:] - ends[["x_end", "y_end"]].to_numpy()).T)),
    )
    result.attrs["left_out"] = ", ".join(name for name in model.choices.steps.past.fixes if name not in last)
    result.attrs |= {
        "interval_days": interval_of(model) / _DAY,
        "crs": model.choices.steps.crs or "none",
        "days": days,
        "seed": seed,
        "fit": fit.identity,
    }
    result.attrs |= {
        "has_memory": int(memory_of(model) is not None),
        "replayed": ", ".join(name for name in world.schedule.columns if name not in world.calendar),
    }
    for caution in about_forecast(result):
        warn(caution)
    return result


def steps_in(days: float, interval: float) -> int:
    if not interval <= days * _DAY <= _MOST_STEPS * interval:
        raise InputError(
            f"`days=` must be from one step, {interval / _DAY:.3g}, to "
            f"{_MOST_STEPS * interval / _DAY:,.0f}, not {days}."
        )
    return round(days * _DAY / interval)


def _mapped(points: dict[str, np.ndarray], n_draws: int, cell: float | None) -> xr.Dataset:
    """From each scenario's ``[animal, walker, step]``. Each animal is smoothed in a window of its own."""
    boxes = np.array([box_around(np.array(own)) for own in zip(*points.values(), strict=True)])
    whole = np.append(boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0))
    finest = math.sqrt(np.prod(whole[2:] - whole[:2]) * max(len(boxes) * len(points) ** 2, 8) / _MOST_VALUES)
    if cell is not None and cell < finest:
        raise InputError(f"A map of these animals needs a `cell_size=` of at least {math.ceil(finest):,} m.")
    frame = frame_around(whole, cell or max(min(map(cell_for, boxes)), float(math.ceil(finest))))
    maps: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((len(boxes), *frame.shape), np.float32))
    for number, box in enumerate(boxes):
        # Where the others make the shared cells coarse, it is smoothed in finer ones that nest in them.
        window = frame_around(box, frame.cell / max(round(frame.cell / cell_for(box)), 1))
        smoother = Smoother.of(window, points["use"][number])
        for name, each in points.items():
            maps[name][number] = summed_in(frame, window, smoother.shares(each[number])) + tail_on(frame, each[number])
        if "altered" in points:
            by_team = (each[number].reshape(n_draws * 2, -1) for each in points.values())
            around = frame_around(box, frame.cell)
            changes = np.array(
                [
                    summed_in(around, window, smoother.shares(after) - smoother.shares(before))
                    for before, after in zip(*by_team, strict=True)
                ]
            )
            for name, values in split_spread("change", changes.reshape(n_draws, 2, *around.shape)).items():
                maps[name][number] = summed_in(frame, around, values)
    result = xr.Dataset(
        {name: (("animal", "y", "x"), values) for name, values in maps.items()},
        {**frame.centres, "level": list(LEVELS)},
        {"cell_size": frame.cell},
    )
    for name, each in points.items():
        areas = [areas_holding(own, LEVELS) for own in each]
        result["area_km2" if name == "use" else f"{name}_area_km2"] = (("animal", "level"), np.array(areas))
    return with_interval_of_change(result)


def scores_from(fit: Fit, world: World, rows: np.ndarray, thetas: np.ndarray, days: float, seed: int) -> pd.DataFrame:
    """For each of the ``rows`` with enough fixes before and after: its forecast's ``score``, and the ``baseline``."""
    steps, n_steps = fit.model.choices.steps, steps_in(days, interval_of(fit.model))
    animals, found = steps.table["animal"].to_numpy()[rows], {}
    for number, (animal, now) in enumerate(zip(animals, seconds_of(steps.table["end_time"])[rows], strict=True)):
        seconds, x, y = steps.past.until(animal, now + days * _DAY).T
        if min((is_earlier := seconds <= now).sum(), (~is_earlier).sum()) >= _FEWEST_FIXES:
            found[number] = (x + 1j * y)[is_earlier], (x + 1j * y)[~is_earlier]
    kept = list(found)
    points: Any = walk_on(fit, world, rows[kept], thetas[kept], n_steps, seed) if kept else np.empty(0)
    scores = [
        (forecast_score(own, real), baseline_score(earlier, real))
        for own, (earlier, real) in zip(points, found.values(), strict=True)
    ]
    return pd.DataFrame(scores, animals[kept], ["score", "baseline"], float)


def _on_its_own_past(fit: Fit, world: World, by_walker: np.ndarray, days: float, seed: int) -> pd.DataFrame:
    rows = np.array(list(last_rows(fit.model, lambda end: end - days * _DAY).values()), int)
    try:
        return scores_from(fit, world, rows, by_walker[fit.model.chain.group[rows]], days, seed)
    except InputError:  # a raster that changes may lack a layer
        return pd.DataFrame(columns=["score", "baseline"], dtype=float)


def about_forecast(result: xr.Dataset) -> list[str]:
    def named(which: xr.DataArray) -> str:
        return ", ".join(result["animal"][which].to_numpy())

    found, days = [], f"{result.attrs['days']:g}"
    for animal in result["animal"].to_numpy() if "days_before_end" in result else []:
        if (own := result.sel(animal=animal))["days_before_end"] > _FEW_STEPS * result.attrs["interval_days"]:
            found.append(
                f"The forecast of {animal} starts {float(own['days_before_end']):,.1f} days before its track ends, "
                f"and {float(own['metres_from_end']):,.0f} m from its last fix. Its later fixes are off a raster, or "
                "make no step at this interval. Do not read it as where the animal is now."
            )
    if result.attrs.get("left_out"):
        found.append(f"There is no forecast of {result.attrs['left_out']}, for want of a step on the map.")
    if (loses := result["score"] < result["baseline"]).any():
        advice = (
            "Prefer that map." if result.attrs["has_memory"] else "This model has no memory: add familiarity to it."
        )
        found.append(
            f"On the last {days} days of {named(loses)}, a kernel density of the earlier fixes did better than "
            f"this forecast. {advice}"
        )
    if (untested := result["score"].isnull()).any():
        found.append(
            f"The forecast could not be tested for {named(untested)}: there are too few fixes before or in the "
            f"last {days} days."
        )
    if result.attrs["replayed"]:
        found.append(f"The coming values of {result.attrs['replayed']} are not known, so the last ones are repeated.")
    return found
