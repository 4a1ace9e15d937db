"""Rasters that change with time."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

import bayes_ssf as ssf
from bayes_ssf.data.landscape import rasters
from tests.helpers import MOVEMENT, ORIGIN, TRUTH, UTM, fixes, write_raster

LEFT, TOP = ORIGIN[0] - 20_000, ORIGIN[1] + 20_000
DAYS = pd.date_range("2021-03-05", periods=4, freq="2D")
# A layer's cells all hold ten times its number.
LEVELS = np.arange(4, dtype="float32")[:, None, None] * np.full((4, 4), 10, "float32")
EXTENT = (LEFT, TOP - 40_000, LEFT + 40_000, TOP)


@pytest.fixture(scope="module")
def timed():
    """Hourly, from a day before the first layer until three days after the last."""
    table = fixes(240)
    return ssf.make_steps(ssf.read_track(table.assign(time=pd.date_range("2021-03-04", periods=242, freq="h")), UTM))


def days_in(steps):
    return ((steps.table["start_time"] - DAYS[0].tz_localize("UTC")) / pd.Timedelta(days=1)).to_numpy()


def latest(steps):
    days = days_in(steps)
    return np.where((days >= 0) & (days < 8), days // 2 * 10, np.nan)


def write_layers(folder, names):
    for name, values in zip(names, LEVELS, strict=False):
        (folder / name).parent.mkdir(exist_ok=True)
        write_raster(folder / name, values, LEFT, TOP, 10_000)


def choose(steps, raster):
    return ssf.make_choices(steps, {"r": raster}, n_controls=7)


def cube():
    centres = 5000 + 10_000.0 * np.arange(4)
    return xr.DataArray(LEVELS, {"time": DAYS, "y": TOP - centres, "x": LEFT + centres}, name="v")


@pytest.mark.parametrize(
    "form", ["n_%Y-%m-%d.tif", "v2_%Y%m%d_20230101.tif", "MOD13Q1.A%Y%j.h18v04.061.2023081033432.tif", "%Y_%m_%d/n.tif"]
)
def test_dates_from_names(timed, tmp_path, form):
    write_layers(tmp_path, DAYS.strftime(form))
    (tmp_path / "n_2021-03-05.tif.aux.xml").write_text("<PAMDataset/>")
    with pytest.warns(ssf.SSFWarning, match="has no layer"):
        choices = choose(timed, tmp_path / ("*/*" if "/" in form else "*"))
    for name in ("r", "r_start"):
        np.testing.assert_array_equal(choices.values[name][:, 0], latest(timed))
    assert choices.record.dropped["steps_without_layer"] == np.isnan(latest(timed)).sum()
    assert "steps_off_raster" not in choices.record.dropped


def test_other_sources_of_layers_and_dates(timed, tmp_path):
    names = ["d.tif", "b.tif", "a.tif", "c.tif"]
    write_layers(tmp_path, names)
    pd.DataFrame({"file": names, "date": DAYS}).to_csv(tmp_path / "dates.csv", index=False)
    cube()[::-1].to_netcdf(tmp_path / "all.nc")
    marked = cube()
    for axis in "xy":
        marked[axis].attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
    marked.to_netcdf(tmp_path / "cf.nc")
    cube()[:3].to_netcdf(tmp_path / "part1.nc")
    cube()[3:].to_netcdf(tmp_path / "part2.nc")
    for raster in [
        ssf.Raster(tmp_path / "*.tif", dates=tmp_path / "dates.csv"),
        ssf.Raster([tmp_path / name for name in names], dates=DAYS),
        {day: tmp_path / name for day, name in zip(DAYS, names, strict=True)},
        ssf.Raster(LEVELS, extent=EXTENT, dates=DAYS),
        cube().transpose("x", "time", "y"),
        tmp_path / "all.nc",
        tmp_path / "cf.nc",
        tmp_path / "part*.nc",
    ]:
        np.testing.assert_array_equal(choose(timed, raster).values["r"][:, 0], latest(timed))
    assert (choose(timed, ssf.Raster(tmp_path / "all.nc", band=2)).values["r"][:, 0] == 20).all()


def test_layers_may_lie_on_different_grids(timed, tmp_path):
    write_layers(tmp_path, DAYS.strftime("%Y%m%d.tif"))
    write_raster(tmp_path / "20210307.tif", np.float32([[99, 10]]), -110, 55, 2.5, crs="EPSG:4326")
    np.testing.assert_array_equal(choose(timed, tmp_path / "*.tif").values["r"][:, 0], latest(timed))


def test_layers_must_agree_on_their_classes(timed):
    def named(meanings):
        return cube()[0].assign_attrs(flag_values=[0, 1], flag_meanings=meanings)

    with pytest.raises(ssf.InputError, match="Class 0 is 'snow' in the layer of 2021-03-07, and 'bare' in another"):
        choose(timed, {DAYS[0]: named("bare snow"), DAYS[1]: named("snow bare")})


def test_nearest_and_linear(timed):
    days = days_in(timed)
    nearest = np.where(np.abs(days - 3) <= 4, np.clip(np.ceil(days / 2 - 0.5), 0, 3) * 10, np.nan)
    linear = np.interp(days, [0, 6], [0, 30], np.nan, np.nan)
    for between, expected in (("nearest", nearest), ("linear", linear)):
        np.testing.assert_allclose(choose(timed, ssf.Raster(cube(), between=between)).values["r"][:, 0], expected, 1e-6)


def test_a_gap_between_layers_is_warned_of_or_left_out(timed):
    days = days_in(timed)
    with pytest.warns(ssf.SSFWarning, match=f"has gaps.*: {((days > 4) & (days < 6)).sum()}"):
        choose(timed, cube()[[0, 1, 3]])
    values = choose(timed, ssf.Raster(cube()[[0, 1, 3]], max_age="60h")).values["r"][:, 0]
    np.testing.assert_array_equal(np.isnan(values), (days < 0) | ((days > 4.5) & (days < 6)) | (days > 8.5))


def test_a_layer_that_no_step_needs_is_never_read(timed, tmp_path):
    write_layers(tmp_path, DAYS.strftime("%Y%m%d.tif"))
    (tmp_path / "20220101.tif").write_text("not a raster")
    assert np.nanmax(choose(timed, tmp_path / "*.tif").values["r"]) == 30


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["a_20210305.tif", "b_20210305.tif", "a_20210307.tif"], {}, "have the same date, 2021-03-05"),
        (["20210305.tif", "20210307.tif", "mean.tif"], {}, "mean.tif: its name has no date"),
        (["05-03-2021.tif", "05-03-2022.tif"], {}, "its name has no date"),
        (["20210305.tif"], {}, "two layers or more"),
        ([], {}, "no raster file matches"),
        (["2019.tif", "2018.tif"], {}, "no layer for any step. Its layers run from 2018-01-01 to 2019-01-01"),
        (["2021-03.tif", "2021-04.tif"], {"between": "linear", "categorical": True}, "cannot be interpolated"),
        (["a.tif", "b.tif"], {"dates": ["2021-03-05"]}, "1 dates for 2 layers"),
    ],
)
def test_faults_are_named(timed, tmp_path, names, options, message):
    write_layers(tmp_path, names)
    with pytest.raises(ssf.InputError, match=message):
        choose(timed, ssf.Raster(tmp_path / "*.tif", **options))


def test_what_a_changing_raster_cannot_do(timed):
    with pytest.raises(ssf.InputError, match="these steps have no times"):
        choose(ssf.make_steps(ssf.read_track(fixes(20).drop(columns="time"), UTM)), cube())
    with pytest.raises(ssf.InputError, match="a target cannot move"):
        ssf.make_choices(timed, {"r": cube()}, {"t": ssf.NearestCell("r", 10)})


@pytest.fixture(scope="module")
def redrawn(tmp_path_factory):
    """A habitat that is drawn afresh every ten days, a track that selects it, and its fit."""
    folder = tmp_path_factory.mktemp("layers")
    values = np.random.default_rng(0).normal(size=(8, 40, 40)).astype("float32")
    for day, layer in zip(pd.date_range("2021-03-05", periods=8, freq="10D"), values, strict=True):
        write_raster(folder / f"{day:%Y-%m-%d}.tif", layer, LEFT, TOP, 150)
    layers = {"food": folder / "*.tif"}
    truth = {"selection": {"food": [0, 1]}, "switching": {"food": [[0, -1], [0, 0]]}}
    track = ssf.simulate_track(1200, rasters=layers, seed=1, **TRUTH | truth)
    return folder, values, track, fit_food(track, layers)


def fit_food(track, layers):
    choices = ssf.make_choices(ssf.make_steps(track), layers, n_controls=88)
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + food", choices, transition_formula="food"), seed=1, n_starts=3)


def test_each_step_reads_the_layer_of_its_date(redrawn):
    _, values, _, fit = redrawn
    table = fit.model.choices.steps.table
    layer = (table["start_time"] - pd.Timestamp("2021-03-05", tz="UTC")).dt.days // 10
    cells = layer, ((TOP - table["y_end"]) // 150).astype(int), ((table["x_end"] - LEFT) // 150).astype(int)
    np.testing.assert_array_equal(fit.model.choices.values["food"][:, 0], values[cells])


def test_a_fit_simulates_decodes_and_draws_after_saving(redrawn, tmp_path):
    folder, _, track, fit = redrawn
    ssf.save(fit, tmp_path / "fit.nc")
    hidden = folder.rename(folder.with_name("hidden"))
    try:
        loaded = ssf.load(tmp_path / "fit.nc")
        np.testing.assert_allclose(ssf.decode(loaded, track)["probability"], ssf.decode(fit)["probability"], atol=1e-4)
        assert ssf.plot_track(loaded).figure.axes[-1].get_ylabel() == "food on 2021-03-30"
    finally:
        hidden.rename(folder)
    pd.testing.assert_frame_equal(*(ssf.simulate_from_fit(each, 20, seed=2).fixes for each in (loaded, fit)))


def test_a_simulation_stops_where_the_layers_do():
    with pytest.raises(ssf.InputError, match="no layer for 2021-03-13: they run from 2021-03-05 to 2021-03-11"):
        ssf.simulate_track(20, mean_step=100, rasters={"r": cube()}, interval="1d")


def test_a_map_for_a_date_follows_that_dates_layer(redrawn, run, tmp_path):
    _, values, _, fit = redrawn
    size = {"extent": (LEFT, TOP - 6000, LEFT + 6000, TOP), "cell_size": 150, "n_draws": 5, "n_steps": 60}

    def likeness(use):
        return np.array([np.corrcoef(use.sel(state=2).to_numpy().ravel(), each.ravel())[0, 1] for each in values])

    dated = ssf.utilisation(fit, date="2021-05-05", **size)
    assert likeness(dated["use"]).argmax() == 6 and dated.attrs["date"] == "2021-05-05"
    throughout = likeness(ssf.utilisation(fit, **size)["use"])
    assert throughout[:5].mean() > throughout[6:].mean() and throughout[6] < likeness(dated["use"])[6] / 2
    ssf.save(fit, tmp_path / "fit.nc")
    code, printed = run("map", tmp_path, "--date", "2022-01-01")
    assert code == 1 and "no layer for 2022-01-01" in printed


def test_layers_given_as_an_array_are_saved_whole(timed, tmp_path):
    noisy = cube() + np.random.default_rng(0).normal(size=(4, 4, 4))
    ssf.save(ssf.fit_em(ssf.Model(MOVEMENT, choose(timed, noisy), 1)), tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path / "fit.nc").model.choices.landscape.rasters["r"]
    np.testing.assert_array_equal(choose(timed, loaded).values["r"], choose(timed, noisy).values["r"])


def test_a_large_layer_that_has_changed_is_noticed(timed, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_SMALL_CELLS", 0)
    write_layers(tmp_path, DAYS.strftime("%Y%m%d.tif"))
    ssf.save(ssf.fit_em(ssf.Model(MOVEMENT, choose(timed, tmp_path / "*.tif"), 1)), tmp_path / "fit.nc")
    write_layers(tmp_path, ["20210309.tif"])
    with pytest.raises(ssf.InputError, match=r"20210309\.tif: this raster has changed"):
        ssf.decode(ssf.load(tmp_path / "fit.nc"), timed)


def roe_deer(folder):
    tracks = []
    for deer in pd.read_csv(folder / "deployments.csv").itertuples():
        raw = pd.read_csv(folder / f"{deer.collar}.csv", sep=";", usecols=[2, 3, 9, 10], encoding="latin1")
        date, time, lat, lon = (raw[name] for name in raw)
        times = pd.to_datetime(date.str[:6] + date.str[-2:] + time, format="%d/%m/%y%H:%M:%S")
        track = pd.DataFrame({"animal": deer.animal, "time": times, "lon": lon, "lat": lat})
        tracks.append(track[times.between(deer.start, deer.end)].dropna())
    return pd.concat(tracks)


def test_the_roe_deer_read_their_weekly_ndvi(data, run, tmp_path):
    roe_deer(data / "roe").to_csv(tmp_path / "roe.csv", index=False)
    options = ["--raster", f"ndvi={data}/roe/ndvi/*.tif", "--formula", f"{MOVEMENT} + scale(ndvi)", "--method", "em"]
    code, printed = run(
        "fit", tmp_path / "roe.csv", *options, "--n-controls", 12, "--states", 1, "--no-report", "--out", tmp_path
    )
    assert code == 0 and "209 layers" in printed
    choices = ssf.load(tmp_path).model.choices
    table = choices.steps.table
    to_lonlat = Transformer.from_crs(choices.steps.crs, 4326, always_xy=True).transform
    paths = sorted((data / "roe/ndvi").glob("*.tif"))
    weeks = (table["start_time"] - pd.Timestamp("2005-01-03", tz="UTC")).dt.days // 7
    for week, steps in table.groupby(weeks):
        with rasterio.open(paths[week]) as file:
            for name, end in (("ndvi", "end"), ("ndvi_start", "start")):
                points = zip(*to_lonlat(steps[f"x_{end}"], steps[f"y_{end}"]), strict=True)
                expected = np.ma.concatenate(list(file.sample(points, masked=True))).astype(float).filled(np.nan)
                np.testing.assert_array_equal(choices.values[name][steps.index, 0], expected)
