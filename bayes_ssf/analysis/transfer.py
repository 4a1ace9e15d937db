"""Carrying a fit over to steps that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices, require_scheme
from bayes_ssf.data.choices.placing import placed_like
from bayes_ssf.data.landscape.adopted_crs import adopted_as_before
from bayes_ssf.data.projection import MAX_DISTORTION, crs_name, distortion, reproject
from bayes_ssf.data.tracks.steps import Steps, east_of, make_steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.objective import Objective


def on_new_data(fit: Fit, data: Any, rng: np.random.Generator) -> Objective:
    """The fit's model on ``data``."""
    old = fit.model.choices
    if isinstance(data, Track):
        data = _steps_like(adopted_as_before(data, old.steps, old.landscape.rasters), old.steps)
    if isinstance(data, Steps):
        data = _choices_like(data, old, rng)
    if not isinstance(data, Choices):
        raise InputError(f"New data must be a Track, Steps or Choices, not {type(data).__name__}: see read_track.")
    if old.steps.interval and data.steps.interval and old.steps.interval != data.steps.interval:
        raise InputError(
            f"These steps last {data.steps.interval:g} s, and the fit describes steps of {old.steps.interval:g} s."
        )
    objective = replace(fit.objective, model=fit.model.for_new_data(data))
    by_clock = any(fit.model.covariates[name].by_clock for name in fit.model.structure.variables)
    if by_clock and data.steps.timezone != old.steps.timezone:
        objective.model.record.warn(
            "time_zone",
            f"These times were read as {data.steps.timezone} and the fit's as {old.steps.timezone}, and the model "
            "depends on the clock. If both files keep the same time, read this one with that `timezone=`.",
        )
    return objective


def _steps_like(track: Track, old: Steps) -> Steps:
    if (track.crs is None) != (old.crs is None):
        hint = (
            f" If it is like the fit's, pass `crs={old.source_crs!r}`." if old.source_crs == old.crs and old.crs else ""
        )
        raise InputError(
            f"The fit's track is in {crs_name(old.crs)} and this one in {crs_name(track.crs)}. Give both a `crs=`, "
            f"or neither.{hint}"
        )
    x, y = reproject(track.fixes["x"], track.fixes["y"], track.crs, old.crs)
    if old.crs and not distortion(x, y, old.crs) <= 2 * MAX_DISTORTION:
        raise InputError(
            "This track lies too far from the fit's to be put on its map. Check `crs=`. To decode it on a map of its "
            "own, use Python: make its choice sets with make_choices, and decode those."
        )
    track = replace(track, fixes=track.fixes.assign(x=x, y=y), crs=old.crs)
    interval, tolerance = (
        None if span is None else pd.Timedelta(seconds=span) for span in (old.interval, old.tolerance)
    )
    return make_steps(track, interval, tolerance, old.step_unit, gaps=old.gaps)


def _choices_like(steps: Steps, old: Choices, rng: np.random.Generator) -> Choices:
    scheme = require_scheme(old, "Decoding a track")
    record = steps.record.copy()
    if steps.crs != old.steps.crs and old.values:
        raise InputError("These steps are in other coordinates than the fit's landscape. Decode the track itself.")
    for name, target in old.landscape.targets.items():
        if isinstance(target, str) and target not in steps.extras:
            raise InputError(f"The fit's target {name!r} needs the column {target!r}, which these steps lack.")
    if "east" not in old.steps.table:  # a fit of format 1, whose headings are from the plane's x axis
        on_plane = steps.table.assign(heading=steps.table["heading"] + east_of(steps))
        steps = replace(steps, table=on_plane.drop(columns="east", errors="ignore"))
    longest = float(steps.table["length"].max())
    if scheme.name == "lattice":
        scheme = replace(scheme, parameters=(*scheme.parameters[:2], max(scheme.parameters[2], 2 * longest)))
    elif scheme.name == "uniform":
        scheme = replace(scheme, parameters=(max(scheme.parameters[0], longest),))
    return placed_like(old, steps, scheme, record, rng)
