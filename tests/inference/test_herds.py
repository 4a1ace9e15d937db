from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.model.parameters.pooling import Guide, unstandardise
from tests.helpers import HERD_KAPPA, MOVEMENT, errors_in_sd, estimates, finite_differences, fixes, rows, walk


def test_the_standardised_coordinates_have_the_hierarchical_density():
    rng = np.random.default_rng(0)
    guide, mu, sigma = (
        Guide(rng.gamma(1, 5, (3, 2)), rng.normal(size=(3, 2))),
        np.array([1.0, -1]),
        np.array([2.0, 0.5]),
    )

    def discrepancy(z, sd):
        def values(z):
            return np.vstack(unstandardise(z[0], z[1:], sd, mu, sigma, guide)[:2])

        jacobian = [finite_differences(lambda z, i=i: values(z).flat[i], z).ravel() for i in range(8)]
        mean, *own = values(z)
        expected = (
            stats.norm.logpdf(mean, mu, sigma).sum()
            + stats.norm.logpdf(own, mean, sd).sum()
            + np.linalg.slogdet(jacobian)[1]
        )
        return unstandardise(z[0], z[1:], sd, mu, sigma, guide)[2] - expected

    assert np.ptp([discrepancy(rng.normal(size=(4, 2)), rng.gamma(1, 1, 2)) for _ in range(5)]) < 1e-5


def test_the_population_and_its_spread_are_recovered(herd_post):
    assert herd_post.converged and not herd_post.warnings
    turns = herd_post.summary().query("term == 'cos(turn)'")
    assert (
        errors_in_sd(turns, "beta", [-0.5, 2]).max() < 3.8 and errors_in_sd(turns, "animal_sd", [0.2, 0.7]).max() < 3.8
    )
    # Neither a mean nor a spread is known much worse than the spread over the root of the number of animals.
    # That is the spread of their estimates, each of which has an error of about 0.3.
    best = np.hypot(estimates(turns, "animal_sd").max(), 0.3) / np.sqrt(len(HERD_KAPPA))
    assert turns.query("parameter in ['beta', 'animal_sd']")["sd"].max() < 1.7 * best
    assert np.corrcoef(estimates(herd_post, "animal_beta")[1::2], HERD_KAPPA[:, 1])[0, 1] > 0.6
    assert 0.5 < np.sqrt(np.square(errors_in_sd(herd_post, "animal_beta", HERD_KAPPA)).mean()) < 1.4
    assert rows(herd_post, "animal_beta")["term"].iloc[0] == "animal1:cos(turn)"
    assert len(rows(herd_post, "animal_transition")) == 8 * 4


def test_partial_pooling_beats_separate_fits(herd_post):
    separate = ssf.fit_each_animal(ssf.Model(MOVEMENT, herd_post.model.choices), "em", seed=1)
    turns = [rows(fit, "beta").iloc[[2, 5]] for fit in separate.values()]
    apart, errors = (np.array([each[column] for each in turns]) for column in ("estimate", "sd"))
    pooled = estimates(herd_post, "animal_beta").reshape(8, 2)
    assert np.square(pooled - HERD_KAPPA).mean() < np.square(apart - HERD_KAPPA).mean()
    # The separate fits are sound ones. That of an animal which seldom travels can be far off, and says so.
    assert np.abs((apart - HERD_KAPPA) / errors).max() < 3.8 and np.median(errors) < 0.5


def test_it_samples_well_with_few_steps_an_animal():
    choices = ssf.make_choices(ssf.make_steps(walk(10, n_animals=15)), n_controls=33)
    post = ssf.sample(ssf.Model("(log(step) + I(-step) + cos(turn) | animal)", choices), seed=1, progress=False)
    assert post.converged and post.diagnostics["divergences"] <= 4  # one draw in a thousand
    assert errors_in_sd(post, "mean_step", [20, 300]).max() < 3.8


def test_only_the_top_level_priors_are_scaled(herd_post):
    log_prior = herd_post.idata["log_prior"]
    assert set(log_prior.data_vars) == {"theta", "animal_sd"} and "animal" not in log_prior.dims
    expected = stats.halfnorm.logpdf(herd_post.idata["posterior"]["animal_sd"], scale=herd_post.model.priors.spread)
    np.testing.assert_allclose(log_prior["animal_sd"], expected)
    assert "animal_sd" in set(ssf.prior_sensitivity(herd_post)["parameter"])


def test_map_says_what_it_can_fit(herd_post):
    with pytest.raises(ssf.InputError, match="only pooled or separate"):
        ssf.fit_map(herd_post.model)


def test_an_animal_that_cannot_be_fitted_apart_is_named():
    table = pd.concat([fixes(200), fixes(6).assign(animal="calf")])
    model = ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(ssf.read_track(table))))
    with ThreadPoolExecutor(1) as pool, pytest.warns(ssf.SSFWarning, match="calf could not be fitted. Too few steps"):
        assert list(ssf.fit_each_animal(model, "map", seed=1, executor=pool)) == ["animal1"]
