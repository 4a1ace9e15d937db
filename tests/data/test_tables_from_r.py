"""hmmSSF's conventions, and choice tables whose columns have other names."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import bayes_ssf as ssf
from bayes_ssf.data.choices.strata import is_choice_table
from bayes_ssf.files.tables.sheets import preview
from tests.helpers import ROOT, estimates, fixes, rows

TOD = ROOT / "tests/inputs/hmmssf_tod.csv"
IN_HMMSSF = [-0.753, 1.911, 0.347, -1.563, -2.373, 0.088]


def switching_by_time(source, **options):
    choices = ssf.read_choices(source, **options)
    rhythm = "cos(2*pi*tod/24) + sin(2*pi*tod/24)"
    return ssf.fit_em(ssf.Model("step + log(step) + cos(angle)", choices, transition_formula=rhythm), seed=1)


def test_switching_and_mean_steps_are_hmmssfs():
    with pytest.warns(ssf.SSFWarning, match="taken to be kilometres"):
        fit = switching_by_time(TOD)
    np.testing.assert_allclose(estimates(fit, "transition_beta"), IN_HMMSSF, atol=0.001)
    np.testing.assert_allclose(estimates(fit, "mean_step"), [105, 1215], atol=1)
    steps = fit.model.choices.steps.table[1:]
    np.testing.assert_allclose(np.hypot(steps.x_end - steps.x_start, steps.y_end - steps.y_start), steps.length, 1e-2)


def test_a_row_can_drive_the_switch_into_its_own_step():
    table = pd.read_csv(TOD)
    of_set = table.groupby("stratum")["tod"].first()
    at_the_start = table.assign(tod=table["stratum"].map(of_set.shift().fillna(of_set)))
    own = switching_by_time(at_the_start, switch_lag=0)
    np.testing.assert_allclose(estimates(own, "transition_beta"), IN_HMMSSF, atol=0.01)
    with pytest.raises(ssf.InputError, match="`switch_lag=` is 0 or 1"):
        ssf.read_choices(table, switch_lag=2)


def test_the_unit_of_the_lengths():
    table = pd.read_csv(TOD)
    metres = table.query("obs == 1")["step"].to_numpy() * 1000
    small_animal = table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6)
    east, north = table["x"] * 1000, table["y"] * 1000
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        0 * east, 0 * east, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )
    for source, expected in [
        (table.assign(x=east, y=north, step=table["step"] * 1000), metres),
        (table.assign(x=lon, y=lat), metres),
        (small_animal, metres / 1000),
    ]:
        choices = ssf.read_choices(source)
        np.testing.assert_allclose(choices.steps.table["length"], expected)
        assert not choices.record.warnings


@pytest.fixture
def unnamed():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"wet": rng.choice(2, 300, p=[0.8, 0.2]), "nr": np.arange(60).repeat(5)})
    return table.assign(real=np.tile([0, 0, 1, 0, 0], 60), depth=rng.random(300))


@pytest.mark.parametrize("change", [{}, {"nr": lambda t: t.nr % 30, "animal": lambda t: t.nr.index // 150}])
def test_a_table_is_recognised_by_its_shape(unnamed, change):
    table = unnamed.assign(**change)
    assert is_choice_table(preview(table))
    np.testing.assert_array_equal(ssf.read_choices(table).values["depth"][:, 0], table["depth"][2::5])


def test_a_stray_row_does_not_hide_the_shape(unnamed):
    table = pd.concat([unnamed, pd.DataFrame({"wet": ["total"], "depth": 150})], ignore_index=True)
    assert is_choice_table(preview(table))
    with pytest.raises(ssf.InputError, match="nr is empty"):
        ssf.read_choices(table)


def test_sets_numbered_with_a_decimal_point_keep_their_order_and_gaps(unnamed):
    table = unnamed[unnamed["nr"] != 30][::-1]
    choices = ssf.read_choices(table.assign(nr=table["nr"].astype(float).astype(str)))
    assert choices.steps.n_segments == 2 and choices.values["depth"][0, 0] == unnamed["depth"][2]


def test_two_columns_that_could_mark_the_observed_step(unnamed, run, tmp_path):
    unnamed.assign(first=np.tile([1, 0, 0, 0, 0], 60)).to_csv(tmp_path / "sets.csv", index=False)
    code, printed = run("fit", tmp_path / "sets.csv", "--out", tmp_path)
    assert code == 1 and all(word in printed for word in ("'real' or 'first'", "--stratum", "--case"))


def test_a_track_that_marks_one_fix_a_day_is_still_a_track():
    track = fixes(400)
    assert not is_choice_table(preview(track.assign(n=track.index // 24, noon=track.index % 24 == 12)))


def test_the_otters_give_rs_clogit(data, run, tmp_path):
    options = ["--formula", "STAU1 + REST1 + Sohlenbrei + Breaks_Dis", "--states", 1, "--method", "em", "--no-report"]
    code, printed = run("fit", data / "otter/otter.csv", *options, "--out", tmp_path)
    assert code == 0 and "'NA_ANIMAL'" in printed
    found = rows(pd.read_csv(tmp_path / "summary.csv"), "beta")["estimate"]
    np.testing.assert_allclose(found, [-0.0732858, -0.384980, 0.0135807, -5.82295e-5], rtol=1e-3)
