"""Sentences and cautions, against what the simulated animal did."""

import json
import re
import shlex

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, estimates

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def written(fit, folder):
    ssf.write_results(fit, folder)
    about = json.loads((folder / "fit.json").read_text())
    return (folder / "report.html").read_text(), about


def serious(about):
    return [each["code"] for each in about["cautions"] if each["weight"] == "serious"]


def test_a_mixture_of_lengths_is_not_passed_as_two_states(tmp_path):
    """Two short steps and then two long ones, over and over: a step says nothing of the next."""
    table = wander(400, 1, kappa=(1, 1), leave=lambda state, t, _: t % 2)
    page, about = written(ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table))), seed=1), tmp_path)
    assert "passed them all" not in page and "no_persistence" in serious(about)
    assert page.index("show no persistence") < page.index("<h2>What was found")


def test_states_that_last_for_weeks_are_called_seasons_and_the_command_given_runs(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wander(3000, 1, gamma([60, 300]), leave=lambda state, t, _: t % 300 == 299).to_csv("collar.csv")
    _, printed = run("fit", "collar.csv", "--crs", "metres", "--method", "em", "--no-report", "--out", "out")
    cautions = json.loads((tmp_path / "out/fit.json").read_text())["cautions"]
    (caution,) = (each for each in cautions if each["code"] == "seasons")
    assert caution["weight"] == "serious" and caution["try"] in printed
    assert (
        run(*shlex.split(caution["try"])[1:], "--no-report")[0] == 0
        and "pace" in ssf.load("out_seasons").model.structure.variables
    )


def test_the_caution_on_seasons_quotes_the_summarys_stays():
    """With few switches, the posterior's mean stay is well above one over its mean chance of leaving."""
    table = wander(1200, 1, gamma([60, 300]), leave=lambda state, t, _: t % 200 == 199)
    model = ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table)))
    post = ssf.sample(model, **SHORT)
    (caution,) = (each for each in post.cautions if each.code == "seasons")
    assert "stays average {:.0f} and {:.0f} days".format(*estimates(post, "dwell_hours") / 24) in caution.text


def test_the_mean_step_quoted_first_is_what_the_animal_did(tmp_path):
    """It keeps to small patches, so that its steps are shorter than it would take in the open."""
    forest = patches(0.15, 60)
    table = wander(1000, 1, gamma([400, 400], 1.5), (0, 0), habitat=forest, selection=lambda *_: 3)
    choices = ssf.make_choices(steps_of(table), {"forest": layer(forest)})
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices, 1), seed=1)
    did, would = map(float, re.search(r"Steps average\w* (\d+) m\D*(\d+)", written(fit, tmp_path)[0]).groups())
    assert did == pytest.approx(choices.steps.table["length"].mean(), abs=1)
    assert did < would == pytest.approx(estimates(fit, "mean_step").item(), abs=1)


def test_the_methods_count_every_step_that_rounding_moved(tmp_path):
    table = wander(1000, 1, gamma([12, 300]))
    table[["x", "y"]] = (table[["x", "y"]] / 10).round() * 10
    length = np.hypot(table["x"].diff(), table["y"].diff())[2:]
    page = written(ssf.fit_em(ssf.RandomWalk(steps_of(table)), seed=1, n_starts=2), tmp_path)[0]
    n_said = int(re.search(r"rounded to about 10 m. For the (\d+) steps", page)[1])
    assert (length < 39.9).sum() <= n_said <= (length < 40.1).sum()  # a step of just four cells may go either way


def test_a_curve_at_one_value_of_an_indicator_is_against_zero():
    forest = patches(0.7)
    steps = steps_of(wander(400, 1, habitat=forest, selection=lambda *_: 1))
    fit = ssf.fit_em(
        ssf.Model(f"{MOVEMENT} + forest", ssf.make_choices(steps, {"forest": layer(forest)}, n_controls=33), 1)
    )
    assert ssf.selection_curve(fit, "forest", [1])["log_rss"][0] == pytest.approx(estimates(fit, "beta")[-1])
