"""The correction for GPS error, met by other lengths and turns, by DOP and by long steps."""

import numpy as np

import bayes_ssf as ssf
from tests.animals import gamma, wander
from tests.helpers import MOVEMENT, rows


def corrected(table, sd, formula=MOVEMENT, gaps=None, **options):
    noise = np.random.default_rng(0).normal(size=(2, len(table))) * sd * np.asarray(table.get("dop", 1))
    track = ssf.read_track(table.assign(x=table["x"] + noise[0], y=table["y"] + noise[1]), "metres")
    fit = ssf.fit_em(ssf.Model(formula, ssf.make_choices(ssf.make_steps(track, "1h", gaps=gaps))), seed=1, n_starts=2)
    return ssf.correct_gps_error(fit, sd, progress=False, **options)


def assert_near(found, truth, largest_sd):
    assert (np.abs(found["estimate"] - truth) < 3.3 * found["sd"]).all() and (found["sd"] < largest_sd).all()


def test_averages_over_steps_are_corrected_too():
    table = wander(5000, 1, lambda rng, state, t: (20, 300)[state] * rng.lognormal(-0.125, 0.5), (1, 1))
    found = corrected(table, 6, "lognormal(step) + sharp(turn)")
    assert_near(rows(found, "mean_step"), [20, 300], [0.6, 8])
    assert_near(rows(found, "mean_cos_turn"), 0.4464, 0.04)  # I1(1) / I0(1)


def test_a_dop_that_is_worse_at_rest():
    table = wander(8000, 1, gamma([25, 300]), (0.5, 1))
    found = corrected(table.assign(dop=np.where(table["true_state"] == 0, 4, 1)), 2.5, dop="dop")
    assert_near(rows(found, "beta").query("term == 'cos(turn)'"), [0.5, 1], 0.08)


def test_long_steps_leave_the_corrected_intervals_narrow():
    table = wander(4000, 1, gamma([18, 300], 1.5), (0.3, 1))
    found = corrected(table[np.random.default_rng(1).random(len(table)) > 0.3], 5, gaps="use")
    turns = rows(found, "beta").query("term == 'cos(turn)'")
    assert_near(turns, [0.3, 1], 0.15)
    assert (turns["robust_upper"] - turns["robust_lower"]).max() < 0.8
