import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.inference.nuts import compiled
from bayes_ssf.inference.nuts.sampler import run_nuts
from bayes_ssf.inference.nuts.whitening import Whitened
from bayes_ssf.model.op import ForwardLoglik
from tests.helpers import MOVEMENT, errors_in_sd, estimates, rows, walk

pytestmark = pytest.mark.usefixtures("quick")


def test_the_draws_are_labelled(post, mle):
    assert errors_in_sd(post, "beta", estimates(mle, "beta")).max() < 1
    assert post.idata["posterior"]["beta"].dims == ("chain", "draw", "state", "term")
    assert list(post.summary())[:9] == [
        "parameter",
        "state",
        "term",
        "estimate",
        "sd",
        "lower",
        "upper",
        "ess_bulk",
        "r_hat",
    ]


def test_one_state_matches_numerical_integration():
    steps = ssf.make_steps(ssf.simulate_walk(12, mean_step=50, gamma_shape=2, seed=3))
    priors = {"mean_step": ssf.LogNormal(median=30, sigma=0.5), "gamma_shape": ssf.LogNormal(median=1, sigma=0.7)}
    post = ssf.sample(ssf.RandomWalk(steps, n_states=1, priors=priors), draws=6000, tune=300, seed=1, progress=False)
    shape, mean = np.exp(np.mgrid[-3:3:200j, 2:6:200j])
    density = sum(stats.gamma.logpdf(length, shape, scale=mean / shape) for length in steps.table["length"])
    weight = np.exp(density + stats.norm.logpdf(np.log(shape), 0, 0.7) + stats.norm.logpdf(np.log(mean / 30), 0, 0.5))
    for name, grid in (("gamma_shape", shape), ("mean_step", mean)):
        centre = np.average(grid, weights=weight)
        assert errors_in_sd(post, name, centre)[0] < 0.08
        assert rows(post, name)["sd"].iloc[0] == pytest.approx(
            np.average((grid - centre) ** 2, weights=weight) ** 0.5, rel=0.12
        )


def test_the_same_seed_gives_the_same_draws(model, all_cores):
    a, b, c = (ssf.sample(model, draws=30, tune=30, seed=seed, progress=False).draws.theta for seed in (5, 5, 6))
    np.testing.assert_array_equal(a, b)
    assert not np.allclose(a, c)


def test_a_failed_run_is_explained(model):
    with pytest.warns(ssf.SSFWarning, match="ESS.*Raise `draws=`"):
        assert not ssf.sample(model, draws=20, tune=20, seed=1, progress=False).converged
    with pytest.warns(ssf.SSFWarning, match="diverged.*`target_accept=`"):
        ssf.sample(model, draws=100, tune=3, target_accept=0.01, seed=1, progress=False)


def test_the_step_unit_does_not_change_the_posterior(post):
    other = ssf.Posterior.objective_for(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(walk(600), step_unit=1))))
    densities = [[each.value_and_gradient(theta)[0] for each in (post.objective, other)] for theta in post.thetas(10)]
    assert np.ptp(np.diff(densities)) < 0.01


def test_plain_pm_sample_follows_the_density_that_em_climbs(post):
    with ssf.to_pymc(post.model):
        idata = pm.sample(
            10,
            tune=10,
            chains=1,
            initvals={"theta": post.centre()},
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    thetas, statistics = idata["posterior"]["theta"][0].to_numpy(), idata["sample_stats"]
    expected = [post.objective.value_and_gradient(theta)[0] for theta in thetas]
    np.testing.assert_allclose(statistics["lp" if "lp" in statistics else "logp"][0], expected, atol=0.01)


def test_a_gradient_costs_one_pass_over_the_one_design(model):
    graph = ssf.to_pymc(model)
    function, _ = compiled._compile(graph)
    assert sum(isinstance(node.op, ForwardLoglik) for node in function.maker.fgraph.apply_nodes) == 1
    assert np.shares_memory(compiled._shared(graph)["emission_0"].get_value(borrow=True), model.emission.data)


def test_two_modes_are_drawn_in_their_true_proportions_from_wrong_guesses():
    means, sds, shares = np.array([[0.0, 0.0], [9.0, 4.0]]), np.array([[1.0], [0.3]]), np.array([0.7, 0.3])

    def density(theta):
        parts = np.log(shares) - 0.5 * (((theta - means) / sds) ** 2).sum(axis=1) - 2 * np.log(sds[:, 0])
        total = np.logaddexp.reduce(parts)
        return total, np.exp(parts - total) @ ((means - theta) / sds**2)

    whitened = Whitened([density] * 2, means + 0.2, [0.7 * np.eye(2), 0.5 * np.eye(2)], [0.3, 0.7])
    z, _ = run_nuts(whitened, 2, draws=3000, tune=300, chains=2, seed=1, target_accept=0.8, progress=False)
    theta, _ = whitened.unfold(z, np.random.default_rng(1))
    second = theta[:, 0] > 5
    assert second.mean() == pytest.approx(0.3, abs=0.05)
    np.testing.assert_allclose([theta[~second].std(axis=0), theta[second].std(axis=0)], sds.repeat(2, 1), rtol=0.14)
