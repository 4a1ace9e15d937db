"""Covariates that read a raster or a target."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from bayes_ssf.data.covariates.moves import Moves
from bayes_ssf.data.covariates.of_the_track import MOVEMENT
from bayes_ssf.data.covariates.protocol import AtStart, Kind, with_starts
from bayes_ssf.data.landscape.along import read_along
from bayes_ssf.data.landscape.buffers import read_buffered
from bayes_ssf.data.landscape.landscape import Landscape
from bayes_ssf.data.landscape.rasters import EVERY_CELL, Grid
from bayes_ssf.data.landscape.series import Layer
from bayes_ssf.data.landscape.targets import Shapes
from bayes_ssf.data.tracks.steps import wrap
from bayes_ssf.data.variables import Classes, Variable, array_of
from bayes_ssf.errors import InputError


@dataclass(eq=False)
class RasterValue(Kind):
    """Where a step ends or, for a layer with ``points``, along it."""

    source: str = field()
    layer: Layer
    masks = is_eager = True

    def measure(self, state: None, moves: Moves) -> Variable:
        layer = self.layer
        if layer.buffer:
            return read_buffered(cast(Grid, layer), *moves.at(), moves.crs)
        if layer.points == EVERY_CELL:
            return read_along(layer, (moves.x, moves.y), moves.at(), moves.crs, moves.layer_seconds)
        fractions = (np.arange(layer.points) + 0.5) / layer.points if layer.points else [1.0]
        values = np.stack([layer.sample(*moves.at(at), moves.crs, moves.layer_seconds) for at in fractions], axis=-1)
        return values.mean(axis=-1) if layer.labels is None else Classes(values, layer.labels, layer.reference)

    def at_start(self, name: str) -> Kind:
        return AtStart(
            RasterValue(self.source, replace(self.layer, points=0) if self.layer.points else self.layer), name
        )


@dataclass(eq=False)
class Direction(Kind):
    """The angle between a step and the way to a target: shapes, or a column of directions."""

    source: str = field()
    target: Shapes | str
    describes, unit = "step", "radians"
    is_movement = is_eager = is_rounded = True

    def __post_init__(self) -> None:
        self.towards = self.source

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        if isinstance(self.target, str):
            return wrap(moves.heading - array_of(moves.column(self.target)))
        dx, dy = self.target.offset(moves.x, moves.y)
        # On the target no way leads to it. A right angle for every choice makes the term drop out.
        return np.where((dx == 0) & (dy == 0), np.pi / 2, wrap(moves.heading - np.arctan2(dy, dx)))


@dataclass(eq=False)
class Distance(Kind):
    source: str = field()
    target: Shapes
    unit = "m"
    bounds_steps = is_eager = is_rounded = True

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return np.asarray(np.hypot(*self.target.offset(*moves.at())))


@dataclass(eq=False)
class Crossing(Kind):
    """1 if the step's straight line meets a feature."""

    source: str = field()
    target: Shapes

    describes = "step"
    counts_features = is_rounded = True

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return self.target.is_met(moves.x, moves.y, *moves.at()).astype(float)


def of_the_map(landscape: Landscape) -> dict[str, Kind]:
    """By their names in formulas."""
    shapes = {name: target for name, target in landscape.targets.items() if isinstance(target, Shapes)}
    offers: list[Mapping[str, Kind]] = [
        *(with_starts({name: RasterValue(name, layer)}, eager=True) for name, layer in landscape.rasters.items()),
        {f"to_{name}": Direction(name, target) for name, target in landscape.targets.items()},
        *(with_starts({f"dist_{name}": Distance(name, target)}, eager=False) for name, target in shapes.items()),
        {f"cross_{name}": Crossing(name, target) for name, target in shapes.items()},
    ]
    return merged(offers)


def merged(offers: Iterable[Mapping[str, Kind]]) -> dict[str, Kind]:
    """One that is measured only on request gives way to any other of its name."""
    found: dict[str, Kind] = {}
    for name, kind in (item for offer in offers for item in offer.items()):
        if kind.is_eager and (name in MOVEMENT or (name in found and found[name].is_eager)):
            raise InputError(f"{name!r} would mean two things in a formula. Rename the raster, target or covariate.")
        if kind.is_eager or name not in found:
            found[name] = kind
    return found
