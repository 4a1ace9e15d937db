"""Rasters and targets, to and from a saved fit. Every key here is part of the format."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
import xarray as xr

from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.landscape.opening import names_of, nodata_of
from bayes_ssf.data.landscape.rasters import Grid, Raster, is_small
from bayes_ssf.data.landscape.series import Layer, Series
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.data.projection import parse_crs
from bayes_ssf.files.rasters.grids import Decoding, TiledFile
from bayes_ssf.store.arrays import Arrays, fields, get

_PLACE = ("crs", "reference", "points")
_SERIES = ("between", "max_age")
_UNOPENED = ("source", "band", "variable", "categorical")
_MOST_ARRAY_CELLS = 50_000_000


def pack_landscape(landscape: Landscape, arrays: Arrays) -> dict[str, Any]:
    return {
        "rasters": {
            name: _pack_series(layer, arrays) if isinstance(layer, Series) else _pack_grid(layer, arrays)
            for name, layer in landscape.rasters.items()
        },
        "targets": {name: _pack_target(target, arrays) for name, target in landscape.targets.items()},
    }


def _pack_place(layer: Layer) -> dict[str, Any]:
    return fields(layer, _PLACE) | {"labels": None if layer.labels is None else list(layer.labels.items())}


def _unpack_place(about: dict[str, Any]) -> dict[str, Any]:
    labels = None if about["labels"] is None else dict(about["labels"])
    return {name: about[name] for name in _PLACE} | {"labels": labels}


def _pack_grid(grid: Grid, arrays: Arrays) -> dict[str, Any]:
    about = (
        _pack_place(grid)
        | fields(grid, ("shape", "transform", "buffer", "buffer_at", "reading"))
        | {"array": arrays.put("raster", grid.values)}
    )
    if grid.file is None:
        return about | {"path": None, "band": 1}
    decoding = fields(grid.file.decoding, ("nodata", "exact", "ranges", "valid", "fill"))
    return about | fields(grid.file, ("path", "band", "variable", "checksums")) | decoding


def _unpack_grid(about: dict[str, Any], arrays: xr.Dataset) -> Grid:
    shape = tuple(about["shape"])
    transform = tuple(about["transform"])
    file = None
    if about["path"] is not None:
        nodata = about.get("nodata")
        ranges = tuple(map(tuple, about.get("ranges", ())))
        decoding = Decoding(
            None if nodata is None else tuple(nodata),
            about.get("exact", False),
            ranges,
            tuple(about.get("valid", ())),
            about.get("fill"),
        )
        checksums = about.get("checksums", {})
        file = TiledFile(about["path"], about["band"], shape, transform, about.get("variable"), decoding, checksums)
    return Grid(
        get(arrays, about["array"]),
        file,
        shape,
        transform,
        **_unpack_place(about),
        buffer=about.get("buffer", 0),
        buffer_at=about.get("buffer_at"),
        reading=about.get("reading"),
    )


def _pack_series(series: Series, arrays: Arrays) -> dict[str, Any]:
    """Of files, the layers that were read are copied if together they are small. Arrays have no path to keep."""
    n_cells = math.prod(series.outline.shape)
    read = [grid for grid in series.layers if isinstance(grid, Grid) and grid.file and grid.file.checksums]
    copied = read if is_small(sum(math.prod(grid.shape) for grid in read)) else []
    layers: list[dict[str, Any] | None] = []
    for number, layer in enumerate(series.layers):
        if isinstance(layer, Raster) and not isinstance(layer.source, str | os.PathLike):
            layer = series.layer(number) if n_cells * len(series.layers) <= _MOST_ARRAY_CELLS else None
        if isinstance(layer, Grid) and layer in copied:
            layer = replace(layer, values=layer.window(*(slice(0, n) for n in layer.shape)), file=None)
        if isinstance(layer, Grid):
            layers.append(_pack_grid(layer, arrays))
        else:
            layers.append(None if layer is None else _pack_unopened(layer))
    return _pack_place(series) | fields(series, _SERIES) | {"times": series.times.tolist(), "layers": layers}


def _pack_unopened(raster: Raster) -> dict[str, Any]:
    return fields(raster, _UNOPENED) | {
        "source": os.path.abspath(raster.source),
        "crs": raster.crs and parse_crs(raster.crs),
        "nodata": nodata_of(raster),
        "fill": raster.fill,
        "names": [(float(code), str(name)) for code, name in names_of(raster).items()],
    }


def _unpack_layer(about: dict[str, Any], arrays: xr.Dataset) -> Grid | Raster:
    if "source" not in about:
        return _unpack_grid(about, arrays)
    return Raster(
        names=dict(about["names"]),
        fill=about.get("fill"),
        **{name: about[name] for name in (*_UNOPENED, "crs", "nodata")},
    )


def _unpack_series(about: dict[str, Any], arrays: xr.Dataset) -> Series:
    layers: list[Any] = [layer and _unpack_layer(layer, arrays) for layer in about["layers"]]
    settings = {name: about[name] for name in _SERIES}
    return Series(np.array(about["times"]), layers, layers[0], **settings, **_unpack_place(about))


def _pack_target(target: Shapes | str, arrays: Arrays) -> dict[str, Any]:
    if isinstance(target, str):
        return {"column": target}
    binary = shapely.to_wkb(shapely.geometrycollections(target.parts))
    return {"wkb": arrays.put("target", np.frombuffer(binary, np.uint8)), "cells_of": target.cells_of}


def _unpack_target(about: dict[str, Any], arrays: xr.Dataset) -> Shapes | str:
    if "column" in about:
        return str(about["column"])
    return Shapes(shapely.get_parts(shapely.from_wkb(get(arrays, about["wkb"]).tobytes())), about.get("cells_of"))


def unpack_landscape(about: dict[str, Any], arrays: xr.Dataset, crs: str | None) -> Landscape:
    return Landscape(
        crs,
        {
            name: (_unpack_series if "layers" in layer else _unpack_grid)(layer, arrays)
            for name, layer in about["rasters"].items()
        },
        {name: _unpack_target(target, arrays) for name, target in about["targets"].items()},
    )
