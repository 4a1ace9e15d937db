"""Which state the animal was in at each step."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.analysis.transfer import on_new_data
from bayes_ssf.data.projection import LONLAT, reproject
from bayes_ssf.data.tracks.steps import POSITIONS, Steps
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.fits.posterior import keep_with
from bayes_ssf.inference.holding import source_of_states
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import Piece, map_pieces, pieces_of
from bayes_ssf.inference.summary.table import TAILS
from bayes_ssf.state_names import named
from bayes_ssf.threads import n_cores, thread_map

_BATCH, _N_FOR_PHASES = 100, 64


def decode(fit: Fit, data: Any = None, *, n_draws: int = 400, n_paths: int = 20, seed: int | None = None) -> xr.Dataset:
    """Each step's state probabilities, the likeliest sequence of states, and sampled sequences.

    Decoding a posterior's own steps also stores the result as the ``states`` group of its ``idata``. If the states
    were held, the result is that of the model of movement alone.

    Parameters
    ----------
    data : Track, Steps or Choices, optional
        New data to decode with the fit's interval, landscape, scaling, splines and categories.
    n_draws : int
        How many posterior draws to average over.
    n_paths : int
        How many sequences to sample.
    seed : int, optional
        For the sampled sequences. By default the fit's.

    Returns
    -------
    xarray.Dataset
        ``probability[step, state]``, given the whole track; for a posterior its 95% interval, ``lower`` and
        ``upper``; ``viterbi[step]``, at the main mode's mean; and ``path[sample, step]``. Each step has its animal,
        segment, start and end time (UTC) and position as coordinates. With phases it also has
        ``phase_probability[step, phase]`` and ``likeliest_phase[step]``.

    Examples
    --------
    >>> decode(post)["probability"].sel(state=2).plot(x="start_time")
    """
    require_fit(fit)
    if n_draws < 1 or n_paths < 0:
        raise InputError("n_draws must be at least 1, and n_paths at least 0.")
    rng = np.random.default_rng(fit.seed if seed is None else seed)
    source = source_of_states(fit)
    objective = source.objective if data is None else on_new_data(source, data, rng)
    if source is not fit:
        thetas, centre = source.population(n_draws) if fit.uncertainty.n_draws else source.thetas(1), source.centre()
    elif data is None:
        thetas, centre = fit.thetas(n_draws), fit.centre()
    else:
        thetas, centre = fit.uncertainty.carried_to(objective, n_draws, rng)
    for_paths = rng.choice(thetas, n_paths)
    seeds = {piece.rows.start: rng.integers(2**63) for piece in pieces_of(objective)}

    def arguments(piece: Piece) -> tuple[Any, ...]:
        return piece.own(thetas), piece.own(centre[None])[0], piece.own(for_paths), seeds[piece.rows.start]

    mean, lower, upper, viterbi, paths = map(
        np.concatenate, zip(*map_pieces(_decode, objective, arguments), strict=True)
    )
    if source is not fit:  # its draws are only those of a normal approximation
        mean = objective.smoothed(centre)
        lower, upper = np.minimum(lower, mean), np.maximum(upper, mean)
    steps = objective.model.choices.steps
    states = xr.Dataset(
        {
            "probability": (("step", "state"), mean),
            "viterbi": ("step", viterbi),
            "path": (("sample", "step"), paths.T),
        },
        {"state": np.arange(1, fit.model.n_states + 1), **step_coordinates(steps)},
        {"crs": steps.crs or "none", "notes": "\n".join(objective.model.record.notes)},
    )
    if fit.uncertainty.n_draws:
        states = states.assign(lower=(("step", "state"), lower), upper=(("step", "state"), upper))
    if fit.model.n_phases > 1:
        states = states.assign_coords(phase=np.arange(1, fit.model.n_phases + 1)).assign(_phases(fit, data, rng))
    named(states, fit.model.structure.state_names)
    if data is None:
        keep_with(fit, "states", states)
    return states


def _phases(fit: Fit, data: Any, rng: np.random.Generator) -> dict[str, Any]:
    """From the fit itself, also if its states are held."""
    objective, thetas, centre = fit.objective, fit.thetas(_N_FOR_PHASES), fit.centre()
    if data is not None:
        objective = on_new_data(fit, data, rng)
        thetas, centre = fit.uncertainty.carried_to(objective, _N_FOR_PHASES, rng)
    total = sum(objective.filter(*each).weights() for each in zip(thetas, objective.logps(thetas), strict=True))
    chances = objective.layout.process.split(np.asarray(total)).sum(axis=-1) / len(thetas)
    path = objective.filter(centre).likeliest_phases()[objective.model.chain.timeline.slot] + 1
    return {"phase_probability": (("step", "phase"), chances), "likeliest_phase": ("step", path.astype(np.int8))}


def _decode(
    objective: Objective, thetas: np.ndarray, centre: np.ndarray, for_paths: np.ndarray, seed: int
) -> tuple[np.ndarray, ...]:
    """Every result has the steps on its first axis."""
    rng = np.random.default_rng(seed)
    paths = np.empty((len(objective.model.choices), len(for_paths)), np.int8)
    for path, theta, logp in zip(paths.T, for_paths, objective.logps(for_paths), strict=True):
        path[:] = objective.filter(theta, logp).draw_path(rng) + 1
    return *_average(objective, thetas), objective.filter(centre).likeliest_path().astype(np.int8) + 1, paths


def _average(objective: Objective, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the interval of the smoothed probabilities. Only the tails are kept, not every draw."""
    shape = (len(objective.model.choices), objective.layout.n_states)
    n_tail = int(TAILS[0] * (len(thetas) - 1)) + 1
    total = np.zeros(shape)
    kept = np.empty((*shape, 0), np.float32)

    def smoothed(some: np.ndarray) -> list[np.ndarray]:
        return [
            objective.filter(*each).smoothed().astype(np.float32)
            for each in zip(some, objective.logps(some), strict=True)
        ]

    for start in range(0, len(thetas), _BATCH):
        pieces = thread_map(
            smoothed, np.array_split(thetas[start : start + _BATCH], n_cores()), worthwhile=objective.threaded
        )
        batch = np.stack([each for part in pieces for each in part], axis=-1)
        total += batch.sum(axis=-1, dtype=float)
        kept = np.sort(np.concatenate([kept, batch], axis=-1), axis=-1)
        kept = np.delete(kept, np.s_[n_tail:-n_tail], axis=-1)
    return total / total.sum(axis=1, keepdims=True), kept[..., n_tail - 1], kept[..., -n_tail]


def step_coordinates(steps: Steps) -> dict[str, Any]:
    """What identifies each step, as xarray coordinates."""
    table = steps.table
    columns = {"animal": table["animal"].to_numpy(object), "segment": table["segment"].to_numpy() + 1}
    columns |= {name: table[name].dt.tz_localize(None).to_numpy() for name in ("start_time", "end_time")}
    columns |= {name: table[name].to_numpy(float) for name in [*POSITIONS, "length", "turn"]}
    for end in ("start", "end") if steps.crs else ():
        columns[f"lon_{end}"], columns[f"lat_{end}"] = reproject(
            table[f"x_{end}"], table[f"y_{end}"], steps.crs, LONLAT
        )
    return {"step": np.arange(len(table)), **{name: ("step", values) for name, values in columns.items()}}
