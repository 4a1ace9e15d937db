"""Covariates of the time, and the place on Earth, at which a step starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.moves import Moves
from bayes_ssf.data.covariates.protocol import Kind
from bayes_ssf.data.projection import LONLAT, reproject
from bayes_ssf.data.sun import sun_elevation
from bayes_ssf.data.times import times_of
from bayes_ssf.errors import InputError


class _OfTheClock(Kind):
    describes, by_clock, is_chosen = "start", True, False


@dataclass(eq=False)
class _Local(_OfTheClock):
    zone: str
    by_zone = True

    def times(self, moves: Moves) -> pd.DatetimeIndex:
        return times_of(moves.seconds).tz_convert(self.zone).tz_localize(None)


class Hour(_Local):
    is_daily = True

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        local = self.times(moves)
        hour, minute, second = (np.asarray(each, float) for each in (local.hour, local.minute, local.second))
        return np.asarray(hour + minute / 60 + second / 3600)[:, None]


class DayOfYear(_Local):
    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return np.asarray(self.times(moves).day_of_year, float)[:, None]


class Sun(_OfTheClock):
    is_daily, unit = True, "degrees"

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        if moves.crs is None or np.isnan(moves.x).all():
            raise InputError("sun and night need to know where on Earth the track is: give its `crs=`.")
        return sun_elevation(moves.seconds, *reproject(moves.x[:, 0], moves.y[:, 0], moves.crs, LONLAT))[:, None]


class Night(Sun):
    """From sunset to sunrise, when refraction shows the sun's upper edge at the horizon."""

    unit = ""

    def measure(self, state: None, moves: Moves) -> np.ndarray:
        return np.asarray(np.heaviside(-0.833 - super().measure(state, moves), 0))


@dataclass(eq=False)
class HeldStill(_OfTheClock):
    """Another of these, as it is at one time, in UTC."""

    kind: Kind
    seconds: float

    def measure(self, state: None, moves: Moves) -> Any:
        return self.kind.measure(None, replace(moves, seconds=np.full(len(moves.x), self.seconds)))


def of_the_clock(zone: str) -> dict[str, Kind]:
    return {"hour": Hour(zone), "day_of_year": DayOfYear(zone), "sun": Sun(), "night": Night()}
