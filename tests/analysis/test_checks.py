import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import steps_of, wander
from tests.helpers import MOVEMENT, SHORT, estimates, rows


@pytest.mark.usefixtures("quick")
@pytest.mark.parametrize("name", ["post", "mle", "habitat_post", "herd_post"])
def test_the_checks_find_nothing_gross_in_a_true_model(request, name):
    fit = request.getfixturevalue(name)
    shares = ssf.posterior_predictive(fit).query("state == 'all'")
    assert ((shares["observed"] - shares["predicted"]).abs() <= 2 * (shares["upper"] - shares["lower"]) + 0.005).all()
    residuals = ssf.pseudo_residuals(fit)
    assert min(residuals["p_normal"].min(), residuals["p_independent"].min()) > 1e-7
    np.testing.assert_allclose(residuals["residual"].std("step"), 1, atol=0.15)
    assert ssf.control_error(fit)["error_in_se"].abs().max() < 1


def test_one_state_fitted_to_two_fails(model):
    wrong = ssf.sample(ssf.Model(MOVEMENT, model.choices, 1), **SHORT)
    assert not ssf.posterior_predictive(wrong).query("variable == 'length'")["ok"].any()
    residuals = ssf.pseudo_residuals(wrong).sel(variable="length")
    assert max(residuals["p_normal"], residuals["p_independent"]) < 0.001 and residuals["autocorrelation"][0] > 0.1


def test_a_raster_left_out_of_the_formula_fails(habitat_post):
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + height", habitat_post.model.choices), seed=1, n_starts=2)
    assert not ssf.posterior_predictive(fit).query("variable == 'cover'")["ok"].all()


@pytest.mark.usefixtures("quick")
def test_ten_uniform_controls_fail(steps):
    fit = ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(steps, controls="uniform", n_controls=10)), seed=1)
    assert ssf.control_error(fit)["error_in_se"].abs().max() > 1


@pytest.mark.usefixtures("quick")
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


@pytest.mark.usefixtures("quick", "no_pictures")
def test_the_exact_walk_goes_through_every_analysis(steps, tmp_path):
    post = ssf.sample(ssf.RandomWalk(steps, {"den": (500, 0)}), **SHORT)
    assert ssf.pseudo_residuals(post)["p_normal"].min() > 1e-7
    assert not ssf.control_error(post)["error_in_se"].any()
    assert rows(ssf.compare_to_mle(post), "beta")["difference_in_se"].abs().max() < 1
    assert len(ssf.simulate_from_fit(post, 10, seed=1)) == 12
    assert len(ssf.write_results(post, tmp_path)) == 8


@pytest.mark.usefixtures("quick")
def test_wrong_turns_fail(model):
    fit = ssf.fit_em(ssf.Model("log(step) + I(-step) + shared(cos(turn))", model.choices), seed=1)
    passed = ssf.posterior_predictive(fit).groupby(["variable", "state"])["ok"].all()
    assert not passed["turn", "1"] and not passed["turn", "2"]


def test_lengths_of_the_wrong_shape_fail_the_residuals():
    table = wander(1000, 1, lambda rng, *_: 100 * rng.lognormal(0, 1.2), (1, 1))
    residuals = ssf.pseudo_residuals(ssf.fit_em(ssf.RandomWalk(steps_of(table), n_states=1)))
    assert residuals["p_independent"].min() > 1e-7 and not residuals["ok"].sel(variable="length")
