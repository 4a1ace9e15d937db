"""A collar that lies on the ground at the end of its track, or in a drawer at the start."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.record import Record

_DAY = 86_400.0
_RADIUS = 150.0  # metres, which allows for error under trees, and for a scavenger that drags the carcass
_MOST_MOVES = {0.5: 40.0, 0.75: 75.0}  # metres, at these quantiles
_MOST_DRIFT, _ROUNDING = 1.5, 2.0  # a ratio of distances, and metres
_FEWEST_DAYS, _FEWEST_FIXES = 2.0, 12
_CARRIED = _DAY  # a collar that is picked up may log its way home for so long
_LONGER, _SLOWER = 1.5, 5.0  # than any other stay of the animal's, and than its other moves


@dataclass(frozen=True, eq=False)
class StillRun:
    """The ``rows`` of an animal's fixes, which lie at the "end" or the "start" of its track."""

    animal: str
    where: str
    rows: np.ndarray
    first: pd.Timestamp
    last: pd.Timestamp

    def __str__(self) -> str:
        days = (self.last - self.first).total_seconds() / _DAY
        which = "last" if self.where == "end" else "first"
        return f"{self.animal} for its {which} {days:,.0f} days ({self.first:%Y-%m-%d} to {self.last:%Y-%m-%d})"


def still_runs(fixes: pd.DataFrame) -> list[StillRun]:
    if fixes["time"].isna().any():
        return []
    places, seconds, runs = (fixes["x"] + 1j * fixes["y"]).to_numpy(), seconds_of(fixes["time"]), []
    owner = pd.factorize(fixes["animal"])[0]
    is_move = owner[1:] == owner[:-1]
    lengths, movers = np.abs(np.diff(places))[is_move], owner[1:][is_move]
    for animal, rows in fixes.groupby("animal").indices.items():
        others_moves = lengths[movers != owner[rows[0]]]
        for where, order in (("end", -1), ("start", 1)):
            inwards = rows[::order]
            elapsed = np.abs(seconds[inwards] - seconds[inwards[0]])
            if n := _n_still(places[inwards], elapsed, others_moves):
                still, rows = np.sort(inwards[:n]), np.sort(inwards[n:])
                runs.append(StillRun(str(animal), where, still, *fixes["time"].iloc[still[[0, -1]]]))
            if not len(rows):
                break
    return runs


def _n_still(places: np.ndarray, elapsed: np.ndarray, others_moves: np.ndarray) -> int:
    """How many of the first ``places``, which are complex, are those of a still collar."""
    if len(places) < _FEWEST_FIXES:
        return 0
    opening = places[: max(np.searchsorted(elapsed, _CARRIED + _FEWEST_DAYS * _DAY), _FEWEST_FIXES)]
    away = np.abs(places - np.median(opening.real) - 1j * np.median(opening.imag))
    # A running median passes over single wild fixes.
    has_left = (_smoothed(away) > _RADIUS) & (elapsed > _CARRIED)
    there = np.flatnonzero(away[: has_left.argmax() if has_left.any() else None] <= _RADIUS)
    if len(there) < _FEWEST_FIXES or (lasting := np.ptp(elapsed[there])) < _FEWEST_DAYS * _DAY:
        return 0
    n = int(there[-1]) + 1
    own = np.abs(np.diff(places[there[0] : n]))
    moves = np.abs(np.diff(places[n:])) if len(places) - n >= _FEWEST_FIXES else others_moves
    if not len(moves) or (np.quantile(own, list(_MOST_MOVES)) > list(_MOST_MOVES.values())).any():
        return 0
    if _drifts(places[there[0] : n], elapsed[there[0] : n]):
        return 0
    is_slow = _SLOWER * np.median(own) < moves.mean()
    return n if is_slow and lasting > _LONGER * _longest_stay(places[n:], elapsed[n:]) else 0


def _drifts(places: np.ndarray, elapsed: np.ndarray) -> bool:
    """However slowly an animal walks, it gets further with time. Error that is an hour apart is independent."""
    hourly = places[np.unique(elapsed // 3600, return_index=True)[1]]
    near, far = (np.median(np.abs(hourly[lag:] - hourly[:-lag])) for lag in (1, max(min(12, len(hourly) // 2), 1)))
    return bool(far > _MOST_DRIFT * near + _ROUNDING)


def _smoothed(values: np.ndarray) -> np.ndarray:
    return np.asarray(pd.Series(values).rolling(5, center=True, min_periods=1).median())


def _longest_stay(places: np.ndarray, elapsed: np.ndarray) -> float:
    """Seconds. An animal that stays for days at kills or at a nest may well be at one when its track ends."""
    smooth, longest, first = (_smoothed(places.real) + 1j * _smoothed(places.imag)).tolist(), 0.0, 0
    # A silence is no sign of a stay.
    clock = np.append(0, np.minimum(np.diff(elapsed), _CARRIED).cumsum())
    for i, place in enumerate(smooth):
        first = i if abs(place - smooth[first]) > _RADIUS else first
        longest = max(longest, clock[i] - clock[first])
    return float(longest)


def doubt_still(fixes: pd.DataFrame, record: Record) -> None:
    if runs := still_runs(fixes):
        record.warn(
            "still_collar",
            f"A collar seems to lie still: {'; '.join(map(str, runs))}. If it was not on a living "
            "animal, those fixes take a state for themselves: leave them out with `drop_still=True`. A den or a nest "
            "at the end of a track looks the same.",
            serious=True,
            retry={"drop_still": True},
        )


def is_kept(fixes: pd.DataFrame, record: Record) -> np.ndarray:
    """False for the fixes of a still collar, which are counted."""
    kept, runs = np.ones(len(fixes), bool), still_runs(fixes)
    for run in runs:
        kept[run.rows] = False
    record.drop(
        "fixes_still",
        (~kept).sum(),
        f"A collar lay still: {'; '.join(map(str, runs))}. A den or a nest would look the same. "
        "Left out # [fix|fixes].",
        warn=True,
    )
    if not runs:
        record.note("No collar lies still at the end or the start of its track.")
    return kept
