import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

import bayes_ssf as ssf
from bayes_ssf.inference.fits.estimate import ESTIMATES
from bayes_ssf.inference.search.em import Run, run_em
from tests.helpers import MOVEMENT, ORIGIN, TRUTH, UTM, errors_in_sd, estimates, finite_differences, fixes, rows, walk


def logit_table(n_sets=150, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"stratum": np.arange(n_sets).repeat(6), "a": rng.normal(size=6 * n_sets)})
    table["b"] = rng.integers(2, size=len(table))
    utility = table["a"] - 0.7 * table["b"] + rng.gumbel(size=len(table))
    return table.assign(case=(utility == utility.groupby(table["stratum"]).transform("max")).astype(int))


def test_one_state_is_statsmodels_conditional_logit():
    table = logit_table()
    theirs = ConditionalLogit(table["case"], table[["a", "b"]], groups=table["stratum"]).fit(method="newton", disp=0)
    ours = ssf.fit_em(ssf.Model("a + b", ssf.read_choices(table), 1))
    np.testing.assert_allclose(estimates(ours, "beta"), theirs.params, atol=1e-4)
    np.testing.assert_allclose(rows(ours, "beta")["sd"], theirs.bse, rtol=1e-3)
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-4)
    assert (ours.aic, ours.bic) == pytest.approx((4 - 2 * theirs.llf, 2 * np.log(150) - 2 * theirs.llf), abs=1e-3)


@pytest.mark.parametrize("method", ["em", "map"])
@pytest.mark.parametrize("n_states", [2, 3])
def test_no_iteration_lowers_the_objective(method, n_states):
    # Many short segments, where the stationary start matters; and no stopping rule to hide a fall.
    choices = ssf.make_choices(ssf.make_steps(walk(8, n_animals=40), step_unit=100))
    objective = ESTIMATES[method].objective_for(ssf.Model(MOVEMENT, choices, n_states, transition_formula="cos(hour)"))
    start = np.random.default_rng(n_states).uniform(0.2, 2, objective.layout.size)
    history = run_em(objective, Run(start), 60, -np.inf).history
    assert len(history) == 61
    assert history[-1] > history[0] + 50
    assert np.diff(history).min() > -1e-6


def test_the_objectives_gradient_matches_finite_differences(steps):
    formula = f"{MOVEMENT} + shared(sin(turn)) + state2(cos(2*turn)) + log(step):cos(hour)"
    model = ssf.Model(formula, ssf.make_choices(steps, n_controls=20), 3, transition_formula="hour")
    objective = ESTIMATES["map"].objective_for(model)
    theta = model.priors.mu + 0.1 * np.random.default_rng(0).normal(size=model.layout.size)
    expected = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], expected, rtol=1e-4, atol=1e-3)


THREE = {
    "mean_step": [10, 100, 900],
    "gamma_shape": [2, 3, 4],
    "kappa": [-1, 0.5, 4],
    "transition": [[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.2, 0.75]],
}


@pytest.mark.parametrize("truth", [TRUTH, THREE], ids=["K=2", "K=3"])
@pytest.mark.parametrize("fit", [ssf.fit_em, ssf.fit_map, ssf.sample])
def test_simulated_models_are_recovered(truth, fit):
    steps = ssf.make_steps(walk(1200, **truth))
    found = fit(ssf.Model(MOVEMENT, ssf.make_choices(steps), len(truth["kappa"])), seed=1)
    assert found.converged and not found.warnings
    for name in ("mean_step", "gamma_shape", "transition"):
        assert errors_in_sd(found, name, truth[name]).max() < 3.5
    assert errors_in_sd(found, "turn_concentration", np.abs(truth["kappa"])).max() < 3.5
    np.testing.assert_allclose(estimates(found, "mean_turn"), np.where(np.array(truth["kappa"]) < 0, np.pi, 0))
    assert (ssf.decode(found, n_draws=20)["viterbi"] == steps.extras["true_state"].to_numpy()).mean() > 0.93


@pytest.mark.parametrize("controls", ["lattice", "uniform", "exponential", "gamma"])
def test_every_scheme_of_controls_estimates_the_exact_walk(controls):
    steps = ssf.make_steps(walk(400, mean_step=[60, 300]), step_unit=100)
    exact = estimates(ssf.fit_em(ssf.RandomWalk(steps), seed=1), "beta")
    choices = ssf.make_choices(
        steps, controls=controls, n_controls={"lattice": None, "uniform": 6000}.get(controls, 1500)
    )
    fit = ssf.fit_em(ssf.Model(MOVEMENT, choices), seed=1, n_starts=4)
    assert errors_in_sd(fit, "beta", exact).max() < (0.03 if controls == "lattice" else 1.0)


@pytest.mark.parametrize("fit", [ssf.fit_em, ssf.fit_map])
def test_the_step_unit_changes_nothing_but_the_scale(fit):
    a, b = (
        fit(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(walk(400), step_unit=u))), seed=1) for u in (1, 1000)
    )
    for name in ("mean_step", "transition"):
        np.testing.assert_allclose(estimates(a, name), estimates(b, name), rtol=1e-4)
    np.testing.assert_allclose(ssf.decode(a)["probability"], ssf.decode(b)["probability"], atol=1e-4)


def test_a_run_out_of_iterations_says_so(model):
    with pytest.warns(ssf.SSFWarning, match="not converged"):
        assert not ssf.fit_em(model, seed=1, n_starts=1, max_iter=1).converged


def test_separation_is_named():
    table = logit_table()
    rare = table.assign(cliff=(table["case"] == 0) & (table.index % 7 == 0))
    with pytest.warns(ssf.SSFWarning, match="Separation.*cliff"):
        assert not ssf.fit_em(ssf.Model("a + cliff", ssf.read_choices(rare), 1)).converged
    with pytest.raises(ssf.FitError, match="Separation: leak"):
        ssf.fit_em(ssf.Model("a + leak", ssf.read_choices(table.assign(leak=table["case"])), 1))


def test_states_that_the_data_do_not_hold_are_reported():
    one = ssf.make_steps(ssf.simulate_walk(300, mean_step=100, seed=2))
    with pytest.warns(ssf.SSFWarning, match="alike or empty"):
        ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(one)), seed=1)


def test_a_state_with_hardly_any_steps_is_named():
    tracks = (walk(300, mean_step=[20, 5000], transition=[[0.99, 0.01], [0.6, 0.4]], seed=s) for s in range(4, 99))
    track = next(each for each in tracks if (each.extras["true_state"] == 2).sum() == 3)
    with pytest.warns(ssf.SSFWarning, match="State 2 is nearly empty"):
        ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track))), seed=1)


def test_a_long_mean_step_that_is_poorly_known_is_not_called_alike():
    rng = np.random.Generator(np.random.PCG64(0))  # one track for every seed: not all leave the mean so unsure
    lengths, heading = rng.gamma(2, 10, 300), rng.uniform(0, 2 * np.pi, 300)
    lengths[[50, 51, 150]] = [800, 15_000, 2_000]
    table = fixes(400).iloc[:300]
    table[["x", "y"]] = ORIGIN + np.cumsum(lengths * [np.cos(heading), np.sin(heading)], axis=1).T
    steps = ssf.make_steps(ssf.read_track(table, UTM))
    fit = ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(steps)), seed=1)
    short, long = rows(fit, "mean_step").itertuples()
    assert 50 * short.estimate < long.estimate < 2 * long.sd
    assert "states_alike_in_length" not in [caution.code for caution in fit.cautions]
