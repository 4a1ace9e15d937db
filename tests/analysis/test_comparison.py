from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_ssf as ssf
from bayes_ssf.data.choices.selecting import select
from tests.helpers import MOVEMENT, enumerate_paths


def test_leave_one_step_out_matches_enumeration(mle):
    short = replace(mle.objective, model=mle.model.for_new_data(select(mle.model.choices, np.arange(7))))
    filtered = short.filter(mle.centre())

    def loglik(logp):
        return logsumexp(enumerate_paths(logp, filtered.matrices.repeat(7, axis=0), np.arange(7) == 0)[1])

    expected = [loglik(filtered.logp) - loglik(filtered.logp * (np.arange(7) != t)[:, None]) for t in range(7)]
    np.testing.assert_allclose(filtered.leave_one_out(), expected)
    assert not np.allclose(filtered.loglik, expected, atol=1e-3)


@pytest.fixture(scope="module")
def models(model):
    return {str(k): ssf.Model(MOVEMENT, model.choices, k) for k in (1, 2, 3)}


def assert_two_states_suffice(table):
    assert table["verdict"]["1"] == "clearly worse"
    assert table["verdict"]["2"] in ("best", "no clear difference")


@pytest.mark.long
def test_loo_prefers_two_states_to_one_and_gains_nothing_from_three(models, post):
    fits = {
        name: post if name == "2" else ssf.sample(each, draws=150, tune=100, chains=2, seed=1, progress=False)
        for name, each in models.items()
    }
    table = ssf.compare(fits)
    assert_two_states_suffice(table)
    assert table["p_loo"]["2"] == pytest.approx(8, abs=2.5) and table["n_high_k"]["2"] == 0


def test_an_outlying_step_gets_a_pareto_k_warning():
    steps = ssf.make_steps(ssf.simulate_walk(40, mean_step=100, gamma_shape=30, seed=1))
    steps.table.loc[5, "length"] = 2000
    fits = {
        name: ssf.sample(ssf.RandomWalk(steps, n_states=1), seed=seed, progress=False) for seed, name in enumerate("ab")
    }
    with pytest.warns(ssf.SSFWarning, match="Pareto k is high for 1 step"):
        ssf.compare(fits)


def test_em_fits_are_ranked_by_bic(models):
    table = ssf.compare({name: ssf.fit_em(each, seed=1) for name, each in models.items()})
    assert list(table.index) == ["2", "3", "1"] and table["n_parameters"].tolist() == [8, 15, 3]


@pytest.mark.long
def test_cross_validation_is_out_of_sample_and_the_same_on_any_executor(models, mle, all_cores):
    table = ssf.cross_validate(models, n_folds=3)
    assert_two_states_suffice(table)
    assert 1 < mle.loglik - table["elpd"]["2"] < 40
    with ThreadPoolExecutor(1) as pool:
        pd.testing.assert_frame_equal(ssf.cross_validate(models, n_folds=3, executor=pool), table, check_exact=True)


def test_different_choice_sets_are_refused(mle, post, steps):
    other = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=54)), seed=1)
    for function in (ssf.compare, ssf.cross_validate):
        with pytest.raises(ssf.InputError, match="different choice sets"):
            function({"a": mle, "b": other})
    with pytest.raises(ssf.InputError, match="one method"):
        ssf.compare({"a": mle, "b": post})
