"""An xarray DataArray as a grid, whether xarray or rioxarray opened it."""

from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters.grids import Decoding

_EAST = ("x", "lon", "longitude", "easting")
_NORTH = ("y", "lat", "latitude", "northing")


def one_variable(source: xr.DataArray | xr.Dataset, variable: str | None) -> xr.DataArray:
    if isinstance(source, xr.DataArray):
        return source
    names = [
        str(name)
        for name, values in source.data_vars.items()
        if values.ndim >= 2 and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if variable is None and len(names) == 1:
        variable = names[0]
    if variable not in names:
        raise InputError(f"Choose one of the Dataset's variables, {', '.join(names)}, with `Raster(variable=)`.")
    # The variable that holds the coordinate system goes along.
    return source.set_coords([name for name, values in source.data_vars.items() if not values.ndim])[variable]


def map_axes(array: xr.DataArray) -> tuple[Any, Any]:
    """The dimensions that run north and east."""
    north, east = (
        next((dim for dim in array.dims if str(dim).lower() in names and dim in array.coords), None)
        for names in (_NORTH, _EAST)
    )
    if north is None or east is None:
        raise InputError(
            f"A DataArray needs coordinates called x and y, or lon and lat. This one's dimensions are "
            f"{', '.join(map(str, array.dims))}."
        )
    return north, east


def other_axes(array: xr.DataArray, fewest: int = 2) -> list[Any]:
    """Those with at least so many entries."""
    return [dim for dim in array.dims if dim not in map_axes(array) and array.sizes[dim] >= fewest]


def transform_of(array: xr.DataArray) -> tuple[float, ...]:
    """Coordinates are the centres of cells."""
    (top, down), (left, across) = (_edge_and_cell(array[dim]) for dim in map_axes(array))
    return across, 0.0, left, 0.0, down, top


def _edge_and_cell(axis: xr.DataArray) -> tuple[float, float]:
    centres = axis.to_numpy().astype(float)
    cell = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    if not np.abs(centres - centres[0] - cell * np.arange(len(centres))).max() < 0.1 * abs(cell):
        raise InputError(f"The raster's {axis.name} is not evenly spaced, so it is not a grid of equal cells.")
    return centres[0] - cell / 2, cell


def crs_of(array: xr.DataArray) -> Any:
    for coordinate in array.coords.values():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(coordinate.attrs):
            try:
                return CRS.from_cf(coordinate.attrs)
            except (CRSError, KeyError):
                raise InputError("The DataArray's coordinate system cannot be read. Give `Raster(crs=)`.") from None
    north = array[map_axes(array)[0]]
    in_degrees = str(north.name).lower().startswith("lat") or str(north.attrs.get("units")).startswith("degree")
    return array.attrs.get("crs") or ("EPSG:4326" if in_degrees else None)


def cells_of(array: xr.DataArray, decoding: Decoding) -> np.ndarray:
    """The attributes that xarray has applied are no longer among the array's."""
    north, east = map_axes(array)
    stored = array.transpose(..., north, east).to_numpy().reshape(array.sizes[north], array.sizes[east])
    scale, offset = array.attrs.get("scale_factor", 1.0), array.attrs.get("add_offset", 0.0)
    is_unpacked = {"scale_factor", "add_offset"} & set(array.encoding)  # its valid range is that of the stored numbers
    tags = {name: value for name, value in array.attrs.items() if not (is_unpacked and str(name).startswith("valid"))}
    codes = [array.attrs.get(name) for name in ("_FillValue", "missing_value", "nodata")]
    blank = np.isin(stored, [each for code in codes if code is not None for each in np.ravel(code)])
    return decoding.with_tags(tags, array.dtype, scale, offset).apply(np.ma.masked_array(stored, blank), scale, offset)


def with_one_version(array: xr.DataArray) -> xr.DataArray:
    """ERA5's final and preliminary data lie along ``expver``, each empty where the other is not. The final ones win."""
    if "expver" not in array.dims:
        return array
    versions = (array.sel(expver=each, drop=True) for each in np.sort(array["expver"].to_numpy()))
    return reduce(xr.DataArray.combine_first, versions).assign_attrs(array.attrs)
