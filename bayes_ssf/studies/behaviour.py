"""Decoded states against what the animals were recorded to do."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.reading import read_track
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.errors import InputError
from bayes_ssf.inference.cautions.labels import area_under_curve
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.model.model import Model
from bayes_ssf.settings.model import DEFAULT_FORMULA

_DIVE, _ACTIVITY, _SURE = "dive", "act_x", 0.9


def reproduce_behaviour(track: Any, sensors: Any = None, *, seed: int = 1) -> pd.DataFrame:
    """How well decoded states match the booby's dives or, given ``sensors``, the red deer's activity.

    Returns
    -------
    DataFrame
        A row for each ``model``: its ``auc``, and the share of steps of which it is ``sure``, at over 0.9. The booby is
        scored on every second trip, whose dives no model sees. The deer is active in a step above the median activity.

    Examples
    --------
    >>> reproduce_behaviour("gps.csv", "activity.csv.gz")
    """
    rows = _red_deer(track, sensors, seed) if sensors is not None else _booby(track, seed)
    return pd.DataFrame(rows, columns=["model", "states", "auc", "sure"])


def _chances(model: Model, seed: int) -> np.ndarray:
    fit = estimate(model, "em", seed)
    return fit.objective.smoothed(fit.centre())


def _sure(chances: np.ndarray) -> float:
    return float((chances.max(axis=1) > _SURE).mean())


def _booby(file: Any, seed: int) -> list[tuple[str, int, float, float]]:
    steps = make_steps(read_track(file, animal="trip"))
    if _DIVE not in steps.extras:
        raise InputError(f"This is not the booby's file: it has no column {_DIVE}. For the red deer, give `sensors=`.")
    dives, is_seen = (steps.extras[_DIVE] > 0).to_numpy(), pd.factorize(steps.table["animal"], sort=True)[0] % 2 == 0
    extras = steps.extras.assign(
        behaviour=pd.Series(np.where(dives, "dive", "not dive")).where(is_seen), seen=np.where(is_seen, dives, np.nan)
    )
    choices, rows = make_choices(replace(steps, extras=extras)), []
    models: dict[str, dict[str, Any]] = {
        "movement alone": {"n_states": 3},
        "half the trips' dives as a stream": {"n_states": 3, "streams": ["seen"]},
    }
    known = [("half the trips' dives as known states", {"n_states": n, "known": "behaviour"}) for n in (2, 3, 4)]
    for name, settings in [*models.items(), *known]:
        chances = _chances(Model(DEFAULT_FORMULA, choices, **settings), seed)
        rates = dives[is_seen] @ chances[is_seen] / chances[is_seen].sum(axis=0)
        rows.append((name, len(rates), area_under_curve((chances @ rates)[~is_seen], dives[~is_seen]), _sure(chances)))
    return rows


def _red_deer(file: Any, sensors: Any, seed: int) -> list[tuple[str, int, float, float]]:
    choices = make_choices(make_steps(read_track(file, sensors=sensors)))
    with_it = _chances(Model(DEFAULT_FORMULA, choices, streams=[_ACTIVITY]), seed)
    alone, activity = _chances(Model(DEFAULT_FORMULA, choices), seed), choices.steps.extras[_ACTIVITY].dropna()
    auc = area_under_curve(alone[activity.index, 1], (activity > activity.median()).to_numpy())
    return [("movement alone", 2, auc, _sure(alone)), ("activity as a stream", 2, np.nan, _sure(with_it))]
