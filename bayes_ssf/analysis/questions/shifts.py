"""Which animals shifted their range, and when. Positions say where the ranges are, and the phases date the moves."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of, times_of
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.inference.search.phases import daily_travel

COLUMNS = [
    *("animal", "kind", "left_time", "left_lower", "left_upper"),
    *("arrived_time", "arrived_lower", "arrived_upper", "distance_km"),
]
FEWEST_DAYS, _TRAVELS_APART = 14, 4
_DAY, _SLACK, _FEWEST_AT_AN_END = 86_400, pd.Timedelta(days=2), 3


@dataclass
class _Range:
    """``places`` are complex, one for each of the ``days`` that the animal spent there."""

    days: list[int]
    places: list[complex]

    @property
    def centre(self) -> complex:
        return complex(np.median(np.real(self.places)), np.median(np.imag(self.places)))


def range_radius(steps: Steps) -> float:
    """In metres: four times the median distance between an animal's positions four days apart."""
    return float(_TRAVELS_APART * np.median(daily_travel(steps)))


def range_shifts(steps: Steps, periods: pd.DataFrame) -> pd.DataFrame:
    """A row for each move between two ranges. It is a "departure" from the animal's first range, a "return" to that,
    or "onward".

    It is dated by the start and the end of the roaming periods that it overlaps. Where there is none, or one reaches
    over two weeks beyond the move, the date is the animal's last or first day in the range, and has no interval.
    """
    if not has_positions(steps):
        return pd.DataFrame(columns=COLUMNS)
    radius, rows = range_radius(steps), []
    for animal, own in steps.table.groupby("animal", sort=False):
        daily = own[["x_start", "y_start"]].groupby((seconds_of(own["start_time"]) // _DAY).astype(int)).median()
        ranges = _ranges(daily["x_start"] + 1j * daily["y_start"], radius)
        roaming = periods[(periods["animal"] == animal) & (periods["phase"] > 1)]
        for old, new in pairwise(ranges):
            was_home, is_home = (abs(each.centre - ranges[0].centre) < radius for each in (old, new))
            kind = "departure" if was_home and not is_home else "return" if is_home and not was_home else "onward"
            since, until = times_of((np.array([old.days[-1], new.days[0]]) + 0.5) * _DAY)
            legs = roaming[(roaming["end_time"] > since - _SLACK) & (roaming["start_time"] < until + _SLACK)]
            dates = [*_dated(since, legs[:1], "start"), *_dated(until, legs[-1:], "end")]
            rows.append((animal, kind, *dates, abs(new.centre - old.centre) / 1000))
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in COLUMNS[2:-1]})


def _dated(day: pd.Timestamp, leg: pd.DataFrame, end: str) -> list[Any]:
    dates = leg[[f"{end}_time", f"{end}_lower", f"{end}_upper"]].dropna()
    is_near = len(dates) and abs(dates.iloc[0, 0] - day) <= pd.Timedelta(days=FEWEST_DAYS)
    return list(dates.iloc[0]) if is_near else [day, pd.NaT, pd.NaT]


def _ranges(places: pd.Series, radius: float) -> list[_Range]:
    """Where the animal stayed for two weeks or more, in turn. Briefer stops are stopovers, or excursions.

    A track's first and last stops are cut short by its ends, so three days there will do.
    """
    stops: list[_Range] = []
    for day, place in zip(places.index, places.to_numpy(), strict=True):
        if not stops or abs(place - stops[-1].centre) > radius:
            stops.append(_Range([], []))
        stops[-1].days.append(int(day))
        stops[-1].places.append(complex(place))
    ranges: list[_Range] = []
    for stop in stops:
        is_back = bool(ranges) and abs(stop.centre - ranges[-1].centre) < radius
        if is_back:
            ranges[-1] = _Range(ranges[-1].days + stop.days, ranges[-1].places + stop.places)
        elif len(stop.days) >= (FEWEST_DAYS if ranges and stop is not stops[-1] else _FEWEST_AT_AN_END):
            ranges.append(stop)
    return ranges
