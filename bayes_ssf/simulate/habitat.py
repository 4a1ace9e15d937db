"""Tracks on a landscape, from parameters that the user gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.moves import History
from bayes_ssf.data.covariates.of_the_clock import of_the_clock
from bayes_ssf.data.covariates.of_the_map import of_the_map
from bayes_ssf.data.covariates.of_the_track import of_the_step
from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.landscape import Landscape, build_landscape
from bayes_ssf.data.landscape.series import Layer, Series
from bayes_ssf.data.projection import MAX_DISTORTION, crs_name, distortion, is_lonlat, parse_crs, same_plane
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import POSITIONS, Steps, step_table
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder, learn_encoder, require_variables
from bayes_ssf.formula.terms import parse_formula, squeeze
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.record import Record
from bayes_ssf.settings.model import DEFAULT_FORMULA
from bayes_ssf.simulate.recipes import animal_names, as_track, by_animal_and_state, regular_times, transition_by_animal
from bayes_ssf.simulate.walkers import Walkers, enough_candidates, gamma_proposal, strides, trace
from bayes_ssf.simulate.world import Schedule, WalkerCovariates, World

N_CANDIDATES = 610
_SAMPLE_POINTS = 100_000


def simulate_track(
    n_steps: int,
    *,
    mean_step: Any,
    gamma_shape: Any = 1.0,
    kappa: Any = 0.0,
    transition: Any = None,
    rasters: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    selection: Mapping[str, Any] | None = None,
    switching: Mapping[str, Any] | None = None,
    start: tuple[float, float] | None = None,
    crs: Any = None,
    n_animals: int = 1,
    interval: Any = "1h",
    seed: Any = None,
) -> Track:
    """Simulate animals that select habitat. They never leave the map: a step off it is not available.

    Parameters
    ----------
    rasters, targets : dict, optional
        As for ``make_choices``. If a raster changes with time, the track starts at its first layer.
    selection : dict, optional
        Coefficients by the names that a fit would give them, such as ``"forest"``, ``"cover[meadow]"`` or
        ``"cos(to_den)"``. Each is one number, one for each state, or an array ``[animal, state]``. A class that is
        not named has coefficient 0, and ``step`` is in metres.
    switching : dict, optional
        For each term, its effect ``[from, to]`` on the logits of switching. ``transition`` holds where all are 0.
    start : (x, y), optional
        By default the middle of the first raster.
    crs : optional
        A projected system in metres. By default the first raster's.

    The other parameters, and the column ``true_state``, are those of ``simulate_walk``.

    Examples
    --------
    >>> simulate_track(1000, mean_step=[20, 300], transition=[[0.9, 0.1], [0.2, 0.8]],
    ...                rasters={"forest": "forest.tif"}, selection={"forest": [0, 1]}, seed=1)
    """
    matrices = transition_by_animal(transition, n_steps, n_animals)
    rng = np.random.default_rng(seed)
    size = (n_animals, matrices.shape[-1])
    mean = by_animal_and_state("mean_step", mean_step, *size, positive=True)
    shape = by_animal_and_state("gamma_shape", gamma_shape, *size, positive=True)
    reach = 50 * float((mean / np.minimum(shape, 1)).max())
    grids = {name: open_raster(raster) for name, raster in (rasters or {}).items()}
    firsts = [pd.Timestamp(grid.times[0], unit="s", tz="UTC") for grid in grids.values() if isinstance(grid, Series)]
    times = regular_times(n_steps + 2, interval, *sorted(firsts)[-1:])
    landscape, start = _landscape(grids, targets or {}, start, crs, reach, times[0])
    blank = Encoder("1", {}, {}, [])
    seconds = seconds_of(times)
    schedule = Schedule(seconds, np.full(len(seconds), seconds[1] - seconds[0]), seconds)
    others = of_the_step(1.0) | {
        name: kind for name, kind in of_the_clock("UTC").items() if landscape.crs or kind.by_zone
    }
    others = {name: kind for name, kind in others.items() if name not in of_the_map(landscape)}
    world = World(blank, Switching(blank, [], []), landscape, others, reach, schedule)

    effects = {name: by_animal_and_state(name, value, *size) for name, value in (selection or {}).items()}
    movement = [shape - 1, shape / mean, by_animal_and_state("kappa", kappa, *size)]
    of_movement = dict(zip(DEFAULT_FORMULA.split(" + "), movement, strict=True))
    if set(map(squeeze, effects)) & set(of_movement):
        raise InputError("Movement is set by mean_step, gamma_shape and kappa, not in selection.")
    encoder, beta = _encoded(of_movement | effects, world, start, rng)
    logits = {name: np.asarray(value, float) for name, value in (switching or {}).items()}
    if any(value.shape != matrices.shape[1:] or np.diag(value).any() for value in logits.values()):
        raise InputError("Each effect in switching is a matrix [from, to] with zeros on its diagonal.")
    by_time, slopes = _encoded(logits, world, start, rng)
    switch = np.stack([np.log(matrices), *(np.broadcast_to(slope, matrices.shape) for slope in slopes)], axis=-1)
    world = replace(world, encoder=encoder, switching=Switching(by_time, [0.0] * len(slopes), [1.0] * len(slopes)))

    walkers = Walkers(np.stack(beta, axis=-1), switch, gamma_proposal(shape, mean), StateProcess(matrices.shape[-1]))
    released = _released(world, np.array(animal_names(n_animals)), np.tile(np.array(start, float), (n_animals, 1)))
    animal = np.arange(400) % n_animals
    nearby = np.random.default_rng(0).normal(start, 3 * mean.max(), (400, 2))
    n_candidates = enough_candidates(
        world,
        walkers.some(animal),
        _released(world, released.animal[animal], nearby),
        np.arange(400) % n_steps,
        N_CANDIDATES,
    )
    moving = strides(world, walkers, released, lambda t: np.full(n_animals, t), n_steps + 1, n_candidates, rng)
    found = trace(released, moving)
    paths = {
        animal: pd.DataFrame({"time": times, **{name: values[:, a] for name, values in found.items()}})
        for a, animal in enumerate(animal_names(n_animals))
    }
    return as_track(paths, landscape.crs)


def _released(world: World, animal: np.ndarray, places: np.ndarray) -> History:
    """With no past, at ``places[walker, x or y]``."""
    seconds = np.full(len(animal), world.schedule.seconds[0])
    return History(animal, places[:, 0], places[:, 1], seconds, np.nan * seconds, Past())


def _landscape(
    grids: Mapping[str, Layer], targets: Mapping[str, Any], start: Any, crs: Any, reach: float, time: pd.Timestamp
) -> tuple[Landscape, tuple[float, float]]:
    first = next((grid.outline for grid in grids.values()), None)
    plane = parse_crs(crs) if crs is not None else first.crs if first else None
    if is_lonlat(plane) or (start is None and first and not same_plane(first.crs, plane)):
        raise InputError("A simulation runs in metres. Give a projected crs, and a start in it.")
    if start is None:
        start = first.coordinates(first.shape[1] / 2, first.shape[0] / 2) if first else (0.0, 0.0)
    if plane and distortion(np.array(start[:1], float), np.array(start[1:], float), plane) > MAX_DISTORTION:
        raise InputError(
            f"A simulation runs in metres, and the units of {crs_name(plane)} are not true metres at the start. Give "
            "another crs, such as the UTM zone, and a start in it."
        )
    # A landscape is checked against steps, so this is one that stands still at the start.
    positions = dict(zip(POSITIONS, [*start, *start], strict=True))
    table = step_table({"animal": [""], "start_time": time, "length": reach, **positions})
    standing = Steps(table, pd.DataFrame(index=[0]), 1.0, Record(), crs=plane, source_crs=plane)
    return build_landscape(standing, grids, targets, Record(silent=True)), start


def _encoded(
    values: dict[str, np.ndarray], world: World, start: tuple[float, float], rng: np.random.Generator
) -> tuple[Encoder, list[np.ndarray]]:
    """The encoder whose columns have these names, and their values in its order.

    Classes, scales and knots are learned from random points within reach of the start.
    """
    terms = dict.fromkeys(":".join(part.partition("[")[0] for part in name.split(":")) for name in values)
    text = " + ".join(terms) or "1"
    require_variables(parse_formula(text), list(world.covariates))
    n = _SAMPLE_POINTS // 100
    length = world.reach * rng.random((n, 100)) ** 2 + 1e-3
    turn = rng.uniform(-np.pi, np.pi, (n, 100))
    rows = rng.integers(len(world.schedule.seconds), size=n)
    here = _released(world, np.full(n, ""), np.transpose([at + rng.normal(0, world.reach / 20, n) for at in start]))
    lookup = WalkerCovariates(world.covariates, here).lookup(world.moves(here, length, np.zeros(n), turn, rows))
    learned = learn_encoder(text, lookup, [(lookup, np.ones(length.shape, bool))], Record())
    # Every class gets a column, so that any may be named and the rest are the reference.
    encoder = learned.with_every_class()
    by_name = {squeeze(name): value for name, value in values.items()}
    for name in (name for name in values if squeeze(name) not in map(squeeze, encoder.names)):
        raise InputError(f"There is no coefficient {name!r}. These terms give: {', '.join(encoder.names)}.")
    return encoder, [by_name.get(squeeze(name), 0 * next(iter(values.values()))) for name in encoder.names]
