"""The ways from one place to another, by releasing walkers and following those that arrive (Hofmann et al. 2023)."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.special import stdtrit

from bayes_ssf.analysis.space.densities import frame_around
from bayes_ssf.analysis.space.forecast import steps_in
from bayes_ssf.analysis.space.frame import split_spread
from bayes_ssf.analysis.space.onward import interval_of
from bayes_ssf.analysis.space.scenarios import altered_world
from bayes_ssf.analysis.space.simulation import candidates_for, usable_rows, walkers_for, world_of
from bayes_ssf.data.choices.choices import usable_lengths
from bayes_ssf.data.covariates.moves import history_at
from bayes_ssf.data.landscape.landscape import place_target
from bayes_ssf.data.landscape.targets import NearestCell, Shapes
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.record import Record, warn
from bayes_ssf.simulate.walkers import strides
from bayes_ssf.simulate.world import World
from bayes_ssf.threads import thread_map

_N_DRAWS, _N_CANDIDATES, _WALKERS_TOGETHER = 20, 34, 500
_CELLS_ACROSS, _POINTS_A_STEP, _FEWEST_ARRIVING = 120, 4, 30
_MOST_POSITIONS = 30_000_000


def corridors(
    fit: Fit,
    source: Any,
    destination: Any,
    days: float = 30,
    *,
    within: float | None = None,
    resident: bool = False,
    altered_rasters: Mapping[str, Any] | None = None,
    altered_targets: Mapping[str, Any] | None = None,
    n_walkers: int = 1000,
    seed: int | None = None,
) -> xr.Dataset:
    """Map the ways from one place to another, with the probability of arriving and the time taken, over the posterior.

    Parameters
    ----------
    source, destination
        Written as the targets of ``make_choices`` are. Walkers start evenly over the source.
    within : float, optional
        A step has arrived if it meets the destination, or ends so many metres from it with no line between them whose
        crossing is in the formula. By default the mean step for a point, and 0 for a line or an area.
    resident : bool
        With ``familiarity``, the walkers know the tracked animals' pasts. By default they are newcomers, and know
        nothing.
    altered_rasters, altered_targets : dict, optional
        As for ``utilisation``. They add the scenarios "altered" and "change".

    Returns
    -------
    xarray.Dataset
        ``use[scenario, y, x]``, the share of the arriving walkers' time in each cell until they arrive; and by scenario
        the ``probability`` of arriving, its 95% interval ``lower`` to ``upper``, the simulation's own standard
        ``error``, and the ``median_days`` of those that arrive.

    Examples
    --------
    >>> corridors(post, (566_000, 4_732_000), "winter_range.gpkg", altered_targets={"fence": None})["probability"]
    """
    require_fit(fit)
    model, seed = fit.model, resolve_seed(fit.seed if seed is None else seed)
    worlds, interval = {"observed": (world := world_of(model))}, interval_of(model)
    n_steps = steps_in(days, interval)
    if not (within is None or within >= 0) or not 4 * _N_DRAWS <= n_walkers <= _MOST_POSITIONS / n_steps:
        raise InputError(
            f"`within=` must not be negative, and there must be {4 * _N_DRAWS} to "
            f"{_MOST_POSITIONS // n_steps:,} walkers."
        )
    if resident and memory_of(model) is None:
        raise InputError("`resident=True` has no effect: this model has no familiarity.")
    if altered_rasters or altered_targets:
        worlds["altered"] = altered_world(world, model, altered_rasters or {}, altered_targets or {})
    rng = np.random.default_rng(seed)
    by_group = np.array([fit.objective.by_group(theta) for theta in fit.uncertainty.spread_thetas(_N_DRAWS)])
    draw = np.arange(len(by_group)).repeat(2 * -(-n_walkers // (2 * len(by_group))))
    (_, starts), (goal, ends) = (
        _placed(name, place, model, len(draw), rng)
        for name, place in (("source", source), ("destination", destination))
    )
    if within is None:
        within = float(usable_lengths(model.choices.steps).mean()) * (shapely.get_dimensions(goal.parts).min() == 0)
    if _is_near(starts, goal, within, _barriers(model, world)).mean() > 0.5:
        raise InputError(f"The source is already within {within:,.0f} m of the destination: see `within=`.")
    paths = {
        name: _walk(fit, each, by_group[draw], starts, goal, within, n_steps, resident, seed)
        for name, each in worlds.items()
    }
    result = _summarised(paths, len(by_group), interval / 86_400, np.append(starts, ends))
    result.attrs |= {"crs": model.choices.steps.crs or "none", "days": days, "within": within, "fit": fit.identity}
    result.attrs |= {"from": _named(source), "to": _named(destination), "n_walkers": len(draw), "seed": seed}
    result.attrs |= {name: [at.real.mean(), at.imag.mean()] for name, at in (("source", starts), ("destination", ends))}
    for caution in about_corridors(result):
        warn(caution)
    return result


def _named(place: Any) -> str:
    if isinstance(place, tuple | list | np.ndarray):
        return ",".join(f"{each:.10g}" for each in place)
    return str(place) if isinstance(place, str | os.PathLike | NearestCell) else type(place).__name__


def _placed(name: str, place: Any, model: Model, n: int, rng: np.random.Generator) -> tuple[Shapes, np.ndarray]:
    """Also so many points in it that are on the map, as complex numbers."""
    steps, landscape = model.choices.steps, model.choices.landscape
    shapes = place_target(name, place, steps, landscape.rasters, Record(silent=True))
    parts = shapes.parts[
        shapely.get_dimensions(shapes.parts) == (dimension := shapely.get_dimensions(shapes.parts).max())
    ]
    if dimension == 2:
        parts = shapely.get_parts(shapely.constrained_delaunay_triangles(parts))
    size = np.ones(len(parts)) if dimension == 0 else shapely.length(parts) if dimension == 1 else shapely.area(parts)
    picked = parts[rng.choice(len(parts), 4 * n, p=size / size.sum())]
    if dimension == 2:
        corners = shapely.get_coordinates(picked).reshape(-1, 4, 2)[:, :3]
        x, y = np.einsum("nc,nca->an", rng.dirichlet(np.ones(3), len(picked)), corners)
    else:
        picked = (
            shapely.line_interpolate_point(picked, rng.random(len(picked)), normalized=True) if dimension else picked
        )
        x, y = shapely.get_coordinates(picked).T
    seconds = np.full(len(x), seconds_of(steps.table["start_time"])[usable_rows(model)[0]])
    on_map = np.ones(len(x), bool)
    for raster, layer in landscape.rasters.items():
        if not (on_map := on_map & np.isfinite(layer.sample(x, y, landscape.crs, seconds))).any():
            raise InputError(f"The {name} is off the map: raster {raster!r} has no data there.")
    ends = steps.table["x_end"].to_numpy() + 1j * steps.table["y_end"].to_numpy()
    if (away := np.abs(ends - complex(x[0], y[0])).min()) > max(20 * np.abs(ends - ends.mean()).max(), 1e5):
        raise InputError(
            f"The {name} is {away / 1000:,.0f} km from the track. A point is given in the track's own coordinates."
        )
    return shapes, np.resize((x + 1j * y)[on_map], n)


def _barriers(model: Model, world: World) -> list[Shapes]:
    kinds = (model.covariates[name] for name in model.structure.encoder.variables)
    return [cast(Shapes, world.landscape.targets[str(kind.source)]) for kind in kinds if kind.counts_features]


def _is_near(places: np.ndarray, goal: Shapes, within: float, barriers: list[Shapes]) -> np.ndarray:
    """Whether each place is in the goal, or is so near to it with no barrier between."""
    x, y = places.real[:, None], places.imag[:, None]
    dx, dy = goal.offset(x, y)
    is_near = (away := np.hypot(dx, dy)) <= within
    for barrier in barriers:
        # A little past the goal's edge, since a fence may run along that.
        is_near &= (away == 0) | ~barrier.is_met(x, y, x + 1.001 * dx, y + 1.001 * dy)
    return np.asarray(is_near[:, 0])


def _walk(
    fit: Fit,
    world: World,
    thetas: np.ndarray,
    starts: np.ndarray,
    goal: Shapes,
    within: float,
    n_steps: int,
    resident: bool,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """``[walker, fix]`` as complex numbers, and how many steps each took to arrive, or NaN.

    Each has the effects of a tracked animal, and replays its times and columns from a random step on.
    """
    model, usable = fit.model, usable_rows(fit.model)
    animal = pd.factorize(model.choices.steps.table["animal"])[0][usable]
    first, count = np.searchsorted(animal, animal), np.bincount(animal)[animal]
    n_candidates, barriers = candidates_for(fit, world_of(model), _N_CANDIDATES, 0.05), _barriers(model, world)

    def batch(walkers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([seed, walkers[0]])
        at, here = rng.integers(len(usable), size=len(walkers)), starts[walkers]
        history = replace(history_at(model.choices.steps, usable[at]), x=here.real.copy(), y=here.imag.copy())
        if not resident:
            history = replace(history, past=Past())
        own = walkers_for(fit, thetas[walkers, model.chain.group[usable[at]]])
        path, taken = [here], np.full(len(walkers), np.nan)
        for stride in strides(
            world,
            own,
            history,
            lambda t: usable[first[at] + (at - first[at] + t) % count[at]],
            n_steps,
            n_candidates,
            rng,
        ):
            met = goal.is_met(path[-1].real[:, None], path[-1].imag[:, None], stride.x[:, None], stride.y[:, None])[
                :, 0
            ]
            taken[np.isnan(taken) & (met | _is_near(stride.x + 1j * stride.y, goal, within, barriers))] = len(path)
            path.append(stride.x + 1j * stride.y)
        return np.transpose(path), taken

    found = thread_map(batch, np.array_split(np.arange(len(starts)), -(-len(starts) // _WALKERS_TOGETHER)))
    return np.concatenate([path for path, _ in found]), np.concatenate([taken for _, taken in found])


def _summarised(
    paths: dict[str, tuple[np.ndarray, np.ndarray]], n_draws: int, days_a_step: float, ends: np.ndarray
) -> xr.Dataset:
    from scipy.ndimage import gaussian_filter

    along = (np.arange(_POINTS_A_STEP) + 0.5) / _POINTS_A_STEP
    points = {}
    for name, (path, taken) in paths.items():
        counts = np.arange(path.shape[1] - 1) < taken[:, None]
        points[name] = (path[:, :-1][counts, None] + np.diff(path)[counts, None] * along).ravel()
    seen = np.concatenate(list(points.values()))
    corners = np.append(
        ends, [complex(*np.quantile([seen.real, seen.imag], tail, axis=1)) for tail in (0.005, 0.995) if len(seen)]
    )
    low, high = (np.array([pick(corners.real), pick(corners.imag)]) for pick in (np.min, np.max))
    margin = 0.08 * (high - low).max()
    frame = frame_around(np.append(low - margin, high + margin), float(f"{(high - low).max() / _CELLS_ACROSS:.2g}"))
    use, arrived, medians = {}, {}, {}
    for name, (_, taken) in paths.items():
        cells = np.bincount(frame.index(points[name].real, points[name].imag), minlength=math.prod(frame.shape) + 1)
        use[name] = gaussian_filter(cells[:-1].reshape(frame.shape) / np.maximum(cells.sum(), 1), 0.7)
        arrived[name] = np.isfinite(taken).reshape(n_draws, 2, -1).mean(axis=-1)
        medians[name] = days_a_step * float(pd.Series(taken).median())
    if "altered" in paths:
        for each in cast(list[dict[str, Any]], [use, arrived, medians]):
            each["change"] = each["altered"] - each["observed"]
    spreads = pd.DataFrame([split_spread("probability", each) for each in arrived.values()], list(arrived)).astype(
        float
    )
    # A spread below the simulation's error cannot be measured, and would often come out as none at all.
    sd = np.maximum(spreads["probability_sd"], spreads["probability_error"])
    mean, reach = spreads["probability"], stdtrit(n_draws - 1, 0.975) * sd
    columns = {
        "probability": mean,
        "lower": (mean - reach).clip(lower=-1.0 * (spreads.index == "change")),
        "upper": (mean + reach).clip(upper=1),
        "median_days": pd.Series(medians),
        "error": spreads["probability_error"],
    }
    variables: dict[str, Any] = {name: ("scenario", values.to_numpy()) for name, values in columns.items()}
    variables["use"] = (("scenario", "y", "x"), np.array(list(use.values()), np.float32))
    return xr.Dataset(variables, {"scenario": list(use), **frame.centres}, {"cell_size": frame.cell})


def connections_table(result: xr.Dataset) -> pd.DataFrame:
    """The rows of connections.csv."""
    table = result[["probability", "lower", "upper", "median_days", "error"]].to_dataframe().reset_index()
    return pd.DataFrame({name: result.attrs[name] for name in ("from", "to")}, table.index).join(table)


def about_corridors(result: xr.Dataset) -> list[str]:
    arriving = (result["probability"].to_series().drop("change", errors="ignore") * result.attrs["n_walkers"]).round()
    return [
        f"On the {name} landscape {count:.0f} of {result.attrs['n_walkers']:,} walkers arrived, which is too few to "
        "map a corridor or to give an interval. Allow more `days=` or walkers, or a wider `within=`."
        for name, count in arriving[arriving < _FEWEST_ARRIVING].items()
    ]
