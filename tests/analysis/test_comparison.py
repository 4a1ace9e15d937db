from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_ssf as ssf
from bayes_ssf.data.choices.selecting import select
from tests.helpers import MOVEMENT, SHORT, enumerate_paths

pytestmark = pytest.mark.usefixtures("quick")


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


def test_loo_prefers_two_states_to_one(models, post):
    table = ssf.compare({"1": ssf.sample(models["1"], **SHORT), "2": post})
    assert table["verdict"].to_dict() == {"2": "best", "1": "clearly worse"} and 4 < table["p_loo"]["2"] < 16


def test_an_outlying_step_gets_a_pareto_k_warning():
    steps = ssf.make_steps(ssf.simulate_walk(40, mean_step=100, gamma_shape=30, seed=1))
    steps.table.loc[5, "length"] = 2000
    fits = {
        name: ssf.sample(ssf.RandomWalk(steps, n_states=1), draws=500, seed=seed, progress=False)
        for seed, name in enumerate("ab")
    }
    with pytest.warns(ssf.SSFWarning, match="Pareto k is high for 1 step"):
        ssf.compare(fits)


def test_em_fits_are_ranked_by_bic(models):
    table = ssf.compare({name: ssf.fit_em(each, seed=1) for name, each in models.items()})
    assert list(table.index) == ["2", "3", "1"] and table["n_parameters"].tolist() == [8, 15, 3]


def test_cross_validation_is_out_of_sample(models, mle):
    table = ssf.cross_validate({name: models[name] for name in "12"}, n_folds=3)
    assert table["verdict"]["1"] == "clearly worse" and 0 < mle.loglik - table["elpd"]["2"] < 60


@pytest.mark.long
def test_cross_validation_is_the_same_on_any_executor(models, all_cores, monkeypatch):
    monkeypatch.undo()  # other processes have the usual defaults
    with ThreadPoolExecutor(1) as pool:
        tables = [ssf.cross_validate(models, n_folds=3, executor=each) for each in (None, pool)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_different_choice_sets_are_refused(mle, post, steps):
    other = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=54)), seed=1)
    for function in (ssf.compare, ssf.cross_validate):
        with pytest.raises(ssf.InputError, match="different choice sets"):
            function({"a": mle, "b": other})
    with pytest.raises(ssf.InputError, match="one method"):
        ssf.compare({"a": mle, "b": post})
