from concurrent.futures import ThreadPoolExecutor

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_ssf as ssf
from tests.helpers import MOVEMENT, estimates, rows


@pytest.mark.parametrize("saved", [False, True])
def test_arviz_takes_the_datatree(post, tmp_path, saved):
    ssf.decode(post)
    if saved:
        ssf.save(post, tmp_path / "fit.nc")
    for idata in [ssf.load(tmp_path / "fit.nc").idata, az.from_netcdf(tmp_path / "fit.nc")] if saved else [post.idata]:
        np.testing.assert_allclose(az.summary(idata, ["beta"], round_to="none")["mean"], estimates(post, "beta"))
        assert (az.psense_summary(idata)["prior"] < 0.05).all()
    idata = ssf.load(tmp_path / "fit.nc").idata if saved else post.idata  # the file itself holds only each draw's sum
    assert az.loo(idata).p == pytest.approx(8, abs=2.5)
    assert az.plot_trace_dist(idata, var_names=["mean_step"]).viz["figure"].item().axes
    plt.close("all")


def test_log_likelihood_sums_to_the_joint(post, model):
    joint = [post.objective.loglik_by_group(theta)[0] for theta in post.draws.theta[:20]]
    np.testing.assert_allclose(
        post.idata["log_likelihood"]["choice"][0, :20].sum("step", dtype=float), joint, atol=2e-3
    )
    lean = ssf.sample(model, draws=500, seed=1, pointwise=False, progress=False)
    np.testing.assert_allclose(lean.idata["log_likelihood"]["joint"][0, :20], joint, atol=2e-3)
    np.testing.assert_allclose(
        ssf.pointwise_log_likelihood(lean, "one_step_ahead"), post.idata["log_likelihood"]["choice"]
    )


def test_a_tight_wrong_prior_is_flagged_and_shifts_as_a_refit_does(model, post):
    assert set(ssf.prior_sensitivity(post)["diagnosis"]) == {"insensitive to the prior"}
    wrong = ssf.sample(model.with_priors({"cos(turn)": ssf.Normal(0.5, 0.1)}), draws=500, seed=1, progress=False)
    table = ssf.prior_sensitivity(wrong).query("term == 'cos(turn)'")
    assert set(table["diagnosis"]) == {"the prior may conflict with the data"}
    # Raising a normal prior to the power 1.2 divides its variance by that.
    sets = {"stronger": {"cos(turn)": ssf.Normal(0.5, 0.1 / 1.2**0.5)}}
    with ThreadPoolExecutor(1) as pool:
        refit = ssf.prior_sensitivity(wrong, sets, executor=pool).query("term == 'cos(turn)' and priors == 'stronger'")
    assert table["shift"].iloc[0] > 0 > table["shift"].iloc[1]
    np.testing.assert_allclose(refit["shift"], 0.2 * table["shift"], rtol=0.25)


def test_the_default_priors_on_the_bison_are_not_flagged(data):
    steps = ssf.make_steps(ssf.read_track(data / "bison/1045a.csv", start="2013-11-01", before="2014-05-01"), "none")
    post = ssf.sample(ssf.Model(MOVEMENT, ssf.make_choices(steps)), draws=250, seed=1, progress=False)
    assert ssf.prior_sensitivity(post)["prior"].max() < 0.01


def test_prior_predictive_draws_follow_the_priors(model):
    priors = {
        "mean_step": [ssf.LogNormal(median=size, sigma=1e-3) for size in (10, 500)],
        "gamma_shape": ssf.LogNormal(median=4, sigma=1e-3),
        "cos(turn)": ssf.Normal(-2, 1e-3),
        "transition": ssf.Normal(np.log(1 / 4), 1e-3),
    }
    draws = ssf.prior_predictive(model.with_priors(priors), 20_000, seed=1)
    np.testing.assert_allclose(
        [draws["length"].mean("draw"), draws["length"].std("draw")], [[10, 500], [5, 250]], rtol=0.03
    )
    np.testing.assert_allclose(np.cos(draws["turn"]).mean("draw"), -0.6978, atol=0.015)  # I1(2) / I0(2)
    np.testing.assert_allclose(draws["dwell_hours"].mean("draw"), 5, rtol=0.03)


def test_compare_to_mle(post, mle, steps):
    table = ssf.compare_to_mle(post, mle)
    beta, theirs = rows(table, "beta"), rows(mle, "beta")
    np.testing.assert_allclose(beta["difference_in_se"], (estimates(post, "beta") - theirs["estimate"]) / theirs["sd"])
    np.testing.assert_allclose(beta["map"], estimates(ssf.fit_map(post.model, seed=1), "beta"))
    same = float((ssf.decode(post)["viterbi"] == ssf.decode(mle)["viterbi"]).mean())
    assert rows(table, "state_agreement")["posterior"].item() == same > 0.98
    with pytest.raises(ssf.InputError, match="another model"):
        ssf.compare_to_mle(post, ssf.fit_em(ssf.Model(MOVEMENT, post.model.choices, 1)))
