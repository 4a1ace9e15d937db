"""What the libraries' own documentation asks of us."""

import ast
import json
import re
import shutil
import sqlite3
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import metadata

import geopandas
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import shapely
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_ssf as ssf
from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.inference.nuts.sampler import run_nuts
from bayes_ssf.parallel import run_jobs
from tests.helpers import ROOT, UTM, fixes


def points(n_steps):
    table = fixes(n_steps)
    return geopandas.GeoDataFrame(table[["time"]], geometry=shapely.points(table[["x", "y"]]), crs=UTM), table


def test_threads_never_share_a_prepared_polygon(monkeypatch):
    inside, most, real = [], [], shapely.contains_xy

    def watched(*arguments):
        inside.append(1)
        time.sleep(0.02)
        most.append(len(inside))
        inside.pop()
        return real(*arguments)

    monkeypatch.setattr(shapely, "contains_xy", watched)
    lake, here = Shapes(np.array([shapely.box(0, 0, 10, 10)])), np.array([5.0, 20.0])
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: lake.offset(here, here)[0].tolist(), range(4)))
    assert found == [[0, -10]] * 4 and max(most) == 1


@pytest.mark.parametrize("zipped", [False, True])
def test_a_geopackage_is_read_with_the_edits_in_its_wal_file(tmp_path, zipped):
    (folder := tmp_path / "gis").mkdir()
    points(40)[0].to_file(path := folder / "collar.gpkg", layer="fixes")
    with closing(sqlite3.connect(path, isolation_level=None)) as open_in_qgis:
        open_in_qgis.execute("PRAGMA journal_mode=WAL")
        open_in_qgis.execute("DELETE FROM fixes WHERE fid > 30")
        assert len(ssf.read_track(shutil.make_archive(tmp_path / "gis", "zip", folder) if zipped else path)) == 30


@pytest.mark.parametrize("as_multipoints", [False, True])
def test_geoparquet_with_native_geometry(tmp_path, as_multipoints):
    frame, table = points(40)
    if as_multipoints:
        frame.geometry = shapely.multipoints(frame.geometry.to_numpy()[:, None])
    frame.loc[5, "geometry"] = None
    frame.to_parquet(path := tmp_path / "collar.parquet", geometry_encoding="geoarrow")
    assert "point" in json.loads(pyarrow.parquet.read_schema(path).metadata[b"geo"])["columns"]["geometry"]["encoding"]
    np.testing.assert_allclose(ssf.read_track(path).fixes[["x", "y"]], table.drop(5)[["x", "y"]])


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_netcdf_hours_since_the_year_one(tmp_path, order):
    """NOAA's reanalysis starts at 17,067,072 such hours, which is 1 January 1948."""
    hours = xr.Variable("time", [17_067_072.0, 17_067_096.0], {"units": "hours since 1-1-1 00:00:0.0"})
    north = xr.Variable("lat", [50.0, 51, 52], {"units": "degrees_north"})
    east = xr.Variable("lon", [10.0, 11, 12], {"units": "degrees_east"})
    snow = xr.Dataset({"snow": (("time", *order), np.ones((2, 3, 3)))}, {"time": hours, "lat": north, "lon": east})
    snow.to_netcdf(tmp_path / "snow.nc")
    times = pd.to_datetime(open_raster(tmp_path / "snow.nc").times, unit="s")
    assert times.strftime("%F").tolist() == ["1948-01-01", "1948-01-02"]


def test_blas_gets_its_threads_back_from_jobs_that_overlap():
    def blas():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    both_began = threading.Barrier(2)

    def job(seconds):
        both_began.wait()
        time.sleep(seconds)
        return blas()

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        assert run_jobs(job, {"short": (0,), "long": (0.2,)}, pool) == {"short": {1}, "long": {1}}
        assert blas() == {2}


def test_a_density_is_first_called_and_so_compiled_outside_the_samplers_threads():
    callers = []

    def density(z):
        callers.append(threading.get_ident())
        return -0.5 * z @ z, -z

    run_nuts(density, 2, draws=5, tune=5, chains=1, seed=1, target_accept=0.8, progress=False)
    assert callers[0] == threading.get_ident() != callers[-1]


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = [each for extra in ("dask", "vector") for each in project["optional-dependencies"][extra]]
    declared = {re.match(r"[\w-]+", each)[0] for each in [*project["dependencies"], *optional]}
    imported = set()
    for node in (node for path in ROOT.glob("bayes_ssf/**/*.py") for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            imported.add((getattr(node, "module", None) or node.names[0].name).partition(".")[0])
    sources = metadata.packages_distributions()
    needed = {sources[name][0].lower().replace("_", "-") for name in imported - sys.stdlib_module_names - {"bayes_ssf"}}
    assert len(needed) > 20 and needed <= declared
