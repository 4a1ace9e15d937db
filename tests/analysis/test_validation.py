"""Each check passes a true model, and can fail."""

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from tests.animals import gamma, homebody, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT

FOREST, HEIGHT = patches(), np.random.default_rng(1).uniform(-1, 1, (100, 100))


def validated(tables, terms, n_states=1):
    choices = ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST), "height": layer(HEIGHT)}, n_controls=54)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT}{terms}", choices, n_states), seed=1, n_starts=2)
    return fit, ssf.validate(fit, progress=False)


def failures(table):
    return {tuple(row) for row in table[~table["passed"]][["check", "held_out", "variable"]].to_numpy()}


def one_state(n_steps, seed, habitat, strength, animal="a"):
    return wander(
        n_steps, seed, gamma([250, 250]), (0.5, 0.5), habitat=habitat, selection=lambda *_: strength, animal=animal
    )


def test_a_true_model_passes_and_the_command_reports_it(run, tmp_path):
    tables = [wander(700, a, habitat=FOREST, selection=lambda state, t: 2 * state, animal=f"a{a}") for a in range(3)]
    fit, table = validated(tables, " + forest", 2)
    assert len(failures(table)) <= ("forecast" in {each[0] for each in failures(table)})
    assert set(zip(table["check"], table["held_out"], strict=True)) == {
        (check, way) for check in ("rank", "calibration", "gain", "forecast") for way in ("time", "animal")
    }
    assert set(table.query("check == 'calibration'")["variable"]) == {"forest", "height"}
    ssf.write_results(fit, tmp_path, report=False)
    assert run("validate", tmp_path)[0] == 0 == run("report", tmp_path)[0]
    assert list(pd.read_csv(tmp_path / "validation.csv")) == list(table)
    assert "<h2>Validation" in (tmp_path / "report.html").read_text()


def test_a_missing_quadratic_term_fails_and_so_does_a_raster_left_out():
    track = one_state(1500, 1, HEIGHT - 2 * HEIGHT**2, 1)
    assert ("calibration", "time", "height") in failures(validated([track], " + height")[1])
    assert ("calibration", "time", "height") in failures(validated([track], "")[1])
    assert "calibration" not in {each[0] for each in failures(validated([track], " + height + I(height^2)")[1])}


def test_selection_that_reverses_between_animals_fails():
    tables = [one_state(400, a, FOREST, (-1) ** a, f"a{a}") for a in range(4)]
    assert {("gain", "animal", ""), ("rank", "animal", "")} <= failures(validated(tables, " + forest")[1])


def test_short_steps_alone_earn_no_rank_and_no_gain():
    table = validated([wander(1500, 1, habitat=FOREST)], " + height", 2)[1]
    assert ("gain", "time", "") in failures(table)
    assert np.ptp(table.attrs["ranks"]["time"]) < 0.05


def test_a_model_that_wanders_off_fails_the_forecast():
    assert ("forecast", "time", "") in failures(validated([homebody(1200, 1, 1.2)], "")[1])
