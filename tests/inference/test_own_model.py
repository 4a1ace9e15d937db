"""Our likelihood in the user's own PyMC model, and Student's t priors."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.model.graph import build_graph
from bayes_ssf.model.parameters.prior_text import parse_priors
from tests.helpers import BY_HOUR, MOVEMENT, estimates, finite_differences, rows, walk

QUICKLY = {"mode": "FAST_COMPILE"}


def trace_of(graph, values):
    """What pm.sample would give, had it drawn these ``values[chain, draw, ...]`` of the free variables."""
    free = xr.Dataset(
        {name: (("chain", "draw", *graph.named_vars_to_dims.get(name, ())), each) for name, each in values.items()}
    )
    free = free.assign_coords({dim: list(graph.coords.get(dim) or range(n)) for dim, n in free.sizes.items()})
    whole = pm.compute_deterministics(free, model=graph, merge_dataset=True, progressbar=False, compile_kwargs=QUICKLY)
    return xr.DataTree.from_dict({"posterior": whole})


def plain_graph(model):
    with pm.Model(coords=ssf.pymc_coords(model)) as graph:
        beta = pm.StudentT("beta", nu=4, mu=0, sigma=5, dims=("state", "term"))
        transition = pm.Dirichlet("transition", np.ones((2, 2)), dims=("state", "to_state"))
        pm.Deterministic("turning", beta[:, 2], dims="state")
        ssf.add_likelihood(model, beta=beta, transition=transition)
    return graph


@pytest.fixture(scope="module")
def own(post):
    """Our draws, with the states swapped in the second chain."""
    values = {name: post.idata["posterior"][name].to_numpy()[:, :100].copy() for name in ("beta", "transition")}
    values["beta"][1], values["transition"][1] = values["beta"][1, :, ::-1], values["transition"][1, :, ::-1, ::-1]
    return ssf.from_pymc(post.model, trace_of(plain_graph(post.model), values))


def test_our_draws_come_back_as_they_were_whatever_their_labels(own, post):
    ours, theirs = (fit.idata["posterior"].to_dataset().isel(draw=slice(100)) for fit in (post, own))
    for name in ("beta", "transition", "mean_step", "occupancy"):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-9)
    np.testing.assert_allclose(theirs["turning"], ours["beta"][..., 2])
    np.testing.assert_allclose(
        own.idata["log_likelihood"]["choice"], post.idata["log_likelihood"]["choice"][:, :100], atol=1e-4
    )
    np.testing.assert_allclose(own.idata["log_prior"]["beta"][0], stats.t.logpdf(ours["beta"][0], 4, 0, 5))
    assert rows(own, "own")["term"].tolist() == ["turning[1]", "turning[2]"]
    np.testing.assert_allclose(rows(own, "own")["robust_sd"], rows(own, "beta")["robust_sd"][2::3])


@pytest.mark.usefixtures("quick", "no_pictures")
def test_it_is_decoded_saved_checked_and_reported_and_a_refit_is_refused(own, tmp_path):
    ssf.write_results(own, tmp_path)
    again = ssf.load(tmp_path)
    pd.testing.assert_frame_equal(again.summary(), own.summary())
    assert "priors were our own" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "own PyMC model" in (tmp_path / "settings.toml").read_text() and "own" in set(
        ssf.prior_sensitivity(again)["parameter"]
    )
    assert az.loo(again.idata).elpd == pytest.approx(own.loglik - 8, abs=6)
    for refit in (
        ssf.validate,
        ssf.suggest,
        lambda fit: ssf.prior_sensitivity(fit, {"other": {"cos(turn)": ssf.Normal(0, 1)}}),
        lambda fit: ssf.cross_validate({"a": fit, "b": fit}),
        lambda fit: ssf.correct_gps_error(fit, 3),
        lambda fit: ssf.sample(fit.model),
        lambda fit: ssf.fit_map(fit.model),
        lambda fit: ssf.prior_predictive(fit.model),
    ):
        with pytest.raises(ssf.InputError, match="in your own PyMC model"):
            refit(again)


@pytest.mark.usefixtures("quick", "no_pictures")
def test_a_hierarchy_with_covariates_of_switching_starts_at_the_mode_and_comes_back(tmp_path):
    choices = ssf.make_choices(ssf.make_steps(walk(150, n_animals=3), step_unit=100), n_controls=54)
    model, mass = ssf.Model(MOVEMENT, choices, transition_formula=BY_HOUR), np.array([-1.0, 0, 1])
    with pm.Model(coords=ssf.pymc_coords(model)) as graph:
        mean, slope = pm.Normal("mean", 0, 10, dims=("state", "term")), pm.Normal("slope")
        switching = pm.Normal("transition_beta", 0, 2, dims=("switch", "transition_term"))
        ssf.add_likelihood(model, beta=mean + slope * mass[:, None, None] * [0, 0, 1], transition_beta=switching)
        start = ssf.starting_values(model)
    mode = ssf.starting_values(model)
    np.testing.assert_allclose(start["mean"], mode["beta"], atol=0.02)
    np.testing.assert_allclose(start["transition_beta"], mode["transition_beta"], atol=0.02)

    rng = np.random.default_rng(0)
    values = {name: each + 0.02 * rng.normal(size=(2, 60, *np.shape(each))) for name, each in start.items()}
    post = ssf.from_pymc(model, trace_of(graph, values))
    found = post.idata["posterior"]
    assert found["animal_term"].to_numpy().tolist() == ["cos(turn)"]
    np.testing.assert_allclose(found["animal_beta"][:, :, 2, 0, 0], values["mean"][..., 0, 2] + values["slope"])
    np.testing.assert_allclose(found["transition_beta"], values["transition_beta"])
    ssf.write_results(post, tmp_path)
    assert estimates(ssf.load(tmp_path), "own")[-1] == pytest.approx(values["slope"].mean())


def test_a_trace_of_another_model_is_refused(model, post):
    values = {name: post.idata["posterior"][name].to_numpy()[:, :10] for name in ("beta", "transition")}
    trace = trace_of(plain_graph(model), values)
    other = ssf.make_choices(ssf.make_steps(walk(600, seed=2), step_unit=100))
    for wrong, idata, message in (
        (ssf.Model(MOVEMENT, other), trace, "another model, or of other data"),
        (ssf.Model(f"{MOVEMENT} + sin(turn)", other), trace, "other numbers of coefficients"),
        (model, post.idata, "no trace of a PyMC model with add_likelihood"),
    ):
        with pytest.raises(ssf.InputError, match=message):
            ssf.from_pymc(wrong, idata)


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        (MOVEMENT, lambda: {"beta": pm.Normal("b", shape=3)}, r"of shape \(2, 3\).*has the shape \(3,\)"),
        ("log(step) + I(-step)", lambda: {"beta": pm.Normal("b", dims=("term", "state"))}, "has the dimensions"),
        (MOVEMENT, lambda: {"transition": pm.Beta("t", 1, 1, shape=(2, 2))}, "sum to 1"),
        (MOVEMENT, lambda: {"transition": None, "transition_beta": np.zeros((2, 1))}, "give transition,"),
        ("log(step) + I(-step) + shared(cos(turn))", lambda: {}, r"shares cos\(turn\)"),
    ],
)
def test_coefficients_of_the_wrong_shape_or_kind_are_refused(model, formula, given, message):
    model = ssf.Model(formula, model.choices)
    with pm.Model(coords=ssf.pymc_coords(model)), pytest.raises(ssf.InputError, match=message):
        usual = {"beta": pm.Normal("beta", dims=("state", "term")), "transition": np.full((2, 2), 0.5)}
        ssf.add_likelihood(model, **usual | given())


def test_a_name_means_in_to_pymc_what_it_does_in_the_posterior(habitat_post):
    graph, posterior = ssf.to_pymc(habitat_post.model), habitat_post.idata["posterior"]
    for name in ("beta", "transition", "transition_beta"):
        found = graph[name].eval({graph["theta"]: habitat_post.draws.theta[0]}, **QUICKLY)
        np.testing.assert_allclose(found, posterior[name][0, 0], rtol=1e-9)


def test_loo_pit_is_near_the_pseudo_residuals_and_can_be_plotted(post):
    groups = ssf.leave_one_out_groups(post, n_draws=200)
    pit = az.loo_pit(groups, var_names="length")["length"].to_numpy()
    assert stats.kstest(pit, "uniform").statistic < 0.12
    assert stats.spearmanr(pit, ssf.pseudo_residuals(post)["residual"].sel(variable="length"))[0] > 0.7
    assert az.plot_loo_pit(groups, backend="none") is not None


def test_students_t_is_the_same_prior_in_the_mode_in_nuts_as_text_and_when_saved(model, tmp_path):
    priors = parse_priors({"cos(turn)": "StudentT(3, 0.5, 0.01)", "transition": "StudentT(nu=4, mu=-1, sigma=2)"})
    assert priors["cos(turn)"] == ssf.StudentT(3, 0.5, 0.01) and priors["transition"] == ssf.StudentT(4, -1, 2)
    heavy = ssf.fit_map(model.with_priors(priors), seed=1, n_starts=3)
    theta, objective, keys = heavy.centre(), heavy.objective, np.array(model.layout.keys)
    expected = stats.norm.logpdf(theta, model.priors.mu, model.priors.sigma)
    expected[keys == "cos(turn)"] = stats.t.logpdf(theta[keys == "cos(turn)"], 3, 0.5, 0.01)
    expected[keys == "transition"] = stats.t.logpdf(theta[keys == "transition"], 4, -1, 2)
    assert objective.prior(theta)[0] == pytest.approx(expected.sum(), abs=1e-5) and heavy.converged
    slopes = finite_differences(lambda at: objective.prior(at)[0], theta)
    np.testing.assert_allclose(objective.prior(theta)[1], slopes, atol=1e-5)
    assert log_density(build_graph(heavy.model))(theta)[0] == pytest.approx(heavy.search.optima[0].value, abs=0.01)
    assert estimates(heavy, "beta")[2] < 0  # a normal prior as tight would hold it at 0.5
    ssf.save(heavy, tmp_path / "fit.nc")
    assert "cos(turn) ~ StudentT(3, 0.5, 0.01)" in repr(ssf.load(tmp_path).priors)
