"""The sun, the hour and gaps in one transition formula."""

import numpy as np
import pytest
from scipy.special import expit

import bayes_ssf as ssf
from tests.animals import wander
from tests.helpers import BY_HOUR, rows

ON_THE_EQUATOR = {"crs": "EPSG:32631"}  # with x near 166 km, the hours of UTC are the sun's


def is_night(hours):
    return (hours % 24 < 6.1) | (hours % 24 > 18.1)


@pytest.fixture(scope="module")
def nocturnal():
    def leave(state, t, _):
        return expit(-2.5 + (1, -1)[state] * (3 * is_night(t) - 1.5))

    table = wander(24 * 40 * 6, 1, leave=leave)
    # The same 40 days for each of six animals, so that sunrise stays between the same two fixes.
    table = table[:-2].assign(animal=lambda each: each.index // 960, time=np.tile(table["time"][:960], 6))
    return table.assign(x=table["x"] + 156_000, y=table["y"] + 50_000)


def occupancy(table, formula, variable, values):
    steps = ssf.make_steps(ssf.read_track(table, **ON_THE_EQUATOR), "1h")
    fit = ssf.fit_em(ssf.RandomWalk(steps, transition_formula=formula), seed=1, n_starts=2)
    return rows(ssf.switching_curve(fit, variable, values), "occupancy").query("state == 2")["estimate"]


@pytest.mark.parametrize("sky", ["night", "night + scale(sun)"])
def test_the_sun_moves_with_the_hour(nocturnal, sky):
    truth = nocturnal["true_state"].groupby(nocturnal.index % 24).mean()
    np.testing.assert_allclose(occupancy(nocturnal, f"{BY_HOUR} + {sky}", "hour", range(24)), truth, atol=0.1)


def test_occupancy_by_night_runs_through_the_gaps(nocturnal):
    truth = nocturnal["true_state"].groupby(is_night(nocturnal.index)).mean()
    kept = nocturnal[np.random.default_rng(0).random(len(nocturnal)) > 0.3]
    np.testing.assert_allclose(occupancy(kept, "night", "night", [0, 1]), truth, atol=0.045)
