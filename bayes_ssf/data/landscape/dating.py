"""Whether a ``Raster`` changes with time and, if so, its layers and their dates."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.data.landscape.opening import as_raster, open_grid
from bayes_ssf.data.landscape.rasters import Grid, Raster
from bayes_ssf.data.landscape.series import BETWEEN, Layer, Series, date_of
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.intervals import parse_duration
from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters import labelled_arrays, netcdf
from bayes_ssf.files.rasters.layer_dates import (
    as_dates,
    dates_of_bands,
    dates_of_files,
    files_matching,
    given_dates,
    is_pattern,
)

type Dated = tuple[list[Raster], pd.DatetimeIndex]


def open_raster(raster: Any) -> Layer:
    """Open a ``Raster``, or anything that can be the source of one."""
    if isinstance(raster, Grid | Series):
        return raster
    raster = _placed(as_raster(raster))
    if raster.between not in BETWEEN:
        raise InputError(f"`Raster(between=)` is one of {', '.join(BETWEEN)}, not {raster.between!r}.")
    if dated := _dated_layers(raster):
        if raster.buffer:
            raise InputError("A raster that changes with time cannot have a `Raster(buffer=)`.")
        return _series(raster, *dated)
    if raster.dates is not None or raster.between != "latest" or raster.max_age is not None:
        raise InputError("`Raster(dates=)`, `Raster(between=)` and `Raster(max_age=)` need a raster of several layers.")
    return open_grid(raster)


def _placed(raster: Raster) -> Raster:
    array = netcdf.by_coordinates(raster.source, raster.variable) if isinstance(raster.source, str) else None
    source = raster.source if array is None else array
    return (
        replace(raster, source=labelled_arrays.with_one_version(source)) if isinstance(source, xr.DataArray) else raster
    )


def _dated_layers(raster: Raster) -> Dated | None:
    source = raster.source
    if isinstance(source, Mapping):
        return [_placed(as_raster(replace(raster, source=each))) for each in source.values()], as_dates(
            source, "A layer's date"
        )
    if is_pattern(source):
        return _files(raster, files_matching(source))
    if isinstance(source, list | tuple) and source and all(isinstance(each, str | os.PathLike) for each in source):
        return _files(raster, [os.fspath(each) for each in source])
    if raster.band is not None:
        return None
    if isinstance(source, str | xr.DataArray):
        return _bands(raster, fewest=2)
    if raster.dates is not None and np.ndim(source) == 3:
        return [replace(raster, source=each) for each in source], given_dates(raster.dates, None, len(source))
    return None


def _files(raster: Raster, paths: list[str]) -> Dated:
    layers = [_placed(replace(raster, source=str(Path(path).resolve()))) for path in paths]
    if raster.dates is not None:
        return layers, given_dates(raster.dates, paths, len(paths))
    if raster.band is None and all(path.lower().endswith(netcdf.SUFFIXES) for path in paths):
        parts = [part for layer in layers if (part := _bands(layer, fewest=1))]
        if len(parts) == len(paths):
            return [band for bands, _ in parts for band in bands], pd.DatetimeIndex([t for _, ts in parts for t in ts])
    _require_several(len(paths))
    return layers, dates_of_files(paths)


def _bands(raster: Raster, fewest: int) -> Dated | None:
    if isinstance(raster.source, xr.DataArray):
        return _slices(raster, fewest)
    with netcdf.open_variable(raster.source, raster.variable) as file:
        if file.count < fewest:
            return None
        times = netcdf.band_times(file) if raster.dates is None else given_dates(raster.dates, None, file.count)
        times = dates_of_bands(file) if times is None else times
        path = str(Path(raster.source).resolve())
        return None if times is None else ([replace(raster, source=path, band=band) for band in file.indexes], times)


def _slices(raster: Raster, fewest: int) -> Dated | None:
    array = raster.source
    axes = labelled_arrays.other_axes(array, fewest)
    if len(axes) != 1:
        return None
    axis = axes[0]
    if raster.dates is not None:
        times = given_dates(raster.dates, None, array.sizes[axis])
    elif array[axis].dtype.kind == "M":
        times = as_dates(array[axis].to_numpy(), f"The DataArray's {axis}")
    else:
        return None
    return [replace(raster, source=array.isel({axis: number})) for number in range(len(times))], times


def _require_several(n_layers: int) -> None:
    if n_layers < 2:
        raise InputError(
            f"A raster that changes needs two layers or more, not {n_layers}. Give a single one by itself."
        )


def _series(raster: Raster, layers: list[Raster], dates: pd.DatetimeIndex) -> Series:
    _require_several(len(layers))
    order = dates.argsort()
    times = seconds_of(pd.Series(dates[order]))
    layers = [layers[number] for number in order]
    for number in np.flatnonzero(np.diff(times) == 0):
        files = [layer.source for layer in layers[number : number + 2] if isinstance(layer.source, str)]
        raise InputError(
            f"{' and '.join(files) or 'Two layers'} have the same date, {date_of(times[number])}. Narrow the pattern, "
            "join tiles into one file a date, or give `Raster(dates=)`."
        )
    first = open_grid(layers[0], read_now=False)
    if first.labels is not None and raster.between == "linear":
        raise InputError("Classes cannot be interpolated. Set `Raster(between=)` to latest or nearest.")
    max_age = None if raster.max_age is None else parse_duration(raster.max_age, "`Raster(max_age=)`")
    if max_age == 0:
        raise InputError("`Raster(max_age=)` must be longer than nothing, such as 20d.")
    later = [replace(layer, categorical=first.labels is not None, dates=None) for layer in layers[1:]]
    return Series(
        times=times,
        layers=[first, *later],
        outline=first,
        between=raster.between,
        max_age=max_age,
        crs=first.crs,
        labels=None if first.labels is None else dict(first.labels),
        reference=first.reference,
        points=first.points,
    )
