import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayes_ssf as ssf
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.inference.expansion import by_class
from bayes_ssf.inference.expansion import likelihood as expanding
from bayes_ssf.inference.expansion.kernels.merging import merge_controls
from bayes_ssf.inference.fits.on_request import joint_of
from bayes_ssf.inference.nuts import checked_draws, densities
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.model.emissions import choice_sets
from bayes_ssf.model.graph import build_graph
from tests.animals import layer, patches, wander
from tests.helpers import BY_HOUR, MOVEMENT, SHORT, finite_differences

FOREST = patches()


@cache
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
    track = ssf.read_track(
        pd.concat(tables).sample(frac=0.7 if gaps else 0.85, random_state=np.random.default_rng(0)), "metres"
    )
    choices = ssf.make_choices(ssf.make_steps(track, gaps=gaps), {"forest": layer(FOREST)}, n_controls=88)
    return ssf.Model(f"{MOVEMENT} + {formula}", choices, transition_formula=BY_HOUR)


@cache
def mode():
    return estimate(model_of(1, "forest"), "map", 1, 2)


def assert_close_to_exact(post):
    """The density that NUTS followed, at its draws, against the exact one. Their difference's sd bounds any error."""
    exact = [post.objective.loglik(theta) for theta in post.thetas(1000)]
    about = post.idata["sample_stats"].attrs
    assert about["likelihood"] == "expansion"
    assert np.std(joint_of(post.idata).to_numpy().ravel() - exact) < (0.01 if about["reweighted"] else 0.15)


@pytest.mark.parametrize(
    ("n_animals", "formula", "gaps"),
    [pytest.param(1, "forest", "use", marks=pytest.mark.long), (3, "(forest | animal)", None)],
)
def test_the_density_that_is_sampled_is_close_to_the_exact_one(n_animals, formula, gaps, tmp_path, monkeypatch):
    monkeypatch.setattr(choice_sets, "_FEWEST_TO_EXPAND", 1000)
    assert_close_to_exact(post := ssf.sample(model_of(n_animals, formula, gaps), **SHORT | {"draws": 100}))
    stored = post.idata["log_likelihood"]["choice"].isel(draw=slice(None, None, 10))
    again = ssf.pointwise_log_likelihood(post, "one_step_ahead", n_draws=200).isel(draw=slice(None, None, 10))
    np.testing.assert_allclose(stored, again, atol=1e-4)
    ssf.write_results(post, tmp_path, report=False)
    assert json.loads((tmp_path / "fit.json").read_text())["likelihood"]["sampled"] == "expansion"


@pytest.mark.parametrize(("share_exact", "n_merged"), [(None, 0), (0, 8), (0.2, 8), (0.2, 0)])
def test_the_gradient_near_the_centre_and_no_false_peak_far_from_it(share_exact, n_merged):
    fit = mode()
    centre, sd, rng = fit.centre(), np.sqrt(np.diag(fit.search.optima[0].covariance)), np.random.default_rng(0)
    likelihood = expanding.Likelihood(fit.objective, None).expanded(centre[None])
    if share_exact is not None:
        moves = np.std([fit.objective.beta(theta) for theta in fit.population(30)], axis=0)
        likelihood = likelihood.in_part(moves, rng.random(len(fit.model.choices)) < share_exact, n_merged)
    (expansion,) = likelihood.expansions
    expanded, exact = (log_density(build_graph(fit.model, None, each)) for each in (expansion, None))

    near = fit.population(1)[0]
    assert expanded(near)[0] == pytest.approx(exact(near)[0], abs=0.2)
    for z in (near - centre) / sd, 6 * (near - centre) / sd:
        slopes = finite_differences(lambda at: expanded(centre + at * sd)[0], z, 1e-2)
        np.testing.assert_allclose(expanded(centre + z * sd)[1] * sd, slopes, rtol=0.01, atol=0.02)
    far = rng.normal(size=(200, len(sd))) * np.geomspace(5, 300, 200)[:, None]
    assert np.nanmax([expanded(centre + z * sd)[0] for z in far]) < expanded(centre)[0]


def test_a_states_higher_orders_go_with_its_own_steps():
    """So they stay right when the steps are divided otherwise than at the centre."""
    fit = mode()
    model, beta = fit.model, fit.objective.beta(fit.centre())
    (expansion,) = expanding.Likelihood(fit.objective, None).expanded(fit.centre()[None]).expansions
    beta[0, 0, model.terms.index("I(-step)")] *= 0.9
    exact = model.emission.terms(beta, model.chain.group, precise=True)[0]
    gaps = (expansion.logp(beta, model.chain.group) - exact).sum(axis=0)
    assert np.abs(gaps).max() < 0.25


@pytest.fixture
def spoil(monkeypatch):
    """Expansions become wrong by ``change(expansion)``, and only the check after sampling can see it."""

    def by(change, checked_before=False):
        real = expanding.assemble
        for module in (expanding, by_class):
            monkeypatch.setattr(module, "assemble", lambda *parts: change(real(*parts)))
        monkeypatch.setattr(choice_sets, "_FEWEST_TO_EXPAND", 1000)
        if not checked_before:
            monkeypatch.setattr(densities.SampledDensity, "refined", lambda self, draws=None: self)

    return by


def moved(by, term=3, states=1):
    """A coefficient of the centre is misplaced, by default that of the forest."""

    def change(expansion):
        expansion.taylor.totals[0, states, term] += by
        return expansion

    return change


@pytest.mark.parametrize("checked_before", [True, False])
def test_a_poor_expansion_is_caught_and_the_result_is_the_exact_one(checked_before, spoil):
    model = model_of(1, "forest")
    spoil(moved(16, term=2, states=slice(None)), checked_before)  # one state's steps could all be made exact
    post, exact = (
        ssf.sample(model, exact_likelihood=forced, **SHORT | {"draws": 20, "tune": 20}) for forced in (False, True)
    )
    about = post.idata["sample_stats"].attrs
    assert about["likelihood"] == "exact" and about["expansion_error"] > expanding.MOST_TO_REWEIGHT * 0.7
    np.testing.assert_array_equal(post.draws.theta, exact.draws.theta)


def test_each_draw_is_kept_in_proportion_to_its_weight():
    gaps = np.random.default_rng(0).normal(0, 0.4, (2, 500))
    kept = expanding.resampled(gaps, np.random.default_rng(1))
    assert np.abs(np.bincount(kept, minlength=1000) - 500 * softmax(gaps, axis=1).ravel()).max() < 1
    assert expanding.resampled(10 * gaps, np.random.default_rng(1)) is None


def test_a_fair_expansion_is_reweighted_to_the_exact_posterior(spoil, monkeypatch):
    model, weighed = model_of(1, "forest"), []
    spoil(moved(0.25 * mode().summary().query("parameter == 'beta' and term == 'forest'")["sd"].iloc[1]))
    monkeypatch.setattr(
        checked_draws, "resampled", lambda gaps, rng: weighed.append(gaps) or expanding.resampled(gaps, rng)
    )
    post = ssf.sample(model, **SHORT | {"draws": 100})
    assert post.idata["sample_stats"].attrs["reweighted"] == 1
    assert_close_to_exact(post)
    joint = joint_of(post.idata) + post.idata["log_prior"]["theta"].sum("parameter")
    assert (post.idata["sample_stats"]["lp"] - joint).std() < 0.02 < 0.1 < weighed[0].std()


@pytest.mark.parametrize("foreseen", [True, False])
def test_rare_classes_need_no_exact_steps(foreseen, monkeypatch):
    """One class is sought and another never entered, so that only the prior bounds its coefficient."""
    cover = np.zeros_like(FOREST)
    cover[::14, ::14], cover[7::14, 7::14] = 1, -30
    steps = ssf.make_steps(ssf.read_track(wander(2000, 1, habitat=cover, selection=lambda state, t: 1), "metres"))
    rasters = {"sought": layer(1.0 * (cover > 0)), "shunned": layer(1.0 * (cover < 0))}
    model = ssf.Model(f"{MOVEMENT} + sought + shunned", ssf.make_choices(steps, rasters, n_controls=88))
    if not foreseen:
        real = densities.SampledDensity.refined
        monkeypatch.setattr(checked_draws, "MOST_TO_REWEIGHT", 0)
        monkeypatch.setattr(
            densities.SampledDensity, "refined", lambda self, draws=None: real(self, draws) if draws else self
        )
    assert_close_to_exact(post := ssf.sample(model, **SHORT))
    assert post.idata["sample_stats"].attrs["share_of_steps_exact"] == 0


def test_a_long_tail_is_foreseen(data):
    """Where people are, for the resting fishers: keeping only the classes exact would draw the chains far off."""
    steps = ssf.make_steps(ssf.read_track(data / "fisher/fisher.csv", "EPSG:5070"), "10min", "2min", 100)
    rasters = {"people": data / "fisher/popden.tif", "use": ssf.Raster(data / "fisher/landuse.tif", categorical=True)}
    fit = ssf.fit_map(
        ssf.Model(f"{MOVEMENT} + scale(people) + use", ssf.make_choices(steps, rasters)), seed=1, n_starts=2
    )
    likelihood = densities.density_for(fit.objective, fit.search, True, None).likelihood
    optimum, entry = fit.search.optima[0], fit.model.layout.names.index("scale(people)[1]")
    far = optimum.theta - np.array([[0], [6]]) * optimum.covariance[entry] / optimum.covariance[entry, entry] ** 0.5
    assert likelihood.expansions
    np.testing.assert_allclose(likelihood.sampled(far, np.zeros(2, int)), likelihood.exact(far), atol=1, rtol=0)


def test_merged_controls_keep_each_steps_probability_and_its_gradient():
    model = model_of(1, "forest")
    design, n_steps, beta = model.emission.data, len(model.choices), np.array([0.5, 0.01, 0.3, -1.0])
    merged = merge_controls(design, n_steps, beta, np.array([0.01, 1e-4, 0.01, 3]), 8).astype(float)

    def of_merged(at):
        weights = np.exp(merged[..., :-1] @ at + merged[..., -1])
        total = 1 + weights.sum(axis=1)
        return -np.log(total), -np.einsum("tj,tjp->pt", weights, merged[..., :-1]) / total

    for at in beta, beta + np.array([0, 0, 0, 8]):  # the wide coefficient may go anywhere
        logp, score, _ = model.emission.terms(np.tile(at, (1, 2, 1)), model.chain.group, 1, precise=True)
        np.testing.assert_allclose(of_merged(at)[0], logp[:, 0], atol=1e-4)
        np.testing.assert_allclose(of_merged(at)[1], score[0, :, :n_steps], rtol=1e-3, atol=1e-3)


def test_pytensors_float32_does_no_harm(model):
    import pytensor

    with pytensor.config.change_flags(floatX="float32"):
        graph = ssf.to_pymc(model)
        post = ssf.sample(model, draws=20, tune=20, chains=1, seed=1, n_starts=2, progress=False)
    assert graph["theta"].dtype == "float64"
    np.testing.assert_array_equal(
        post.draws.theta, ssf.sample(model, draws=20, tune=20, chains=1, seed=1, n_starts=2, progress=False).draws.theta
    )
