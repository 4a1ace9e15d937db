"""Habitat rasters: what the user says of one, and reading its cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from bayes_ssf.data.projection import is_lonlat, reproject_many
from bayes_ssf.files.rasters.grids import UNDECLARED, TiledFile

# A raster up to this size is read whole and saved with the fit. A larger one is read tile by tile.
_SMALL_CELLS = 4_000_000
EVERY_CELL = -1  # in place of a number of points along a step


@dataclass(frozen=True, eq=False)
class Raster:
    """A habitat layer and how to read it. Where the defaults do, a plain path can stand in its place.

    Parameters
    ----------
    source : path, rasterio dataset, DataArray or 2-d array
        A file that GDAL reads, or values with the top row first and NaN for no data. A raster that changes is a
        pattern such as ``"ndvi/*.tif"``, a list of files, a dict of sources by date, or has a time dimension.
    categorical : bool, optional
        By default, true if the file names its classes, or ``names`` or ``reference`` is given.
    names : dict or str, optional
        Class names by cell value. Values given the same name are merged. As text, a legend (``"corine"``, ``"nlcd"``
        or ``"worldcover"``), names, or both: ``"corine,311-313:forest,231+321:grass"``.
    reference : str or int, optional
        The class that the others are compared with. By default, the one in which most steps end.
    at : {"end", "along"}
        Take the value at a step's end, or its mean (for classes, their shares) along the step. Either way
        ``NAME_start`` is the value at its start.
    points : int
        By default each cell along a step counts by the length of step inside it. Any other number reads that many
        evenly spaced points instead.
    band : int, optional
        Which band of a file that has several, counted from 1.
    extent : (left, bottom, right, top), optional
        The outer edges of an array.
    crs : optional
        The coordinate system of an array, or of a file that states none. By default the track's.
    variable : str, optional
        Which variable of a netCDF file that has several.
    nodata : number, list or "none", optional
        Cell values that mark no data, besides the file's own. The usual codes, such as -9999, count as no data
        even where a file does not declare them, unless this is ``"none"``. So do those of the file's tags, and of
        a legend.
    fill : number, optional
        The value of every cell that has no data, as in rasterised roads that are 1 or nothing.
    dates : list, path or DataFrame, optional
        Of the layers or bands, where their names do not tell: in order, or a table of ``file`` and ``date``.
    between : {"latest", "nearest", "linear"}
        Whether a step reads the latest layer at or before its start, the nearest, or a blend of two.
    max_age : str or Timedelta, optional
        How far in time a step may be from a layer that it reads, such as ``"20d"``. By default the last layer
        lasts as long as the others do, and steps in a gap are warned of.
    buffer : float
        Take the mean (for classes, their shares) of the cells within so many metres of a step's end.

    Examples
    --------
    >>> Raster("landuse.tif", names={1: "forest", 2: "meadow", 3: "water"}, reference="forest")
    >>> Raster("ndvi/*.tif", between="linear")
    """

    source: Any
    categorical: bool | None = field(default=None, kw_only=True)
    names: Mapping[int, str] | str | None = field(default=None, kw_only=True)
    reference: str | int | None = field(default=None, kw_only=True)
    at: Literal["end", "along"] = field(default="end", kw_only=True)
    points: int = field(default=20, kw_only=True)
    band: int | None = field(default=None, kw_only=True)
    extent: tuple[float, float, float, float] | None = field(default=None, kw_only=True)
    crs: Any = field(default=None, kw_only=True)
    variable: str | None = field(default=None, kw_only=True)
    nodata: Any = field(default=None, kw_only=True)
    fill: float | None = field(default=None, kw_only=True)
    dates: Any = field(default=None, kw_only=True)
    between: str = field(default="latest", kw_only=True)
    max_age: Any = field(default=None, kw_only=True)
    buffer: float = field(default=0, kw_only=True)


@dataclass(frozen=True, eq=False)
class Grid:
    """An opened raster: ``values`` in memory, or else a ``file`` that is read tile by tile.

    ``transform`` is the affine map (a, b, c, d, e, f) from column and row to coordinates. ``labels`` is None
    for a continuous layer, and ``points`` is 0 where the value is taken at the step's end, or else ``EVERY_CELL`` or
    how many are read along it.
    """

    values: np.ndarray | None
    file: TiledFile | None
    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str | None
    labels: dict[float, str] | None
    reference: str | None
    points: int
    buffer: float = 0
    buffer_at: tuple[float, float] | None = None  # the column and row at which its metres are measured
    reading: dict[str, Any] | None = None  # the settings of ``Raster`` that turned the file's numbers into values

    @property
    def outline(self) -> Self:
        """A raster that changes answers this with one of its layers."""
        return self

    @property
    def dtype(self) -> Any:
        if self.file is not None:
            return np.float64 if self.file.decoding.exact else np.float32
        return np.asarray(self.values).dtype

    def coordinates(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, d, e, f = self.transform
        return a * column + b * row + c, d * column + e * row + f

    def bounds(self) -> tuple[float, float, float, float]:
        x, y = self.coordinates(np.array([0, 0, 1, 1]) * self.shape[1], np.array([0, 1, 0, 1]) * self.shape[0])
        return x.min(), y.min(), x.max(), y.max()

    def cells(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Fractional column and row of points in ``crs``."""
        x, y = reproject_many(x, y, crs, self.crs)
        a, b, c, d, e, f = self.transform
        with np.errstate(invalid="ignore"):
            if is_lonlat(self.crs):
                x = (x - self.bounds()[0]) % 360 + self.bounds()[0]
            x = x - c
            y = y - f
            if b == d == 0:
                return e * x / (a * e), a * y / (a * e)
            return (e * x - b * y) / (a * e - b * d), (a * y - d * x) / (a * e - b * d)

    def read(self, x: np.ndarray, y: np.ndarray, crs: str | None, seconds: np.ndarray | None = None) -> np.ndarray:
        """As ``sample``, but a no-data code that the file does not declare is ``UNDECLARED``."""
        return self.in_cells(*self.cells(x, y, crs))

    def in_cells(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        inside = (column >= 0) & (column < self.shape[1]) & (row >= 0) & (row < self.shape[0])
        if self.values is not None and self.values.flags.c_contiguous:
            with np.errstate(invalid="ignore"):
                cell = row.astype(np.int64) * self.shape[1] + column.astype(np.int64)
            return np.where(inside, self.values.take(cell, mode="clip"), np.nan)
        cells = row[inside].astype(np.int64), column[inside].astype(np.int64)
        result = np.full(inside.shape, np.nan, self.dtype)
        result[inside] = np.asarray(self.values)[cells] if self.file is None else self.file.at(*cells)
        return result

    def sample(self, x: np.ndarray, y: np.ndarray, crs: str | None, seconds: np.ndarray | None = None) -> np.ndarray:
        """The value of the cell under each point, at any time. NaN off the raster or on no-data."""
        return without_undeclared(self.read(x, y, crs))

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        return np.asarray(self.values)[rows, columns] if self.file is None else self.file.window(rows, columns)


def without_undeclared(values: np.ndarray) -> np.ndarray:
    values[values == UNDECLARED] = np.nan
    return values


def is_small(n_cells: int) -> bool:
    return n_cells <= _SMALL_CELLS
