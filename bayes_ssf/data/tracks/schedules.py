"""Choosing an interval, where collars ran on several schedules. Times are in seconds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.intervals import DEFAULT_TOLERANCE, commonest_interval, format_duration, resample
from bayes_ssf.record import counted

_MOST_SCHEDULES, _LEAST_SHARE = 6, 0.04  # of the tracked time, that gaps of about one length must span
_ENOUGH, _NEARLY = 0.4, 0.85  # of the most time that any interval covers
_SHORTEST_NIGHT, _LONGEST_PAUSE, _LEAST_DAY = 6 * 3600, 3 * 86400, 0.08  # the last is a share of the time
_FEWEST_STEPS = 10  # for an animal to count as kept


@dataclass(frozen=True)
class Candidate:
    interval: float
    share_of_time: float
    n_animals: int

    def describe(self, of_several: bool) -> str:
        animals = f" and {counted(self.n_animals, 'animal')}" * of_several
        return f"{format_duration(self.interval)} covers {self.share_of_time:.0%} of the time{animals}"


def _is_pause(length: float, commonest: float, gaps: np.ndarray) -> bool:
    """Whether gaps of this length are the nights of a tag that fixes by day. A schedule's gaps follow each other.

    The waits between brief bursts of fixes do not, but such bursts cover next to none of the time.
    """
    is_alike = np.abs(gaps - length) <= 1.5 * DEFAULT_TOLERANCE * length
    in_runs = (is_alike[1:] & is_alike[:-1]).sum() > 0.3 * is_alike.sum()
    by_day = gaps[gaps <= 3 * commonest].sum() >= _LEAST_DAY * gaps[gaps < max(_LONGEST_PAUSE, length)].sum()
    return bool(length >= max(_SHORTEST_NIGHT, 3.5 * commonest) and by_day and not in_runs)


def _schedules(gaps: np.ndarray, owners: np.ndarray) -> list[float]:
    """The commonest gap, then those that span much of the time, and each animal's own commonest."""
    found, left = [commonest_interval(gaps)], gaps
    for _ in range(_MOST_SCHEDULES):
        usual = commonest_interval(left)
        is_alike = np.abs(left - usual) <= 1.5 * DEFAULT_TOLERANCE * usual
        if (
            is_alike.sum() >= _FEWEST_STEPS
            and left[is_alike].sum() >= _LEAST_SHARE * gaps.sum()
            and not _is_pause(usual, found[0], gaps)
        ):
            found.append(usual)
        if not len(left := left[~is_alike]):
            break
    own = pd.Series(gaps).groupby(owners).filter(lambda each: len(each) > _FEWEST_STEPS)
    found += own.groupby(owners[own.index]).agg(lambda each: commonest_interval(each.to_numpy())).tolist()
    distinct: list[float] = []
    for interval in found:
        if all(abs(interval - other) > DEFAULT_TOLERANCE * other for other in distinct):
            distinct.append(interval)
    return distinct


def rank_intervals(
    seconds: np.ndarray, run: np.ndarray, animal: np.ndarray, tolerance: float | None
) -> list[Candidate]:
    """The one to use, and then the others. The commonest stands if it keeps the animals and covers enough time.

    Otherwise it is the shortest of those that keep the most animals and cover nearly the most time.
    """
    continues = run[1:] == run[:-1]
    gaps, owner = np.diff(seconds)[continues], pd.factorize(animal)[0]

    def tried(interval: float) -> Candidate:
        ends = resample(
            seconds.copy(), run, interval, DEFAULT_TOLERANCE * interval if tolerance is None else tolerance, 1
        )
        starts = np.flatnonzero(ends >= 0)
        steps = starts[1:][starts[1:] == ends[starts[:-1]]]
        share = (seconds[ends[steps]] - seconds[steps]).sum() / gaps.sum()
        return Candidate(interval, float(share), int((np.bincount(owner[steps]) >= _FEWEST_STEPS).sum()))

    commonest, *others = map(tried, _schedules(gaps, owner[1:][continues]))
    every = sorted(
        [commonest, *(each for each in others if each.interval > (tolerance or 0))], key=lambda each: each.interval
    )
    most = max(each.share_of_time for each in every)
    enough = [each for each in every if each.share_of_time >= _ENOUGH * most]
    fullest = [each for each in enough if each.n_animals == max(other.n_animals for other in enough)]
    best = max(each.share_of_time for each in fullest)
    chosen = (
        commonest if commonest in fullest else next(each for each in fullest if each.share_of_time >= _NEARLY * best)
    )
    return [chosen, *(each for each in every if each is not chosen)]
