"""The correction for GPS error."""

import numpy as np
import pandas as pd
from scipy.special import i0, i1

import bayes_ssf as ssf
from tests.animals import blurred, gamma, thinned, wander
from tests.calibration.claims import claim, covered, study
from tests.calibration.fitting import fitted, term
from tests.helpers import (
    MOVEMENT,
    rows,
)


def corrected(table, sd, seed, formula=MOVEMENT, share_lost=0, **options):
    """The fit, and its corrected summary."""
    track = thinned(blurred(table, sd * np.asarray(table.get("dop", 1)), seed), share_lost, seed)
    choices = ssf.make_choices(ssf.make_steps(track, "1h", gaps="use" if share_lost else None), n_controls=88)
    fit = fitted(ssf.Model(formula, choices), seed, n_starts=2)
    return fit, ssf.correct_gps_error(fit, sd, progress=False, **options)


@study(20, whole=(0,), gaps_used=(0.3,))
def a_resting_state_that_seems_to_turn_back(seed, share_lost):
    fit, found = corrected(wander(2000, seed, gamma([18, 300], 1.5), (0.3, 1)), 5, seed, share_lost=share_lost)
    yield covered(rows(found, "mean_step"), [18, 300])
    yield covered(turns := term(found, "cos(turn)"), [0.3, 1])
    yield claim(
        "the correction costs little precision", turns["sd"].iloc[0] < 2.5 * term(fit, "cos(turn)")["sd"].iloc[0]
    )


@study(20)
def no_error(seed):
    fit, found = corrected(wander(600, seed), 0, seed)
    yield covered(rows(found, "mean_step"), [25, 300])
    yield covered(rows(found, "gamma_shape"), 3)
    yield covered(rows(found, "dwell_hours"), [10, 5])
    yield claim(
        "no estimate moves by half an sd",
        ((found["estimate"] - fit.summary()["estimate"]) / found["sd"]).abs().max() < 0.5,
    )


@study(8)
def error_and_averages_over_steps(seed):
    table = wander(2500, seed, lambda rng, state, t: (20, 300)[state] * rng.lognormal(-0.125, 0.5), (1, 1))
    found = corrected(table, 6, seed, "lognormal(step) + sharp(turn)")[1]
    yield covered(rows(found, "mean_step"), [20, 300], "robust_")
    yield covered(rows(found, "mean_cos_turn"), i1(1) / i0(1), "robust_")


@study(8)
def a_dop_that_is_worse_at_rest(seed):
    table = wander(4000, seed, gamma([25, 300]), (0.5, 1))
    found = corrected(table.assign(dop=np.where(table["true_state"] == 0, 4, 1)), 2.5, seed, dop="dop")[1]
    yield covered(term(found, "cos(turn)"), [0.5, 1], "robust_")


@study(8)
def error_in_a_herd(seed):
    paces = np.exp(np.random.default_rng(seed).normal(0, 0.17, 6))
    table = pd.concat(
        wander(500, [seed, a], gamma([20 * f, 300 * f]), (0.8, 1), animal=f"a{a}") for a, f in enumerate(paces)
    )
    found = corrected(table, 6, seed, "(log(step) + I(-step) | animal) + cos(turn)")[1]
    yield covered(term(found, "cos(turn)"), [0.8, 1], "robust_")
    yield covered(rows(found, "mean_step"), [20, 300], "robust_")
