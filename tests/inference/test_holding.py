"""States that other terms would change, holding them, and advice that ends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_ssf as ssf
from bayes_ssf.inference.refits import another_model
from tests.animals import gamma, homebody, in_seasons, layer, patches, steps_of, thinned, wander
from tests.helpers import MOVEMENT, SHORT, cautions_of, enumerate_paths, page_of

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST = patches(n_cells=400)


@pytest.fixture(scope="module")
def choices():
    """It rests and travels for hours, and for days at a time it keeps to the forest, or to the open."""
    table = wander(1200, 1, gamma([150, 400], 4), (0, 0), habitat=FOREST, selection=lambda _, t: 5 - t // 100 % 2 * 10)
    return ssf.make_choices(steps_of(table), {"forest": layer(FOREST)}, n_controls=54)


@pytest.fixture(scope="module")
def held(choices):
    return ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest", choices, hold_states=True), seed=1, n_starts=4)


def test_changed_states_are_doubted_and_holding_them_mends_that(choices, held):
    free = ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest", choices), seed=1, n_starts=24)
    assert cautions_of(free)["states_changed"].serious and cautions_of(free)["states_changed"].retry["hold_states"]
    assert np.ptp(np.log(free.mean_steps_taken)) < np.log(1.5) < np.ptp(np.log(held.mean_steps_taken))
    assert "states_changed" not in cautions_of(held)
    with pytest.raises(ssf.InputError, match="held states"):
        ssf.compare({"free": free, "held": held})


def test_the_likelihood_sums_the_paths_that_keep_the_sure_steps(choices, held):
    moving = ssf.decode(ssf.fit_map(ssf.Model(MOVEMENT, choices), seed=1))["probability"].to_numpy()
    np.testing.assert_allclose(ssf.decode(held)["probability"], moving, atol=0.02)
    chances = held.model.structure.held.probabilities(held.model.choices.steps)
    first = int(np.flatnonzero(np.diff(chances.max(axis=1) >= 0.95)[4:])[0])
    rows, theta = np.arange(first, first + 10), held.centre()
    objective = replace(held.objective, model=held.model.subset(rows))
    paths, joint = enumerate_paths(objective.logp(theta), [objective.matrices(theta)[0]] * 10, rows == first)
    keeps = (chances[rows, 1 - paths] < 0.95).all(axis=1)
    assert 1 < keeps.sum() < len(keeps) and objective.loglik(theta) == pytest.approx(logsumexp(joint[keeps]))


def test_a_held_herd_with_gaps_and_pace_goes_through_everything(tmp_path):
    tables = [wander(150, n, in_seasons(150), habitat=FOREST, animal=f"a{n}") for n in range(3)]
    track = thinned(pd.concat(tables, ignore_index=True), 0.1)
    choices = ssf.make_choices(ssf.make_steps(track), {"forest": layer(FOREST)}, n_controls=33)
    formula = f"{MOVEMENT} + paced(step) + (forest | animal)"
    model = ssf.Model(formula, choices, transition_formula="daily(hour, 1)", hold_states=True)
    with pytest.raises(ssf.InputError, match="found by fitting"):
        ssf.to_pymc(model)
    ssf.save(post := ssf.sample(model, **SHORT), tmp_path / "fit.nc")
    states = ssf.decode(loaded := ssf.load(tmp_path))
    assert loaded.objective.loglik(loaded.centre()) == pytest.approx(post.objective.loglik(post.centre()))
    assert (states["viterbi"].to_numpy() == choices.steps.extras["true_state"] + 1).mean() > 0.8
    assert (states["lower"] <= states["upper"]).all() and len(ssf.simulate_from_fit(loaded, 5, seed=1)) == 21
    np.testing.assert_array_equal(ssf.decode(loaded, track)["viterbi"], states["viterbi"])
    assert "were held in that state" in page_of(loaded, tmp_path)
    with pytest.raises(ssf.InputError, match="held states"):
        ssf.correct_gps_error(post, 5)


def test_advice_that_is_followed_ends():
    model = ssf.Model(MOVEMENT, ssf.make_choices(steps_of(homebody(400, 1, 1.2)), n_controls=54), 3)
    of_models = {"formula", "transition_formula", "n_states", "hold_states"}
    for _ in range(8):
        cautions = ssf.fit_map(model, seed=1).cautions
        if not (retry := next((each.retry for each in cautions if each.serious and of_models & set(each.retry)), None)):
            break
        assert retry.get("n_states", 1) <= model.n_states
        model = another_model(model, **{name.replace("n_states", "states"): value for name, value in retry.items()})
    assert not retry and "familiarity" in model.formula
