"""Switching that depends on the clock or on habitat."""

from functools import cache

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from tests.animals import (
    budget,
    by_hour,
    is_night,
    nocturnal,
    on_the_equator,
    steps_of,
    wander,
)
from tests.calibration.claims import covered, study
from tests.calibration.fitting import FOREST, fitted, in_forest
from tests.helpers import (
    BY_HOUR,
    MOVEMENT,
    rows,
)


def occupancy(fit, variable, values):
    return rows(ssf.switching_curve(fit, variable, list(values)), "occupancy").query("state == 2")


@study(30)
def daily_budget(seed):
    fit = fitted(ssf.RandomWalk(steps_of(wander(1500, seed, leave=by_hour)), transition_formula=BY_HOUR), seed)
    yield covered(rows(fit, "transition_beta"), [-1.7, 1.5, -1.7, -1.5])
    yield covered(occupancy(fit, "hour", range(0, 24, 6)), budget(by_hour)[::6], "robust_")


@study(15)
def the_sun_moves_with_the_hour(seed):
    fit = fitted(ssf.RandomWalk(on_the_equator(seed, 0), transition_formula=f"{BY_HOUR} + night + scale(sun)"), seed)
    yield covered(occupancy(fit, "hour", range(3, 24, 6)), budget(nocturnal)[3::6], "robust_")


@study(25)
def night_and_gaps(seed):
    fit = fitted(ssf.RandomWalk(on_the_equator(seed, 0.3), transition_formula="night"), seed)
    yield covered(rows(fit, "transition_beta"), [-4, 3, -1, -3])
    yield covered(occupancy(fit, "night", [0, 1]), pd.Series(budget(nocturnal)).groupby(is_night).mean(), "robust_")


BY_FOREST = {
    "habitat": FOREST,
    "selection": lambda state, t: (2, -1)[state],
    "leave": lambda state, t, here: ((0.5, 0.04), (0.08, 0.5))[state][int(here)],
}


@cache
def _long_run_stays():
    long = wander(100_000, 0, **BY_FOREST)["true_state"]
    return [(long == k).sum() / ((long == k) & (long.shift(-1) != k)).sum() for k in range(2)]


@study(40)
def stays_in_a_selected_habitat(seed):
    model = ssf.Model(f"{MOVEMENT} + forest", in_forest(wander(1000, seed, **BY_FOREST)), transition_formula="forest")
    yield covered(rows(fitted(model, seed), "dwell_steps"), _long_run_stays())


@study(25)
def three_states_by_the_hour(seed):
    matrix, slopes = np.full((3, 3), 0.1) + 0.7 * np.eye(3), np.array([[0, 1, -1], [0.5, 0, 0], [-1, 1, 0]])
    movement = {"mean_step": [10, 100, 1000], "gamma_shape": 3, "transition": matrix}
    steps = ssf.make_steps(ssf.simulate_track(300, n_animals=5, switching={BY_HOUR: slopes}, seed=seed, **movement))
    fit = fitted(ssf.RandomWalk(steps, n_states=3, transition_formula=BY_HOUR), seed, n_starts=6)
    truth = np.column_stack([np.full(6, np.log(1 / 8)), slopes[~np.eye(3, dtype=bool)]])
    yield covered(rows(fit, "transition_beta"), truth)
