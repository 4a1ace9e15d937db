"""What a covariate is asked about: possible steps, and what came before them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.steps import STRETCH, Steps, east_of, n_intervals
from bayes_ssf.data.variables import Lookup, Variable, from_column, take


@dataclass(frozen=True, eq=False)
class Moves:
    """Possible steps, for a ``Covariate`` to measure. There is a row for each step, or for each simulated animal.

    Attributes
    ----------
    x, y : array [row, 1]
        Where they start, in metres on the plane ``crs``.
    length, heading : array [row, candidate]
        Metres, and radians anticlockwise from the plane's x axis. ``at()`` gives the ends.
    seconds, duration : array [row]
        When they start, in seconds since 1970 (UTC), and how many seconds they last. NaN if the track has no times.
    animal : array [row]
        Whose they are.
    crs : str or None
    """

    x: np.ndarray
    y: np.ndarray
    length: np.ndarray
    heading: np.ndarray
    seconds: np.ndarray
    duration: np.ndarray
    animal: np.ndarray
    crs: str | None
    turn: np.ndarray
    column: Lookup  # the track's own columns, [row, 1]
    layer_seconds: np.ndarray  # when rasters that change are read

    @cached_property
    def _across(self) -> tuple[np.ndarray, np.ndarray]:
        return self.length * np.cos(self.heading), self.length * np.sin(self.heading)

    def at(self, fraction: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The x and y ``[row, candidate]`` of the ends, or of a point that far along."""
        return self.x + fraction * self._across[0], self.y + fraction * self._across[1]


def standing_still(moves: Moves) -> Moves:
    """One move a row, of no length and no duration."""
    nothing = np.zeros(moves.x.shape)
    return replace(moves, length=nothing, heading=nothing, turn=nothing, duration=0 * moves.duration)


def some_moves(moves: Moves, rows: slice) -> Moves:
    arrays: Any = {name: value[rows] for name, value in vars(moves).items() if isinstance(value, np.ndarray)}
    return replace(moves, **arrays, column=lambda name: take(moves.column(name), rows))


def moves_of(steps: Steps, rows: Any, seconds: np.ndarray | None = None) -> Moves:
    """Some observed steps, or the same at other times."""
    table = steps.table.iloc[rows]
    seconds = seconds_of(table["start_time"]) if seconds is None else seconds
    x, y, length, heading, turn = (
        table[name].to_numpy()[:, None] for name in ("x_start", "y_start", "length", "heading", "turn")
    )
    duration = (table["end_time"] - table["start_time"]).dt.total_seconds().to_numpy()
    animal = (table["animal"].map(steps.past.continues) if steps.past.continues else table["animal"]).to_numpy()

    def column(name: str) -> Variable:
        return from_column(steps.extras[name].iloc[rows])

    on_plane = heading + east_of(steps)[rows, None]
    return Moves(x, y, length, on_plane, seconds, duration, animal, steps.crs, turn, column, seconds)


@dataclass(frozen=True, eq=False)
class History:
    """Where some animals are as a ``Covariate`` starts to follow them. ``len()`` is how many.

    Attributes
    ----------
    animal, x, y, seconds : array [row]
        As in ``Moves``. ``fixes(row)`` gives that animal's track until now.
    """

    animal: np.ndarray
    x: np.ndarray
    y: np.ndarray
    seconds: np.ndarray
    previous: np.ndarray  # the length of the last move, as if it had lasted one interval
    past: Past

    def __len__(self) -> int:
        return len(self.x)

    def fixes(self, row: int) -> pd.DataFrame:
        """``seconds``, ``x`` and ``y``, at most one an interval. A track with no times has none."""
        seconds = np.nan_to_num(self.seconds[row], nan=-np.inf)
        return pd.DataFrame(self.past.until(self.animal[row], seconds), columns=["seconds", "x", "y"])


def some_history(history: History, rows: np.ndarray) -> History:
    arrays: Any = {name: value[rows] for name, value in vars(history).items() if isinstance(value, np.ndarray)}
    return replace(history, **arrays)


def previous_lengths(steps: Steps) -> np.ndarray:
    return np.asarray(steps.table.get("previous_length", steps.table["length"]))


def history_at(steps: Steps, rows: np.ndarray, end: str = "start") -> History:
    """As those steps "start", or as they "end". Steps with no positions are put at the origin."""
    table = steps.table.iloc[rows]
    if end == "start":
        previous = previous_lengths(steps)[rows] / n_intervals(steps, "previous_n_intervals")[rows] ** STRETCH
    else:
        previous = table["length"].to_numpy() / n_intervals(steps)[rows] ** STRETCH
    x, y = (np.nan_to_num(table[f"{axis}_{end}"].to_numpy()) for axis in "xy")
    return History(table["animal"].to_numpy(), x, y, seconds_of(table[f"{end}_time"]), previous, steps.past)
