"""A raster's mean, or its classes' shares, within a radius of each cell."""

import math
import threading
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayes_ssf.data.landscape.rasters import Grid, without_undeclared
from bayes_ssf.data.projection import GEOD, LONLAT, reproject
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Classes, Variable
from bayes_ssf.errors import InputError

_MOST_VALUES = 200_000_000
_made: WeakKeyDictionary[Grid, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()
_lock = threading.Lock()


def sized_at_the_track(grid: Grid, steps: Steps) -> Grid:
    """A cell's size in metres can change across a raster, as it does with latitude."""
    column, row = grid.cells(steps.table["x_end"].to_numpy(), steps.table["y_end"].to_numpy(), steps.crs)
    return replace(grid, buffer_at=(float(np.nanmedian(column)), float(np.nanmedian(row))))


def cell_sides(grid: Grid, steps: Steps | None = None) -> tuple[float, float]:
    """A cell's width and height in metres: at the steps, at ``buffer_at``, or else at the raster's middle."""
    grid = grid if steps is None else sized_at_the_track(grid, steps)
    column, row = grid.buffer_at or (grid.shape[1] / 2, grid.shape[0] / 2)
    x, y = grid.coordinates(column + np.array([0, 1, 0]), row + np.array([0, 0, 1]))
    if not grid.crs:
        return tuple(np.hypot(x[1:] - x[0], y[1:] - y[0]))
    lon, lat = reproject(x, y, grid.crs, LONLAT)
    return tuple(GEOD.inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2])


def _disc(grid: Grid) -> np.ndarray:
    """The cells whose centres lie within the buffer."""
    width, height = cell_sides(grid)
    if grid.buffer < 0.99 * min(width, height):
        raise InputError(f"A `Raster(buffer=)` of {grid.buffer:g} m is less than a cell, {min(width, height):.3g} m.")
    reach = (min(int(grid.buffer / size + 0.01), n) for size, n in zip((height, width), grid.shape, strict=True))
    rows, columns = (np.arange(-n, n + 1) for n in reach)
    return np.asarray(np.hypot(rows[:, None] * height, columns * width) <= 1.002 * grid.buffer, float)


def _smoothed(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """``[cell, class]`` and the classes' codes; for numbers, one column. Cells with no data do not count."""
    from scipy.signal import oaconvolve

    too_large = InputError("This raster is too large for a `Raster(buffer=)`. Crop it to the study area.")
    if math.prod(grid.shape) > _MOST_VALUES / 4:
        raise too_large
    cells, disc = without_undeclared(grid.window(*(slice(0, n) for n in grid.shape)).astype(float)), _disc(grid)
    known = np.isfinite(cells)
    codes = np.unique(cells[known]) if grid.labels is not None else np.zeros(1)
    if cells.size * len(codes) > _MOST_VALUES:
        raise too_large
    n_known = np.where(known, oaconvolve(1.0 * known, disc, "same").round(), np.nan)
    means = np.empty((cells.size, len(codes)), np.float32)
    for column, code in zip(means.T, codes, strict=True):
        layer = np.nan_to_num(cells) if grid.labels is None else 1.0 * (cells == code)
        total = oaconvolve(layer, disc, "same")
        column[:] = ((total.round() if (layer % 1 == 0).all() else total) / n_known).ravel()
    return means, codes


def read_buffered(grid: Grid, x: np.ndarray, y: np.ndarray, crs: str | None) -> Variable:
    with _lock:
        if grid not in _made:
            _made[grid] = _smoothed(grid)
    (means, codes), (column, row) = _made[grid], grid.cells(x, y, crs)
    inside = (column >= 0) & (column < grid.shape[1]) & (row >= 0) & (row < grid.shape[0])
    cell = np.where(inside, row, 0).astype(int) * grid.shape[1] + np.where(inside, column, 0).astype(int)
    found = np.where(inside[..., None], means[cell], np.float32(np.nan))
    if grid.labels is None:
        return found[..., 0]
    return Classes(
        np.where(np.isnan(found), np.nan, codes.astype(grid.dtype)),
        grid.labels,
        grid.reference,
        shares=np.nan_to_num(found),
    )
