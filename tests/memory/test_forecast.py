import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.special import i0, i1

import bayes_ssf as ssf
from tests.animals import blurred, gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, estimates

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def test_the_areas_are_those_of_a_random_walk_with_a_known_spread():
    """Priors pin the walk, so only the walkers' own noise is left: about 1% of an area."""
    table, rng = wander(100, 1, gamma([200, 200]), (1e-9, 1e-9)), np.random.default_rng(0)
    pinned = {name: ssf.LogNormal(median=value, sigma=1e-3) for name, value in (("mean_step", 200), ("gamma_shape", 3))}
    choices = ssf.make_choices(steps_of(table), n_controls=33)
    fit = ssf.fit_map(ssf.Model(MOVEMENT, choices, 1, priors=pinned | {"cos(turn)": ssf.Normal(0, 1e-3)}))
    result = ssf.forecast(fit, 0.5, n_walkers=12_000)
    moves = rng.gamma(3, 200 / 3, (100_000, 12)) * np.exp(2j * np.pi * rng.random((100_000, 12)))
    expected = np.pi * (np.quantile(np.abs(moves.cumsum(axis=1)), [0.5, 0.95]) / 1000) ** 2
    np.testing.assert_allclose(result["area_km2"][0], expected, rtol=0.06)
    assert 0.99 < result["use"][0].sum() <= 1.001


def test_a_forecast_that_does_worse_than_the_earlier_fixes_says_so():
    """The fixes are scattered round one place, and the model's walkers leave it."""
    table = blurred(wander(800, 1).assign(x=0.0, y=0.0), 200)
    plain = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table), n_controls=33), 1))
    with pytest.warns(ssf.SSFWarning, match="kernel density of the earlier fixes did better.*add familiarity"):
        ssf.forecast(plain, 8)


def test_a_clear_cut_loses_use_and_no_change_changes_nothing(home_fit):
    """Every second column of cells is cut, so that the animal meets the cut wherever it is."""
    cut = patches()
    cut[:, ::2] = 0
    result = ssf.forecast(home_fit, 4, altered_rasters={"forest": layer(cut)}, n_walkers=400, cell_size=100)
    assert result["change"].where(result["x"] // 200 % 2 == 0).sum() < 0
    assert (result["change_lower"] <= result["change_upper"]).all() and result["change_error"].max() > 0
    same = ssf.forecast(home_fit, 3, altered_rasters={"forest": layer(patches())}, n_walkers=20)
    assert abs(same["change"]).max() == 0


def test_the_command_writes_a_band_for_each_animal(run, tmp_path):
    tables = [
        wander(150, a, animal=name).assign(x=lambda t, a=a: t["x"] + 9000 * a) for a, name in enumerate(["=Ada", "<b>"])
    ]
    ssf.write_results(
        ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(*tables))), seed=1), tmp_path, report=False
    )
    assert run("forecast", tmp_path, "--days", 2, "--walkers", 60)[0] == 0
    areas = pd.read_csv(tmp_path / "forecast.csv")
    assert list(areas) == ["animal", "level", "area_km2"] and list(areas["animal"]) == ["<b>"] * 2 + ["'=Ada"] * 2
    with rasterio.open(tmp_path / "forecast.tif") as file:
        assert file.descriptions == ("<b>", "=Ada")
        np.testing.assert_allclose(file.read().sum(axis=(1, 2)), 1, atol=0.02)
        assert next(file.sample([tables[0][["x", "y"]].iloc[-1]])).argmax() == 1
    assert run("report", tmp_path)[0] == 0 and "<h2>Forecast" in (page := (tmp_path / "report.html").read_text())
    assert "<td>&lt;b&gt;" in page
    assert "--days must be from one step" in run("forecast", tmp_path, "--days", 0)[1]


def test_a_forecast_past_the_last_layer_is_refused():
    layers = {day: patches(seed=n) for n, day in enumerate(pd.date_range("2020-01-12", periods=4, freq="5D"))}
    choices = ssf.make_choices(steps_of(wander(300, 1, habitat=patches())), {"green": layer(layers)}, n_controls=33)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + green", choices, 1), seed=1)
    with pytest.raises(ssf.InputError, match=r"no layer for 2020-02-01.*fewer `days=`"):
        ssf.forecast(fit, 30)


def test_the_next_fix_follows_from_the_last_place_heading_and_state():
    """The animal rests, and then takes one long step north."""
    table = wander(600, 1, kappa=(-0.5, 2))
    table.loc[599:, ["x", "y"]] = table.loc[598, ["x", "y"]].to_numpy(float) + np.array([[20, 0], [5, 5], [5, 605]])
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table))), seed=1, n_starts=2)
    kappa = estimates(fit, "beta")[[2, 5]]
    north = estimates(fit, "transition")[2:] @ (estimates(fit, "mean_step") * i1(kappa) / i0(kappa))
    use = ssf.forecast(fit, 1 / 24, n_walkers=8000)["use"][0]
    middle = [float((use * use[axis]).sum() / use.sum()) for axis in "xy"]
    # The walkers' own error is 3 m, and that of their twenty draws of the parameters about as much.
    np.testing.assert_allclose(middle - table[["x", "y"]].iloc[-1], [0, north], atol=30)
