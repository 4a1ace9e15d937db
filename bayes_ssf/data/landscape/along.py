"""A raster along steps: each cell counts by the length of step inside it, so that no thin road is missed."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_ssf.data.landscape.rasters import EVERY_CELL, Grid, without_undeclared
from bayes_ssf.data.landscape.series import Layer
from bayes_ssf.data.projection import is_lonlat, reproject
from bayes_ssf.data.variables import Classes, Variable
from bayes_ssf.kernels.lines import classes_by_line, count_cells, cut_at_cells, mean_by_line

_MOST_CELLS = 4000  # of one line. Only controls far beyond any animal's reach cross more.
_CELLS_AT_ONCE, _MOST_CLASSES = 500_000, 12
_n_classes: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()

type Points = tuple[np.ndarray, np.ndarray]


def n_values_of(layer: Layer) -> int:
    """How many numbers a choice holds of it."""
    if layer.labels is None:
        return 1
    return 2 * _room_for_classes(layer) if layer.points == EVERY_CELL or layer.buffer else max(layer.points, 1)


def _room_for_classes(layer: Layer) -> int:
    if not isinstance(layer, Grid) or layer.values is None:
        return _MOST_CLASSES
    if layer not in _n_classes:
        _n_classes[layer] = int(np.clip(pd.Series(layer.values.ravel()).nunique(), 1, _MOST_CLASSES))
    return _n_classes[layer]


def read_along(layer: Layer, starts: Points, ends: Points, crs: str | None, seconds: np.ndarray | None) -> Variable:
    """For lines ``[step, choice]``. One that leaves the raster or crosses no-data is missing."""
    grid, shape = layer.outline, ends[0].shape
    cells = np.broadcast_arrays(*_cells(layer, starts, crs), *_cells(layer, ends, crs))
    lines = np.stack(cells, axis=-1).reshape(-1, 4).astype(float)
    inside = np.flatnonzero(((lines >= 0) & (lines < np.tile(grid.shape[::-1], 2))).all(axis=1))
    lines = lines[inside]
    round_the_earth = 360 / abs(grid.transform[0]) if is_lonlat(layer.crs) and grid.transform[0] else 0
    if round_the_earth:
        lines[:, 2] -= round_the_earth * ((lines[:, 2] - lines[:, 0]) / round_the_earth).round()
    counts = count_cells(lines, _MOST_CELLS)

    n_places = 1 if layer.labels is None else _room_for_classes(layer)
    found = np.full((ends[0].size, n_places), np.nan, grid.dtype)
    shares = np.full(found.shape, 1 / n_places, np.float32)
    batches = np.flatnonzero(np.diff(counts.cumsum() // _CELLS_AT_ONCE)) + 1
    for batch in np.split(np.arange(len(lines)), batches) if len(lines) else []:
        rows, n_cells = inside[batch], counts[batch]
        column, row, share = cut_at_cells(lines[batch], n_cells, _MOST_CELLS)
        column = column % round_the_earth if round_the_earth else column
        if isinstance(layer, Grid):
            values = without_undeclared(layer.in_cells(column, row))
        else:
            times = None if seconds is None else seconds[rows // shape[1]].repeat(n_cells)
            values = layer.sample(*grid.coordinates(column, row), layer.crs, times)
        if layer.labels is None:
            found[rows, 0] = mean_by_line(values, share, n_cells)
        else:
            found[rows], shares[rows] = classes_by_line(values, share, n_cells, n_places)
    if layer.labels is None:
        return found.reshape(shape)
    return Classes(found.reshape(*shape, -1), layer.labels, layer.reference, shares=shares.reshape(*shape, -1))


def _cells(layer: Layer, points: Points, crs: str | None) -> Points:
    return layer.outline.cells(*reproject(*points, crs, layer.crs), layer.crs)
