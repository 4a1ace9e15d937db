"""How far off each fix is: the standard deviation of each coordinate, in metres."""

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError


def _column(extras: pd.DataFrame, name: str) -> np.ndarray:
    """An empty cell counts as the median."""
    if name not in extras:
        raise InputError(f"The track has no column {name!r}. It has: {', '.join(extras.columns) or 'no others'}.")
    column = extras[name]
    if column.dtype.kind not in "fi" or column.isna().mean() > 0.5 or (column < 0).any():
        raise InputError(f"{name!r} must hold a number, not below 0, for most fixes.")
    return np.asarray(column.fillna(column.median()), float)


def error_by_step(steps: Steps, sd: float | str, dop: str | None) -> np.ndarray:
    """At the start of each step."""
    if isinstance(sd, str):
        if dop is not None:
            raise InputError("A column of errors needs no `dop=`. Give the one or the other.")
        return _column(steps.extras, sd)
    if not 0 <= sd < np.inf:
        raise InputError(f"The GPS error is a number of metres from 0 upwards, not {sd}.")
    return sd * (np.ones(len(steps)) if dop is None else _column(steps.extras, dop))


def estimate_gps_error(track: Track, *, dop: str | None = None) -> float:
    """The sd of each coordinate, in metres, from a collar that was left in one place.

    It comes from the moves between consecutive fixes, since those are what a fit sees. So leave the collar at the
    study's interval, and under the study's cover.

    Parameters
    ----------
    dop : str, optional
        A column of DOP. The result is then the sd at a DOP of 1.

    Examples
    --------
    >>> correct_gps_error(fit, estimate_gps_error(read_track("test_collar.csv")))
    """
    if not isinstance(track, Track):
        raise InputError(f"Expected a Track, not {type(track).__name__}: see read_track.")
    fixes = track.fixes
    variance = pd.Series(np.ones(len(fixes)) if dop is None else _column(track.extras, dop) ** 2)
    moves = fixes.groupby("animal")[["x", "y"]].diff()
    scaled = (moves["x"] ** 2 + moves["y"] ** 2) / (2 * (variance + variance.shift()))
    scaled = scaled[np.isfinite(scaled)]
    if len(scaled) < 20:
        raise InputError(f"The error needs at least 20 fixes from one place, and there are {len(fixes)}.")
    from_centre = fixes[["x", "y"]] - fixes.groupby("animal")[["x", "y"]].transform("median")
    if np.hypot(from_centre["x"], from_centre["y"]).median() > 3 * np.hypot(moves["x"], moves["y"]).median():
        raise InputError("This collar did not stay in one place: its fixes drift far beyond their scatter.")
    return float(np.sqrt(scaled.mean()))
