"""The sun, the hour and gaps in one transition formula, against the recursion that the fit's own coefficients give."""

import numpy as np
import pytest
from scipy.special import expit

import bayes_ssf as ssf
from tests.animals import budget, is_night, on_the_equator
from tests.helpers import BY_HOUR, estimates, rows


def occupancy(fit, variable, values):
    return rows(ssf.switching_curve(fit, variable, values), "occupancy").query("state == 2")["estimate"]


def own_budget(fit, covariates):
    coefficients = estimates(fit, "transition_beta").reshape(2, -1)
    return budget(lambda state, t, _: expit(coefficients[state] @ [1, *covariates(t)]))


def test_the_night_moves_with_the_hour():
    fit = ssf.fit_map(ssf.RandomWalk(on_the_equator(1, 0), transition_formula=f"{BY_HOUR} + night"), seed=1, n_starts=2)
    expected = own_budget(fit, lambda t: [np.cos(2 * np.pi * t / 24), is_night(t)])
    np.testing.assert_allclose(occupancy(fit, "hour", range(24)), expected, atol=0.01)


def test_occupancy_by_night_runs_through_the_gaps():
    fit = ssf.fit_map(ssf.RandomWalk(on_the_equator(1, 0.3), transition_formula="night"), seed=1, n_starts=2)
    expected, night = own_budget(fit, lambda t: [is_night(t)]), is_night(np.arange(24))
    assert occupancy(fit, "night", [0, 1]).tolist() == pytest.approx(
        [expected[~night].mean(), expected[night].mean()], abs=0.02
    )
