"""The covariate against the direct sum, and fits of it against a known truth."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ssf as ssf
from bayes_ssf.analysis.space.onward import walk_on
from bayes_ssf.analysis.space.simulation import world_of
from bayes_ssf.data.choices.placing import moves_among
from bayes_ssf.model.model import memory_of
from tests.animals import familiarity, homebody, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, estimates, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

WITH = f"{MOVEMENT} + familiarity"


@settings(max_examples=4)
@given(scale=st.sampled_from([8, 60, 900]), half_life=st.sampled_from([2, 48, 336]), seed=st.integers(0, 99))
def test_it_is_the_direct_sum_across_gaps_and_animals(scale, half_life, seed):
    tables = [wander(700, [seed, a], animal=f"a{a}").drop(range(300, 480)) for a in range(2)]
    memory = ssf.Memory(scale, f"{half_life}h", "5h")
    choices = ssf.Model(WITH, ssf.make_choices(steps_of(*tables), n_controls=20, memory=memory), 1).choices
    x, y = moves_among(choices).at()
    errors = []
    for row, step in list(choices.steps.table.iterrows())[::3]:
        table = tables[int(step["animal"][1])]
        hour = (step["start_time"].tz_localize(None) - table["time"][0]) / pd.Timedelta(hours=1)
        past = table.index.to_numpy(), (table["x"] + 1j * table["y"]).to_numpy()
        errors.append(
            choices.values["familiarity"][row] - familiarity(x[row] + 1j * y[row], hour, past, scale, half_life, 5)
        )
    assert np.abs(errors).mean() < 0.005 and np.quantile(np.abs(errors), 0.999) < 0.08


def test_the_scale_is_chosen_with_no_option(home_fit):
    assert 20 < memory_of(home_fit.model).scale < 700 and estimates(home_fit, "beta")[-1] > 0.2
    assert "The data chose its scale and half-life" in " ".join(home_fit.model.record.notes)


def test_a_fit_without_the_term_is_told_and_the_command_given_runs(home_track, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home_track.to_csv("track.csv")
    _, printed = run(
        "fit", "track.csv", "--crs", "metres", "--states", 1, "--method", "em", "--no-report", "--out", "out"
    )
    first = json.loads((tmp_path / "out/fit.json").read_text())["cautions"][0]
    assert (first["code"], first["weight"]) == ("returns", "serious") and first["try"] in printed
    assert run(*shlex.split(first["try"])[1:], "--memory-scale", 150)[0] == 0
    about = json.loads((tmp_path / "out_returns/fit.json").read_text())
    assert about["settings"]["memory"]["scale"] == 150 and "returns" not in [each["code"] for each in about["cautions"]]
    assert "familiarity" in ssf.suggest(ssf.load("out"), progress=False)["formula"][0]


def test_it_works_with_nuts_herds_gaps_saved_fits_and_new_tracks(tmp_path):
    tables = [homebody(200, a, animal=f"a{a}").sample(frac=0.85, random_state=a) for a in range(3)]
    steps = ssf.make_steps(ssf.read_track(pd.concat(tables), "metres"), gaps="use")
    model = ssf.Model(
        f"{MOVEMENT} + (familiarity | animal)", ssf.make_choices(steps, n_controls=54, memory=ssf.Memory(150, "14d")), 1
    )
    ssf.write_results(ssf.sample(model, **SHORT), tmp_path)
    post = ssf.load(tmp_path)
    own = rows(post, "animal_beta")
    assert len(own) == 3
    assert "Familiarity has a scale of 150 m" in (tmp_path / "report.html").read_text()
    again = post.model.for_new_data(ssf.make_choices(steps, n_controls=54)).choices.values["familiarity"]
    np.testing.assert_allclose(again, post.model.choices.values["familiarity"], atol=1e-3)
    assert len(ssf.decode(post, ssf.read_track(tables[0], "metres"))["step"]) > 120


def test_the_report_has_habitat_with_and_without(home_fit, tmp_path):
    ssf.write_report(home_fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Habitat, with and without returning" in page and "It returns to places where it has been" in page


def test_what_has_no_past_is_refused(home_track):
    table = pd.DataFrame(
        {"step_id_": np.arange(40).repeat(4), "case_": np.tile([1, 0, 0, 0], 40), "sl_": np.arange(1.0, 161)}
    )
    angles = pd.DataFrame({"heading": np.linspace(-3, 3, 99) ** 3 % 3, "length": np.arange(1, 100)})
    for choices, why in [
        (ssf.make_choices(steps_of(home_track.drop(columns="time"))), "has no times"),
        (ssf.make_choices(ssf.read_steps(angles, heading="heading", length="length")), "no positions"),
        (ssf.read_choices(table), "a ready table"),
        (ssf.make_choices(steps_of(wander(22, 1))), "too short for the lag"),
    ]:
        with pytest.raises(ssf.InputError, match=why):
            ssf.Model("log(step) + I(-step) + familiarity", choices, 1)
    for settings_ in ({"scale": -1}, {"half_life": 14}, {"lag": "0d"}):
        with pytest.raises(ssf.InputError, match="Memory"):
            ssf.Memory(**settings_)


def test_the_deer_matches_an_independent_direct_sum(deer, data):
    choices = ssf.make_choices(deer, {"forest": data / "deer/forest.tif"}, memory=ssf.Memory(90, "14d"))
    found = estimates(
        ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest + familiarity", choices), seed=1, n_starts=24), "beta"
    ).reshape(2, -1)
    truth = np.array([[-0.293, 1.751, 0.095, 0.389, 0.048], [0.448, 1.681, 0.045, 0.193, 1.212]])
    errors = np.array([[0.057, 0.236, 0.099, 0.197, 0.067], [0.085, 0.221, 0.079, 0.140, 0.084]])
    assert (np.abs(found[found[:, -1].argsort()] - truth) < 0.5 * errors).all()


@pytest.mark.parametrize("scale", [150, 15])
def test_walkers_pick_their_step_as_the_model_says(home_track, scale):
    """Also at a scale so small that a lattice of candidates would miss the places that they return to."""
    table, rng = home_track[:150], np.random.default_rng(0)
    fit = ssf.fit_map(ssf.Model(WITH, ssf.make_choices(steps_of(table), memory=ssf.Memory(scale, "14d")), 1))
    places, (shape, rate, kappa, strength) = (table["x"] + 1j * table["y"]).to_numpy(), estimates(fit, "beta")
    heading = np.angle(places[-1] - places[-2]) + rng.vonmises(np.pi * (kappa < 0), abs(kappa), 50_000)
    ends = places[-1] + rng.gamma(shape + 1, 1 / rate, 50_000) * np.exp(1j * heading)
    last, thetas = np.array([len(fit.model.choices) - 1]), np.tile(fit.centre(), (1, 5000, 1))
    walked = walk_on(fit, world_of(fit.model), last, thetas, 1, 1).ravel()
    possible, found = (familiarity(each, 4 * 149, (4 * np.arange(150), places), scale) for each in (ends, walked))
    # Chance moves the mean by about 0.02 sd. Picking among few candidates moves it a little, too.
    assert abs(found.mean() - np.average(possible, weights=np.exp(strength * possible))) < 0.2 * found.std()
