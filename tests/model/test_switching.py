import numpy as np
import pytest

import bayes_ssf as ssf
from bayes_ssf.data.covariates import of_the_clock as clock
from bayes_ssf.model.design import lookups
from tests.helpers import BY_HOUR, MOVEMENT, estimates, habitat, habitat_track, walk

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def test_the_clock_zone_and_the_start_of_the_step():
    steps = ssf.make_steps(habitat_track(200))
    choices = ssf.make_choices(steps, habitat(), n_controls=20)
    model = ssf.Model(MOVEMENT, choices, transition_formula="hour + day_of_year + height", timezone="America/Regina")
    found = model.chain.covariates[model.chain.timeline.row, 1:] + model.structure.switching.mean
    local = steps.table["start_time"].dt.tz_localize(None) - np.timedelta64(6, "h")
    row, column = ((8000 - steps.table["y_start"]) // 200).astype(int), (steps.table["x_start"] // 200).astype(int)
    expected = [local.dt.hour, local.dt.day_of_year, habitat()["height"].source[row, column]]
    np.testing.assert_allclose(found.T, expected, atol=1e-5)


def test_three_states_with_covariates_have_the_shares_and_stays_of_the_track():
    matrix, slopes = np.full((3, 3), 0.1) + 0.7 * np.eye(3), np.array([[0, 1, -1], [0.5, 0, 0], [-1, 1, 0]])
    track = ssf.simulate_track(
        1000, mean_step=[10, 100, 1000], gamma_shape=20, transition=matrix, switching={BY_HOUR: slopes}, seed=1
    )
    found = ssf.fit_map(
        ssf.RandomWalk(ssf.make_steps(track), n_states=3, transition_formula=BY_HOUR), seed=1, n_starts=6
    )
    state = track.extras["true_state"]
    np.testing.assert_allclose(
        estimates(found, "occupancy"), state.value_counts(normalize=True).sort_index(), atol=0.04
    )
    stays = state.value_counts().sort_index() / state[state.diff() != 0].value_counts().sort_index()
    np.testing.assert_allclose(estimates(found, "dwell_steps"), stays, rtol=0.12)


@pytest.mark.parametrize(
    ("formula", "n_states", "message"),
    [("step", 2, "describes the step itself"), ("hour", 1, "no switching"), ("I(hour > 30)", 2, "same at every step")],
)
def test_a_bad_transition_formula(model, formula, n_states, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(MOVEMENT, model.choices, n_states, transition_formula=formula)


def test_a_covariate_of_the_time_needs_only_its_class_and_a_line(tmp_path, monkeypatch):
    """As docs/architecture.md says. It is used in both formulas, the report, a saved fit and a simulation."""

    class Weekend(clock.DayOfYear):
        def measure(self, state, moves):
            return 1.0 * (self.times(moves).day_of_week.to_numpy() >= 5)[:, None]

    monkeypatch.setattr(lookups, "of_the_clock", lambda zone: clock.of_the_clock(zone) | {"weekend": Weekend(zone)})
    choices = ssf.make_choices(ssf.make_steps(walk(400)), n_controls=20)
    model = ssf.Model(MOVEMENT + " + cos(turn):weekend", choices, transition_formula="weekend")
    ssf.write_results(ssf.fit_em(model, n_starts=2, seed=1), tmp_path)
    assert len(ssf.simulate_from_fit(ssf.load(tmp_path), 10)) == 12
    assert model.structure.switching.mean[0] == pytest.approx(2 / 7, abs=0.09)
