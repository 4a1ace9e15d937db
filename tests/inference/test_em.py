import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

import bayes_ssf as ssf
from bayes_ssf.inference.fits.estimate import ESTIMATES
from bayes_ssf.inference.search.em import Run, run_em
from tests.helpers import MOVEMENT, ORIGIN, UTM, errors_in_sd, estimates, finite_differences, fixes, rows, walk

pytestmark = pytest.mark.usefixtures("quick")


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


@pytest.mark.parametrize("fit", [ssf.fit_em, ssf.fit_map])
def test_states_that_never_overlap_have_the_averages_of_their_own_steps(fit):
    truth = {"mean_step": [40, 400, 4000], "gamma_shape": 20, "kappa": [-2, 2, 4], "transition": np.eye(3) * 0.7 + 0.1}
    steps = ssf.make_steps(walk(600, **truth))
    found, state = fit(ssf.RandomWalk(steps, n_states=3), seed=1, n_starts=8), steps.extras["true_state"]
    assert found.converged and (ssf.decode(found)["viterbi"] == state.to_numpy()).all()
    assert errors_in_sd(found, "mean_step", steps.table["length"].groupby(state).mean()).max() < 0.1
    assert errors_in_sd(found, "transition", pd.crosstab(state.shift(), state, normalize="index")).max() < 0.5
    np.testing.assert_allclose(estimates(found, "mean_turn"), [np.pi, 0, 0])


def test_the_lattice_gives_the_exact_walks_estimates(steps, mle):
    assert errors_in_sd(mle, "beta", estimates(ssf.fit_em(ssf.RandomWalk(steps), seed=1), "beta")).max() < 0.05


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


def test_a_state_with_hardly_any_steps_is_named():
    tracks = (walk(300, mean_step=[20, 5000], transition=[[0.99, 0.01], [0.6, 0.4]], seed=s) for s in range(4, 99))
    track = next(each for each in tracks if (each.extras["true_state"] == 2).sum() == 3)
    with pytest.warns(ssf.SSFWarning, match="State 2 is nearly empty"):
        ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track))), seed=1, n_starts=24)


def test_a_long_mean_step_that_is_poorly_known_is_not_called_alike():
    rng = np.random.Generator(np.random.PCG64(0))  # one track for every seed: not all leave the mean so unsure
    lengths, heading = rng.gamma(2, 10, 300), rng.uniform(0, 2 * np.pi, 300)
    lengths[[50, 51, 150]] = [800, 15_000, 2_000]
    table = fixes(400).iloc[:300]
    table[["x", "y"]] = ORIGIN + np.cumsum(lengths * [np.cos(heading), np.sin(heading)], axis=1).T
    steps = ssf.make_steps(ssf.read_track(table, UTM))
    fit = ssf.fit_map(ssf.Model(MOVEMENT, ssf.make_choices(steps)), seed=1, n_starts=24)
    short, long = rows(fit, "mean_step").itertuples()
    assert 50 * short.estimate < long.estimate < 2 * long.sd
    assert "states_alike_in_length" not in [caution.code for caution in fit.cautions]
