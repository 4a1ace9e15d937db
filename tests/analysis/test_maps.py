import numpy as np
import pytest
import rasterio

import bayes_ssf as ssf
from bayes_ssf.analysis.space.frame import split_spread
from tests.helpers import UTM, habitat
from tests.small_map import FOREST, ROAD, exact_use, fitted, layer


@pytest.fixture(scope="module")
def fit():
    """The same under every test seed, so that only the walkers are random."""
    return fitted(5, np.random.Generator(np.random.PCG64(1)))


@pytest.fixture(scope="module")
def use(fit):
    return ssf.utilisation(fit, layer(ROAD), n_draws=20, n_steps=300)


def test_the_map_is_the_exact_stationary_distribution(fit, use):
    before, after = exact_use(fit, FOREST), exact_use(fit, ROAD)
    assert np.abs(after - before).sum(axis=(1, 2)).min() > 0.1
    for name, expected in (("use", before), ("altered", after), ("change", after - before)):
        assert np.abs(use[name] - expected).sum(("y", "x")).max() < 0.1
    assert use["drift"].max() < 0.1 and use["outside"].max() == 0


def test_the_posteriors_spread_is_told_from_the_simulations_noise():
    rng, n_draws = np.random.default_rng(0), 20_000
    found = split_spread("use", rng.normal(5, 2, (n_draws, 1)) + rng.normal(0, 1, (n_draws, 2)))
    assert list(found.values()) == pytest.approx([5, 2, (2 * n_draws) ** -0.5], rel=0.04)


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
