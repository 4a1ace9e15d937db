"""Decoding new data with an existing fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import bayes_ssf as ssf
from bayes_ssf.analysis.transfer import on_new_data
from tests.helpers import MOVEMENT, UTM, estimates, fixes, habitat, habitat_track, rows, walk

pytestmark = pytest.mark.usefixtures("quick")


def test_part_of_the_track_decodes_as_it_did_within_the_whole():
    # A gap makes the second part a segment of its own. Scales or knots learned from it alone would differ.
    track = habitat_track(600)
    track = replace(track, fixes=track.fixes.assign(run=track.fixes.index // 500))
    choices = ssf.make_choices(ssf.make_steps(track), habitat(), n_controls=54)
    fit = ssf.fit_map(
        ssf.Model(f"{MOVEMENT} + cover + ns(height, 3)", choices, transition_formula="scale(height)", gaps="restart"),
        seed=1,
    )
    part = ssf.decode(fit, replace(track, fixes=track.fixes[500:].reset_index(drop=True), extras=track.extras[500:]))
    np.testing.assert_allclose(part["probability"], ssf.decode(fit)["probability"][-100:], atol=1e-7)


def test_a_new_track_in_other_coordinates_is_put_on_the_fits_map():
    table = fixes(300)
    steps = ssf.make_steps(ssf.read_track(table, UTM))
    fit = ssf.fit_em(ssf.RandomWalk(steps, {"den": (401_000, 5_900_000)}), seed=1)
    table["x"], table["y"] = Transformer.from_crs(UTM, 32612, always_xy=True).transform(table["x"], table["y"])
    np.testing.assert_allclose(
        ssf.decode(fit, ssf.read_track(table, "EPSG:32612"))["probability"], ssf.decode(fit)["probability"], atol=1e-5
    )
    with pytest.raises(ssf.InputError, match="Give both a `crs=`"):
        ssf.decode(fit, ssf.read_track(table))
    with pytest.raises(ssf.InputError, match="steps of 3600 s"):
        ssf.decode(fit, ssf.make_steps(ssf.read_track(fixes(300), UTM), "2h"))


def test_an_unseen_category_is_named(habitat_post):
    rasters = habitat()
    rasters["cover"].source[::3] = 3
    rasters["cover"].names[3] = "road"
    with pytest.raises(ssf.InputError, match="category 'road', which the fit has never seen"):
        ssf.decode(habitat_post, ssf.make_choices(ssf.make_steps(habitat_track(50)), rasters))


def test_a_new_animal_joins_the_herd(herd_post):
    track = walk(300, seed=9, kappa=[-0.3, 3.5])
    track = replace(track, fixes=track.fixes.assign(animal="stranger"))
    states = ssf.decode(herd_post, track, n_draws=50)
    assert set(states["animal"].values) == {"stranger"}
    assert (states["viterbi"] == pd.Series(track.extras["true_state"][1:-1]).to_numpy()).mean() > 0.88


def test_a_new_animal_gets_effects_of_its_own_and_a_known_one_keeps_its(herd_post):
    track = walk(2400, n_animals=2, seed=9, kappa=[-0.3, 3.5])
    track = replace(track, fixes=track.fixes.replace({"animal": {"animal1": "stranger"}}))
    rng = np.random.default_rng(0)
    objective = on_new_data(herd_post, track, rng)
    draws = herd_post.uncertainty
    thetas = np.concatenate([draws.carried_to(objective, draws.n_draws, rng)[0] for _ in range(10)])
    kappa = dict(zip(objective.model.choices.steps.animals, objective.layout.beta(thetas)[..., 1, 2].T, strict=True))
    # Its own estimate and the herd's distribution count by their precisions.
    alone = objective.model.subset(np.flatnonzero(objective.model.choices.steps.table["animal"] == "stranger")).choices
    own = rows(ssf.fit_em(ssf.Model(MOVEMENT, alone), seed=1, n_starts=2), "beta").iloc[5]
    drawn = herd_post.idata["posterior"]
    mean, spread = drawn["beta"].values[..., 1, 2], drawn["animal_sd"].values[..., 1]
    weight = spread**2 / (spread**2 + own["sd"] ** 2)
    expected = mean + (own["estimate"] - mean) * weight
    assert kappa["stranger"].mean() == pytest.approx(expected.mean(), abs=own["sd"])
    assert kappa["stranger"].var() == pytest.approx(expected.var() + weight.mean() * own["sd"] ** 2, rel=0.35)
    assert kappa["animal2"].mean() == pytest.approx(estimates(herd_post, "animal_beta")[3])
