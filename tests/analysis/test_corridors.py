"""Corridors, against walkers that are simulated by rejection."""

import numpy as np
import pytest
import shapely

import bayes_ssf as ssf
from tests.animals import gamma, steps_of, wander
from tests.helpers import MOVEMENT, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

WALL = [[(10e3, -1e6), (10e3, 10.6e3)], [(10e3, 11.2e3), (10e3, 1e6)]]


def arrivals(beta, has_gap, rng, n_walkers=4000, n_steps=72):
    """By rejection, with one state."""
    at, heading, arrived = (
        np.full(n_walkers, 9.3e3 + 10e3j),
        rng.uniform(-np.pi, np.pi, n_walkers),
        np.zeros(n_walkers, bool),
    )
    for _ in range(n_steps):
        waiting = np.arange(n_walkers)
        while len(waiting):
            turned = heading[waiting] + rng.vonmises(0, beta[2], len(waiting))
            start, end = (
                at[waiting],
                at[waiting] + rng.gamma(beta[0] + 1, 1 / beta[1], len(waiting)) * np.exp(1j * turned),
            )
            meets_at = start.imag + (end - start).imag * (10e3 - start.real) / (end - start).real
            crosses = ((start.real < 10e3) != (end.real < 10e3)) & ~(has_gap & (abs(meets_at - 10.9e3) < 300))
            taken = np.log(rng.random(len(waiting))) < beta[3] * crosses
            at[waiting[taken]], heading[waiting[taken]], waiting = end[taken], turned[taken], waiting[~taken]
        arrived |= abs(at - (10.9e3 + 10e3j)) <= 500
    return arrived.mean()


def test_a_corridor_runs_through_the_gap_in_a_wall(tmp_path):
    table = wander(1000, 1, gamma([250, 250]), (1, 1))
    table = table.assign(x=table["x"] - table["x"].median() + 10e3, y=table["y"] - table["y"].median() + 10e3)
    choices = ssf.make_choices(steps_of(table), targets={"wall": shapely.MultiLineString(WALL)})
    fit = ssf.fit_map(
        ssf.Model(f"{MOVEMENT} + cross_wall", choices, 1, priors={"cross_wall": ssf.Normal(-5, 0.01)}), seed=1
    )
    closed = {"wall": shapely.LineString([(10e3, -1e6), (10e3, 1e6)])}
    result = ssf.corridors(fit, (9.3e3, 10e3), (10.9e3, 10e3), 3, within=500, altered_targets=closed, n_walkers=2000)
    for scenario, has_gap in (("observed", True), ("altered", False)):
        truth = arrivals(rows(fit, "beta")["estimate"].to_numpy(), has_gap, np.random.default_rng(1))
        assert result["probability"].sel(scenario=scenario) == pytest.approx(truth, abs=6 * (truth / 1300) ** 0.5)
    assert (result["upper"] - result["probability"] >= 1.96 * result["error"]).all()
    on_the_wall = result["use"].sel(scenario="observed").sel(x=10e3, method="nearest")
    assert abs(on_the_wall.idxmax() - 10.9e3) < 400 and result["probability"].sel(scenario="change") < -0.02
    ssf.write_report(fit, tmp_path / "report.html", corridor=result)
    assert "2,000 walkers released at 9300,10000" in (tmp_path / "report.html").read_text()
    with pytest.raises(ssf.InputError, match="km from the track"):
        ssf.corridors(fit, (9e6, 0), (0, 0))
    with pytest.raises(ssf.InputError, match="No step could cross 'wall'"):
        ssf.Model(
            "cross_wall", ssf.make_choices(choices.steps, targets={"wall": shapely.LineString([(0, 9e5), (1, 9e5)])})
        )
