"""Checks on whole tracks. One step at a time, a model can fit well and still wander off."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayes_ssf.analysis.checks.predictive import LEVEL
from bayes_ssf.analysis.space.simulation import candidates_for, on_schedule, usable_rows, walkers_for, world_of
from bayes_ssf.data.covariates.moves import history_at
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import has_positions, is_regular
from bayes_ssf.data.variables import Classes
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.summary.table import TAILS
from bayes_ssf.model.model import Model
from bayes_ssf.simulate.walkers import strides, trace
from bayes_ssf.state_names import named

_LONGEST, _MOST_STRETCHES, _N_CANDIDATES, _FEWEST = 400, 4, 55, 10
_SHARE_ERROR = 0.05  # of itself: how far few candidates may understate a rare habitat, which the test allows for
_STAYS = (1, 2, 4, 8, 16)
_SHORTEST = 1e-3  # in metres: a simulated step can be so short that it rounds to zero

type Statistic = tuple[str, str, float, np.ndarray]  # its name, its bin's label and place, and a value for each track


@dataclass(frozen=True, eq=False)
class _Tracks:
    """``[track, stretch, interval]``, where track 0 is the real one. All are NaN where that has no step."""

    x: np.ndarray
    y: np.ndarray
    length: np.ndarray
    state: np.ndarray
    times: pd.Series


def can_check_tracks(model: Model) -> bool:
    steps = model.choices.steps
    return not model.choices.is_ready_table and has_positions(steps) and bool(steps.interval)


def check_tracks(fit: Fit, *, n_tracks: int = 40, seed: int | None = None) -> pd.DataFrame:
    """Simulate whole tracks from the fit, and set them beside the real one.

    Up to four stretches of 400 intervals are simulated from their real starts, and lose the fixes that the collar did.

    Returns
    -------
    DataFrame
        A row for each ``check`` and ``bin``: "displacement" (metres, by hours of lag), "activity" (the geometric mean
        step by hour, against that of all hours), each raster's use, and each state's stays. It has the ``observed``
        value, and the ``predicted`` one with its 95% range. ``p_value`` and ``ok`` judge the check as a whole, at 1%.

    Examples
    --------
    >>> check_tracks(post).query("not ok")
    """
    require_fit(fit)
    if not can_check_tracks(fit.model):
        raise InputError("Whole tracks can be checked only for a fit made from positions at a set interval.")
    if n_tracks < 20:
        raise InputError("n_tracks must be at least 20.")
    tracks = _simulate(fit, n_tracks, np.random.default_rng(fit.seed if seed is None else seed))
    model, rows = fit.model, []
    habitat_shares = [f"share of {name}" for name in model.choices.landscape.rasters]
    for check, label, place, values in (
        *_displacement(model, tracks),
        *_activity(model, tracks),
        *_use(model, tracks),
        *_stays(model, tracks),
    ):
        logged = check in ("displacement", "activity")
        real, *simulated = np.log(values) if logged else values
        # A share that no simulated track happens to have is not thereby impossible.
        spread = np.nanstd(simulated, ddof=1) * (1 + 1 / n_tracks) ** 0.5 + (
            0.005 if logged or "share" in check else 1e-9
        )
        slack = _SHARE_ERROR * np.nanmean(simulated) * (check in habitat_shares)
        z = max(abs(real - np.nanmean(simulated)) - slack, 0) / spread
        rows.append(
            (
                check,
                label,
                place,
                values[0],
                np.nanmedian(values[1:]),
                *np.nanquantile(values[1:], TAILS),
                2 * stdtr(n_tracks / 3, -z),
            )
        )
    table = pd.DataFrame(
        rows, columns=["check", "bin", "at", "observed", "predicted", "lower", "upper", "p_value"]
    ).dropna()
    table["p_value"] = table.groupby("check")["p_value"].transform(lambda p: min(p.min() * len(p), 1.0))
    return named(table.assign(ok=table["p_value"] >= LEVEL).reset_index(drop=True), model.structure.state_names)


def _stretches(model: Model) -> np.ndarray:
    """``[stretch, interval]``: the step that starts then, or -1. The fullest are taken."""
    steps = model.choices.steps
    rows = usable_rows(model)
    rows = rows[is_regular(steps)[rows]]
    table = steps.table.iloc[rows]
    seconds = pd.Series(seconds_of(table["start_time"]), rows)
    animal = table["animal"].set_axis(rows)
    interval = ((seconds - seconds.groupby(animal).transform("min")) / steps.interval).round().astype(int)
    windows = sorted((part for _, part in interval.groupby([animal, interval // _LONGEST])), key=len, reverse=True)
    windows = [part for part in windows if len(part) > 0.7 * len(windows[0])]
    windows = sorted(windows, key=lambda part: part.index[0])[:: -(-len(windows) // _MOST_STRETCHES)]
    stretches = np.full((len(windows), max(int(np.ptp(part)) for part in windows) + 1), -1)
    for stretch, part in zip(stretches, windows, strict=True):
        stretch[part - part.min()] = part.index
    return stretches


def _simulate(fit: Fit, n_tracks: int, rng: np.random.Generator) -> _Tracks:
    model, stretches = fit.model, _stretches(fit.model)
    table = model.choices.steps.table
    n_stretches, n_intervals = stretches.shape
    borrowed = np.maximum.accumulate(stretches, axis=1)
    elapsed = pd.to_timedelta(
        np.tile(np.arange(n_intervals), n_stretches) * (model.choices.steps.interval or 0), unit="s"
    )
    times = table["start_time"].iloc[stretches[:, 0].repeat(n_intervals)].reset_index(drop=True) + elapsed
    world = world_of(model)
    n_candidates = candidates_for(fit, world, _N_CANDIDATES, _SHARE_ERROR)

    stretch = np.tile(np.arange(n_stretches), n_tracks)
    first = stretches[stretch, 0]
    thetas = np.array([fit.objective.by_group(theta) for theta in fit.uncertainty.spread_thetas(n_tracks)])
    walkers = walkers_for(fit, thetas[np.arange(n_tracks).repeat(n_stretches) % len(thetas), model.chain.group[first]])
    start = history_at(model.choices.steps, first)
    world = on_schedule(world, times, borrowed.ravel())
    path = trace(
        start, strides(world, walkers, start, lambda t: stretch * n_intervals + t, n_intervals, n_candidates, rng)
    )

    def beside(real: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        both = np.concatenate([real[stretches][None], simulated.T.reshape(n_tracks, n_stretches, n_intervals)])
        return np.where(stretches >= 0, both, np.nan)

    return _Tracks(
        beside(table["x_end"].to_numpy(), path["x"][1:]),
        beside(table["y_end"].to_numpy(), path["y"][1:]),
        beside(table["length"].to_numpy(), np.hypot(np.diff(path["x"], axis=0), np.diff(path["y"], axis=0))),
        beside(fit.objective.filter(fit.centre()).draw_path(rng) + 1.0, path["true_state"][:-1]),
        times,
    )


def _displacement(model: Model, tracks: _Tracks) -> Iterator[Statistic]:
    for lag in np.unique(np.geomspace(1, max(tracks.x.shape[-1] // 2, 1), 8).round().astype(int)):
        moved = np.hypot(*(values[..., lag:] - values[..., :-lag] for values in (tracks.x, tracks.y)))
        if np.isfinite(moved[0]).sum() >= _FEWEST:
            hours = lag * (model.choices.steps.interval or 0) / 3600
            yield "displacement", f"{hours:.3g} h", hours, np.nanmean(moved, axis=(1, 2))


def _activity(model: Model, tracks: _Tracks) -> Iterator[Statistic]:
    middles = tracks.times + pd.Timedelta(seconds=(model.choices.steps.interval or 0) / 2)
    hour = middles.dt.tz_convert(model.structure.timezone).dt.hour.to_numpy()
    logs = np.log(np.maximum(tracks.length, _SHORTEST)).reshape(len(tracks.length), -1)
    logs = logs - np.nanmean(logs, axis=1, keepdims=True)
    for start in range(0, 24, 3):
        if np.isfinite((part := logs[:, hour // 3 == start // 3])[0]).sum() >= _FEWEST:
            yield "activity", f"{start} to {start + 3} h", start + 1.5, np.exp(np.nanmean(part, axis=1))


def _use(model: Model, tracks: _Tracks) -> Iterator[Statistic]:
    landscape = model.choices.landscape
    seen = np.isfinite(tracks.x[0])
    x, y = (values[:, seen].reshape(-1, 1) for values in (tracks.x, tracks.y))
    seconds = np.tile(seconds_of(tracks.times)[seen.ravel()], len(tracks.x))
    for name, layer in landscape.rasters.items():
        cells = layer.sample(x, y, landscape.crs, seconds)
        variable = cells if layer.labels is None else Classes(cells[..., None], layer.labels)
        if not isinstance(variable, Classes):
            yield f"mean of {name}", name, 0, np.nanmean(variable.reshape(len(tracks.x), -1), axis=1)
            continue
        for place, (label, codes) in enumerate(variable.present().items()):
            share = np.nanmean(variable.share(codes).reshape(len(tracks.x), -1), axis=1)
            # A rare class is met by a few tracks and not by the rest, which no test of this kind can judge.
            if np.median(share[1:]) > 0.03:
                yield f"share of {name}", label, place, share


def _stays(model: Model, tracks: _Tracks) -> Iterator[Statistic]:
    """The real track's states are one draw from their posterior. Gaps cut every track's stays alike."""
    counts = np.zeros((len(tracks.state), model.n_states + 1, len(_STAYS)))
    for track, states in zip(counts, tracks.state, strict=True):
        in_turn = np.nan_to_num(np.pad(states, ((0, 0), (1, 0)))).astype(int).ravel()
        starts = np.flatnonzero(np.diff(in_turn, prepend=-1))
        np.add.at(
            track, (in_turn[starts], np.searchsorted(_STAYS, np.diff(starts, append=len(in_turn)), "right") - 1), 1
        )
    shares = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    for state in range(1, model.n_states + 1) if model.n_states > 1 else []:
        for i, shortest in enumerate(_STAYS):
            label = f"{shortest}+" if shortest == _STAYS[-1] else f"{shortest}-{2 * shortest - 1}" if i else "1"
            yield f"share of stays in state {state}", label, i, shares[:, state, i]
