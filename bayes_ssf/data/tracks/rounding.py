"""Coordinates that were rounded, so that a resting animal seems not to move at all.

A step of zero length is the best evidence of rest, but has no density and no heading. So short moves are put back off
the grid: each fix gets a place inside its cell, the same on every run. No state can then collapse onto the zeros, or
onto the few short lengths that a grid allows.
"""

from functools import partial

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import is_lonlat, reproject
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, counted

_DEGREES = sorted((10.0**-digits / unit for unit in (1, 60, 3600) for digits in range(8)), reverse=True)
_METRES = (1000, 500, 250, 100, 50, 30, 25, 20, 10, 5, 2, 1, 0.5, 0.1, 0.01)
SHORT_IN_CELLS = 4  # rounding hardly matters to a longer move


def grid_cell(track: Track) -> np.ndarray | None:
    """The two sides ``[side, x or y]``, in metres, of the grid that the file's coordinates lie on."""
    fixes = track.fixes[:: len(track.fixes) // 2000 + 1]
    in_file = np.array(reproject(fixes["x"], fixes["y"], track.crs, track.source_crs))
    for spacing in [each for each in _DEGREES if 1e-7 <= each <= 0.01] if is_lonlat(track.source_crs) else _METRES:
        cells = in_file / spacing
        # Fixes that all lie near one node say nothing of a grid.
        if np.ptp(cells, axis=1).max() > 2 and (np.abs(cells - cells.round()) < 0.02).all(axis=0).mean() > 0.9:
            corners = in_file[:, len(fixes) // 2, None] + spacing * np.array([[0, 1, 0], [0, 0, 1]])
            placed = np.transpose(reproject(corners[0], corners[1], track.source_crs, track.crs))
            return np.asarray(placed[1:] - placed[0])
    return None


def off_the_grid(moves: pd.DataFrame, cell: np.ndarray | None, record: Record) -> pd.DataFrame:
    """The moves with no length of zero, and with the ``resolution`` in metres."""
    length = moves["length"].to_numpy()
    is_zero = length == 0
    if is_zero.all():
        raise InputError("Every fix is at the same place, so there are no steps.")
    rng = np.random.default_rng(0)
    heading = moves["heading"].fillna(0).to_numpy()
    shift = length[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    resolution = 0.0 if cell is None else float(np.sqrt(abs(np.linalg.det(cell))))
    is_short = length < SHORT_IN_CELLS * resolution
    # A grid that makes zeros also makes steps of a cell or two.
    if cell is not None and (is_short & ~is_zero).sum() >= is_zero.sum() / 4:
        shift += np.diff(rng.uniform(-0.5, 0.5, (len(moves) + 1, 2)), axis=0) @ cell
        sentence = f"The coordinates are rounded to about {resolution:.2g} m."
    else:
        resolution = float(np.quantile(length[~is_zero], min(is_zero.mean(), 0.05)))
        shift = np.diff(rng.uniform(-0.35, 0.35, (len(moves) + 1, 2)), axis=0) * resolution
        is_short = is_zero
        sentence = "Some fixes repeat the last position exactly, which rounding does not explain."
    (partial(record.warn, "rounded") if is_zero.mean() > 0.01 else record.note)(
        f"{sentence} Moves of zero length ({counted(is_zero.sum(), 'move')} of {len(moves):,}) count as shorter "
        f"than {resolution:.2g} m. Lengths and turns that short are not to be read as behaviour."
    )
    return moves.assign(
        resolution=resolution,
        length=np.where(is_short, np.hypot(*shift.T), length),
        heading=np.where(is_short, np.arctan2(shift[:, 1], shift[:, 0]), moves["heading"]),
    )
