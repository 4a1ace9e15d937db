"""A track with no coordinate system is taken to be in its rasters'. That system's units may not be true metres."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.landscape.dating import open_raster
from bayes_ssf.data.landscape.series import Layer
from bayes_ssf.data.projection import (
    LONLAT,
    MAX_DISTORTION,
    crs_name,
    distortion,
    is_lonlat,
    local_crs,
    reproject,
    same_plane,
)
from bayes_ssf.data.tracks.steps import POSITIONS, Steps, from_true_east, has_positions, wrap
from bayes_ssf.data.tracks.track import Track

_MOST_ROTATION = np.radians(5)


def in_true_metres(steps: Steps, rasters: Mapping[str, Any]) -> Steps:
    """The steps, moved to a local plane if they have no CRS and the rasters' would distort, turn or mirror them."""
    if steps.crs is not None or not has_positions(steps):
        return steps
    systems = {name: crs for name, raster in rasters.items() if (crs := open_raster(raster).crs)}
    if not systems:
        return steps
    name, source = next(iter(systems.items()))
    if is_lonlat(source) or not all(same_plane(source, other) for other in systems.values()):
        return steps  # building the landscape refuses both
    x = steps.table["x_end"].to_numpy()
    y = steps.table["y_end"].to_numpy()
    lon, lat = reproject(x, y, source, LONLAT)
    if not np.isfinite([lon, lat]).all():
        return steps  # and a raster that misses the track
    plane = local_crs(lon, lat)
    rotation = max(np.abs(wrap(_direction(x, y, way, source, plane) - way)).max() for way in (0, np.pi / 2))
    if distortion(x, y, source) <= MAX_DISTORTION and rotation <= _MOST_ROTATION:
        return steps

    table = from_true_east(_projected(steps.table, source, plane), plane)
    record = steps.record.copy()
    record.withdraw("no_crs")
    record.note(
        f"The track is taken to be in the coordinates of raster {name!r}, {crs_name(source)}, whose units or "
        f"directions are not true here. Projected to {crs_name(plane)}."
    )
    if (error := distortion(table["x_end"].to_numpy(), table["y_end"].to_numpy(), plane)) > MAX_DISTORTION:
        record.warn(
            "distortion", f"The steps cover so wide an area that their lengths are distorted by up to {error:.0%}."
        )
    return replace(
        steps, table=table, record=record, crs=plane, source_crs=source, past=steps.past.projected(source, plane)
    )


def adopted_as_before(track: Track, old: Steps, rasters: Mapping[str, Layer]) -> Track:
    """A new track with no CRS is in the rasters' too, if the old steps were projected from that."""
    source = old.source_crs
    if track.crs is not None or source == old.crs or is_lonlat(source):
        return track
    if not any(layer.crs == source for layer in rasters.values()):
        return track
    record = track.record.copy()
    record.withdraw("no_crs")
    record.note(f"The track is taken to be in the coordinates of the fit's rasters, {crs_name(source)}.")
    return replace(track, crs=source, source_crs=source, record=record)


def _direction(x: np.ndarray, y: np.ndarray, heading: Any, source: str, plane: str) -> np.ndarray:
    """On the plane, of a heading at these points of the source."""
    here = reproject(x, y, source, plane)
    ahead = reproject(x + 0.1 * np.cos(heading), y + 0.1 * np.sin(heading), source, plane)
    return np.asarray(np.arctan2(ahead[1] - here[1], ahead[0] - here[0]))


def _projected(table: pd.DataFrame, source: str, plane: str) -> pd.DataFrame:
    """Moves are carried over by their lengths and headings, since one of zero length no longer follows its fixes."""
    old = [table[name].to_numpy() for name in POSITIONS]
    x, y = reproject(old[0], old[1], source, plane)

    def moved(length: pd.Series, heading: pd.Series) -> np.ndarray:
        """The vector on the plane, as a complex number, from each step's start."""
        ends = reproject(old[0] + length * np.cos(heading), old[1] + length * np.sin(heading), source, plane)
        return np.asarray(ends[0] - x + 1j * (ends[1] - y))

    step = moved(table["length"], table["heading"])
    before = -moved(-table["previous_length"], table["heading"] - table["turn"])
    if "resolution" in table:
        table = table.assign(resolution=table["resolution"] * np.median(np.abs(step) / table["length"]))
    return table.assign(
        **dict(zip(POSITIONS, (x, y, *reproject(old[2], old[3], source, plane)), strict=True)),
        length=np.abs(step),
        heading=np.angle(step),
        turn=np.angle(step / before),
        previous_length=np.abs(before),
    )
