import numpy as np
import pytest
import rasterio
from scipy.signal import fftconvolve

import bayes_ssf as ssf
from tests.helpers import UTM, estimates, habitat, rows

FOREST = (np.random.Generator(np.random.PCG64(3)).random((6, 6)) < 0.4) * 1.0  # the same under every test seed
ROAD = np.where(np.arange(6) == 2, 1.0, FOREST)


def layer(values):
    return {"forest": ssf.Raster(values, extent=(500_000, 5_000_000, 500_600, 5_000_600), crs=UTM)}


def exact_use(fit, forest, fine=15, shift=0):
    """The stationary distribution over state and position, by iterating the transition on a fine grid."""
    n, beta = 6 * fine, estimates(fit, "beta").reshape(2, 3) + shift * np.eye(3)[2]
    offsets = (np.arange(-n + 1, n)[:, None] + (np.arange(4) + 0.5) / 4 - 0.5).ravel() * 100 / fine
    r = np.hypot(*np.meshgrid(offsets, offsets))
    kernels = [
        (r ** (b[0] - 1) * np.exp(-b[1] * r)).reshape(2 * n - 1, 4, 2 * n - 1, 4).mean(axis=(1, 3)) for b in beta
    ]
    weights = [np.exp(b[2] * np.kron(forest, np.ones((fine, fine)))) for b in beta]
    totals = [fftconvolve(w, kernel, "same") for w, kernel in zip(weights, kernels, strict=True)]
    use = np.ones((2, n, n))
    for _ in range(150):
        entering = np.einsum("ij,iyx->jyx", estimates(fit, "transition").reshape(2, 2), use)
        use = np.array([weights[k] * fftconvolve(entering[k] / totals[k], kernels[k], "same") for k in range(2)])
    use = use.reshape(2, 6, fine, 6, fine).sum(axis=(2, 4))
    return use / use.sum(axis=(1, 2), keepdims=True)


def fitted(n_animals):
    movement = {"mean_step": [40, 200], "gamma_shape": [3, 4], "transition": [[0.8, 0.2], [0.3, 0.7]]}
    track = ssf.simulate_track(
        300, n_animals=n_animals, rasters=layer(FOREST), selection={"forest": [1, -1]}, seed=1, **movement
    )
    choices = ssf.make_choices(ssf.make_steps(track), layer(FOREST))
    return ssf.fit_map(ssf.Model("log(step) + I(-step) + forest", choices), seed=1, n_starts=4)


@pytest.fixture(scope="module")
def fit():
    return fitted(10)


@pytest.fixture(scope="module")
def use(fit):
    return ssf.utilisation(fit, layer(ROAD), n_steps=500)


def test_the_map_is_the_exact_stationary_distribution(fit, use):
    before, after = exact_use(fit, FOREST), exact_use(fit, ROAD)
    assert np.abs(after - before).sum(axis=(1, 2)).min() > 0.1
    for name, expected in (("use", before), ("altered", after), ("change", after - before)):
        assert np.abs(use[name] - expected).sum(("y", "x")).max() < 0.04
    assert use["drift"].max() < 0.03 and use["outside"].max() == 0


def test_the_simulation_error_is_the_spread_between_seeds(fit, use):
    other = ssf.utilisation(fit, n_steps=500, seed=5)
    ratio = np.sqrt(((other["use"] - use["use"]) ** 2).mean() / 2 / (use["use_error"] ** 2).mean())
    assert 0.7 < ratio < 1.4


def test_the_maps_sd_is_that_of_the_parameters():
    """Nearly all of it comes from the selection of forest. A short track lifts it above the walkers' noise."""
    use = ssf.utilisation(fit := fitted(2), n_draws=60, n_steps=900)
    sd = rows(fit, "beta")["sd"].to_numpy().reshape(2, 3)[:, 2]
    moved = [exact_use(fit, FOREST, shift=np.diag(sd)[k][:, None]) - exact_use(fit, FOREST) for k in range(2)]
    assert np.sqrt((use["use_sd"] ** 2).sum() / np.square(moved).sum()) == pytest.approx(1, abs=0.35)


def test_geotiff(use, tmp_path):
    ssf.write_geotiff(use, tmp_path / "use.tif")
    with rasterio.open(tmp_path / "use.tif") as file:
        assert file.crs == UTM and tuple(file.bounds) == (500_000, 5_000_000, 500_600, 5_000_600)
        np.testing.assert_array_equal(
            file.read(file.descriptions.index("change_state_2") + 1), use["change"].sel(state=2)
        )


def test_walkers_that_have_not_settled_are_reported(mle):
    with pytest.warns(ssf.SSFWarning, match="still spreading"):
        ssf.utilisation(mle, n_steps=400, n_draws=10, extent=(-30_000, -30_000, 30_000, 30_000), cell_size=4000)


def test_an_alteration_with_an_unseen_class_is_refused(habitat_post):
    cover = habitat()["cover"]
    cover.source[:, 20], cover.names[3] = 3, "road"
    with pytest.raises(ssf.InputError, match="category 'road'"):
        ssf.utilisation(habitat_post, {"cover": cover})
    with pytest.raises(ssf.InputError, match="no raster 'roads'"):
        ssf.utilisation(habitat_post, {"roads": cover})
