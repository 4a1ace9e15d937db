"""Rasters and targets together: what any step, real or possible, would meet."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ssf.data.landscape.along import read_along
from bayes_ssf.data.landscape.checks import check_raster
from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.rasters import EVERY_CELL
from bayes_ssf.data.landscape.series import Layer, Series, date_of
from bayes_ssf.data.landscape.targets import Shapes, resolve_target
from bayes_ssf.data.projection import is_lonlat, same_plane
from bayes_ssf.data.tracks.steps import Steps, has_positions, wrap
from bayes_ssf.data.variables import Classes, Variable
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record

MOVEMENT = ("step", "turn", "heading")


@dataclass(frozen=True, eq=False)
class Landscape:
    """``crs`` is that of the track's plane. A target is shapes on it, or the name of a column of directions."""

    crs: str | None = None
    rasters: dict[str, Layer] = field(default_factory=dict)
    targets: dict[str, Shapes | str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The variables that it gives to formulas."""
        return [
            *(name + suffix for name in self.rasters for suffix in ("", "_start")),
            *(f"to_{name}" for name in self.targets),
            *(f"dist_{name}" for name, target in self.targets.items() if isinstance(target, Shapes)),
        ]

    @property
    def changing(self) -> dict[str, Series]:
        """The rasters that change with time."""
        return {name: layer for name, layer in self.rasters.items() if isinstance(layer, Series)}

    def require_layers(self, seconds: np.ndarray | None, advice: str) -> None:
        """Refuse times for which a raster has no layer."""
        for name, series in self.changing.items():
            if (lacking := np.isnan(series.ages(seconds))).any():
                when = series.fixed if seconds is None else seconds[lacking.argmax()]
                date = date_of(when) if when is not None and np.isfinite(when) else "a step with no time"
                raise InputError(f"Raster {name!r} has no layer for {date}: they run from {series.span}. {advice}")

    def at(self, seconds: float) -> "Landscape":
        """As it is at one time."""
        return replace(self, rasters=self.rasters | {name: each.at(seconds) for name, each in self.changing.items()})


@dataclass(frozen=True, eq=False)
class Moves:
    """Possible steps ``[step, choice]`` from the starts ``x`` and ``y`` ``[step, 1]``, in metres and radians."""

    x: np.ndarray
    y: np.ndarray
    length: np.ndarray
    heading: np.ndarray
    columns: Mapping[str, Any] = field(default_factory=dict)
    seconds: np.ndarray | None = None  # [step]: when each starts, since 1970

    @cached_property
    def _across(self) -> tuple[np.ndarray, np.ndarray]:
        return self.length * np.cos(self.heading), self.length * np.sin(self.heading)

    def at(self, fraction: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        return self.x + fraction * self._across[0], self.y + fraction * self._across[1]


def measure(landscape: Landscape, name: str, moves: Moves) -> Variable:
    """One of ``landscape.names``, for each of the moves."""
    if name in landscape.rasters or name.removesuffix("_start") in landscape.rasters:
        at_start = name not in landscape.rasters
        grid = landscape.rasters[name.removesuffix("_start") if at_start else name]
        if grid.points == EVERY_CELL and not at_start:
            return read_along(grid, (moves.x, moves.y), moves.at(), landscape.crs, moves.seconds)
        fractions = (np.arange(grid.points) + 0.5) / grid.points if grid.points > 0 else [1.0]
        places = [(moves.x, moves.y)] if at_start else map(moves.at, fractions)
        values = np.stack([grid.sample(x, y, landscape.crs, moves.seconds) for x, y in places], axis=-1)
        return values.mean(axis=-1) if grid.labels is None else Classes(values, grid.labels, grid.reference)
    kind, _, target_name = name.partition("_")
    target = landscape.targets[target_name]
    if isinstance(target, str):
        return wrap(moves.heading - np.asarray(moves.columns[target], float)[:, None])
    if kind == "dist":
        return np.hypot(*target.offset(*moves.at()))
    dx, dy = target.offset(moves.x, moves.y)
    # On the target no way leads to it. A right angle for every choice makes the term drop out.
    return np.where((dx == 0) & (dy == 0), np.pi / 2, wrap(moves.heading - np.arctan2(dy, dx)))


def locate_grid(name: str, raster: Any, source_crs: str | None) -> Layer:
    """Open a raster for a track whose positions came in ``source_crs``."""
    grid = open_raster(raster)
    if source_crs is None and is_lonlat(grid.crs):
        raise InputError(f"Raster {name!r} is in longitude and latitude, so the track needs a `crs=`.")
    return replace(grid, crs=grid.crs or source_crs)


def build_landscape(steps: Steps, rasters: Mapping[str, Any], targets: Mapping[str, Any], record: Record) -> Landscape:
    """Open the rasters and targets, and check that they meet the track."""
    for name in [*rasters, *targets]:
        if not re.fullmatch(r"[^\W\d][\w.]*", name):
            raise InputError(f"{name!r} cannot be used in a formula: use letters, digits, dots and underscores.")
    if rasters and not has_positions(steps):
        raise InputError("These steps have no positions, so no raster can be read along them.")
    grids = {name: locate_grid(name, raster, steps.source_crs) for name, raster in rasters.items()}
    systems = [grid.crs for grid in grids.values() if grid.crs]
    if steps.crs is None and not all(same_plane(systems[0], system) for system in systems):
        raise InputError("The rasters are in different coordinate systems, so the track needs a `crs=`.")
    for name, grid in grids.items():
        check_raster(name, grid, steps, record)
    places = {name: resolve_target(name, target, steps, grids) for name, target in targets.items()}
    for name, place in places.items():
        if isinstance(place, Shapes):
            _check_target(name, place, steps, record)
    landscape = Landscape(steps.crs, grids, places)
    names = [*MOVEMENT, *landscape.names]
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{clash!r} would mean two things in a formula. Rename the raster or the target.")
    for name in set(landscape.names) & set(steps.extras):
        record.note(f"In formulas, {name!r} is read from the map, not from the track's column of that name.")
    return landscape


def _check_target(name: str, place: Shapes, steps: Steps, record: Record) -> None:
    x = steps.table["x_start"].to_numpy()
    y = steps.table["y_start"].to_numpy()
    distance = np.hypot(*place.offset(x, y))
    if on_target := int((distance == 0).sum()):
        record.note(f"Steps that start on target {name!r}, where to_{name} has no effect: {on_target:,}.")
    if distance.min() > max(50 * np.hypot(np.ptp(x), np.ptp(y)), 100_000):
        record.warn(
            "target_far",
            f"Target {name!r} is {distance.min() / 1000:,.0f} km from the track. A point is given in the "
            "track's own coordinates, x or longitude first.",
            serious=True,
        )
