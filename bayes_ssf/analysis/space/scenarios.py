"""A landscape that a manager has altered."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.analysis.space.frame import Frame, frame_for
from bayes_ssf.analysis.space.simulation import usable_rows
from bayes_ssf.data.landscape.landscape import Landscape, place_target
from bayes_ssf.data.landscape.replacing import in_place_of
from bayes_ssf.data.landscape.series import Layer
from bayes_ssf.data.landscape.targets import NearestCell, Shapes
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.variables import Classes
from bayes_ssf.errors import InputError
from bayes_ssf.model.model import Model
from bayes_ssf.record import Record
from bayes_ssf.simulate.world import World


def altered(model: Model, rasters: Mapping[str, Any], targets: Mapping[str, Any]) -> Landscape:
    """The model's landscape with some rasters replaced. Each is read as the one that it replaces was.

    Targets may be replaced too, and one that is a raster's class moves with the raster.
    """
    landscape, grids = model.choices.landscape, {}
    for name, raster in rasters.items():
        if name not in landscape.rasters:
            raise InputError(
                f"The fit has no raster {name!r} to alter. It has: {', '.join(landscape.rasters) or 'none'}."
            )
        grids[name] = in_place_of(name, landscape.rasters[name], raster, model.choices.steps)
    following = {
        name: NearestCell(*target.cells_of)
        for name, target in landscape.targets.items()
        if isinstance(target, Shapes) and target.cells_of and target.cells_of[0] in grids
    }
    places = {}
    for name, target in {**following, **targets}.items():
        if not isinstance(landscape.targets.get(name), Shapes):
            known = ", ".join(name for name, each in landscape.targets.items() if isinstance(each, Shapes))
            raise InputError(f"The fit has no target {name!r} on the map to alter. It has: {known or 'none'}.")
        places[name] = _new_target(model, name, target, landscape.rasters | grids)
    used = {model.covariates[name].source for name in model.structure.variables}
    if not used & {*grids, *places} and not grids:
        raise InputError(f"No formula uses {' or '.join(places)}, so altering it would change nothing.")
    return replace(landscape, rasters=landscape.rasters | grids, targets=landscape.targets | places)


def altered_world(world: World, model: Model, rasters: Mapping[str, Any], targets: Mapping[str, Any]) -> World:
    landscape = altered(model, rasters, targets)
    check_altered(model, world.landscape, landscape, rasters, frame_for(model, None, None), None)
    return replace(world, landscape=landscape)


def _new_target(model: Model, name: str, target: Any, rasters: dict[str, Layer]) -> Shapes:
    if target is None or (isinstance(target, str) and target == "none"):
        kinds = (model.covariates[each] for each in model.structure.variables)
        if any(kind.source == name and not kind.counts_features for kind in kinds):
            raise InputError(
                f"Target {name!r} cannot be removed, since a formula uses the way or the distance to it. Move it "
                "far off instead."
            )
        return Shapes(np.empty(0, object))
    return place_target(name, target, model.choices.steps, rasters, Record())


def check_altered(
    model: Model, old: Landscape, new: Landscape, names: Iterable[str], frame: Frame, moment: pd.Timestamp | None
) -> None:
    """A class with no coefficient would act as a wall, so one that the alteration brings in is an error."""
    structure = model.structure
    seconds = seconds_of(model.choices.steps.table["start_time"])[usable_rows(model)]
    if moment is None:
        new.require_layers(seconds, "An altered raster must cover the fit's steps, unless `date=` is given.")
        old, new = (each.at(np.quantile(seconds, 0.5, method="lower")) for each in (old, new))
    for name in names:
        grid = new.rasters[name]
        encoders = [each for each in (structure.encoder, structure.switching.encoder) if name in each.class_variables]
        if not encoders:
            continue
        finer = min(math.ceil(frame.cell / abs(grid.outline.transform[0])), max(1, 3000 // max(frame.shape)))
        centres = Frame(
            frame.left, frame.top, frame.cell / finer, (finer * frame.shape[0], finer * frame.shape[1])
        ).centres
        x, y = np.meshgrid(centres["x"], centres["y"])
        before, after = (each.sample(x, y, old.crs) for each in (old.rasters[name], grid))
        brought = Classes(np.where(before != after, after, np.nan), grid.labels or {}).present()
        for encoder in encoders:
            encoder.require_classes(name, brought)


def with_interval_of_change(maps: xr.Dataset) -> xr.Dataset:
    """From the posterior's spread, but no less than the simulation can resolve. Its own error is ``change_error``."""
    if "change" not in maps:
        return maps
    reach = 1.96 * maps["change_sd"].clip(min=maps["change_error"])
    return maps.assign(change_lower=maps["change"] - reach, change_upper=maps["change"] + reach)
