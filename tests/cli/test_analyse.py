"""One command from a collar file to a report. How often it chooses well is a study of calibration."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.animals import SIDE, gamma, layer, patches, wander
from tests.helpers import UTM, write_raster

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST = patches()


def nightly(state, t, here):
    return 0.6 if (t % 24 < 10) != state else 0.03


def test_it_shows_every_decision_and_its_settings_give_the_same_fit(run, tmp_path, monkeypatch):
    """The collar lies on the ground for the last five days."""
    monkeypatch.chdir(tmp_path)
    table = wander(500, 1, gamma([60, 500], 5), leave=nightly, habitat=FOREST, selection=lambda *_: 1)[
        ["time", "x", "y"]
    ]
    still = table.iloc[[-1] * 120].assign(time=table["time"].max() + pd.to_timedelta(np.arange(1, 121), "h"))
    still[["x", "y"]] += np.random.default_rng(0).normal(0, 5, (120, 2))
    table = pd.concat([table, still])
    table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6).to_csv("collar.csv", index=False)
    write_raster("forest.tif", FOREST.astype("float32"), 5e5, 5e6 + SIDE, 200)
    options = "--crs", UTM, "--raster", "forest=forest.tif", "--method", "em"
    status, printed = run("analyze", "collar.csv", *options, "--out", "out")
    assert (
        status == 0
        and "Taken: leave out a still collar" in printed
        and "still_collar" not in Path("out/fit.json").read_text()
    )

    decisions = pd.read_csv("out/decisions.csv").set_index("change")
    assert decisions["outcome"][["daily(hour) in switching", "forest", "a longer interval"]].tolist() == [
        "taken",
        "taken",
        "refused",
    ]
    assert {"paced(step)", "familiarity", "movement by animal"} <= set(decisions.index) and decisions[
        "reason"
    ].notna().all()
    assert pd.read_csv("out/states_tried.csv")["states"].tolist() == [1, 2, 3, 4]
    habitat, summary = pd.read_csv("out/habitat_by_model.csv"), pd.read_csv("out/summary.csv")
    assert {"plain", "paced(step)", "daily(hour) in switching"} <= set(habitat["model"])
    np.testing.assert_allclose(
        habitat.query("model == 'final'")["estimate"], summary.query("term == 'forest'")["estimate"]
    )

    assert tomllib.loads(Path("out/settings.toml").read_text())["drop_still"]
    run("fit", "--settings", "out", "--no-report", "--out", "again")
    assert Path("again/summary.csv").read_text() == Path("out/summary.csv").read_text()
    Path("out/report.html").unlink()
    run("report", "out")
    assert all(
        title in Path("out/report.html").read_text() for title in ("How the model was chosen", "The number of states")
    )


def test_what_needs_times_is_skipped_with_its_reason():
    fit = ssf.analyse(ssf.read_track(wander(200, 1)[["x", "y"]], "metres"), n_states=2, method="map", progress=False)
    decisions = fit.analysis["decisions"].set_index("change")
    skipped = decisions.loc[["leave out a still collar", "paced(step)", "daily(hour) in switching", "familiarity"]]
    assert (skipped["outcome"] == "skipped").all() and skipped["reason"].str.contains("no times").all()


def test_a_state_that_stays_within_a_cell_is_asked_where_it_begins():
    track = ssf.read_track(wander(300, 1, gamma([3, 400]), habitat=FOREST)[["x", "y"]], "metres")
    model = ssf.analyse(track, {"forest": layer(FOREST)}, n_states=2, method="map", progress=False).model
    assert model.formula.endswith("+ state2(forest)") and model.transition_formula == "forest"


def test_a_ready_table_gets_its_states_and_its_habitat():
    choices = ssf.make_choices(ssf.make_steps(ssf.read_track(wander(200, 1), "metres")), n_controls=20)
    step, choice = np.indices(choices.offset.shape)
    columns = {
        "stratum": step,
        "case": choice == 0,
        "length": choices.length,
        "angle": choices.turn,
        "w": choices.offset,
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table = table.assign(soil=np.random.default_rng(0).normal(size=len(table)))[np.isfinite(table["w"])]
    ready = ssf.read_choices(table, length="length", turn="angle", offset="w")
    fit = ssf.analyse(ready, habitat="soil", n_states=2, method="map", progress=False)
    assert (
        fit.model.terms[-1] == "soil"
        and "ready" in fit.analysis["decisions"].set_index("change")["reason"]["paced(step)"]
    )
    with pytest.raises(ssf.InputError, match="this table lacks one"):
        ssf.analyse(ssf.read_choices(table[["stratum", "case", "soil"]]), habitat="soil")


@pytest.mark.parametrize(
    ("n_steps", "options", "said"),
    [(60, {}, "60 steps are too few"), (120, {"habitat": "bog"}, "bog"), (120, {"n_states": 0}, "from 1 upwards")],
)
def test_bad_input_is_refused_before_any_fit(n_steps, options, said):
    with pytest.raises(ssf.InputError, match=said):
        ssf.analyse(ssf.read_track(wander(n_steps, 1), "metres"), progress=False, **options)
