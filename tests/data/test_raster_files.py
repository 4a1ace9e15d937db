"""Rasters as GIS programs write them."""

import os
import shutil

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from pyproj import CRS, Transformer

import bayes_ssf as ssf
from bayes_ssf.data.landscape import rasters
from bayes_ssf.data.landscape.adopted_crs import in_true_metres
from tests.helpers import MOVEMENT, ORIGIN, ROOT, UTM, estimates, fixes, write_raster

INPUTS = ROOT / "tests/inputs"
LEFT, TOP = ORIGIN[0] - 20_000, ORIGIN[1] + 20_000
CODES = np.random.default_rng(0).choice([1, 2, 3], (200, 200)).astype("uint8")
NAMES = np.array(["", "Water", "None", "Prés"])


@pytest.fixture(scope="module")
def placed():
    return ssf.make_steps(ssf.read_track(fixes(100), UTM))


@pytest.fixture(scope="module")
def clean():
    return ssf.make_steps(ssf.read_track(INPUTS / "track_clean.csv"))


@pytest.fixture(params=["whole", "in tiles"])
def either_size(request, monkeypatch):
    if request.param == "in tiles":
        monkeypatch.setattr(rasters, "_SMALL_CELLS", 0)


def write(path, values, **options):
    return write_raster(path, values, LEFT, TOP, 200, **options)


def under(steps, values):
    table = steps.table
    return values[((TOP - table["y_end"]) // 200).astype(int), ((table["x_end"] - LEFT) // 200).astype(int)]


def read(steps, raster):
    found = ssf.make_choices(steps, {"r": raster}, n_controls=7).values["r"]
    return found[:, 0] if isinstance(found, np.ndarray) else [found.label(code) for code in found.codes[:, 0, 0]]


def add_table(path, fields, rows, attributes=""):
    """``fields`` are a name, GDAL's type and GDAL's usage."""
    head = "".join(
        f'<FieldDefn index="{i}"><Name>{name}</Name><Type>{kind}</Type><Usage>{usage}</Usage></FieldDefn>'
        for i, (name, kind, usage) in enumerate(fields)
    )
    body = "".join(f'<Row index="{i}">{"".join(f"<F>{f}</F>" for f in row)}</Row>' for i, row in enumerate(rows))
    table = f"<GDALRasterAttributeTable {attributes}>{head}{body}</GDALRasterAttributeTable>"
    text = f'<PAMDataset><PAMRasterBand band="1">{table}</PAMRasterBand></PAMDataset>'
    path.with_name(f"{path.name}.aux.xml").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("name", ["clean", "no_value_column", "oid_first", "inside"])
def test_each_attribute_table_gives_the_clean_ones_fit(clean, name):
    if name == "inside" and tuple(map(int, rasterio.__gdal_version__.split(".")[:2])) < (3, 12):
        pytest.skip("this GDAL cannot read a table inside a GeoTIFF")
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + c", ssf.make_choices(clean, {"c": INPUTS / f"rat_{name}.tif"}), 1))
    assert fit.model.terms[3:] == ["c[Water]", "c[Grass]"]
    np.testing.assert_allclose(estimates(fit, "beta")[3:], [-0.106, -0.254], atol=1e-3)


@pytest.mark.parametrize(
    ("cells", "fields", "row", "attributes"),
    [
        (
            CODES,
            [("Colour", 2, 0), ("Source", 2, 0), ("N", 2, 2), ("V", 0, 5)],
            lambda k: ["#fff", "x", NAMES[k], k],
            "",
        ),
        (CODES, [("OID", 0, 0), ("value", 0, 0), ("cover", 2, 0)], lambda k: [k - 1, k, NAMES[k]], ""),
        (CODES, [("lc", 0, 0), ("cover", 2, 0)], lambda k: [k, NAMES[k]], ""),
        (CODES * 10 + 4, [("Class", 2, 2)], lambda k: [NAMES[k]], 'Row0Min="10" BinSize="10"'),
        (CODES * 10 + 4, [("Hi", 0, 4), ("Lo", 0, 3), ("C", 2, 2)], lambda k: [10 * k + 6, 10 * k, NAMES[k]], ""),
        (CODES / 10, [("Lo", 1, 3), ("Hi", 1, 4), ("C", 2, 2)], lambda k: [k / 10 - 0.05, k / 10 + 0.05, NAMES[k]], ""),
    ],
)
def test_attribute_tables(placed, tmp_path, cells, fields, row, attributes):
    path = add_table(write(tmp_path / "c.tif", cells), fields, map(row, (1, 2, 3)), attributes)
    assert read(placed, path) == list(NAMES[under(placed, CODES)])


def test_tables_inside_an_img_and_in_a_vat_dbf(placed, tmp_path):
    source = add_table(
        write(tmp_path / "a.tif", CODES), [("Class_Names", 2, 2)], NAMES[:, None], 'Row0Min="0" BinSize="1"'
    )
    rasterio.shutil.copy(source, tmp_path / "b.img", driver="HFA")
    (tmp_path / "b.img.aux.xml").unlink(missing_ok=True)
    table = geopandas.GeoDataFrame({"Count": 9, "Value": [3, 1, 2], "Cover": NAMES[[3, 1, 2]]})
    pyogrio.write_dataframe(table, tmp_path / "c.tif.vat.dbf", driver="ESRI Shapefile")
    rasterio.shutil.copy(write(tmp_path / "c.tif", CODES), tmp_path / "d.asc", driver="AAIGrid")
    for suffix in ("dbf", "cpg"):
        shutil.copy(tmp_path / f"c.tif.vat.{suffix}", tmp_path / f"d.asc.vat.{suffix}")
    for name in ("b.img", "c.tif", "d.asc"):
        assert read(placed, tmp_path / name) == list(NAMES[under(placed, CODES)]), name


def test_a_table_that_cannot_be_matched_to_the_cells_is_refused(placed, tmp_path):
    path = add_table(write(tmp_path / "c.tif", CODES), [("Red", 0, 6), ("Class", 2, 2)], [[1, "a"], [2, "b"], [3, "c"]])
    with pytest.raises(ssf.InputError, match="does not say which cell value"):
        read(placed, path)
    assert read(placed, ssf.Raster(path, names=dict(enumerate(NAMES)))) == list(NAMES[under(placed, CODES)])


def test_codes_above_two_to_the_24_stay_distinct(placed, tmp_path, either_size):
    codes = CODES.astype("int32") + 411_000_000
    path = write(tmp_path / "c.tif", codes)
    assert read(placed, ssf.Raster(path, categorical=True)) == list(under(placed, codes).astype(str))
    model = ssf.Model(f"{MOVEMENT} + factor(r)", ssf.make_choices(placed, {"r": path}, n_controls=7), 1)
    assert model.structure.encoder.levels["factor(r)"] == ["411000001", "411000002", "411000003"]


@pytest.mark.parametrize("code", [np.int16(-9999), np.int16(-32768), np.float32(-3.4e38), np.float64(-1.7e308)])
def test_an_undeclared_no_data_code_that_only_controls_meet(placed, tmp_path, either_size, code):
    visited = np.isin(np.arange(40_000).reshape(200, 200), under(placed, np.arange(40_000).reshape(200, 200)))
    path = write(tmp_path / "r.tif", np.where(visited | (CODES > 1), CODES, code))
    with rasterio.open(path, "r+") as file:
        file.scales = [0.0001]
    with pytest.warns(ssf.SSFWarning, match="does not declare it as no-data"):
        choices = ssf.make_choices(placed, {"r": path}, n_controls=20)
    assert np.nanmin(choices.values["r"]) > 0 and choices.record.dropped["controls_off_raster"] > 0


def test_the_user_decides_what_is_no_data(placed, tmp_path):
    deep = write(tmp_path / "deep.tif", CODES - np.int16(10_000))
    np.testing.assert_array_equal(read(placed, ssf.Raster(deep, nodata="none")), under(placed, CODES) - 10_000.0)
    forest = write(tmp_path / "forest.tif", np.uint8([0, 0, 1, 255])[CODES])
    with pytest.warns(ssf.SSFWarning, match="holds 255 near the track, and otherwise 0 to 1"):
        read(placed, forest)
    masked = ssf.Raster(np.ma.masked_equal(CODES, 3), extent=(LEFT, TOP - 40_000, LEFT + 40_000, TOP))
    for raster in (ssf.Raster(forest, nodata=255), masked):
        np.testing.assert_array_equal(np.isnan(read(placed, raster)), under(placed, CODES) == 3)


def test_stale_overviews_are_not_read(placed, tmp_path, either_size):
    path = write(tmp_path / "r.tif", 0 * CODES)
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4])
    with rasterio.open(path, "r+") as file:
        file.write(CODES, 1)
    np.testing.assert_array_equal(read(placed, path), under(placed, CODES))


def test_a_large_raster_that_has_changed_since_the_fit(placed, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_SMALL_CELLS", 0)
    path = write(tmp_path / "r.tif", CODES)
    choices = ssf.make_choices(placed, {"r": path}, n_controls=20)
    ssf.save(ssf.fit_em(ssf.Model(f"{MOVEMENT} + r", choices, 1)), tmp_path / "fit.nc")
    os.utime(path, (0, 0))
    ssf.decode(ssf.load(tmp_path / "fit.nc"), placed)
    for change in (lambda: write(path, CODES.T), lambda: write_raster(path, CODES, LEFT + 200, TOP, 200)):
        change()
        with pytest.raises(ssf.InputError, match="has changed since the fit"):
            ssf.decode(ssf.load(tmp_path / "fit.nc"), placed)


def test_a_variable_of_a_netcdf(clean, run, tmp_path):
    path = INPUTS / "two_variables.nc"
    lon, lat = Transformer.from_crs(clean.crs, 4326, always_xy=True).transform(clean.table.x_end, clean.table.y_end)
    both = xr.load_dataset(path)
    expected = both["snow"].sel(lon=xr.DataArray(lon), lat=xr.DataArray(lat), method="nearest")
    for raster in (ssf.Raster(path, variable="snow"), f"{path}:snow", ssf.Raster(both, variable="snow"), both["snow"]):
        np.testing.assert_array_equal(read(clean, raster), expected)
    options = [
        "fit",
        INPUTS / "track_clean.csv",
        "--raster",
        f"r={path}",
        "--states",
        1,
        "--method",
        "em",
        "--no-report",
    ]
    code, printed = run(*options, "--out", tmp_path)
    assert code == 1 and "ndvi, snow with --variable" in printed
    assert run(*options, "--variable", "r=snow", "--out", tmp_path)[0] == 0


@pytest.mark.parametrize("order", [("y", "x"), ("x", "y")])
@pytest.mark.parametrize("north_first", [True, False])
def test_a_data_array_and_its_netcdf_in_any_order(placed, tmp_path, order, north_first):
    centres = 100 + 200.0 * np.arange(200)
    array = xr.DataArray(CODES.astype("int16"), {"y": TOP - centres, "x": LEFT + centres}, name="v")
    array = array.assign_coords(spatial_ref=xr.DataArray(0, attrs=CRS(UTM).to_cf()))
    array = array.transpose(*order).sortby("y", ascending=not north_first)
    array.to_netcdf(tmp_path / "bare.nc")
    for axis in "xy":
        array[axis].attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
    array.to_netcdf(tmp_path / "cf.nc")
    for raster in (array, tmp_path / "cf.nc", tmp_path / "bare.nc"):
        np.testing.assert_array_equal(read(placed, raster), under(placed, CODES))


def test_an_open_dataset(placed, tmp_path):
    path = write(tmp_path / "r.tif", CODES)
    with rasterio.open(path) as on_disk, rasterio.MemoryFile(path.read_bytes()) as held, held.open() as in_memory:
        for file in (on_disk, in_memory):
            np.testing.assert_array_equal(read(placed, file), under(placed, CODES))
            assert not file.closed


def test_a_missing_crs_can_be_given(run, tmp_path):
    fixes(100).to_csv(tmp_path / "track.csv")
    write_raster(tmp_path / "r.tif", CODES, -107, 53.7, 0.005, crs=None)
    options = ["fit", tmp_path / "track.csv", "--crs", UTM, "--raster", f"r={tmp_path}/r.tif", "--out", tmp_path]
    code, printed = run(*options)
    assert code == 1 and "--raster-crs" in printed
    assert run(*options, "--raster-crs", "r=EPSG:4326", "--states", 1, "--method", "em", "--no-report")[0] == 0


@pytest.mark.parametrize("units", ["+units=us-ft", "+units=km", "+axis=wnu"])
def test_an_adopted_crs_gives_true_lengths_and_turns(units):
    crs = f"+proj=utm +zone=13 +datum=WGS84 {units}"
    table = fixes(100)
    # A move of a few centimetres would be put down to rounding, which shows in UTM alone. So none is under a metre.
    table["x"] += np.where(table["x"].diff() < 0, -1, 1).cumsum()
    table = table.drop(index=40)
    table.loc[10, ["x", "y"]] = table.loc[9, ["x", "y"]]
    truth = ssf.make_steps(ssf.read_track(table, UTM))
    x, y = Transformer.from_crs(UTM, crs, always_xy=True).transform(table["x"], table["y"])
    steps = ssf.make_steps(ssf.read_track(table.assign(x=x, y=y), "metres"))
    moved = in_true_metres(steps, {"r": ssf.Raster(CODES, extent=(0, 0, 1, 1), crs=crs)})
    # The move of zero length, and the turn after it, are drawn anew on each plane.
    pd.testing.assert_frame_equal(*(each.table.drop([8, 9]) for each in (moved, truth)), atol=1e-4, rtol=0)
    assert moved.table["length"][8] == pytest.approx(truth.table["length"][8], rel=1e-3)
    assert moved.crs == UTM and CRS(moved.source_crs) == CRS(crs) and "Projected to" in moved.record.notes[-1]


def test_a_raster_in_true_metres_leaves_the_steps_alone(tmp_path):
    steps = ssf.make_steps(ssf.read_track(fixes(50)))
    assert in_true_metres(steps, {"r": write(tmp_path / "r.tif", CODES)}) is steps


def test_web_mercator_adopted_from_a_raster(clean):
    steps = ssf.make_steps(ssf.read_track(INPUTS / "webmercator.csv"))
    layer = {"c": INPUTS / "webmercator.tif"}
    adopted, twin = (ssf.make_choices(each, layer, n_controls=20) for each in (steps, clean))
    pd.testing.assert_frame_equal(*(each.steps.table.iloc[:, 1:] for each in (adopted, twin)), atol=1e-3, rtol=0)
    np.testing.assert_array_equal(adopted.values["c"][:, 0], twin.values["c"][:, 0])
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + c", adopted, 1))
    decoded = ssf.decode(fit, ssf.read_track(INPUTS / "webmercator.csv"))
    np.testing.assert_allclose(decoded["x_end"], clean.table["x_end"], atol=1e-3, rtol=0)
    with pytest.raises(ssf.InputError, match="not true metres"):
        ssf.simulate_track(10, mean_step=100, rasters=layer)
