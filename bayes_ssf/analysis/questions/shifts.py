"""Which animals shifted their range, and when. Positions say where the ranges are, and the phases date the moves."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.inference.search.phases import daily_travel

COLUMNS = [
    *("animal", "kind", "left_time", "left_lower", "left_upper"),
    *("arrived_time", "arrived_lower", "arrived_upper", "distance_km"),
]
FEWEST_DAYS, _TRAVELS_APART = 14, 4
_DAY, _SLACK_DAYS = 86_400, 2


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
    or "onward". A date is blank if the animal was in no roaming period then, or if its track ends first."""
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
            # The periods that overlap the days from its last in the old range to its first in the new.
            since, until = (old.days[-1] + 0.5 - _SLACK_DAYS) * _DAY, (new.days[0] + 0.5 + _SLACK_DAYS) * _DAY
            legs = roaming[(seconds_of(roaming["end_time"]) > since) & (seconds_of(roaming["start_time"]) < until)]
            dates = [pd.NaT] * 6
            if len(legs):
                dates = [*legs.iloc[0][["start_time", "start_lower", "start_upper"]]]
                dates += [*legs.iloc[-1][["end_time", "end_lower", "end_upper"]]]
            rows.append((animal, kind, *dates, abs(new.centre - old.centre) / 1000))
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in COLUMNS[2:-1]})


def _ranges(places: pd.Series, radius: float) -> list[_Range]:
    """Where the animal stayed for two weeks or more, in turn. Briefer stops are stopovers, or excursions."""
    stops: list[_Range] = []
    for day, place in zip(places.index, places.to_numpy(), strict=True):
        if not stops or abs(place - stops[-1].centre) > radius:
            stops.append(_Range([], []))
        stops[-1].days.append(int(day))
        stops[-1].places.append(complex(place))
    ranges: list[_Range] = []
    for number, stop in enumerate(stops):
        is_back = bool(ranges) and abs(stop.centre - ranges[-1].centre) < radius
        is_home_at_last = bool(ranges) and stop is stops[-1] and abs(stop.centre - ranges[0].centre) < radius
        if is_back:
            ranges[-1] = _Range(ranges[-1].days + stop.days, ranges[-1].places + stop.places)
        elif len(stop.days) >= FEWEST_DAYS or number == 0 or is_home_at_last:
            ranges.append(stop)
    return ranges
