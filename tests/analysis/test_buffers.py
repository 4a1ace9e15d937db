"""Habitat that is averaged round a place."""

import numpy as np
import pytest
from pyproj import Geod

import bayes_ssf as ssf
from tests.animals import SIDE, gamma, layer, on_earth, patches, steps_of, wander
from tests.helpers import MOVEMENT, write_raster

FOREST = patches()


@pytest.mark.parametrize("categorical", [False, True])
def test_a_buffer_is_the_mean_of_the_cells_within_it(categorical, tmp_path):
    steps = steps_of(wander(100, 1, habitat=FOREST))
    choices = ssf.make_choices(steps, {"forest": layer(FOREST, buffer=450, categorical=categorical)}, n_controls=8)
    ssf.save(ssf.fit_map(ssf.Model(f"{MOVEMENT} + forest", choices, 1), seed=1), tmp_path / "fit.nc")
    again = ssf.load(tmp_path).model.for_simulated(steps, choices.scheme).choices.values["forest"]
    row, column = np.indices(FOREST.shape)
    ends = zip((SIDE - steps.table["y_end"]) // 200, steps.table["x_end"] // 200, strict=True)
    expected = [FOREST[np.hypot(row - i, column - j) * 200 <= 450].mean() for i, j in ends]
    np.testing.assert_allclose((again.share([1]) if categorical else again)[:, 0], expected, atol=1e-6)


@pytest.mark.usefixtures("quick")
def test_the_command_compares_radii(run, tmp_path):
    from scipy.ndimage import convolve

    disc = np.hypot(*np.indices((5, 5)) - 2) <= 2.25
    table = wander(
        1500, 1, gamma([300, 600]), habitat=convolve(FOREST, disc / disc.sum()), selection=lambda state, t: 5
    )
    table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6).to_csv(tmp_path / "collar.csv")
    write_raster(tmp_path / "forest.tif", FOREST.astype("float32"), 5e5, 5e6 + SIDE, 200)
    options = [
        "--raster",
        f"forest={tmp_path / 'forest.tif'}",
        "--buffer",
        "forest=200,450,1200",
        "--states",
        1,
        "--method",
        "em",
    ]
    _, printed = run(
        "fit", tmp_path / "collar.csv", *options, "--formula", f"{MOVEMENT} + forest", "--no-report", "--out", tmp_path
    )
    assert "The buffer of forest is 450 m" in printed


def test_a_buffer_is_a_disc_at_the_track_on_a_raster_of_degrees():
    """The raster runs from the equator to 62 N. Its value is the square of the metres east of the track."""
    table = on_earth(wander(30, 1, gamma([1, 1])), 10.0005, 60.0005)
    east = (np.arange(61) - 30) * 0.001 * Geod(ellps="WGS84").inv(10, 60, 11, 60)[2]
    raster = ssf.Raster(np.tile(east**2, (62_000, 1)), extent=(9.97, 0, 10.031, 62), crs="EPSG:4326", buffer=1000)
    choices = ssf.make_choices(ssf.make_steps(ssf.read_track(table)), {"east": raster}, n_controls=7)
    assert choices.values["east"][0, 0] == pytest.approx(1000**2 / 4, rel=0.05)
