import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from bayes_ssf.analysis.gps_error.size import error_by_step
from bayes_ssf.studies.one_replicate import robustness
from tests.animals import blurred, gamma, steps_of, wander
from tests.helpers import MOVEMENT, estimates, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def fitted(table):
    return ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table), n_controls=88)), seed=1, n_starts=2)


@pytest.fixture(scope="module")
def walked():
    return wander(2000, 1, gamma([18, 300], 1.5), (0.3, 1))


def test_the_command_undoes_what_the_error_did_and_the_report_shows_it(run, walked, tmp_path):
    """An error of 7 m makes a resting state seem to turn back. The same track with no error is the reference."""
    ssf.write_results(fit := fitted(blurred(walked, 7)), tmp_path)
    plain = (tmp_path / "report.html").read_text()
    assert "a usual GPS error" in plain and "tends to turn back" not in plain
    still = blurred(walked[:300].assign(x=0.0, y=0.0), 1)
    still.assign(**{axis: 7 * still[axis] / still[axis].std() for axis in "xy"}).to_csv(tmp_path / "still.csv")
    code, printed = run("correct", tmp_path, "--stationary", tmp_path / "still.csv")
    assert code == 0 and any(f"an error of {metres}" in printed for metres in ("6.", "7"))
    corrected, clean = pd.read_csv(tmp_path / "corrected.csv"), estimates(fitted(walked), "mean_step")[0]
    assert list(corrected) == list(fit.summary()) and len(corrected) == len(fit.summary())
    assert abs(estimates(corrected, "mean_step")[0] - clean) < 0.5 * (estimates(fit, "mean_step")[0] - clean)
    assert estimates(corrected, "beta")[2] > estimates(fit, "beta")[2] + 0.2
    assert run("report", tmp_path)[0] == 0 and "Corrected for GPS error" in (tmp_path / "report.html").read_text()
    ssf.write_results(fit, tmp_path, report=False)
    assert not (tmp_path / "corrected.csv").exists()


def test_no_error_changes_next_to_nothing(mle):
    corrected, summary = ssf.correct_gps_error(mle, 0, progress=False), mle.summary()
    assert ((corrected["estimate"] - summary["estimate"]) / summary["sd"]).abs().max() < 0.35
    # The corrected sd is a sandwich estimate, so one row's is itself uncertain by a tenth or more.
    assert 2 / 3 < (corrected["sd"] / summary["sd"]).median() < 3 / 2


def test_a_column_of_dop_or_of_errors(walked):
    dop = np.random.default_rng(1).choice([1, 4], len(walked), p=[0.8, 0.2])
    steps = steps_of(walked.assign(dop=dop, error=2.5 * dop))
    for given in ((2.5, "dop"), ("error", None)):
        np.testing.assert_allclose(error_by_step(steps, *given), 2.5 * dop[1:-1])
    with pytest.raises(ssf.InputError, match="no column 'hdop'"):
        error_by_step(steps, 2.5, "hdop")


def test_a_swamped_state_gets_no_number():
    fit = fitted(blurred(wander(1000, 1, gamma([3, 300])), 10))
    with pytest.warns(ssf.SSFWarning, match="State 1's steps.*cannot be recovered"):
        corrected = ssf.correct_gps_error(fit, 10, progress=False)
    assert rows(corrected, "beta")["estimate"].isna().tolist() == [True] * 3 + [False] * 3
    assert rows(corrected, "occupancy")["estimate"].notna().all()


def test_the_error_of_a_collar_left_in_one_place(walked):
    dop = np.random.default_rng(1).uniform(1, 3, 600)
    still = blurred(walked[:600].assign(x=0.0, y=0.0, dop=dop), 4 * dop)
    assert ssf.estimate_gps_error(ssf.read_track(still, "metres"), dop="dop") == pytest.approx(4, rel=0.15)
    with pytest.raises(ssf.InputError, match="did not stay in one place"):
        ssf.estimate_gps_error(ssf.read_track(walked, "metres"))


@pytest.mark.long
def test_a_coefficient_that_the_track_leaves_free_does_not_stop_the_correction():
    """This animal never crosses the road while it rests."""
    held = pd.DataFrame(robustness(1, 0, "gaps used + by the hour + log-normal + GPS error + roads", "em"))
    assert {"crossing", "verge", "range"} <= set(held["kind"])
