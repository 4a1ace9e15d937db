"""The cells of a raster file, through GDAL. They are always read at full resolution, never from overviews."""

import os
import re
import threading
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from cachetools import LRUCache, cached

from bayes_ssf.errors import InputError

# In place of a usual no-data code that the file does not declare. Declared no-data is NaN.
UNDECLARED = -np.inf
_USUAL_CODES = (-9999, -32767, -32768, -99999, -(2**31), 1 - 2**31)
_IN_A_ZIP = r"(?i)(?!__macosx)(.*/)?[^./][^/]*\.(tiff?|asc|img|bil|grd|jp2|hgt|rst|sdat)"
_TILE = 512
_TAGS = ("_fillvalue", "fill_value", "missing_value", "nodata", "valid_range", "valid_min", "valid_max")
_HUGE = 1e300
_CACHED_BYTES = 128 * 2**20
_TILES_RECHECKED = 8


@dataclass(frozen=True)
class Decoding:
    """From stored numbers to values.

    ``nodata`` holds codes that the user declared, and is None if the usual ones are real values. ``exact`` keeps
    whole numbers that float32 would merge. With ``ranges``, a value becomes the number of the first that holds it.
    A stored number outside ``valid`` is no data. Cells with no data take the value ``fill``, if there is one.
    """

    nodata: tuple[float, ...] | None = ()
    exact: bool = False
    ranges: tuple[tuple[float, float], ...] = ()
    valid: tuple[float, ...] = ()
    fill: float | None = None

    def with_tags(self, tags: Mapping[str, Any], dtype: Any, scale: float, offset: float) -> "Decoding":
        """With the no-data codes and the valid range that a file states in netCDF's words, as NASA's do."""
        if self.nodata is None:
            return self
        said = {str(name).lower(): _numbers_in(value) for name, value in tags.items() if str(name).lower() in _TAGS}
        codes = (code for name in _TAGS[:4] for code in said.get(name, ()))
        valid = said.get("valid_range", ())
        if len(valid) != 2:
            valid = (*said.get("valid_min", ()), -_HUGE)[0], (*said.get("valid_max", ()), _HUGE)[0]
        if np.dtype(dtype).kind in "iu" and any(end % 1 for end in valid):  # stated for the values, against the rule
            valid = tuple(sorted((end - offset) / scale for end in valid))
        is_stated = -_HUGE < valid[0] < valid[1] or valid[0] < valid[1] < _HUGE
        return replace(self, nodata=(*self.nodata, *codes), valid=valid if is_stated else ())

    def apply(self, stored: np.ndarray, scale: float = 1.0, offset: float = 0.0) -> np.ndarray:
        kind: Any = np.float64 if self.exact else np.float32
        raw = np.ma.getdata(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.astype(kind)
            blank = np.ma.getmaskarray(stored) | np.isnan(values) | np.isin(values, np.array(self.nodata or (), kind))
            if self.valid:
                blank |= (values < kind(self.valid[0])) | (values > kind(self.valid[1]))
            if self.nodata is None:
                blank |= np.abs(values) >= 1e38
            undeclared = (self.nodata is not None) & (np.isin(values, _USUAL_CODES) | (np.abs(values) > 1e30))
            values = values * kind(scale) + kind(offset)
            if raw.dtype.kind in "iu":  # a fraction cannot be a stored code, so it is one that a caution named
                blank |= np.isin(values, np.array([code for code in self.nodata or () if code % 1], kind))
        if self.ranges:
            within = [(low <= values) & (values <= high) for low, high in self.ranges]
            values = np.select(within, np.arange(len(within), dtype=kind).tolist(), np.nan).astype(kind)
        values[undeclared] = UNDECLARED if self.fill is None else self.fill
        values[blank] = np.nan if self.fill is None else self.fill
        return np.asarray(values)


def _numbers_in(tag: Any) -> tuple[float, ...]:
    text = tag if isinstance(tag, str) else " ".join(map(str, np.ravel(tag)))
    return tuple(map(float, re.findall(r"(?<![\d.])-?\d+\.?\d*(?:[eE][-+]?\d+)?", text)))


def needs_exact(dtype: Any, categorical: bool) -> bool:
    """Whether cells of this type could be codes above 2^24."""
    dtype = np.dtype(dtype)
    return bool(dtype.itemsize >= 4 if dtype.kind in "iu" else dtype.itemsize > 4 and categorical)


def open_file(path: Any, variable: str | None = None) -> Any:
    """A rasterio dataset, which has a position unless it only holds variables."""
    import rasterio

    if not Path(path).exists():
        raise InputError(f"{path}: no such raster file.")
    if Path(path).suffix.lower() in (".rds", ".rda", ".rdata"):
        raise InputError(f'{path}: a raster that R saved cannot be read. In R, run terra::writeRaster(x, "FILE.tif").')
    if Path(path).suffix.lower() == ".zip":
        path = _inside(path)
    try:
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            file = rasterio.open(path if variable is None else f'NETCDF:"{path}":{variable}')
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as a raster ({error}).") from None
    return require_position(file)


def _inside(archive: Any) -> str:
    """GDAL's name for a zip's one raster."""
    try:
        with zipfile.ZipFile(archive) as opened:
            names = [name for name in opened.namelist() if re.fullmatch(_IN_A_ZIP, name)]
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{archive}: cannot be unpacked ({error}).") from None
    if len(names) != 1:
        held = f"several rasters, {', '.join(names[:8])}" if names else "no GeoTIFF or other raster of one file"
        raise InputError(f"{archive} holds {held}. Unpack it, and give the file.")
    return f"/vsizip/{Path(archive).resolve().as_posix()}/{names[0]}"


def require_position(file: Any) -> Any:
    if file.count and (file.transform.is_identity or file.transform.is_degenerate):
        raise InputError(f"{file.name}: this image is not georeferenced, so its cells have no position.")
    return file


def read_cells(file: Any, band: int, decoding: Decoding, window: Any = None) -> np.ndarray:
    try:
        stored = file.read(band, window=window, masked=True)
    except OSError as error:
        raise InputError(f"{file.name}: the raster is damaged ({error.__cause__ or error}).") from None
    return decoding.apply(stored, file.scales[band - 1], file.offsets[band - 1])


@dataclass(frozen=True)
class TiledFile:
    """One band of a file that is read as it is needed.

    ``checksums`` gains an entry for each tile that is read, by ``"TOP,LEFT"``, so a later change is noticed.
    """

    path: str
    band: int
    shape: tuple[int, int]
    transform: tuple[float, ...]
    variable: str | None = None
    decoding: Decoding = field(default_factory=Decoding)
    checksums: dict[str, int] = field(default_factory=dict, compare=False)
    _versions_checked: set[tuple[int, int]] = field(default_factory=set, compare=False)

    def at(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        version = self._version()
        result = np.empty(len(row), np.float64 if self.decoding.exact else np.float32)
        for in_tile in groups_of(row // _TILE * (self.shape[1] // _TILE + 1) + column // _TILE):
            top = int(row[in_tile[0]] // _TILE * _TILE)
            left = int(column[in_tile[0]] // _TILE * _TILE)
            result[in_tile] = self._tile(version, top, left)[row[in_tile] - top, column[in_tile] - left]
        return result

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        self._version()
        return _read_window(self, rows, columns)

    def _version(self) -> tuple[int, int]:
        """Of the file on disk. A new one is tried on tiles read before, wherever it is about to be read now."""
        try:
            status = os.stat(self.path)
        except OSError:
            raise InputError(f"{self.path}: this raster was too large to keep in the fit, and is now gone.") from None
        version = (status.st_mtime_ns, status.st_size)
        if version not in self._versions_checked:
            corners = list(self.checksums)
            for corner in corners[:: len(corners) // _TILES_RECHECKED + 1]:
                self._tile(version, *map(int, corner.split(",")))
            self._versions_checked.add(version)
        return version

    def _tile(self, version: tuple[int, int], top: int, left: int) -> np.ndarray:
        values, checksum = _read_tile(self, version, top, left)
        if self.checksums.setdefault(f"{top},{left}", checksum) != checksum:
            raise _changed(self.path)
        return np.asarray(values)


def groups_of(keys: np.ndarray) -> list[np.ndarray]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _changed(path: str) -> InputError:
    return InputError(f"{path}: this raster has changed since the fit read it. Put the original back, or fit again.")


def _read_window(tiled: TiledFile, rows: slice, columns: slice) -> np.ndarray:
    with open_file(tiled.path, tiled.variable) as file:
        if (file.shape, tuple(file.transform)[:6]) != (tiled.shape, tiled.transform) or file.count < tiled.band:
            raise _changed(tiled.path)
        window = ((rows.start, min(rows.stop, file.height)), (columns.start, min(columns.stop, file.width)))
        return read_cells(file, tiled.band, tiled.decoding, window)


@cached(LRUCache(_CACHED_BYTES, getsizeof=lambda tile: tile[0].nbytes), lock=threading.Lock())
def _read_tile(tiled: TiledFile, _version: tuple[int, int], top: int, left: int) -> tuple[np.ndarray, int]:
    values = _read_window(tiled, slice(top, top + _TILE), slice(left, left + _TILE))
    return values, zlib.crc32(np.ascontiguousarray(values).data)
