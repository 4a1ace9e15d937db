"""From a ``Raster``, whatever its source, to one ``Grid``."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.data.landscape.rasters import EVERY_CELL, Grid, Raster, is_small
from bayes_ssf.data.projection import LONLAT, parse_crs
from bayes_ssf.data.variables import label_of
from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters import labelled_arrays
from bayes_ssf.files.rasters.class_names import ClassNames, flag_names, read_class_names
from bayes_ssf.files.rasters.grids import UNDECLARED, Decoding, TiledFile, needs_exact, read_cells, require_position
from bayes_ssf.files.rasters.legends import NOT_A_CLASS, legend_in, likelier_legend, parse_names
from bayes_ssf.files.rasters.netcdf import is_in_degrees, open_variable, split_variable, variable_of


def as_raster(raster: Any) -> Raster:
    """Checked, with a netCDF's variable apart from its file, and an open file as its path."""
    raster = raster if isinstance(raster, Raster) else Raster(raster)
    if raster.at not in ("end", "along") or raster.points < 1:
        raise InputError("A raster is read at='end', or at='along' with at least 1 point.")
    if not 0 <= raster.buffer < np.inf or (raster.buffer and raster.at == "along"):
        raise InputError("`Raster(buffer=)` is a positive number of metres, for a raster that is read at a step's end.")
    source = raster.source
    if isinstance(source, xr.Dataset):
        return replace(raster, source=labelled_arrays.one_variable(source, raster.variable))
    if type(source).__name__ == "DatasetReader" and Path(split_variable(source.name)[0]).exists():
        source = source.name
    if isinstance(source, str | os.PathLike):
        path, variable = split_variable(source)
        return replace(raster, source=path, variable=raster.variable or variable)
    return raster


def open_grid(raster: Any, *, read_now: bool = True) -> Grid:
    """Open a ``Raster``, or anything that can be the source of one. Unless ``read_now``, even a small file waits."""
    if isinstance(raster, Grid):
        return raster
    raster = as_raster(raster)
    if isinstance(raster.source, str):
        with open_variable(raster.source, raster.variable) as file:
            whole = read_now and is_small(file.height * file.width)
            return _from_dataset(raster, file, None if whole else raster.source)
    if isinstance(raster.source, xr.DataArray):
        return _from_labelled_array(raster)
    if hasattr(raster.source, "read_masks"):
        if raster.source.closed:
            raise InputError("This rasterio dataset is closed. Use it while it is open, or give its path.")
        return _from_dataset(raster, require_position(raster.source), None)
    return _from_array(raster)


def _band(raster: Raster, n_bands: int, name: str, called: Any = ()) -> int:
    band = 1 if raster.band is None else raster.band
    if (raster.band is None and n_bands != 1) or not 1 <= band <= n_bands:
        listed = ", ".join(f"{number} is {text}" for number, text in enumerate(called[:12], 1) if text)
        raise InputError(
            f"{name} has {n_bands} bands{f': {listed}' * bool(listed)}. Choose one with `Raster(band=)` or, if they "
            "follow each other in time, give `Raster(dates=)`."
        )
    return band


def _from_dataset(raster: Raster, file: Any, path: str | None) -> Grid:
    """With a ``path``, the cells are left there."""
    band = _band(raster, file.count, file.name, file.descriptions)
    classes = ClassNames() if raster.categorical is False else read_class_names(file, band, required=not raster.names)
    if classes.ranges and raster.names:
        classes = ClassNames()
    decoding = replace(_decoding(raster, file.dtypes[band - 1], classes.names), ranges=classes.ranges)
    if file.driver != "netCDF":  # whose tags GDAL honours
        about = file.dtypes[band - 1], file.scales[band - 1], file.offsets[band - 1]
        decoding = decoding.with_tags(file.tags() | file.tags(band), *about)
    transform = tuple(file.transform)[:6]
    crs = file.crs or (LONLAT if is_in_degrees(file) else None)
    if path is None:
        return _grid(raster, read_cells(file, band, decoding), transform, crs, classes.names)
    tiled = TiledFile(str(Path(path).resolve()), band, file.shape, transform, variable_of(file), decoding)
    return _grid(raster, tiled, transform, crs, classes.names)


def _from_labelled_array(raster: Raster) -> Grid:
    array = raster.source
    if others := labelled_arrays.other_axes(array):
        if len(others) > 1:
            raise InputError(f"This DataArray has both {others[0]} and {others[1]}. Select one value of either.")
        array = array.isel({others[0]: _band(raster, array.sizes[others[0]], "This DataArray") - 1})
    names = flag_names(array.attrs)
    values = labelled_arrays.cells_of(array, _decoding(raster, array.dtype, names))
    return _grid(
        raster, values, labelled_arrays.transform_of(array), raster.crs or labelled_arrays.crs_of(array), names
    )


def _from_array(raster: Raster) -> Grid:
    refusal = InputError("A raster given as values needs a 2-d array and Raster(values, extent=...).")
    try:
        stored = np.ma.asarray(raster.source)
        values = _decoding(raster, stored.dtype, {}).apply(stored)
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, InputError) else refusal from None
    if values.ndim != 2 or raster.extent is None:
        raise refusal
    left, bottom, right, top = raster.extent
    transform = ((right - left) / values.shape[1], 0.0, left, 0.0, (bottom - top) / values.shape[0], top)
    return _grid(raster, values, transform, None, {})


def _is_categorical(raster: Raster, names: dict[int, str]) -> bool:
    if raster.categorical is None:
        return bool(names or raster.names) or raster.reference is not None
    return raster.categorical


def _decoding(raster: Raster, dtype: Any, names: dict[int, str]) -> Decoding:
    if raster.fill is not None and not (isinstance(raster.fill, Real) and np.isfinite(float(raster.fill))):
        raise InputError(f"`Raster(fill=)` is a number, not {raster.fill!r}.")
    codes = nodata_of(raster)
    exact = needs_exact(dtype, _is_categorical(raster, names))
    return Decoding(None if isinstance(codes, str) else tuple(codes or ()), exact, fill=raster.fill)


def nodata_of(raster: Raster) -> list[float] | str | None:
    """The user's codes, and those of a legend that the user has not named; or "none"."""
    if raster.nodata is not None and str(raster.nodata).lower() == "none":
        return "none"
    legend = legend_in(raster.names) if isinstance(raster.names, str) else None
    codes = [code for code in NOT_A_CLASS[legend] if code not in names_of(raster)] if legend else []
    try:
        return [float(code) for code in (*(() if raster.nodata is None else np.ravel(raster.nodata)), *codes)] or None
    except (TypeError, ValueError):
        raise InputError(f"`Raster(nodata=)` is a number, several, or 'none', not {raster.nodata!r}.") from None


def names_of(raster: Raster) -> Mapping[int, str]:
    return parse_names(raster.names) if isinstance(raster.names, str) else raster.names or {}


def _require_in_legend(cells: np.ndarray | TiledFile, legend: str, labels: dict[float, str]) -> None:
    """The legends share codes, so the wrong one would give some classes names. A large file is judged by its middle."""
    if isinstance(cells, TiledFile):
        cells = cells.window(*(slice(max(n // 2 - 256, 0), min(n // 2 + 256, n)) for n in cells.shape))
    codes = np.unique(cells[np.isfinite(cells) & (cells != UNDECLARED)])
    if strange := [label_of(code) for code in codes if code not in labels and code not in NOT_A_CLASS[legend]]:
        raise InputError(
            f"`Raster(names=)`: the legend {legend} has no class {', '.join(strange[:8])}. Is this another map, or was "
            f"it resampled by averaging? If not, name those too: {legend},{strange[0]}:other."
        )
    if other := likelier_legend(legend, set(codes.tolist())):
        raise InputError(
            f"`Raster(names=)`: the codes {', '.join(map(label_of, codes))} are those of {other}, not {legend}. "
            "If this is no such map, name each class yourself: 10:park,20:fields."
        )


def _grid(
    raster: Raster, cells: np.ndarray | TiledFile, transform: tuple[float, ...], crs: Any, names: dict[int, str]
) -> Grid:
    if isinstance(cells, np.ndarray) and np.array_equal(cells, cells.astype(np.float32), equal_nan=True):
        cells = cells.astype(np.float32, copy=False)
    labels = {float(code): str(name) for code, name in {**names, **names_of(raster)}.items()}
    if isinstance(raster.names, str) and (legend := legend_in(raster.names)):
        _require_in_legend(cells, legend, labels)
    reference = None if raster.reference is None else str(raster.reference)
    crs = raster.crs or crs
    return Grid(
        values=cells if isinstance(cells, np.ndarray) else None,
        file=cells if isinstance(cells, TiledFile) else None,
        shape=(int(cells.shape[0]), int(cells.shape[1])),
        transform=tuple(float(value) for value in transform),
        crs=None if crs is None else parse_crs(crs),
        labels=labels if _is_categorical(raster, names) else None,
        reference=next((name for code, name in labels.items() if label_of(code) == reference), reference),
        points=0 if raster.at == "end" else EVERY_CELL if raster.points == Raster.points else raster.points,
        buffer=float(raster.buffer),
        reading={
            "names": [(float(code), str(name)) for code, name in names_of(raster).items()] or None,
            "categorical": _is_categorical(raster, names),
            "nodata": nodata_of(raster),
            "fill": raster.fill,
            "crs": raster.crs and parse_crs(raster.crs),
            "band": raster.band,
            "variable": raster.variable,
        },
    )
