"""The grid of a map."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ssf.data.projection import same_plane
from bayes_ssf.errors import InputError
from bayes_ssf.model.model import Model

_CELLS_ACROSS, _MOST_CELLS = 80, 1_000_000


@dataclass(frozen=True)
class Frame:
    """A north-up grid of square cells."""

    left: float
    top: float
    cell: float
    shape: tuple[int, int]

    @property
    def centres(self) -> dict[str, np.ndarray]:
        rows, columns = ((np.arange(n) + 0.5) * self.cell for n in self.shape)
        return {"y": self.top - rows, "x": self.left + columns}

    def index(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The flat cell of each point; one past the last for those outside."""
        row = np.floor((self.top - y) / self.cell)
        column = np.floor((x - self.left) / self.cell)
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        return np.where(inside, row * self.shape[1] + column, math.prod(self.shape)).astype(np.intp)


def frame_for(model: Model, extent: Any, cell: float | None) -> Frame:
    """By default the track with a margin, cut to and lined up with the first raster that is on its plane."""
    steps = model.choices.steps
    grids = [grid.outline for grid in model.choices.landscape.rasters.values() if same_plane(grid.crs, steps.crs)]
    native = abs(grids[0].transform[0]) if grids else 0.0
    if extent is None:
        ends = steps.table[["x_end", "y_end"]].to_numpy()
        margin = 0.25 * np.ptp(ends, axis=0).max() + steps.table["length"].quantile(0.99)
        low = ends.min(axis=0) - margin
        high = ends.max(axis=0) + margin
        if native:
            corner, far = np.reshape(grids[0].bounds(), (2, 2))
            low = np.maximum(corner, corner + np.floor((low - corner) / native) * native)
            high = np.minimum(far, corner + np.ceil((high - corner) / native) * native)
        extent = (*low, *high)
    if len(extent) != 4 or not (extent[0] < extent[2] and extent[1] < extent[3]) or not (cell is None or cell > 0):
        raise InputError(
            "`extent=` is left, bottom, right and top in the fit's metres, and `cell_size=` a positive number."
        )
    size = np.array([extent[3] - extent[1], extent[2] - extent[0]], float)
    if cell is not None and cell > size.max() / 2:
        raise InputError(f"`cell_size=` must be at most {size.max() / 2:,.0f} m, which is half of the map's width.")
    if cell is None:
        cell = size.max() / _CELLS_ACROSS
        cell = native * math.ceil(cell / native) if native else cell
    rows, columns = np.ceil(size / cell - 1e-9)
    if rows * columns > _MOST_CELLS:
        raise InputError(f"A map of {rows:,.0f} x {columns:,.0f} cells is too large to simulate. Raise `cell_size=`.")
    return Frame(float(extent[0]), float(extent[3]), float(cell), (int(rows), int(columns)))


def split_spread(name: str, shares: np.ndarray) -> dict[str, np.ndarray]:
    """From ``[draw, team, ...]``: the mean, its posterior sd net of noise, and the simulation's own error.

    A draw's two teams of walkers differ by noise alone, and vary together by the posterior alone.
    """
    apart = shares - shares.mean(axis=0)
    return {
        name: shares.mean(axis=(0, 1)),
        f"{name}_sd": np.sqrt(np.maximum((apart[:, 0] * apart[:, 1]).sum(axis=0) / (len(shares) - 1), 0)),
        f"{name}_error": np.sqrt(((shares[:, 0] - shares[:, 1]) ** 2).sum(axis=0)) / (2 * len(shares)),
    }
