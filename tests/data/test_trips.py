import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.helpers import fixes


def forager(n_trips=6):
    """Loops of 60 steps of about 500 m, with 150 fixes at the colony between them."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(n_trips):
        heading = rng.uniform(0, 6.3) + np.linspace(0, 2 * np.pi, 60, endpoint=False) + rng.normal(0, 0.2, 60)
        loop = np.cumsum(rng.gamma(8, 62, 60) * np.exp(1j * heading))
        parts += [np.zeros(150), loop - loop[-1] * np.arange(1, 61) / 60]
    true = np.concatenate(parts)
    place = true + rng.normal(0, 8, (len(true), 2)) @ [1, 1j]
    time = pd.date_range("2021-01-01", periods=len(true), freq="5min")
    return pd.DataFrame({"time": time, "x": place.real, "y": place.imag, "out": np.abs(place)})


@pytest.mark.parametrize("logged_at_home", [True, False])
def test_trips_are_noticed_and_the_advice_fits_them_alone(logged_at_home, run, tmp_path):
    table = forager()
    table = table if logged_at_home else table[table["out"].rolling(3, 1, center=True).max() > 200]
    [caution] = ssf.make_steps(ssf.read_track(table, "metres")).record.cautions
    assert caution.code == "central_place" and caution.retry == {"trips": 200}
    steps = ssf.make_steps(track := ssf.read_track(table, "metres", **caution.retry))
    assert track.extras["out"].min() > 150  # the colony's place is estimated, from fixes with an error of 8 m
    assert (track.extras["out"] > 250).sum() == (table["out"] > 250).sum()
    assert steps.n_segments == 6 and not steps.record.cautions
    table.to_csv(tmp_path / "bird.csv")
    options = ["--crs", "metres", "--trips", 200, "--states", 1, "--method", "em", "--no-report", "--out", tmp_path]
    assert run("fit", tmp_path / "bird.csv", *options)[0] == 0
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("parameter")
    assert summary["estimate"]["mean_step"] == pytest.approx(steps.table["length"].mean(), rel=0.01)


def test_an_animal_that_wanders_makes_no_trips():
    assert "central_place" not in [each.code for each in ssf.make_steps(ssf.read_track(fixes(2000))).record.cautions]


def test_a_radius_that_leaves_nothing_is_refused():
    with pytest.raises(ssf.InputError, match="No fix lies more than 90000 m"):
        ssf.read_track(forager(), "metres", trips=90_000)
