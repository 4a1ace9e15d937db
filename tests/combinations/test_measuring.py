"""Values that must be the same whichever way they are reached."""

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import SIDE, gamma, layer, steps_of, wander
from tests.helpers import MOVEMENT


@pytest.mark.parametrize("categorical", [False, True])
def test_no_step_misses_a_road_one_cell_wide(categorical):
    road = np.zeros((2000, 2000))
    road[:, 1000] = 1  # from x = 10,000 to 10,010
    steps = steps_of(wander(600, 1, gamma([3000, 3000]), habitat=np.zeros((2, 2))))
    raster = layer(road, at="along", categorical=categorical)
    read = ssf.make_choices(steps, {"road": raster}, n_controls=7).values["road"]
    start, end = (steps.table[name].to_numpy() for name in ("x_start", "x_end"))
    on_road = (end.clip(SIDE / 2, SIDE / 2 + 10) - start.clip(SIDE / 2, SIDE / 2 + 10)) / (end - start)
    assert (on_road > 0).sum() > 20
    np.testing.assert_allclose((read.share([1.0]) if categorical else read)[:, 0], on_road, rtol=1e-3, atol=1e-6)


def test_a_column_called_previous_step_stays_the_users_in_simulation():
    own = np.resize([0.0, 1.0], 802)
    table = wander(800, 1, lambda rng, _, t: rng.gamma(3, (50, 150)[int(own[t])] / 3), (1, 1))
    choices = ssf.make_choices(steps_of(table.assign(previous_step=own)))
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + I(-step):previous_step", choices, 1), seed=1)
    simulated = ssf.make_steps(ssf.simulate_from_fit(fit, 600, seed=1))
    means = simulated.table["length"].groupby(simulated.extras["previous_step"]).mean()
    np.testing.assert_allclose(means, [50, 150], rtol=0.3)
