"""A search that fails must not pass for one that succeeded."""

import numpy as np
import pandas as pd
import pytest
import shapely

import bayes_ssf as ssf
from bayes_ssf.inference.estimates import estimate
from tests.animals import SIDE, blurred, gamma, layer, steps_of, wander
from tests.helpers import MOVEMENT, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def test_a_herds_spreads_leave_their_start():
    """Each animal's pace is all but known, so the MLE is the sd of the paces themselves."""
    paces = np.exp(np.random.Generator(np.random.PCG64(3)).normal(0, 0.5, 12))
    tables = [wander(250, [3, a], gamma([25 * f, 300 * f]), animal=f"a{a:02}") for a, f in enumerate(paces)]
    choices = ssf.make_choices(steps_of(*tables), n_controls=54)
    fit = ssf.fit_em(ssf.Model("(log(step) + I(-step) | animal) + cos(turn)", choices), seed=1, n_starts=2)
    spreads = rows(fit, "animal_sd").query("term == 'mean_step'")["estimate"]
    assert fit.converged and spreads.tolist() == pytest.approx([np.log(paces).std()] * 2, abs=0.15)


def test_a_climb_goes_on_when_its_first_trial_lands_outside_the_model():
    from bayes_ssf.inference.search.optimise import climb

    def hill(x):
        return (-0.5 * (x[0] - 3) ** 2 if abs(x[0]) < 100 else np.nan), 3 - x

    assert climb(hill, np.zeros(1), np.array([[1e7]])) == pytest.approx(3, abs=0.01)


def by_roads(effect, reach, apart=4000, n_steps=3000):
    to_road = np.abs((np.arange(2000) * 10 + 5 + apart / 2) % apart - apart / 2)
    near = np.broadcast_to(np.exp(-to_road / reach), (2000, 2000))
    table = wander(n_steps, 1, gamma([800, 800]), (0.5, 0.5), habitat=near, selection=lambda *_: effect)
    roads = shapely.MultiLineString([[(x, -SIDE), (x, 2 * SIDE)] for x in range(0, 20_001, apart)])
    return ssf.make_choices(steps_of(table), {"map": layer(np.zeros((2, 2)))}, {"road": roads}, n_controls=54)


def test_a_range_is_found_below_the_distances_that_strong_avoidance_leaves():
    choices = by_roads(-12, 50)
    model = ssf.Model(f"{MOVEMENT} + decay(dist_road)", choices, 1)
    (chosen,) = (value for key, value in model.structure.encoder.learned.items() if key.startswith("range of"))
    found, true = (
        estimate(ssf.Model(f"{MOVEMENT} + decay(dist_road, {r})", choices, 1), "em", 1) for r in (chosen, 50)
    )
    assert found.loglik > true.loglik - 1


def test_a_range_beyond_every_distance_is_flagged():
    """The animal is put off by the square of its distance, which no decay within reach can match."""
    x = (np.arange(400) + 0.5) * 50 - SIDE / 2
    table = wander(600, 1, gamma([800, 800]), habitat=np.tile(-((x / 1000) ** 2), (400, 1)), selection=lambda *_: 1)
    choices = ssf.make_choices(steps_of(table), targets={"road": shapely.LineString([(1e4, -1e5), (1e4, 1e5)])})
    with pytest.warns(ssf.SSFWarning, match="the longest fits best"):
        ssf.Model(f"{MOVEMENT} + decay(dist_road)", choices, 1)


def test_a_memory_at_the_edge_of_its_grid_is_flagged():
    """Every eighth day repeats the same fixes to the metre, so no scale is too fine."""
    table = wander(191, 1, gamma([300, 300]))
    table = pd.concat([table] * 4).assign(time=pd.date_range("2020", periods=4 * 193, freq="h"))
    with pytest.warns(ssf.SSFWarning, match="scale is the least that was tried"):
        ssf.Model(f"{MOVEMENT} + familiarity", ssf.make_choices(steps_of(blurred(table, 1)), n_controls=54), 1)


def test_a_herds_wild_move_is_cut_to_where_there_is_a_likelihood():
    from types import SimpleNamespace

    from bayes_ssf.inference.search.laplace import _trusted_share

    near, move = SimpleNamespace(at=np.zeros((1, 1)), loglik=0.0, gradient=np.ones((1, 1))), np.full((1, 1), 1e9)

    def moved(edge):
        objective = SimpleNamespace(scale=np.ones(1), loglik=lambda at: at.sum() if at.sum() < edge else np.nan)
        return _trusted_share(objective, near, move, 0.0) * move.item()

    assert moved(0.3) == pytest.approx(0.25) and moved(0) == 0
