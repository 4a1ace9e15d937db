"""Rasters and targets together: what any step, real or possible, would meet."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from bayes_ssf.data.landscape.buffers import sized_at_the_track
from bayes_ssf.data.landscape.checks import check_raster
from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.rasters import Grid
from bayes_ssf.data.landscape.series import Layer, Series, date_of
from bayes_ssf.data.landscape.targets import NearestCell, Shapes, resolve_target
from bayes_ssf.data.projection import is_lonlat, same_plane
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record


@dataclass(frozen=True, eq=False)
class Landscape:
    """``crs`` is that of the track's plane. A target is shapes on it, or the name of a column of directions.

    ``coded`` are the rasters of numbers that look like the codes of classes.
    """

    crs: str | None = None
    rasters: dict[str, Layer] = field(default_factory=dict)
    targets: dict[str, Shapes | str] = field(default_factory=dict)
    coded: tuple[str, ...] = ()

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


def locate_grid(name: str, raster: Any, source_crs: str | None) -> Layer:
    """Open a raster for a track whose positions came in ``source_crs``."""
    grid = open_raster(raster)
    if source_crs is None and is_lonlat(grid.crs):
        raise InputError(f"Raster {name!r} is in longitude and latitude, so the track needs a `crs=`.")
    return replace(grid, crs=grid.crs or source_crs)


def build_landscape(steps: Steps, rasters: Mapping[str, Any], targets: Mapping[str, Any], record: Record) -> Landscape:
    """Open the rasters and targets, and check that they meet the track."""
    require_names([*rasters, *targets])
    if rasters and not has_positions(steps):
        raise InputError("These steps have no positions, so no raster can be read along them.")
    grids = {name: locate_grid(name, raster, steps.source_crs) for name, raster in rasters.items()}
    systems = [grid.crs for grid in grids.values() if grid.crs]
    if steps.crs is None and not all(same_plane(systems[0], system) for system in systems):
        raise InputError("The rasters are in different coordinate systems, so the track needs a `crs=`.")
    sources = [
        each.raster for each in targets.values() if isinstance(each, NearestCell) and isinstance(each.raster, str)
    ]
    coded = tuple(name for name, grid in grids.items() if check_raster(name, grid, steps, record, name in sources))
    for name, grid in grids.items():
        if isinstance(grid, Grid) and grid.buffer:
            grids[name] = sized_at_the_track(grid, steps)
    places = {name: resolve_target(name, target, steps, grids, record) for name, target in targets.items()}
    for name, place in places.items():
        if isinstance(place, Shapes):
            _check_target(name, place, steps, record)
    return Landscape(steps.crs, grids, places, coded)


def require_names(names: Iterable[str]) -> None:
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w.]*", name)):
            raise InputError(f"{name!r} cannot be used in a formula: use letters, digits, dots and underscores.")


def _check_target(name: str, place: Shapes, steps: Steps, record: Record, is_term: bool = True) -> None:
    x = steps.table["x_start"].to_numpy()
    y = steps.table["y_start"].to_numpy()
    distance = np.hypot(*place.offset(x, y))
    if on_target := int((distance == 0).sum()):
        record.note(f"Steps that start on target {name!r}, where to_{name} has no effect: {on_target:,}.")
    if is_term and place.cells_of is None and not distance.any() and (shapely.get_dimensions(place.parts) == 2).any():
        record.warn(
            "inside_target",
            f"Every step starts inside target {name!r}, where the distance to it is 0. If it is a fence or a border, "
            "take its outline: write :outline after its file's name.",
            serious=True,
        )
    if distance.min() > max(50 * np.hypot(np.ptp(x), np.ptp(y)), 100_000):
        record.warn(
            "target_far",
            f"Target {name!r} is {distance.min() / 1000:,.0f} km from the track. A point is given in the "
            "track's own coordinates, x or longitude first.",
            serious=True,
        )


def place_target(name: str, target: Any, steps: Steps, rasters: dict[str, Layer], record: Record) -> Shapes:
    """One that must be on the map."""
    if not isinstance(place := resolve_target(name, target, steps, rasters, record), Shapes):
        raise InputError(f"{name!r} must be a place, not a column of directions.")
    _check_target(name, place, steps, record, is_term=False)
    return place
