"""Habitat rasters: what the user says of one, and reading its cells."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np

from bayes_ssf.data.projection import is_lonlat, parse_crs, reproject
from bayes_ssf.errors import InputError

# A raster up to this size is read whole and saved with the fit. A larger one is read tile by tile.
_SMALL_CELLS = 4_000_000
_TILE = 512


@dataclass(frozen=True, eq=False)
class Raster:
    """A habitat layer and how to read it. Where the defaults do, a plain path can stand in its place.

    Parameters
    ----------
    source : path or 2-d array
        A file that GDAL reads, or values with the top row first and NaN for no data.
    categorical : bool, optional
        By default, true if the file names its classes, or ``names`` or ``reference`` is given.
    names : dict, optional
        Class names by cell value. Values given the same name are merged.
    reference : str or int, optional
        The class that the others are compared with. By default, the one in which most steps end.
    at : {"end", "along"}
        Take the value at a step's end, or its mean (for classes, their shares) along the step. Either way
        ``NAME_start`` is the value at its start.
    points : int
        How many evenly spaced points are read along a step.
    band : int, optional
        Which band of a file that has several, counted from 1.
    extent : (left, bottom, right, top), optional
        The outer edges of an array.
    crs : optional
        The coordinate system of an array, or of a file that states none. By default the track's.

    Examples
    --------
    >>> Raster("landuse.tif", names={1: "forest", 2: "meadow", 3: "water"}, reference="forest")
    """

    source: Any
    categorical: bool | None = field(default=None, kw_only=True)
    names: Mapping[int, str] | None = field(default=None, kw_only=True)
    reference: str | int | None = field(default=None, kw_only=True)
    at: Literal["end", "along"] = field(default="end", kw_only=True)
    points: int = field(default=20, kw_only=True)
    band: int | None = field(default=None, kw_only=True)
    extent: tuple[float, float, float, float] | None = field(default=None, kw_only=True)
    crs: Any = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class Grid:
    """An opened raster: ``values`` in memory, or the ``path`` of a large file.

    ``transform`` is the affine map (a, b, c, d, e, f) from column and row to coordinates. ``labels`` is None
    for a continuous layer, and ``points`` is 0 where the value is taken at the step's end.
    """

    values: np.ndarray | None
    path: str | None
    band: int
    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str | None
    labels: dict[float, str] | None
    reference: str | None
    points: int

    def coordinates(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, d, e, f = self.transform
        return a * column + b * row + c, d * column + e * row + f

    def bounds(self) -> tuple[float, float, float, float]:
        x, y = self.coordinates(np.array([0, 0, 1, 1]) * self.shape[1], np.array([0, 1, 0, 1]) * self.shape[0])
        return x.min(), y.min(), x.max(), y.max()

    def cells(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Fractional column and row of points in ``crs``."""
        x, y = reproject(x, y, crs, self.crs)
        a, b, c, d, e, f = self.transform
        with np.errstate(invalid="ignore"):
            if is_lonlat(self.crs):
                x = (x - self.bounds()[0]) % 360 + self.bounds()[0]
            x = x - c
            y = y - f
            return (e * x - b * y) / (a * e - b * d), (a * y - d * x) / (a * e - b * d)

    def sample(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> np.ndarray:
        """The value of the cell under each point, NaN off the raster or on no-data."""
        column, row = self.cells(x, y, crs)
        inside = (column >= 0) & (column < self.shape[1]) & (row >= 0) & (row < self.shape[0])
        result = np.full(inside.shape, np.nan, np.float32)
        result[inside] = self._at(row[inside].astype(np.int64), column[inside].astype(np.int64))
        return result

    def _at(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        if self.values is not None:
            return self.values[row, column]
        assert self.path is not None
        if not Path(self.path).exists():
            raise InputError(f"{self.path}: this raster was too large to keep in the fit, and is now gone.")
        result = np.empty(len(row), np.float32)
        changed = os.stat(self.path).st_mtime_ns
        tile = row // _TILE * (self.shape[1] // _TILE + 1) + column // _TILE
        order = np.argsort(tile, kind="stable")
        for in_tile in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1) if len(row) else []:
            top = int(row[in_tile[0]] // _TILE * _TILE)
            left = int(column[in_tile[0]] // _TILE * _TILE)
            result[in_tile] = _read_tile(self.path, changed, self.band, top, left)[
                row[in_tile] - top, column[in_tile] - left
            ]
        return result

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        if self.values is not None:
            return self.values[rows, columns]
        with _open(self.path) as file:
            return _read(file, self.band, ((rows.start, rows.stop), (columns.start, columns.stop)))


def _open(path: Any) -> Any:
    import rasterio

    if not Path(path).exists():
        raise InputError(f"{path}: no such raster file.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(path)
    except rasterio.errors.NotGeoreferencedWarning:
        raise InputError(f"{path}: this image is not georeferenced, so its cells have no position.") from None
    except rasterio.errors.RasterioIOError as error:
        raise InputError(f"{path}: cannot be read as a raster ({error}).") from None


def _read(file: Any, band: int, window: Any = None) -> np.ndarray:
    try:
        values = file.read(band, window=window, masked=True).astype(np.float32).filled(np.nan)
    except OSError as error:
        raise InputError(f"{file.name}: the raster is damaged ({error.__cause__ or error}).") from None
    # GIS programs often leave the lowest float undeclared as their no-data value.
    values[~(np.abs(values) < 1e38)] = np.nan
    return np.asarray(values * np.float32(file.scales[band - 1]) + np.float32(file.offsets[band - 1]))


@lru_cache(maxsize=128)
def _read_tile(path: str, _changed: int, band: int, top: int, left: int) -> np.ndarray:
    with _open(path) as file:
        return _read(file, band, ((top, min(top + _TILE, file.height)), (left, min(left + _TILE, file.width))))


def _class_names(path: Path, band: int) -> dict[int, str]:
    """From the sidecar in which GDAL, terra and QGIS keep category names or an attribute table."""
    sidecar = Path(f"{path}.aux.xml")
    if not sidecar.exists():
        return {}
    try:
        node = ElementTree.parse(sidecar).find(f"PAMRasterBand[@band='{band}']")
    except ElementTree.ParseError as error:
        raise InputError(f"{sidecar}: the class names cannot be read ({error}).") from None
    if node is None:
        return {}
    names = {code: entry.text for code, entry in enumerate(node.findall("CategoryNames/Category")) if entry.text}
    types = [entry.findtext("Type") for entry in node.findall("GDALRasterAttributeTable/FieldDefn")]
    if "2" in types[1:] and types[0] != "2":  # GDAL's code for text; the first field is the cell value
        for row in node.findall("GDALRasterAttributeTable/Row"):
            if label := row[types.index("2")].text:
                names[int(float(row[0].text or 0))] = label
    return names


def open_raster(raster: Any) -> Grid:
    """Open a ``Raster`` or a path."""
    if isinstance(raster, Grid):
        return raster
    raster = raster if isinstance(raster, Raster) else Raster(raster)
    if raster.at not in ("end", "along") or raster.points < 1:
        raise InputError("A raster is read at='end', or at='along' with at least 1 point.")
    crs, band = raster.crs, raster.band or 1
    values: np.ndarray | None
    if isinstance(raster.source, str | os.PathLike):
        path = Path(raster.source)
        with _open(path) as file:
            if (raster.band is None and file.count != 1) or not 1 <= band <= file.count:
                raise InputError(f"{path} has {file.count} bands. Choose one with `Raster(band=)`.")
            shape = file.shape
            transform = tuple(file.transform)[:6]
            crs = crs or file.crs or None
            values = _read(file, band) if file.height * file.width <= _SMALL_CELLS else None
        names = _class_names(path, band)
        kept_path = str(path.resolve()) if values is None else None
    else:
        values = np.array(raster.source, np.float32)
        kept_path = None
        names = {}
        if values.ndim != 2 or raster.extent is None:
            raise InputError("A raster given as values needs a 2-d array and Raster(values, extent=...).")
        left, bottom, right, top = raster.extent
        shape = values.shape
        transform = ((right - left) / shape[1], 0.0, left, 0.0, (bottom - top) / shape[0], top)

    labels = {float(code): str(name) for code, name in {**names, **(raster.names or {})}.items()}
    categorical = raster.categorical
    if categorical is None:
        categorical = bool(labels) or raster.reference is not None
    reference = None if raster.reference is None else str(raster.reference)
    return Grid(
        values,
        kept_path,
        band,
        (int(shape[0]), int(shape[1])),
        tuple(float(value) for value in transform),
        None if crs is None else parse_crs(crs),
        labels if categorical else None,
        next((name for code, name in labels.items() if f"{code:.10g}" == reference), reference),
        raster.points if raster.at == "along" else 0,
    )
