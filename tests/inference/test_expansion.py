import json

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from bayes_ssf.inference import targets
from bayes_ssf.kernels.expansion import expansion_loglik
from bayes_ssf.model.emissions import choice_sets
from tests.animals import layer, patches, wander
from tests.helpers import BY_HOUR, MOVEMENT, finite_differences

FOREST = patches()
SHORT = {"draws": 400, "tune": 150, "chains": 2, "seed": 1, "progress": False}


def model_of(n_animals, formula, gaps=None):
    tables = [
        wander(
            (6000 if gaps else 2400) // n_animals,
            a,
            habitat=FOREST,
            selection=lambda state, t, a=a: state * (1 + a / 4),
            animal=f"a{a}",
        )
        for a in range(n_animals)
    ]
    track = ssf.read_track(pd.concat(tables).sample(frac=0.7 if gaps else 0.85, random_state=0), "metres")
    choices = ssf.make_choices(ssf.make_steps(track, gaps=gaps), {"forest": layer(FOREST)}, n_controls=88)
    return ssf.Model(f"{MOVEMENT} + {formula}", choices, transition_formula=BY_HOUR)


def assert_alike(post, exact):
    ours, theirs = (fit.summary().query("sd > 0 and parameter != 'mean_turn'") for fit in (post, exact))
    noise = np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (((ours["estimate"] - theirs["estimate"]) / theirs["sd"]).abs() < 0.1 + 3 * noise).all()
    assert (ours["sd"] / theirs["sd"]).median() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("n_animals", "formula", "gaps"), [(1, "forest", "use"), (3, "(forest | animal)", None)])
def test_the_posterior_is_the_exact_samplers(n_animals, formula, gaps, monkeypatch, tmp_path):
    monkeypatch.setattr(choice_sets, "_FEWEST_TO_EXPAND", 1000)
    model = model_of(n_animals, formula, gaps)
    post, exact = (ssf.sample(model, exact_likelihood=forced, **SHORT) for forced in (False, True))
    assert_alike(post, exact)
    stored = post.idata["log_likelihood"]["choice"].isel(draw=slice(None, None, 30))
    again = ssf.pointwise_log_likelihood(post, "one_step_ahead", n_draws=800).isel(draw=slice(None, None, 30))
    assert abs(stored - again).max() < 0.05 and abs((stored - again).sum("step")).mean() < 0.1
    for fit, path in ((post, "expansion"), (exact, "exact")):
        ssf.write_results(fit, tmp_path, report=False)
        assert json.loads((tmp_path / "fit.json").read_text())["likelihood"]["sampled"] == path


def test_the_gradient_near_the_centre_and_no_false_peak_far_from_it():
    fit = ssf.fit_map(model_of(1, "forest"), seed=1, n_starts=2)
    objective, chain = fit.objective, fit.model.chain
    centre, logits = objective.beta(fit.centre()), objective.logits(fit.centre())
    data = choice_sets.expand(fit.model.emission.data, centre, chain.group, objective.smoothed(fit.centre())).data

    def expanded(beta):
        return expansion_loglik(
            beta, logits, data, chain.group, chain.timeline.row, chain.timeline.first, chain.timeline.slot
        )

    sd = fit.summary().query("parameter == 'beta'")["sd"].to_numpy().reshape(centre.shape)
    near = objective.beta(fit.population(1)[0])
    exact = chain.sum_out(*fit.model.emission.terms(near, chain.group, 1, precise=True)[:2], logits)
    assert expanded(near)[0] == pytest.approx(exact[0], abs=0.1)
    for z in (near - centre) / sd, 6 * (near - centre) / sd:
        slopes = finite_differences(lambda at: expanded(centre + at * sd)[0], z, 1e-2)
        np.testing.assert_allclose(expanded(centre + z * sd)[1] * sd, slopes, rtol=0.01, atol=0.02)
    far = np.random.default_rng(0).normal(size=(200, *sd.shape)) * np.geomspace(5, 300, 200)[:, None, None, None]
    assert max(expanded(centre + z * sd)[0] for z in far) < expanded(centre)[0]


@pytest.mark.parametrize("caught", ["before sampling", "after sampling"])
def test_a_poor_expansion_is_caught_and_the_result_is_the_exact_one(caught, monkeypatch):
    model, real = model_of(1, "forest"), choice_sets.expand
    monkeypatch.setattr(choice_sets, "_FEWEST_TO_EXPAND", 1000)
    monkeypatch.setattr(choice_sets, "expand", lambda design, beta, *rest: real(design, 1.5 * beta, *rest))
    if caught == "after sampling":
        monkeypatch.setattr(targets.Target, "foreseen_error", lambda self: 0.0)
    post, exact = (
        ssf.sample(model, exact_likelihood=forced, **SHORT | {"draws": 50, "tune": 50}) for forced in (False, True)
    )
    about = post.idata["sample_stats"].attrs
    assert about["likelihood"] == "exact" and about["expansion_error"] > 0.1
    np.testing.assert_array_equal(post.draws.theta, exact.draws.theta)


def test_pytensors_float32_does_no_harm(model):
    import pytensor

    with pytensor.config.change_flags(floatX="float32"):
        graph = ssf.to_pymc(model)
        post = ssf.sample(model, draws=20, tune=20, chains=1, seed=1, progress=False)
    assert graph["theta"].dtype == "float64"
    np.testing.assert_array_equal(
        post.draws.theta, ssf.sample(model, draws=20, tune=20, chains=1, seed=1, progress=False).draws.theta
    )
