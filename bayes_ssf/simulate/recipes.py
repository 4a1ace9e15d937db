"""What the simulators share: checking the parameters given, and turning paths into a track."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.intervals import parse_duration
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record

START_TIME = pd.Timestamp("2020-01-01", tz="UTC")


def by_animal_and_state(name: str, value: Any, n_animals: int, n_states: int, *, positive: bool = False) -> np.ndarray:
    """``[animal, state]`` from one number, one for each state, or a row for each animal."""
    try:
        values = np.broadcast_to(np.asarray(value, float), (n_animals, n_states))
    except (ValueError, TypeError):
        raise InputError(f"{name} needs one number, one for each of {n_states} states, or a row an animal.") from None
    if not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise InputError(f"{name} must be {'positive' if positive else 'finite'}.")
    return values


def transition_by_animal(transition: Any, n_steps: int, n_animals: int) -> np.ndarray:
    """``[animal, from, to]``."""
    if n_steps < 1 or n_animals < 1:
        raise InputError("n_steps and n_animals must be at least 1.")
    matrices = np.asarray([[1.0]] if transition is None else transition, float)
    square = matrices.ndim >= 2 and matrices.shape[-1] == matrices.shape[-2]
    if not (square and matrices.shape[:-2] in ((), (n_animals,))):
        raise InputError("transition must be a square matrix, or one for each animal.")
    if not ((matrices >= 0).all() and np.allclose(matrices.sum(axis=-1), 1)):
        raise InputError("Each row of transition must hold probabilities that sum to 1.")
    return np.array(np.broadcast_to(np.maximum(matrices, 1e-80), (n_animals, *matrices.shape[-2:])))


def regular_times(n_fixes: int, interval: Any, start: pd.Timestamp = START_TIME) -> pd.Series:
    seconds = parse_duration(interval, "interval")
    return pd.Series(start + pd.to_timedelta(seconds * np.arange(n_fixes), unit="s")).dt.as_unit("us")


def animal_names(n_animals: int) -> list[str]:
    return [f"animal{number:0{len(str(n_animals))}}" for number in range(1, n_animals + 1)]


def as_track(paths: dict[str, pd.DataFrame], crs: str | None = None, timezone: str = "UTC") -> Track:
    """Each animal's path has ``time``, ``x`` and ``y``; its other columns become the track's extras."""
    fixes = pd.concat([path.assign(animal=name, run=run) for run, (name, path) in enumerate(paths.items())])
    fixes = fixes.reset_index(drop=True)
    columns = ["animal", "time", "x", "y", "run"]
    record = Record([f"Simulated {len(fixes):,} fixes of {len(paths)} animal{'s' * (len(paths) > 1)}."])
    return Track(fixes[columns], fixes.drop(columns=columns), crs, crs, timezone, record)
