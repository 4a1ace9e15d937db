import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer

import bayes_ssf as ssf
from bayes_ssf.data.landscape import rasters
from tests.helpers import MOVEMENT, ORIGIN, UTM, fixes, write_raster

X, Y = ORIGIN
LEFT, TOP = X - 20_000, Y + 20_000


@pytest.fixture(scope="module")
def placed():
    return ssf.make_steps(ssf.read_track(fixes(), UTM))


def observed(choices, name):
    return choices.lookup(observed=True)(name)[:, 0]


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


@pytest.mark.parametrize("in_tiles", [False, True])
def test_values_at_the_end_at_the_start_and_along(placed, tmp_path, monkeypatch, in_tiles):
    if in_tiles:
        monkeypatch.setattr(rasters, "_SMALL_CELLS", 0)
    path = write_raster(
        tmp_path / "east.tif", np.tile(np.arange(2000.0) * 20 + 10, (2000, 1)).astype("float32"), LEFT, TOP, 20
    )
    choices = ssf.make_choices(placed, {"end": path, "mean": ssf.Raster(path, at="along")}, n_controls=7)
    start, end = placed.table["x_start"] - LEFT, placed.table["x_end"] - LEFT
    assert (choices.landscape.rasters["end"].values is None) == in_tiles
    for name, expected in [("end", end), ("end_start", start), ("mean", (start + end) / 2)]:
        np.testing.assert_allclose(observed(choices, name), expected, atol=10)


def test_a_raster_in_another_crs_is_read_where_it_lies(placed, tmp_path):
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(placed.table["x_end"], placed.table["y_end"])
    values = np.tile(np.arange(1000, dtype="float32"), (1000, 1))
    path = write_raster(tmp_path / "lon.tif", values, -107, 53.7, 0.001, crs="EPSG:4326")
    assert lat.min() > 52.7
    np.testing.assert_array_equal(
        observed(ssf.make_choices(placed, {"r": path}, n_controls=7), "r"), (lon + 107) // 0.001
    )


def test_classes_keep_their_names_and_the_reference_is_stated(placed, tmp_path):
    cover = np.random.default_rng(0).choice(3, (400, 400)).astype("uint8")
    ends = placed.table[["x_end", "y_end"]].to_numpy()[:150]
    cover[((TOP - ends[:, 1]) // 100).astype(int), ((ends[:, 0] - LEFT) // 100).astype(int)] = 1  # most end in forest
    path = write_raster(tmp_path / "cover.tif", cover, LEFT, TOP, 100)
    names = "".join(f"<Category>{name}</Category>" for name in ("water", "forest", "meadow"))
    sidecar = f'<PAMDataset><PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand></PAMDataset>'
    (tmp_path / "cover.tif.aux.xml").write_text(sidecar)
    model = ssf.Model(f"{MOVEMENT} + cover", ssf.make_choices(placed, {"cover": path}))
    assert model.terms[3:] == ["cover[water]", "cover[meadow]"]
    assert "The reference class of cover is forest." in model.record.notes
    chosen = ssf.make_choices(placed, {"cover": ssf.Raster(path, reference="water")})
    assert ssf.Model(f"{MOVEMENT} + cover", chosen).terms[3:] == ["cover[forest]", "cover[meadow]"]


def test_the_share_of_a_class_along_a_step():
    steps = ssf.make_steps(ssf.read_track(pd.DataFrame({"x": [5, 10, 50, 190, 150], "y": [5, 50, 50, 50, 60]})))
    halves = ssf.Raster([[1, 2]], extent=(0, 0, 200, 100), names={1: "west", 2: "east"}, at="along", points=140)
    shares = ssf.make_choices(steps, {"side": halves}).values["side"].share([2.0])[:, 0]
    np.testing.assert_allclose(shares, [0, 90 / 140, 1])


def test_no_data_is_masked_and_counted(placed, tmp_path):
    values = np.random.default_rng(1).integers(0, 30, (400, 400)).astype("int16")
    table = placed.table
    row, column = (np.asarray(metres // 100, int) for metres in (TOP - table["y_end"], table["x_end"] - LEFT))
    values[row[:30], column[:30]] = 0  # enough for a warning
    path, holes = write_raster(tmp_path / "holes.tif", values, LEFT, TOP, 100, nodata=0), values[row, column] == 0
    with pytest.warns(ssf.SSFWarning, match=f"end off a raster.*: {holes.sum()}"):
        choices = ssf.make_choices(placed, {"r": path})
    np.testing.assert_array_equal(ssf.Model(f"{MOVEMENT} + r", choices).emission.evidence, ~holes)
    assert np.isneginf(choices.offset[np.isnan(choices.values["r"])]).all()
    within_reach = np.isfinite(ssf.make_choices(placed, n_controls=232).offset)
    assert (
        choices.record.dropped["controls_off_raster"]
        == np.isnan(choices.values["r"])[within_reach & ~holes[:, None]].sum()
        > 0
    )


def test_a_raster_that_misses_gives_both_extents(placed, tmp_path):
    path = write_raster(tmp_path / "far.tif", np.ones((10, 10), "uint8"), 100_000, 5_000_000, 10)
    with pytest.raises(ssf.InputError, match=r"misses the track.*x 100000 to 100100.*the track x [34]\d{5}"):
        ssf.make_choices(placed, {"far": path})


def test_a_point_target_in_the_tracks_own_coordinates():
    table, to_lonlat = fixes(), Transformer.from_crs(UTM, 4326, always_xy=True).transform
    table["lon"], table["lat"] = to_lonlat(table.pop("x"), table.pop("y"))
    steps = ssf.make_steps(ssf.read_track(table))
    choices, t = ssf.make_choices(steps, targets={"den": to_lonlat(X + 900, Y - 700)}), steps.table
    np.testing.assert_allclose(observed(choices, "dist_den"), np.hypot(X + 900 - t.x_end, Y - 700 - t.y_end), atol=0.01)
    on_plane = np.arctan2(t.y_end - t.y_start, t.x_end - t.x_start)
    bearing = np.arctan2(Y - 700 - t.y_start, X + 900 - t.x_start)
    np.testing.assert_allclose(observed(choices, "to_den"), wrapped(on_plane - bearing), atol=1e-5)


def test_the_nearest_feature_of_a_vector_file(placed, tmp_path):
    shapes = [
        shapely.LineString([(X - 900, Y), (X, Y + 2000), (X + 500, Y + 2100)]),
        shapely.box(X, Y - 900, X + 2000, Y - 100),
    ]
    geopandas.GeoSeries(shapes, crs=UTM).to_crs(4326).to_file(tmp_path / "features.geojson")
    choices = ssf.make_choices(placed, targets={"f": tmp_path / "features.geojson"}, n_controls=7)
    expected = shapely.distance(shapely.points(placed.table[["x_end", "y_end"]]), shapely.union_all(shapes))
    np.testing.assert_allclose(observed(choices, "dist_f"), expected, atol=0.05)


def test_the_nearest_cell_of_a_class(placed):
    cover = np.random.default_rng(2).random((80, 80)) < 0.02
    raster = ssf.Raster(cover, extent=(LEFT, Y - 20_000, X + 20_000, TOP), names={0: "forest", 1: "meadow"})
    choices = ssf.make_choices(placed, {"cover": raster}, {"m": ssf.NearestCell("cover", "meadow")}, n_controls=7)
    row, column = np.nonzero(cover)
    cells = shapely.box(LEFT + 500 * column, TOP - 500 * (row + 1), LEFT + 500 * (column + 1), TOP - 500 * row)
    expected = shapely.distance(shapely.points(placed.table[["x_end", "y_end"]])[:, None], cells).min(axis=1)
    np.testing.assert_allclose(observed(choices, "dist_m"), expected, atol=0.01)
    with pytest.raises(ssf.InputError, match="no class 'lake'"):
        ssf.make_choices(placed, {"cover": raster}, {"m": ssf.NearestCell("cover", "lake")})


def test_headings_and_lengths_with_a_column_of_directions(placed):
    table = placed.table[["heading", "length"]].assign(wind=np.linspace(-3, 3, len(placed)))
    steps = ssf.read_steps(table, heading="heading", length="length")
    np.testing.assert_allclose(
        steps.table["turn"], placed.table["turn"][1:], atol=1e-3
    )  # true east turns along the way
    choices = ssf.make_choices(steps, targets={"wind": "wind"})
    np.testing.assert_allclose(observed(choices, "to_wind"), wrapped(table["heading"] - table["wind"])[1:], atol=1e-5)
    assert "dist_wind" not in choices.names
    with pytest.raises(ssf.InputError, match="not in radians"):
        ssf.read_steps(table.assign(heading=90), heading="heading", length="length")
