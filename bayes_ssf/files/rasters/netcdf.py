"""A netCDF raster: its variables, its axes and its times."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters.grids import open_file
from bayes_ssf.files.rasters.labelled_arrays import map_axes, one_variable

SUFFIXES = (".nc", ".nc4", ".cdf")


def split_variable(source: str | os.PathLike[str]) -> tuple[str, str | None]:
    """``FILE.nc:VARIABLE``, also after GDAL's ``NETCDF:``."""
    text = os.fspath(source)
    named = re.fullmatch(r'(?i)(?:netcdf:)?"?(.+\.(?:nc4?|cdf))"?:([^:\\]+)', text)
    return (named[1], named[2]) if named and not Path(text).exists() else (text, None)


def open_variable(path: str, variable: str | None) -> Any:
    """Open any raster file, or the named variable of one that has several."""
    file = open_file(path)
    if file.count and variable is None:
        return file
    with file:
        names = [name.rpartition(":")[2] for name in file.subdatasets]
        names = names or ([file.tags(1).get("NETCDF_VARNAME")] if file.count else [])
        names = [name for name in names if name and not name.endswith(("_bnds", "_bounds"))]
        is_netcdf = file.driver == "netCDF"
    if not is_netcdf:
        problem = "is not netCDF, so it has no variables" if variable else "holds no single raster. Export the layer"
        raise InputError(f"{path} {problem}.")
    if variable is None and len(names) == 1:
        variable = names[0]
    if variable not in names:
        problem = "has several variables" if variable is None else f"has no variable {variable!r}"
        raise InputError(f"{path} {problem}. Choose one of {', '.join(names)} with `Raster(variable=)`.")
    return open_file(path, variable)


def by_coordinates(path: str, variable: str | None) -> xr.DataArray | None:
    """The variable through xarray, where GDAL would not place its cells, would swap east and north, or would
    take ERA5's two versions for bands."""
    if not path.lower().endswith(SUFFIXES):
        return None
    try:
        with xr.open_dataset(path, decode_times=False) as dataset:
            array = one_variable(dataset, variable)
            in_order = array.dims[-2:] == map_axes(array) and "expver" not in array.dims
    except (OSError, ValueError, TypeError, KeyError):
        return None  # GDAL may read it, or else will name the fault
    if in_order:
        with suppress(InputError), open_variable(path, variable):
            return None
    for name, axis in array.coords.items():
        if axis.ndim == 1 and " since " in str(axis.attrs.get("units")):
            with suppress(ValueError, TypeError, OverflowError):
                times = _real_times(axis.to_numpy(), axis.attrs["units"], axis.attrs.get("calendar", "standard"))
                array = array.assign_coords({name: (axis.dims, times)})
    return array


def _real_times(counts: np.ndarray, units: str, calendar: str) -> pd.DatetimeIndex:
    """ "Hours since 1-1-1", as NOAA writes, are counted through the Julian calendar. A model's calendar is refused."""
    import cftime

    if calendar.lower() not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(calendar)
    return pd.DatetimeIndex([each.isoformat() for each in cftime.num2date(counts, units, calendar.lower())]).round("s")


def variable_of(file: Any) -> str | None:
    return split_variable(file.name)[1]


def is_in_degrees(file: Any) -> bool:
    """A file on longitude and latitude seldom states a coordinate system."""
    if file.driver != "netCDF":
        return False
    tags = {name.lower(): value.lower() for name, value in file.tags().items()}
    is_north = any(
        name.endswith("#units") and value.startswith(("degrees_n", "degree_n")) for name, value in tags.items()
    )
    is_named = any(name.startswith(("lat#", "latitude#")) for name in tags)
    return (is_north or is_named) and max(abs(file.bounds.top), abs(file.bounds.bottom)) < 100


def band_times(file: Any) -> pd.DatetimeIndex | None:
    """None unless time is all that tells the bands apart."""
    tags = file.tags()
    for axis in tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(","):
        units = tags.get(f"{axis}#units", "")
        if " since " not in units:
            continue
        counts = np.array([float(file.tags(band)[f"NETCDF_DIM_{axis}"]) for band in file.indexes])
        calendar = tags.get(f"{axis}#calendar", "standard")
        try:
            times = _real_times(counts, units, calendar).tz_localize("UTC")
        except (ValueError, TypeError, OverflowError):
            raise InputError(
                f"{file.name}: its times, in {units} on the calendar {calendar!r}, are not real dates. Give them "
                "with `Raster(dates=)`."
            ) from None
        return times if times.is_unique else None
    return None
