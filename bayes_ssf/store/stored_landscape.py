"""Rasters and targets, to and from a saved fit. Every key here is part of the format."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.landscape.rasters import Grid
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.store.arrays import Arrays, fields, get

_GRID = ("path", "band", "crs", "reference", "points")


def pack_landscape(landscape: Landscape, arrays: Arrays) -> dict[str, Any]:
    return {
        "rasters": {
            name: fields(grid, (*_GRID, "shape", "transform"))
            | {
                "array": arrays.put("raster", grid.values),
                "labels": None if grid.labels is None else list(grid.labels.items()),
            }
            for name, grid in landscape.rasters.items()
        },
        "targets": {name: _pack_target(target, arrays) for name, target in landscape.targets.items()},
    }


def _pack_target(target: Shapes | str, arrays: Arrays) -> dict[str, Any]:
    if isinstance(target, str):
        return {"column": target}
    binary = shapely.to_wkb(shapely.geometrycollections(target.parts))
    return {"wkb": arrays.put("target", np.frombuffer(binary, np.uint8))}


def _unpack_target(about: dict[str, Any], arrays: xr.Dataset) -> Shapes | str:
    if "column" in about:
        return str(about["column"])
    return Shapes(shapely.get_parts(shapely.from_wkb(get(arrays, about["wkb"]).tobytes())))


def _unpack_grid(about: dict[str, Any], arrays: xr.Dataset) -> Grid:
    return Grid(
        values=get(arrays, about["array"]),
        shape=tuple(about["shape"]),
        transform=tuple(about["transform"]),
        labels=None if about["labels"] is None else dict(about["labels"]),
        **{name: about[name] for name in _GRID},
    )


def unpack_landscape(about: dict[str, Any], arrays: xr.Dataset, crs: str | None) -> Landscape:
    return Landscape(
        crs,
        {name: _unpack_grid(grid, arrays) for name, grid in about["rasters"].items()},
        {name: _unpack_target(target, arrays) for name, target in about["targets"].items()},
    )
