import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from bayes_ssf.studies.one_replicate import robustness
from tests.animals import all_near, gamma, steps_of, wander
from tests.helpers import MOVEMENT, rows


def blurred(table, sd, seed=0):
    noise = np.random.default_rng(seed).normal(size=(2, len(table))) * np.asarray(sd)
    return table.assign(x=table["x"] + noise[0], y=table["y"] + noise[1])


def fitted(table):
    return ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table))), seed=1, n_starts=2)


@pytest.fixture(scope="module")
def walked():
    return wander(4000, 1, gamma([18, 300], 1.5), (0.3, 1))


def test_a_resting_state_that_seems_to_turn_back(walked, tmp_path):
    fit = fitted(blurred(walked, 5))
    corrected = ssf.correct_gps_error(fit, 5, progress=False)
    assert list(corrected) == list(fit.summary()) and len(corrected) == len(fit.summary())
    for name, truth in (("beta", [0.5, 1.5 / 18, 0.3, 0.5, 1.5 / 300, 1]), ("mean_step", [18, 300])):
        assert all_near(rows(corrected, name), truth, "robust_") and not all_near(rows(fit, name), truth, "robust_")
    assert 1 < (rows(corrected, "beta")["sd"] / rows(fit, "beta")["sd"]).iloc[2] < 2.5

    ssf.write_report(fit, tmp_path / "plain.html")
    ssf.write_report(fit, tmp_path / "both.html", corrected=corrected)
    plain, both = ((tmp_path / name).read_text() for name in ("plain.html", "both.html"))
    assert "a usual GPS error" in plain and "tends to turn back" not in plain and "Corrected for GPS error" in both


def test_no_error_changes_next_to_nothing(mle):
    corrected, summary = ssf.correct_gps_error(mle, 0, progress=False), mle.summary()
    assert ((corrected["estimate"] - summary["estimate"]) / summary["sd"]).abs().max() < 0.35
    assert (corrected["sd"] / summary["sd"]).dropna().between(0.7, 1.3).all()


def test_a_column_of_dop_or_of_errors(walked):
    dop = np.random.default_rng(1).choice([1, 4], len(walked), p=[0.8, 0.2])
    fit = fitted(blurred(walked, 2.5 * dop).assign(dop=dop, error=2.5 * dop))
    by_dop = ssf.correct_gps_error(fit, 2.5, dop="dop", progress=False)
    pd.testing.assert_frame_equal(by_dop, ssf.correct_gps_error(fit, "error", progress=False))
    assert all_near(rows(by_dop, "mean_step"), [18, 300])
    with pytest.raises(ssf.InputError, match="no column 'hdop'"):
        ssf.correct_gps_error(fit, 2.5, dop="hdop")


def test_a_swamped_state_gets_no_number():
    fit = fitted(blurred(wander(2000, 1, gamma([3, 300])), 10))
    with pytest.warns(ssf.SSFWarning, match="State 1's steps.*cannot be recovered"):
        corrected = ssf.correct_gps_error(fit, 10, progress=False)
    assert rows(corrected, "beta")["estimate"].isna().tolist() == [True] * 3 + [False] * 3
    assert all_near(rows(corrected, "occupancy"), [2 / 3, 1 / 3], "robust_")


def test_the_error_of_a_collar_left_in_one_place(walked):
    dop = np.random.default_rng(1).uniform(1, 3, 600)
    still = blurred(walked[:600].assign(x=0.0, y=0.0, dop=dop), 4 * dop)
    assert ssf.estimate_gps_error(ssf.read_track(still, "metres"), dop="dop") == pytest.approx(4, rel=0.08)
    with pytest.raises(ssf.InputError, match="did not stay in one place"):
        ssf.estimate_gps_error(ssf.read_track(walked, "metres"))


def test_the_command_and_the_report(run, walked, tmp_path):
    blurred(walked[:1000], 5).to_csv(tmp_path / "collar.csv")
    blurred(walked[:300].assign(x=0.0, y=0.0), 5).to_csv(tmp_path / "still.csv")
    options = ["--crs", "metres", "--method", "em", "--n-starts", 2, "--no-report", "--out", tmp_path]
    run("fit", tmp_path / "collar.csv", *options)
    code, printed = run("correct", tmp_path, "--stationary", tmp_path / "still.csv")
    assert code == 0 and any(f"an error of {metres}" in printed for metres in ("4.", "5"))
    assert list(pd.read_csv(tmp_path / "corrected.csv")) == list(pd.read_csv(tmp_path / "summary.csv"))
    assert run("report", tmp_path)[0] == 0 and "Corrected for GPS error" in (tmp_path / "report.html").read_text()
    run("fit", tmp_path / "collar.csv", *options)
    assert not (tmp_path / "corrected.csv").exists()


@pytest.mark.long
def test_a_coefficient_that_the_track_leaves_free_does_not_stop_the_correction():
    """This animal never crosses the road while it rests."""
    held = pd.DataFrame(robustness(1, 0, "gaps used + by the hour + log-normal + GPS error + roads", "em"))
    assert len(held) and held["robust"].dropna().mean() > 0.7
