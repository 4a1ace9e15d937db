import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_ssf as ssf
from tests.helpers import MOVEMENT, SHORT, estimates, rows


@pytest.mark.parametrize("saved", [False, True])
def test_arviz_takes_the_datatree(post, tmp_path, saved):
    ssf.decode(post)
    if saved:
        ssf.save(post, tmp_path / "fit.nc")
    for idata in [ssf.load(tmp_path / "fit.nc").idata, az.from_netcdf(tmp_path / "fit.nc")] if saved else [post.idata]:
        np.testing.assert_allclose(az.summary(idata, ["beta"], round_to="none")["mean"], estimates(post, "beta"))
        assert (az.psense_summary(idata)["prior"] < 0.05).all()
    idata = ssf.load(tmp_path / "fit.nc").idata if saved else post.idata  # the file itself holds only each draw's sum
    assert az.loo(idata).p == pytest.approx(8, abs=4)
    assert az.plot_trace_dist(idata, var_names=["mean_step"]).viz["figure"].item().axes
    plt.close("all")


def test_log_likelihood_sums_to_the_joint(post, model):
    joint = [post.objective.loglik_by_group(theta)[0] for theta in post.draws.theta[:20]]
    np.testing.assert_allclose(
        post.idata["log_likelihood"]["choice"][0, :20].sum("step", dtype=float), joint, atol=2e-3
    )
    lean = ssf.sample(model, pointwise=False, **SHORT | {"draws": 300})
    np.testing.assert_allclose(lean.idata["log_likelihood"]["joint"][0, :20], joint, atol=2e-3)
    np.testing.assert_allclose(
        ssf.pointwise_log_likelihood(lean, "one_step_ahead"), post.idata["log_likelihood"]["choice"]
    )


def test_a_tight_wrong_prior_is_flagged(model, post):
    assert set(ssf.prior_sensitivity(post)["diagnosis"]) == {"insensitive to the prior"}
    wrong = ssf.sample(model.with_priors({"cos(turn)": ssf.Normal(0.5, 0.1)}), **SHORT | {"draws": 200})
    table = ssf.prior_sensitivity(wrong).query("term == 'cos(turn)'")
    assert set(table["diagnosis"]) == {"the prior may conflict with the data"}
    assert table["shift"].iloc[0] > 0 > table["shift"].iloc[1]


def test_the_default_priors_on_the_bison_are_not_flagged(data):
    steps = ssf.make_steps(ssf.read_track(data / "bison/1045a.csv", start="2013-11-01", before="2014-05-01"), "none")
    post = ssf.sample(ssf.Model(MOVEMENT, ssf.make_choices(steps)), **SHORT | {"draws": 250})
    assert ssf.prior_sensitivity(post)["prior"].max() < 0.025


def test_prior_predictive_draws_follow_the_priors(model):
    priors = {
        "mean_step": [ssf.LogNormal(median=size, sigma=1e-3) for size in (10, 500)],
        "gamma_shape": ssf.LogNormal(median=4, sigma=1e-3),
        "cos(turn)": ssf.Normal(-2, 1e-3),
        "transition": ssf.Normal(np.log(1 / 4), 1e-3),
    }
    draws = ssf.prior_predictive(model.with_priors(priors), 80_000, seed=1)
    np.testing.assert_allclose(
        [draws["length"].mean("draw"), draws["length"].std("draw")], [[10, 500], [5, 250]], rtol=0.03
    )
    np.testing.assert_allclose(np.cos(draws["turn"]).mean("draw"), -0.6978, atol=0.015)  # I1(2) / I0(2)
    np.testing.assert_allclose(draws["dwell_hours"].mean("draw"), 5, rtol=0.03)


@pytest.mark.usefixtures("quick")
def test_compare_to_mle(post, mle, steps):
    table = ssf.compare_to_mle(post, mle)
    beta, theirs = rows(table, "beta"), rows(mle, "beta")
    np.testing.assert_allclose(beta["difference_in_se"], (estimates(post, "beta") - theirs["estimate"]) / theirs["sd"])
    np.testing.assert_allclose(beta["map"], estimates(ssf.fit_map(post.model, seed=1), "beta"), atol=1e-3)
    same = float((ssf.decode(post)["viterbi"] == ssf.decode(mle)["viterbi"]).mean())
    assert rows(table, "state_agreement")["posterior"].item() == same > 0.9
    with pytest.raises(ssf.InputError, match="another model"):
        ssf.compare_to_mle(post, ssf.fit_em(ssf.Model(MOVEMENT, post.model.choices, 1)))
