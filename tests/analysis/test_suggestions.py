import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_ssf as ssf
from bayes_ssf.analysis.checks import whole_tracks
from tests.animals import gamma, steps_of, wander
from tests.helpers import MOVEMENT


def fitted(*tables, formula=MOVEMENT, **options):
    return ssf.fit_em(
        ssf.Model(formula, ssf.make_choices(steps_of(*tables), n_controls=54, **options)), seed=1, n_starts=3
    )


@pytest.mark.usefixtures("quick")
def test_the_command_finds_the_hour_and_the_lengths_and_prints_a_command_that_runs(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wander(
        1500,
        1,
        lambda rng, state, t: (25, 400)[state] * rng.lognormal(0, 0.7),
        leave=lambda state, t, _: expit(-1.7 + (1.5, -1.5)[state] * np.cos(2 * np.pi * t / 24)),
    ).to_csv("my collar.csv")
    run("fit", "my collar.csv", "--crs", "metres", "--method", "em", "--n-controls", 54, "--no-report", "--out", "out")
    code, printed = run("suggest", "out")
    table = pd.read_csv("out/suggestions.csv")
    assert code == 0 and list(table)[:4] == ["formula", "transition_formula", "states", "gain_per_step"]
    assert (
        any(term in table["formula"][0] for term in ("log(step)^2", "sqrt(step)"))
        and "hour" in table["transition_formula"][0]
    )
    command = next(line for line in printed.splitlines() if line.startswith("bayes-ssf"))
    assert run(*shlex.split(command)[1:])[0] == 0
    gain = (ssf.load("out_better").loglik - ssf.load("out").loglik) / 1500
    assert 0.5 * gain < table["gain_per_step"][0] < 1.2 * gain


def test_whole_tracks_catch_a_home_range_and_a_daily_rhythm():
    y, x = np.mgrid[-1:1:100j, -1:1:100j]
    home = -(x**2 + y**2) / 0.02**2 / 2  # a normal range with an sd of 200 m
    table = wander(
        1200,
        1,
        gamma([40, 300]),
        habitat=home,
        selection=lambda *_: 1,
        leave=lambda state, t, _: (0.05, 0.4)[(t % 24 < 12) == state],
    )
    passed = ssf.check_tracks(fitted(table)).groupby("check")["ok"].all()
    assert len(passed) == 4 and not passed["displacement"] and not passed["activity"]


def test_a_simulated_step_of_no_length_does_not_lose_the_check_of_activity(mle, monkeypatch):
    simulate = whole_tracks._simulate

    def with_a_still_step(*arguments):
        tracks = simulate(*arguments)
        tracks.length[1, 0, 0] = 0
        return tracks

    monkeypatch.setattr(whole_tracks, "_simulate", with_a_still_step)
    activity = ssf.check_tracks(mle, n_tracks=20).query("check == 'activity'")
    assert len(activity) == 8 and np.isfinite(activity[["lower", "upper", "p_value"]]).all(axis=None)


def test_arviz_plots_work_once_the_groups_are_asked_for(post, tmp_path):
    import arviz as az
    import matplotlib.pyplot as plt

    ssf.save(post, tmp_path / "fit.nc")
    idata = ssf.add_predictive_groups(ssf.load(tmp_path), n_draws=40)
    assert float(idata["posterior_predictive"]["length"].mean()) == pytest.approx(
        float(idata["observed_data"]["length"].mean()), rel=0.4
    )
    assert np.log(idata["prior"]["mean_step"]).std() == pytest.approx(2, rel=0.5)
    az.plot_ppc_dist(idata, var_names="turn", num_samples=10)
    az.plot_ppc_dist(idata, var_names="turn", group="prior_predictive", num_samples=10)
    az.plot_prior_posterior(idata, var_names="occupancy")
    plt.close("all")


def test_notebooks_show_a_users_text_as_text():
    track = ssf.read_track(wander(100, 1).assign(**{"<b>": "<script>"}), "metres", animal="<b>")
    model = ssf.RandomWalk(ssf.make_steps(track), n_states=1)
    pages = [
        each._repr_html_() for each in (track, model.choices.steps, model.choices, model, ssf.fit_em(model, n_starts=1))
    ]
    assert "&lt;b&gt;" in pages[0] and "robust_lower" in pages[-1] and not any("<script>" in page for page in pages)
