"""What must not change a map, a forecast or a corridor, and what must."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ssf as ssf
from tests.animals import SIDE, gamma, homebody, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, UTM, write_raster

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

LEFT, BOTTOM = 500_000, 5_000_000
SMALL = {"n_draws": 2, "n_walkers": 8, "n_steps": 20}
COVER = np.random.default_rng(0).choice([1, 2, 3, 9], (100, 100), p=[0.4, 0.3, 0.25, 0.05]).astype("uint8")


def named_file(path, values, left=LEFT, top=BOTTOM + SIDE):
    write_raster(path, values, left, top, 200)
    names = "".join(f"<Category>{name}</Category>" for name in ("", "pine", "oak", "bog"))
    about = f'<PAMDataset><PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand></PAMDataset>'
    path.with_name(f"{path.name}.aux.xml").write_text(about)
    return path


@pytest.fixture(scope="module")
def on_cover():
    table = wander(300, 1, gamma([300, 300]), habitat=np.where(COVER == 9, -30.0, COVER == 3), selection=lambda *_: 1)
    return ssf.make_steps(ssf.read_track(table.assign(x=table["x"] + LEFT, y=table["y"] + BOTTOM), UTM))


@pytest.mark.parametrize(
    "reading",
    [
        {"categorical": False, "nodata": 9},
        {"names": "1+2:wood", "nodata": 9},
        {"names": "1+2:wood,9:lake", "at": "along"},
        {"categorical": False, "nodata": 9, "buffer": 450},
    ],
    ids=["nodata", "merged", "along", "buffer"],
)
def test_a_scenario_that_changes_nothing_changes_nothing(on_cover, reading, tmp_path):
    """The fit's own file, or a piece of it, after saving."""
    whole = named_file(tmp_path / "whole.tif", COVER)
    piece = named_file(tmp_path / "piece.tif", COVER[45:55, 48:60], LEFT + 48 * 200, BOTTOM + SIDE - 45 * 200)
    choices = ssf.make_choices(on_cover, {"cover": ssf.Raster(whole, **reading)}, n_controls=20)
    ssf.save(ssf.fit_map(ssf.Model(f"{MOVEMENT} + cover", choices, 1)), tmp_path / "fit.nc")
    fit, start = ssf.load(tmp_path), on_cover.table[["x_end", "y_end"]].to_numpy()
    for file in (whole, piece):
        assert abs(ssf.utilisation(fit, {"cover": file}, **SMALL)["change"]).max() == 0
    assert abs(ssf.forecast(fit, 0.5, altered_rasters={"cover": piece}, n_walkers=8)["change"]).max() == 0
    far = start[np.hypot(*(start - start[0]).T).argmax()]
    ways = ssf.corridors(fit, tuple(start[0]), tuple(far), 0.5, altered_rasters={"cover": whole}, n_walkers=80)
    assert abs(ways["use"].sel(scenario="change")).max() == 0


def test_a_piece_that_is_not_on_the_fits_grid_is_refused(on_cover, tmp_path):
    choices = ssf.make_choices(on_cover, {"cover": write_raster(tmp_path / "a.tif", COVER, LEFT, BOTTOM + SIDE, 200)})
    fit = ssf.fit_map(ssf.Model(f"{MOVEMENT} + cover", choices, 1))
    piece = write_raster(tmp_path / "b.tif", COVER[:10, :10], LEFT + 9050, BOTTOM + 11_050, 150)
    with pytest.raises(ssf.InputError, match="would act as a wall"):
        ssf.utilisation(fit, {"cover": piece}, **SMALL)


def pinned(terms, choices, **priors):
    known = {"mean_step": ssf.LogNormal(median=200, sigma=1e-3), "gamma_shape": ssf.LogNormal(median=3, sigma=1e-3)}
    known |= {name: ssf.Normal(value, 1e-3) for name, value in {"cos(turn)": 0, **priors}.items()}
    return ssf.fit_map(ssf.Model(f"{MOVEMENT} + {terms}", choices, 1, priors=known))


def test_two_sources_give_the_mean_of_each_with_memory_too():
    choices = ssf.make_choices(steps_of(homebody(100, 1)), memory=ssf.Memory(150, "14d", "5d"), n_controls=33)
    fit, sources = pinned("familiarity", choices, familiarity=1.5), [(7500, 10_000), (12_500, 10_000)]

    def arriving(*places):
        found = ssf.corridors(fit, shapely.MultiPoint(places), (10_000, 10_000), 5, within=1800, n_walkers=400)
        return found["probability"].item()

    # Each has an error of at most 0.025.
    assert arriving(*sources) == pytest.approx(np.mean([arriving(each) for each in sources]), abs=0.17)


@pytest.mark.parametrize("within", [None, 300])
@pytest.mark.parametrize("is_point", [False, True])
def test_nobody_arrives_in_a_reserve_that_none_can_enter(is_point, within):
    reserve = shapely.box(10_300, 9950, 10_400, 10_050)
    steps = steps_of(*(wander(20, a, gamma([200, 200]), animal=f"a{a}") for a in range(10)))  # each starts beside it
    choices = ssf.make_choices(steps, targets={"fence": reserve.boundary})
    fit, goal = pinned("cross_fence", choices, cross_fence=-40), reserve.centroid if is_point else reserve
    found = ssf.corridors(fit, (9900, 10_000), goal, 2, within=within, altered_targets={"fence": None}, n_walkers=200)
    assert found["probability"].sel(scenario="observed") == 0 and found["probability"].sel(scenario="altered") > 0.05


@pytest.fixture(scope="module")
def by_season():
    """From 13 January: a week of long steps, and then steps a tenth as long until the track ends on 31 January."""
    table = wander(19 * 24 - 3, 1, lambda rng, _, t: rng.gamma(3, (300 if t < 168 else 30) / 3), (0, 0))
    track = ssf.read_track(table, "metres", seasons={"roaming": "02-01", "winter": "01-20"})
    return ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(ssf.make_steps(track), n_controls=88), 1, by="season"))


def test_the_season_is_read_from_the_calendar(by_season, tmp_path):
    ssf.save(by_season, tmp_path / "fit.nc")
    fit = ssf.load(tmp_path)
    # The 95% area of a day of steps of 300 m is about 17 km2, and that of steps of 30 m a hundredth of it.
    assert 8 < ssf.forecast(fit, 1, n_walkers=200)["area_km2"].sel(level=0.95) < 35
    simulated = ssf.make_steps(ssf.simulate_from_fit(fit, 600, seed=1))
    late = simulated.table["start_time"] >= pd.Timestamp("2020-02-01", tz="UTC")
    assert set(simulated.extras["season"][late]) == {"roaming"} and simulated.table["length"][late].mean() > 200
    summer, spring, winter = (
        ssf.utilisation(fit, date=f"2020-{day}", **SMALL)["use"] for day in ("07-01", "04-01", "01-25")
    )
    assert (spring == summer).all() and abs(spring - winter).sum() > 0.5


@settings(max_examples=2)
@given(apart=st.sampled_from([30e3, 150e3]), name=st.sampled_from(["zz", "b: change", "=b"]))
def test_neither_where_another_animal_lives_nor_its_name_changes_a_forecast(apart, name):
    def forecast(apart, name):
        other = wander(100, 2, gamma([20, 20]), animal=name)
        steps = steps_of(
            wander(100, 1, gamma([20, 20]), animal="1"), other.assign(x=other["x"] + apart, y=other["y"] + apart)
        )
        fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=33), 1), seed=1)
        return ssf.forecast(fit, 1, n_walkers=80).sel(animal="1")

    near, far = forecast(2e3, "b"), forecast(apart, name)
    np.testing.assert_allclose(far["area_km2"], near["area_km2"], rtol=0.02)
    assert far["use"].sum() == pytest.approx(1, abs=0.02)


def test_a_forecast_that_cannot_start_at_the_tracks_end_says_so():
    table = wander(400, 1, gamma([100, 100]))
    table.loc[300:, "x"] += 30_000
    choices = ssf.make_choices(steps_of(table), {"forest": layer(patches())}, n_controls=20)
    with pytest.warns(ssf.SSFWarning, match=r"starts 4\.2 days before its track ends, and (2|3)\d,\d+ m from"):
        ssf.forecast(ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices, 1)), 1, n_walkers=8)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (ssf.forecast, {"n_walkers": 10**6}, "up to [\\d,]+ walkers"),
        (ssf.forecast, {"cell_size": 1e9}, "must be under"),
        (ssf.utilisation, {"cell_size": 1e9}, "must be at most"),
        (ssf.utilisation, {"n_steps": 10**9}, "up to 100,000,000 steps"),
        (ssf.utilisation, {"n_walkers": 10**5}, "up to 5,000 walkers"),
        (ssf.simulate_from_fit, {"n_steps": 10**9}, "from 1 to 5,000,000"),
    ],
)
def test_a_size_beyond_reason_is_refused_at_once(mle, function, options, message):
    with pytest.raises(ssf.InputError, match=message):
        function(mle, **options)
