"""A raster that changes: dated layers, each opened when a step first needs it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_ssf.data.landscape.opening import open_grid
from bayes_ssf.data.landscape.rasters import Grid, Raster, without_undeclared
from bayes_ssf.data.projection import reproject
from bayes_ssf.errors import InputError
from bayes_ssf.files.rasters.grids import groups_of

BETWEEN = {
    "latest": "the latest layer at or before its start",
    "nearest": "the layer nearest to its start",
    "linear": "between the layers before and after its start",
}


def date_of(seconds: float) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):%Y-%m-%d %H:%M}".removesuffix(" 00:00")


@dataclass(frozen=True, eq=False)
class Series:
    """``times`` are seconds since 1970, in order. Each of the ``layers`` is a ``Raster`` until it is opened, or None
    if a saved fit could not keep it. ``outline`` is one layer, which stands for all where only the grid matters.

    ``fixed`` is a time at which every step reads it, whatever the step's own. The other fields are a ``Grid``'s.
    """

    times: np.ndarray
    layers: list[Raster | Grid | None] = field(repr=False)
    outline: Grid
    between: str
    max_age: float | None
    crs: str | None
    labels: dict[float, str] | None
    reference: str | None
    points: int
    fixed: float | None = None
    buffer: ClassVar[float] = 0

    @cached_property
    def spacing(self) -> float:
        """The usual time between layers, at its longest: 31 days for months."""
        gaps = np.diff(self.times)
        return float(gaps[gaps <= 1.15 * np.quantile(gaps, 0.5, method="lower")].max())

    @property
    def span(self) -> str:
        return f"{date_of(self.times[0])} to {date_of(self.times[-1])}"

    def at(self, seconds: float) -> "Series":
        return replace(self, fixed=seconds)

    def _place(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time's layer, the weight of the next one, and the seconds to the furthest used: NaN if there is none."""
        times, last = self.times, len(self.times) - 1
        weight = np.zeros(len(seconds))
        if self.between == "nearest":
            layer = np.searchsorted((times[1:] + times[:-1]) / 2, seconds)
            age = np.abs(seconds - times[layer])
            covered = ((seconds >= times[0]) & (seconds <= times[-1])) | (age <= (self.max_age or self.spacing / 2))
        else:
            layer = np.clip(np.searchsorted(times, seconds, side="right") - 1, 0, last)
            age = seconds - times[layer]
            covered = (age >= 0) & ((layer < last) | (age < (np.inf if self.max_age else self.spacing)))
        if self.between == "linear":
            gap = np.append(np.diff(times), np.inf)[layer]
            weight = age / gap
            covered = (age >= 0) & (seconds <= times[-1])
            age = np.where(weight > 0, np.maximum(age, gap - age), age)
        return layer, weight, np.where(covered & (age <= (self.max_age or np.inf)), age, np.nan)

    def ages(self, seconds: np.ndarray | None) -> np.ndarray:
        """How far each time is from the layers that it reads, in seconds. NaN where it has none."""
        return self._place(self._when(seconds, 1))[2]

    def _when(self, seconds: np.ndarray | None, n_rows: int) -> np.ndarray:
        if self.fixed is not None:
            return np.full(n_rows if seconds is None else len(seconds), self.fixed)
        if seconds is None:
            raise InputError("A raster that changes with time cannot be read here, where steps have no time.")
        return seconds

    def layer(self, number: int) -> Grid:
        source = self.layers[number]
        if source is None:
            raise InputError(
                f"The layer of {date_of(self.times[number])} was given as an array too large to keep in the saved "
                "fit. Fit again, with the layers in files."
            )
        grid = open_grid(source, read_now=False)
        if grid is not source and self.labels is not None:
            for code, name in (grid.labels or {}).items():
                if self.labels.setdefault(code, name) != name:
                    raise InputError(
                        f"Class {code:g} is {name!r} in the layer of {date_of(self.times[number])}, and "
                        f"{self.labels[code]!r} in another. Name the classes with `Raster(names=)`."
                    )
        self.layers[number] = grid
        return grid

    def read(self, x: np.ndarray, y: np.ndarray, crs: str | None, seconds: np.ndarray | None = None) -> np.ndarray:
        """As ``Grid.read``, with a time for each row of the points."""
        layer, weight, age = self._place(self._when(seconds, len(x)))
        x, y = reproject(x, y, crs, self.crs)
        result = np.full(x.shape, np.nan, np.float32 if self.labels is None else self.outline.dtype)
        column, row = self.outline.cells(x, y, self.crs)

        def in_layer(number: int, rows: np.ndarray) -> np.ndarray:
            grid = self.layer(number)
            if (grid.transform, grid.crs) == (self.outline.transform, self.outline.crs):
                return grid.in_cells(column[rows], row[rows])
            return grid.read(x[rows], y[rows], self.crs)

        covered = np.flatnonzero(~np.isnan(age))
        for group in groups_of(layer[covered]):
            rows = covered[group]
            number = int(layer[rows[0]])
            result[rows] = in_layer(number, rows)
            if len(rows := rows[weight[rows] > 0]):
                share = weight[rows].reshape(-1, *[1] * (x.ndim - 1))
                result[rows] = (1 - share) * result[rows] + share * in_layer(number + 1, rows)
        return result

    def sample(self, x: np.ndarray, y: np.ndarray, crs: str | None, seconds: np.ndarray | None = None) -> np.ndarray:
        """NaN also at a time that has no layer."""
        return without_undeclared(self.read(x, y, crs, seconds))


type Layer = Grid | Series
