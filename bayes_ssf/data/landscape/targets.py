"""Targets of directional bias. A point, a vector file and a raster class all become shapes on the plane."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.edges import as_tree, edges_of
from bayes_ssf.data.landscape.series import Layer, Series
from bayes_ssf.data.projection import crs_name, is_lonlat, parse_crs, reproject
from bayes_ssf.data.tracks.positions import read_points
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.errors import InputError
from bayes_ssf.files.geometries import read_shapes
from bayes_ssf.files.tables.sheets import read_sheet
from bayes_ssf.kernels.edges import meets_any, to_nearest
from bayes_ssf.record import Record

_FROM_R = (".rds", ".rda", ".rdata")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", *_FROM_R)
_ONE_THREAD = threading.Lock()  # a prepared geometry builds its index as it is used, so threads must not share one


@dataclass(frozen=True)
class NearestCell:
    """A target: the nearest cell of one class of a raster, such as the closest meadow.

    Parameters
    ----------
    raster : str, path or Raster
        The name of one of the rasters given with it, or a raster of its own.
    value : str or number
        The class's name or cell value.

    Examples
    --------
    >>> make_choices(steps, rasters={"cover": cover}, targets={"meadow": NearestCell("cover", "meadow")})
    """

    raster: Any
    value: str | float


@dataclass(frozen=True, eq=False)
class Shapes:
    """Points, lines and polygons in the track's plane."""

    parts: np.ndarray
    cells_of: tuple[str, str | float] | None = None  # the raster and the class that they outline, if that is named

    @cached_property
    def _areas(self) -> Any:
        areas = self.parts[shapely.get_dimensions(self.parts) == 2]
        return shapely.STRtree(areas) if len(areas) else None

    @cached_property
    def _tree(self) -> tuple[np.ndarray, np.ndarray]:
        return as_tree(edges_of(self.parts))

    def _contains(self, here: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(here), bool)
        if self._areas is not None:
            point, area = self._areas.query(shapely.points(here))
            with _ONE_THREAD:
                shapely.prepare(self._areas.geometries)
                inside[point[shapely.contains_xy(self._areas.geometries[area], here[point])]] = True
        return inside

    def offset(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vector from each position to the nearest point of the shapes: zero inside a polygon."""
        here = np.array([x.ravel(), y.ravel()], float)
        vector = to_nearest(here[0], here[1], *self._tree)
        vector[:, self._contains(here.T)] = 0
        return vector[0].reshape(x.shape), vector[1].reshape(x.shape)

    def is_met(self, x: np.ndarray, y: np.ndarray, x_end: np.ndarray, y_end: np.ndarray) -> np.ndarray:
        """``[row, candidate]``: whether each step from a start ``[row, 1]`` touches a shape, or lies in one."""
        steps = np.stack(np.broadcast_arrays(x, y, x_end, y_end), axis=-1).reshape(-1, 4).astype(float)
        return np.asarray(
            meets_any(steps, *self._tree).reshape(x_end.shape) | self._contains(np.hstack([x, y]))[:, None]
        )


def _shapes(geometries: Any, source: str | None, target: str | None, name: str) -> Shapes:
    # Twice, because a collection may hold multi-part shapes.
    parts = shapely.get_parts(shapely.get_parts(np.asarray(geometries, object)))
    parts = parts[~shapely.is_empty(parts)]
    if not len(parts):
        raise InputError(f"Target {name!r} has no features.")
    parts = shapely.transform(parts, lambda xy: np.column_stack(reproject(xy[:, 0], xy[:, 1], source, target)))
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError(
            f"Target {name!r} cannot be placed on the track's map. Give a point in the track's own "
            "coordinates, x or longitude first."
        )
    return Shapes(parts)


def _from_file(source: str, steps: Steps, name: str, record: Record) -> tuple[np.ndarray, Any]:
    """``FILE``, which ``:LAYER`` and ``:outline`` may follow."""
    is_outline = source.endswith(":outline") and not Path(source).exists()
    path, layer = source.removesuffix(":outline" * is_outline), None
    if not Path(path).exists() and ":" in path:
        path, layer = path.rsplit(":", 1)
    if not (path and Path(path).exists()):
        columns = ", ".join(steps.extras.columns) or "none"
        raise InputError(f"Target {name!r}: {source} is neither a file nor a column (columns: {columns}).")
    try:
        shapes, crs = (
            _from_table(path, layer, record) if path.lower().endswith(_TABLES) else read_shapes(path, record, layer)
        )
    except InputError as error:
        is_from_r = path.lower().endswith(_FROM_R)
        advice = (
            'In R, run sf::st_write(x, "FILE.gpkg").' if is_from_r else "For a raster class, write NAME=RASTER:CLASS."
        )
        raise InputError(f"Target {name!r} cannot be read as a vector file. {error} {advice}") from None
    if is_outline:
        shapes = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    return shapes, crs


def _from_table(path: str, sheet: str | None, record: Record) -> tuple[np.ndarray, Any]:
    if path.lower().endswith(".csv"):
        with suppress(InputError):  # GDAL reads a column of lines or polygons that is called WKT
            if len((found := read_shapes(path, Record(silent=True)))[0]):
                return found
    points, crs = read_points(read_sheet(path, record, None, sheet), record)
    return shapely.points(points.to_numpy()), crs


def _features(source: Any, steps: Steps, name: str, record: Record) -> Shapes:
    if isinstance(source, str | os.PathLike):
        geometries, stated = _from_file(os.fspath(source), steps, name, record)
    elif hasattr(source, "geometry"):
        geometries, stated = source.geometry.to_numpy(), source.crs
    elif isinstance(source, pd.DataFrame):
        points, stated = read_points(read_sheet(source, record), record)
        geometries = shapely.points(points.to_numpy())
    else:
        raise InputError(f"Target {name!r} holds no geometry.")
    geometries = geometries[~shapely.is_missing(geometries)]
    crs = steps.source_crs if stated is None else parse_crs(stated)
    if stated is None and crs is not None and len(geometries):
        if is_lonlat(crs) and not (np.abs(shapely.get_coordinates(geometries)) <= (360, 90)).all():
            raise InputError(
                f"Target {name!r} states no coordinate system, and its coordinates are not the track's, "
                f"{crs_name(crs)}. A shapefile needs its .prj beside it, and a table its columns named "
                "longitude and latitude."
            )
        record.note(f"Target {name!r} states no coordinate system, and is taken to be in the track's, {crs_name(crs)}.")
    if steps.crs is None and is_lonlat(crs):
        raise InputError(f"Target {name!r} is in longitude and latitude, so the track needs a `crs=`.")
    return _shapes(geometries, crs, steps.crs, name)


def _cells(grid: Layer, value: str | float, steps: Steps, name: str) -> Shapes:
    """Outline the class in a window round the track, widened until nothing outside it could be nearer."""
    from rasterio.features import shapes

    if isinstance(grid, Series):
        raise InputError(
            f"Target {name!r}: a target cannot move, so its raster cannot change with time. Give one layer."
        )
    codes = [code for code, label in (grid.labels or {}).items() if label == str(value)]
    try:
        codes = codes or [float(value)]
    except ValueError:
        known = ", ".join((grid.labels or {}).values()) or "it names none; give the cell value"
        raise InputError(f"Target {name!r}: the raster has no class {value!r} ({known}).") from None
    x, y = (steps.table[[f"{axis}_start", f"{axis}_end"]].to_numpy().ravel() for axis in "xy")
    slack = 5 * steps.table["length"].max()
    margin = 2 * slack
    crs = grid.crs or steps.source_crs
    for _ in range(30):
        box = np.meshgrid(*(np.linspace(v.min() - margin, v.max() + margin, 9) for v in (x, y)))
        column, row = grid.cells(box[0], box[1], steps.crs)
        rows, columns = (
            slice(*np.clip([np.floor(v.min()), np.ceil(v.max())], 0, n).astype(int))
            if np.isfinite(v).all() and grid.values is None
            else slice(0, n)
            for v, n in zip((row, column), grid.shape, strict=True)
        )
        whole = (rows.stop - rows.start, columns.stop - columns.start) == grid.shape
        wanted = np.isin(grid.window(rows, columns), codes)
        if wanted.any():
            outlines = [shapely.geometry.shape(part) for part, _ in shapes(wanted.astype(np.uint8), wanted)]
            corner = np.array([columns.start, rows.start])
            placed = shapely.transform(outlines, lambda at, c=corner: np.column_stack(grid.coordinates(*(at + c).T)))
            found = _shapes(placed, crs, steps.crs, name)
            if whole or np.hypot(*found.offset(x, y)).max() + slack <= margin:
                return found
        if whole:
            break
        margin *= 2
    raise InputError(f"Target {name!r}: the raster has no cell of class {value!r}.")


def resolve_target(name: str, target: Any, steps: Steps, rasters: dict[str, Layer], record: Record) -> Shapes | str:
    """The target's shapes, or the name of the column that holds the direction to it."""
    if isinstance(target, Shapes):
        return target
    if isinstance(target, str) and target in steps.extras:
        directions = steps.extras[target]
        if directions.dtype.kind not in "fi" or directions.abs().max() > 2 * np.pi + 1e-3:
            raise InputError(
                f"Target {name!r}: column {target!r} must hold directions in radians, anticlockwise from east."
            )
        return target
    if not has_positions(steps):
        raise InputError(
            f"Target {name!r}: these steps have no positions, so a target must be a column of directions "
            f"(columns: {', '.join(steps.extras.columns) or 'none'})."
        )
    if isinstance(target, NearestCell):
        is_named = isinstance(target.raster, str) and target.raster in rasters
        found = _cells(rasters[target.raster] if is_named else open_raster(target.raster), target.value, steps, name)
        return Shapes(found.parts, (target.raster, target.value) if is_named else None)
    if isinstance(target, tuple | list | np.ndarray):
        if len(target) != 2:
            raise InputError(f"Target {name!r}: a point is two numbers, x and y.")
        target = shapely.Point(target)
    if isinstance(target, shapely.Geometry):
        return _shapes([target], steps.source_crs, steps.crs, name)
    return _features(target, steps, name, record)
