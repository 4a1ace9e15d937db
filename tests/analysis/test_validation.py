"""What validation writes, and that it can fail. How often it passes and fails is in ``tests/calibration``."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST, HEIGHT = patches(), np.random.default_rng(1).uniform(-1, 1, (100, 100))


def fitted(tables, terms, n_states=1):
    choices = ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST), "height": layer(HEIGHT)}, n_controls=54)
    return ssf.fit_em(ssf.Model(f"{MOVEMENT}{terms}", choices, n_states), seed=1, n_starts=2)


def failures(fit):
    table = ssf.validate(fit, progress=False)
    return {tuple(row) for row in table[~table["passed"]][["check", "held_out", "variable"]].to_numpy()}


def one_state(n_steps, seed, habitat, strength, animal="a"):
    return wander(
        n_steps, seed, gamma([250, 250]), (0.5, 0.5), habitat=habitat, selection=lambda *_: strength, animal=animal
    )


def test_the_command_reports_each_check_by_time_and_by_animal(run, tmp_path):
    tables = [wander(200, a, habitat=FOREST, selection=lambda state, t: 2 * state, animal=f"a{a}") for a in range(3)]
    ssf.write_results(fitted(tables, " + forest", 2), tmp_path, report=False)
    assert run("validate", tmp_path)[0] == 0
    table = pd.read_csv(tmp_path / "validation.csv")
    assert set(zip(table["check"], table["held_out"], strict=True)) == {
        (check, way) for check in ("rank", "calibration", "gain", "forecast") for way in ("time", "animal")
    }
    assert set(table.query("check == 'calibration'")["variable"]) == {"forest", "height"}
    assert "<h2>Validation" in (tmp_path / "report.html").read_text()


def test_a_missing_quadratic_term_fails():
    assert ("calibration", "time", "height") in failures(
        fitted([one_state(700, 1, HEIGHT - 3 * HEIGHT**2, 1)], " + height")
    )


def test_selection_that_reverses_between_animals_fails():
    tables = [one_state(200, a, FOREST, 2 * (-1) ** a, f"a{a}") for a in range(4)]
    assert {("gain", "animal", ""), ("rank", "animal", "")} <= failures(fitted(tables, " + forest"))
