"""Trips from a central place, such as a colony, and the stays between them."""

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, counted

_LEAST_RADIUS, _SHARE_OF_REACH = 100.0, 0.02
_LONG_STAY = 10  # intervals
_FEWEST_STAYS, _LEAST_SHARE_OF_TIME = 2, 0.2


def _from_centre(own: pd.DataFrame, seconds: np.ndarray) -> np.ndarray:
    """Metres from where most time is spent. A fix stands for the time on either side of it, so silences count."""
    places, gaps = own[["x", "y"]].to_numpy(), np.diff(seconds)
    weights = np.append(gaps, 0) + np.append(0, gaps)
    drawn = places[np.searchsorted(weights.cumsum(), (np.arange(400) + 0.5) / 400 * weights.sum())]
    apart = np.linalg.norm(drawn[:, None] - drawn, axis=-1)
    crowd = apart[np.quantile(apart, _LEAST_SHARE_OF_TIME, axis=1).argmin()].argsort()[
        : int(400 * _LEAST_SHARE_OF_TIME)
    ]
    return np.asarray(np.linalg.norm(places - np.median(drawn[crowd], axis=0), axis=1))


def _seconds(own: pd.DataFrame) -> np.ndarray:
    return (own["time"] - own["time"].iloc[0]).dt.total_seconds().to_numpy()


def radius_of_stays(fixes: pd.DataFrame) -> float | None:
    """Metres that would part the stays from the trips, if most animals' tracks are made of those."""
    radii = [_radius(own) for _, own in fixes.groupby("animal") if len(own) > 50]
    found = [radius for radius in radii if radius]
    return float(f"{np.median(found):.1g}") if len(found) > len(radii) / 2 else None


def _radius(own: pd.DataFrame) -> float | None:
    distance = _from_centre(own, seconds := _seconds(own))
    reach, gaps = np.quantile(distance, 0.98), np.diff(seconds)
    radius = max(_LEAST_RADIUS, _SHARE_OF_REACH * reach)
    there = (distance[1:] <= radius) & (distance[:-1] <= radius)
    spell = np.cumsum(np.append(True, there[1:] != there[:-1]))
    stays = pd.Series(gaps[there]).groupby(spell[there]).sum()
    stays = stays[stays >= _LONG_STAY * np.median(gaps)]
    trips = pd.Series(distance[1:][~there]).groupby(spell[~there]).max()
    is_so = len(stays) >= _FEWEST_STAYS and stays.sum() >= _LEAST_SHARE_OF_TIME * seconds[-1]
    return float(radius) if is_so and (trips > 10 * radius).sum() >= _FEWEST_STAYS else None


def on_trips(fixes: pd.DataFrame, radius: float, record: Record) -> pd.Series:
    """The ``run`` of each fix that lies beyond the ``radius``. Each trip is a run of its own."""
    if not 0 < radius < np.inf:
        raise InputError(f"`trips=` must be a positive number of metres, not {radius}.")
    if fixes["time"].isna().all():
        raise InputError("`trips=` needs times, and this track has none.")
    away = pd.Series(True, fixes.index)
    for _, own in fixes.groupby("animal"):
        away[own.index] = len(own) < 2 or _from_centre(own, _seconds(own)) > radius
    if not away.any():
        raise InputError(f"No fix lies more than {radius:g} m from its animal's central place (`trips=`).")
    runs = ((fixes["run"].diff() != 0) | ~away.shift(fill_value=False))[away].cumsum() - 1
    record.drop(
        "fixes_between_trips",
        (~away).sum(),
        f"Kept {counted(runs.nunique(), 'trip')}, leaving out # [fix|fixes] within {radius:g} m of where each animal "
        "spends most time. The estimates and the time budget are those of the trips.",
    )
    return runs
