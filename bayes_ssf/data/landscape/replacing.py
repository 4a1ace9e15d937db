"""A raster that takes another's place in a scenario."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.data.landscape.buffers import sized_at_the_track
from bayes_ssf.data.landscape.landscape import locate_grid
from bayes_ssf.data.landscape.opening import as_raster
from bayes_ssf.data.landscape.rasters import Grid
from bayes_ssf.data.landscape.series import Layer, Series
from bayes_ssf.data.projection import same_plane
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.record import warn

_PROBES_ACROSS, _NOTABLE_SHARE = 300, 0.001


def in_place_of(name: str, old: Layer, raster: Any, steps: Steps) -> Layer:
    """Read as the ``old`` one was, unless it has settings of its own. Beyond a cropped file, the old cells stay."""
    new = _opened_like(name, old, raster, steps)
    if old.labels is not None:
        # A fit that did not record its settings may have merged the classes that the file names.
        is_recorded = old.outline.reading is not None
        new = replace(new, labels=old.labels | (new.labels or {}) if is_recorded else (new.labels or {}) | old.labels)
    new = replace(new, reference=old.reference, points=old.points)
    if isinstance(new, Series) and isinstance(old, Series) and (new.between, new.max_age) == ("latest", None):
        new = replace(new, between=old.between, max_age=old.max_age)
    new = _pasted(new, old) or new
    _compare_reach(name, old, new, steps)
    if not old.buffer:
        return new
    if not (isinstance(new, Grid) and isinstance(old, Grid)):
        raise InputError(f"Raster {name!r} has a buffer, so it cannot be replaced by one that changes.")
    new = replace(new, buffer=old.buffer)
    return new if old.buffer_at is None else sized_at_the_track(new, steps)


def _opened_like(name: str, old: Layer, raster: Any, steps: Steps) -> Layer:
    raster, settings = as_raster(raster), dict(old.outline.reading or {})
    settings["names"] = dict(settings.get("names") or []) or None
    settings = {key: value for key, value in settings.items() if getattr(raster, key) is None and value is not None}
    which = {key: settings.pop(key) for key in ("band", "variable") if key in settings}
    try:
        return locate_grid(name, replace(raster, **settings), steps.source_crs)
    except InputError:  # a file of several bands or variables must be told which
        if not which or not isinstance(raster.source, str | os.PathLike):
            raise
        return locate_grid(name, replace(raster, **settings, **which), steps.source_crs)


def _pasted(new: Layer, old: Layer) -> Grid | None:
    """The old raster with the new one's cells in it, if that is a smaller piece of the same grid."""
    if not (isinstance(new, Grid) and isinstance(old, Grid)) or new.values is None or old.values is None:
        return None
    corners = old.cells(*new.coordinates(*np.array([[0, new.shape[1]], [0, new.shape[0]]])), new.crs)
    (left, right), (top, bottom) = edges = np.nan_to_num(corners).round().astype(int)
    is_aligned = np.allclose(corners, edges, atol=0.01, rtol=0) and (bottom - top, right - left) == new.shape
    is_inside = min(left, top) >= 0 and bottom <= old.shape[0] and right <= old.shape[1] and new.shape != old.shape
    if not (is_aligned and is_inside and (new.crs == old.crs or same_plane(new.crs, old.crs))):
        return None
    values = old.values.astype(np.result_type(old.values, new.values))
    values[top:bottom, left:right] = new.values
    return replace(new, values=values, shape=old.shape, transform=old.transform)


def _compare_reach(name: str, old: Layer, new: Layer, steps: Steps) -> None:
    """No walker enters a cell with no data, so a difference in those is a difference in where they can go."""
    ends = steps.table[["x_end", "y_end"]].to_numpy()
    margin = 0.25 * np.ptp(ends, axis=0).max() + steps.table["length"].quantile(0.99)
    x, y = np.meshgrid(*np.linspace(ends.min(axis=0) - margin, ends.max(axis=0) + margin, _PROBES_ACROSS).T)
    before, after = (np.isfinite(each.outline.sample(x, y, steps.crs)) for each in (old, new))
    column, row = new.outline.cells(x, y, steps.crs)
    is_covered = (column >= 0) & (column < new.outline.shape[1]) & (row >= 0) & (row < new.outline.shape[0])
    if (share := (before & ~is_covered).mean()) > 10 * _NOTABLE_SHARE:
        raise InputError(
            f"The altered raster {name!r} stops short of the fit's over {share:.0%} of the ground round the track, and "
            "its edge would act as a wall. Give one that covers as much."
        )
    for differs, has, outcome in (
        (before & ~after, "no data", "No walker goes"),
        (after & ~before, "data", "Walkers go"),
    ):
        if differs.mean() > _NOTABLE_SHARE:
            warn(
                f"Unlike the fit's, the altered raster {name!r} has {has} on {differs.mean():.1%} of the ground round "
                f"the track. {outcome} there."
            )
