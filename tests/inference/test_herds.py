from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.inference.nuts.herd import SignedSpreads, approximate_animals, unpack
from bayes_ssf.model.graph import build_graph
from bayes_ssf.model.parameters.pooling import AnimalLikelihoods, unstandardise
from tests.helpers import MOVEMENT, finite_differences, fixes, rows

pytestmark = pytest.mark.usefixtures("quick")


def test_the_standardised_coordinates_have_the_hierarchical_density():
    rng = np.random.default_rng(0)
    guide, mu, sigma = (
        AnimalLikelihoods(rng.gamma(1, 5, (3, 2)), rng.normal(size=(3, 2))),
        np.array([1.0, -1]),
        np.array([2.0, 0.5]),
    )

    def discrepancy(z, sd):
        def values(z):
            return np.vstack(unstandardise(z[0], z[1:], sd, mu, sigma, guide)[:2])

        jacobian = [finite_differences(lambda z, i=i: values(z).flat[i], z).ravel() for i in range(8)]
        mean, *own = values(z)
        expected = stats.norm.logpdf(own, mean, sd).sum() + np.linalg.slogdet(jacobian)[1]
        return unstandardise(z[0], z[1:], sd, mu, sigma, guide)[2] - expected

    assert np.ptp([discrepancy(rng.normal(size=(4, 2)), rng.gamma(1, 1, 2)) for _ in range(5)]) < 1e-5


def test_signed_spreads_are_a_change_of_variables_that_is_smooth_through_zero(herd_post):
    objective, rng = herd_post.objective, np.random.default_rng(0)
    guide = approximate_animals(objective, herd_post.search.optima[0].theta)
    spreads, of_graph = SignedSpreads(objective, guide), log_density(build_graph(objective.model, guide))
    density, n = spreads.density(of_graph), len(spreads.unit)
    point = rng.normal(0, 0.3, n + objective.layout.size + guide.precision.size)
    point[0] = -0.4
    jacobian = [finite_differences(lambda at, i=i: spreads.in_graph(at)[i], point) for i in range(len(point))]
    assert density(point)[0] == pytest.approx(of_graph(spreads.in_graph(point))[0] + np.linalg.slogdet(jacobian)[1])
    for way in np.eye(len(point))[[0, -n]] * 0.01:
        rise = density(point + way)[0] - density(point - way)[0]
        assert rise == pytest.approx(2 * way @ density(point)[1], rel=0.02)
    below, above = (np.append(u, point[1:]) for u in (-1e-4, 1e-4))
    assert density(below)[1] == pytest.approx(density(above)[1], abs=0.05)
    # An animal's value goes through the population's mean. It does not bounce off it.
    draws = unpack(objective, guide, np.array([below, above]))
    apart = draws.animal_values[..., 0] - draws.theta[:, objective.layout.varying[:1]]
    assert apart[0] == pytest.approx(-apart[1], rel=0.1, abs=0)


def test_each_animal_has_its_rows(herd_post):
    assert rows(herd_post, "animal_beta")["term"].iloc[0] == "animal1:cos(turn)"
    assert len(rows(herd_post, "animal_beta")) == 8 * 2 and len(rows(herd_post, "animal_transition")) == 8 * 4


def test_the_graph_is_the_likelihood_of_each_animals_effects_and_their_hierarchical_prior(herd_post):
    model, rng = herd_post.model, np.random.default_rng(0)
    density, varying, size = log_density(build_graph(model)), model.layout.varying, model.layout.size

    def discrepancy():
        """With no guide, the coordinates are the usual non-centred ones."""
        log_sd, z, own = rng.normal(-1, 0.3, len(varying)), rng.normal(0, 0.2, size), rng.normal(size=(8, len(varying)))
        thetas = np.tile(model.priors.mu + model.priors.sigma * z, (8, 1))
        thetas[:, varying] += np.exp(log_sd) * own
        prior = (stats.halfnorm.logpdf(np.exp(log_sd), scale=model.priors.spread) + log_sd).sum()
        expected = herd_post.objective.loglik(thetas) + prior - ((z**2).sum() + (own**2).sum()) / 2
        return density(np.concatenate([log_sd, z, own.ravel()]))[0] - expected

    assert np.ptp([discrepancy() for _ in range(4)]) < 0.02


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


@pytest.mark.parametrize("own", [False, True])
def test_states_that_are_scored_together_or_not_again_get_their_own_probabilities(herd_post, monkeypatch, own):
    monkeypatch.setattr("bayes_ssf.inference.objective._BYTES_FOR_THREADS", 0)
    objective = herd_post.objective
    centre = herd_post.centre() if own else herd_post.centre()[0]
    # One entry moves at a time, and of each animal's own values only the last animal's.
    moves = 0.1 * np.eye(centre.size)[-objective.layout.size :].reshape(-1, *centre.shape)
    thetas = np.concatenate([centre + moves, centre - moves, centre[None]])
    expected = np.array([objective.logp(theta) for theta in thetas])
    assert np.array(list(objective.logps(thetas))) == pytest.approx(expected, abs=1e-4)
