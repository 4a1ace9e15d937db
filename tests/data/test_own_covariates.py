"""A covariate that the package knows nothing of: the distance to a second, moving animal."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.helpers import MOVEMENT, ROOT

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

N, TRUE = 2500, 0.8
HOURS = np.arange(N + 3)
WOLF = 1500 * np.column_stack([np.sin(HOURS / 9), np.cos(HOURS / 13)])
TIMES = pd.date_range("2020-01-13", periods=len(HOURS), freq="h")


def documented():
    """The class in the manual, as it is printed there."""
    code = next(block for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/covariates.md").read_text(), re.S))
    names = {}
    exec(code, names)
    return names["DistanceTo"](
        ssf.read_track(pd.DataFrame({"time": TIMES, "x": WOLF[:, 0], "y": WOLF[:, 1]}), "metres")
    )


def follower():
    """It is drawn to where the wolf is as each step ends, by rejection."""
    rng, places = np.random.default_rng(1), [np.zeros(2)]
    for hour in HOURS[1:-1]:
        while True:
            length, angle = rng.gamma(2, 250, 200), rng.uniform(-np.pi, np.pi, 200)
            ends = places[-1] + length[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
            apart = np.hypot(*(ends - WOLF[hour]).T)
            nearest = max(np.hypot(*(places[-1] - WOLF[hour])) - 3500, 0)
            if (kept := np.log(rng.random(200)) < -TRUE * (apart - nearest) / 1000).any():
                places.append(ends[kept.argmax()])
                break
    return ssf.read_track(pd.DataFrame(places, columns=["x", "y"]).assign(time=TIMES[:-1]), "metres")


def apart(track):
    return np.hypot(*(track.fixes[["x", "y"]].to_numpy() - WOLF[: len(track)]).T).mean()


@pytest.fixture(scope="module")
def fit():
    choices = ssf.make_choices(ssf.make_steps(follower()), covariates={"wolf": documented()})
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + I(wolf/1000)", choices, 1), seed=1)


def test_it_is_measured_where_steps_end_and_simulated_animals_follow_it(fit):
    ends = fit.model.choices.steps.table[["x_end", "y_end"]].to_numpy()
    np.testing.assert_allclose(fit.model.choices.values["wolf"][:, 0], np.hypot(*(ends - WOLF[2 : N + 2]).T), atol=0.01)
    assert 0.5 < apart(ssf.simulate_from_fit(fit, 1500, seed=1)) / apart(follower()) < 2


def test_a_saved_fit_keeps_the_values_and_asks_for_the_object(fit, tmp_path):
    ssf.save(fit, tmp_path / "fit.nc")
    without = ssf.load(tmp_path)
    pd.testing.assert_frame_equal(without.summary(), fit.summary())
    ssf.write_report(without, tmp_path / "report.html")
    with pytest.raises(ssf.InputError, match="give it again"):
        ssf.simulate_from_fit(without, 5)
    again = ssf.load(tmp_path, covariates={"wolf": documented()})
    pd.testing.assert_frame_equal(*(ssf.simulate_from_fit(each, 5, seed=1).fixes for each in (again, fit)))

    class Other(ssf.Covariate):
        def measure(self, state, moves):
            return moves.length

    with pytest.raises(ssf.InputError, match="does not give the values"):
        ssf.load(tmp_path, covariates={"wolf": Other()})


def test_what_is_not_a_covariate_is_refused(steps):
    class OneValue(ssf.Covariate):
        def measure(self, state, moves):
            return moves.x

    for name, covariate, message in [
        ("a", np.zeros(3), "must be an object with a method"),
        ("a", OneValue(), "set its describes to 'start'"),
        ("step", OneValue(), "would mean two things"),
        ("a b", OneValue(), "cannot be used in a formula"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            ssf.make_choices(steps, covariates={name: covariate})
