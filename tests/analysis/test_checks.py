import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import steps_of, wander
from tests.helpers import MOVEMENT, estimates, habitat_model, habitat_track, rows


@pytest.mark.parametrize("name", ["post", "mle", "habitat_post", "herd_post"])
def test_the_checks_pass_on_a_well_specified_simulation(request, name):
    fit = request.getfixturevalue(name)
    # Each check fails a true model once in a hundred times, and there are dozens here.
    assert (ssf.posterior_predictive(fit).groupby(["variable", "state"])["ok"].all() == 0).sum() <= 1
    residuals = ssf.pseudo_residuals(fit)
    assert min(residuals["p_normal"].min(), residuals["p_independent"].min()) > 1e-4
    np.testing.assert_allclose(residuals["residual"].std("step"), 1, atol=0.1)
    assert ssf.control_error(fit)["ok"].all()


def test_one_state_fitted_to_two_fails(model):
    wrong = ssf.sample(ssf.Model(MOVEMENT, model.choices, 1), draws=250, seed=1, progress=False)
    assert not ssf.posterior_predictive(wrong).query("variable == 'length'")["ok"].any()
    residuals = ssf.pseudo_residuals(wrong).sel(variable="length")
    assert max(residuals["p_normal"], residuals["p_independent"]) < 0.001 and residuals["autocorrelation"][0] > 0.3


def test_a_raster_left_out_of_the_formula_fails():
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + height", habitat_model(habitat_track(600)).choices), seed=1)
    passed = ssf.posterior_predictive(fit).groupby("variable")["ok"].all()
    assert passed["height"] and not passed["cover"]


def test_ten_uniform_controls_fail(steps):
    fit = ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(steps, controls="uniform", n_controls=10)), seed=1)
    assert ssf.control_error(fit)["error_in_se"].abs().max() > 2


def test_the_error_due_to_the_controls_is_what_a_refit_shows(steps, mle):
    for seed in range(6):  # until the controls leave an error worth measuring
        choices = ssf.make_choices(steps, controls="gamma", n_controls=200, seed=seed)
        fit = ssf.fit_em(ssf.Model(MOVEMENT, choices), seed=1)
        moved = (estimates(mle, "beta") - estimates(fit, "beta")) / rows(fit, "beta")["sd"].to_numpy()
        if np.abs(moved).max() > 0.15:
            break
    assert np.abs(moved).max() > 0.15
    np.testing.assert_allclose(
        ssf.control_error(fit)["error_in_se"][:6], moved.reshape(2, 3).T.ravel(), rtol=0.2, atol=0.03
    )


def test_the_exact_walk_goes_through_every_analysis(steps, tmp_path):
    post = ssf.sample(ssf.RandomWalk(steps, {"den": (500, 0)}), draws=250, seed=1, progress=False)
    assert ssf.posterior_predictive(post)["ok"].all() and ssf.pseudo_residuals(post)["ok"].all()
    assert not ssf.control_error(post)["error_in_se"].any()
    assert rows(ssf.compare_to_mle(post), "beta")["difference_in_se"].abs().max() < 0.3
    assert len(ssf.simulate_from_fit(post, 10, seed=1)) == 12
    assert len(ssf.write_results(post, tmp_path)) == 6


def test_wrong_turns_fail_and_right_lengths_pass(model):
    fit = ssf.fit_em(ssf.Model("log(step) + I(-step) + shared(cos(turn))", model.choices), seed=1)
    passed = ssf.posterior_predictive(fit).groupby(["variable", "state"])["ok"].all()
    assert passed["length"].all() and not passed["turn", "1"] and not passed["turn", "2"]


def test_lengths_of_the_wrong_shape_fail_the_residuals_though_they_are_independent():
    table = wander(1000, 1, lambda rng, *_: 100 * rng.lognormal(0, 1.2), (1, 1))
    residuals = ssf.pseudo_residuals(ssf.fit_em(ssf.RandomWalk(steps_of(table), n_states=1)))
    assert residuals["p_independent"].min() > 0.01 and residuals["ok"].to_numpy().tolist() == [False, True]
