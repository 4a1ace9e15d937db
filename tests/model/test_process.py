"""A new hidden process is one class, as docs/architecture.md says. Here the stays are not geometric."""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_ssf as ssf
from bayes_ssf.inference.refits import another_model
from bayes_ssf.model.chains.process import StateProcess
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.settings.model import Specification
from tests.animals import gamma, steps_of, thinned, wander
from tests.helpers import MOVEMENT, SHORT, enumerate_paths, errors_in_sd, estimates, finite_differences


class TwoStages(StateProcess):
    """A stay passes through two stages, so it is seldom short. It may also end early, from the first."""

    name, priors = "two stages", {"logit_early": (-3, 1)}

    @cached_property
    def shown(self):
        return np.array([0, 0, 1, 1])

    @property
    def allowed(self):
        return np.array([[1, 1, 1, 0], [0, 1, 1, 0], [1, 0, 1, 1], [1, 0, 0, 1]], bool)

    def logit_terms(self, switch, own):
        terms = np.zeros((*switch.shape[:-3], 4, 4, switch.shape[-1]))
        for k, other in ((0, 1), (1, 0)):
            terms[..., 2 * k, 2 * k + 1, :] = terms[..., 2 * k + 1, 2 * other, :] = switch[..., k, other, :]
            terms[..., 2 * k, 2 * other, 0] = own[..., k, 0]
        return terms

    def rows(self, parameters):
        return {"odds_of_ending_early": np.exp(parameters[0])}


def stays_of(states):
    states = np.asarray(states)
    ends = np.flatnonzero(np.diff(states))
    return pd.Series(np.diff(ends)).groupby(states[ends[1:]])


def track(n_steps, lengths=(5, 500)):
    """Each stay is the sum of two geometric ones, with means of 4 and 2.5 hours."""
    rng = np.random.default_rng(3)
    stays = rng.geometric([0.25, 0.4], (2, n_steps, 2)).sum(axis=0).ravel()
    truth = np.repeat(np.arange(len(stays)) % 2, stays)
    return wander(n_steps, 1, gamma(lengths, 6), leave=lambda state, t, here: 1.0 * (truth[t] != state))


def model_of(steps, **changes):
    return model_for(Specification(MOVEMENT, process=TwoStages, **changes), ssf.make_choices(steps, n_controls=54))


@pytest.fixture(scope="module")
def mode():
    return ssf.fit_map(model_of(steps_of(track(1200))), seed=1, n_starts=3)


def matrix_at(theta, names):
    """By hand, from the parameters' names."""
    value = dict(zip(names, theta, strict=True))
    (a, b), (c, d) = (np.exp([value[f"transition[{k}>{3 - k}]"], value[f"logit_early[{k}]"]]) for k in (1, 2))
    odds = np.array([[1, a, b, 0], [0, 1, a, 0], [d, 0, 1, c], [c, 0, 0, 1]])
    return odds / odds.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("gaps", ["restart", "bridge"])
def test_the_likelihood_and_the_states_are_those_of_all_paths(gaps):
    table = track(60, (100, 200))
    whole = model_of(ssf.make_steps(thinned(table.drop(index=5), 0), "1h"), gaps=gaps)
    model = whole.subset(np.arange(5))
    objective = ssf.Posterior.objective_for(model)
    theta = model.priors.mu + 0.3 * np.random.default_rng(0).normal(size=model.layout.size)
    hours = (model.choices.steps.table["start_time"] - table["time"].dt.tz_localize("UTC")[0]) // pd.Timedelta("1h")
    slot = (hours - hours.min()).to_numpy() if gaps == "bridge" else np.arange(5)
    logp = np.zeros((slot[-1] + 1, 4))
    logp[slot] = objective.logp(theta)[:, [0, 0, 1, 1]]
    first = np.arange(len(logp)) == 0
    first[slot] |= (hours.diff() > 1).to_numpy() & (gaps == "restart")
    assert hours.diff().max() > 1

    with np.errstate(divide="ignore"):
        paths, joint = enumerate_paths(logp, [matrix_at(theta, model.layout.names)] * len(logp), first)
    filtered, chance = objective.filter(theta), np.exp(joint - logsumexp(joint))
    assert filtered.loglik.sum() == pytest.approx(logsumexp(joint), abs=1e-8)
    np.testing.assert_allclose(filtered.smoothed()[:, 1], chance @ (paths[:, slot] // 2), atol=1e-8)
    assert filtered.likeliest_path().tolist() == (paths[joint.argmax(), slot] // 2).tolist()
    slopes = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta, 1e-5)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], slopes, rtol=1e-4, atol=1e-3)


def test_it_is_fitted_by_em_and_by_nuts_and_decoded(mode):
    truth = mode.model.choices.steps.extras["true_state"].to_numpy()
    for fit in (mode, ssf.sample(mode.model, **SHORT)):
        assert errors_in_sd(fit, "dwell_hours", stays_of(truth).mean()).max() < 1
        assert len(estimates(fit, "odds_of_ending_early")) == 2
        assert (estimates(fit, "odds_of_ending_early") < 0.05).all()
        assert (ssf.decode(fit)["viterbi"].to_numpy() == truth + 1).mean() > 0.99
    plain = ssf.fit_map(another_model(mode.model, process=None), seed=1, n_starts=3)
    assert mode.converged and mode.loglik > plain.loglik + 2


def test_simulated_stays_are_seldom_short(mode):
    simulated = ssf.simulate_from_fit(mode, n_steps=6000, seed=1).extras
    matrix, stays = matrix_at(mode.centre(), mode.model.layout.names), stays_of(simulated["true_state"][:-1])
    for k, (_, lengths) in enumerate(stays):
        expected = matrix[2 * k, 2 - 2 * k]
        assert abs((lengths == 1).mean() - expected) < 0.05 and expected < 0.4 / lengths.mean()


def test_refits_keep_it_and_saving_refuses_it(mode, tmp_path):
    assert isinstance(another_model(mode.model, formula=f"{MOVEMENT} + sin(turn)").layout.process, TwoStages)
    with pytest.raises(ssf.InputError, match="two stages"):
        ssf.save(mode, tmp_path / "fit.nc")
