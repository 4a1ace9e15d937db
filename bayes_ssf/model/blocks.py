"""Blocks of steps that are taken to be independent of each other. Robust intervals rest on them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.intervals import format_duration, parse_duration
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.errors import InputError
from bayes_ssf.record import counted

FEWEST_ANIMALS = 5

_DAY = 86_400
_WEEK = 7 * 86_400
# More blocks are shorter, and miss slow drift. Fewer make the interval noisy, and wide even when the model is true.
_FEWEST_BLOCKS, _MOST_BLOCKS, _FEWEST_WEEKS = 15, 30, 12


@dataclass(frozen=True, eq=False)
class Blocks:
    """``number[step]`` counts from 0. ``share[block]`` is each block's share of the steps that give evidence."""

    number: np.ndarray
    share: np.ndarray
    description: str
    are_animals: bool = False
    span_animals: bool = False  # whether no animal is split between blocks

    def __len__(self) -> int:
        return len(self.share)

    @property
    def effective_number(self) -> float:
        """How many equal blocks would tell as much."""
        return float(1 / (self.share**2).sum())

    @property
    def small_sample_factor(self) -> float:
        """Multiplies a variance. For G equal blocks it is G / (G - 1)."""
        return self.effective_number / max(self.effective_number - 1, 1e-9)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """``[block, ...]`` from ``values[step, ...]``."""
        total = np.zeros((len(self), *values.shape[1:]))
        np.add.at(total, self.number, values)
        return total

    def sd_of_total(self, values: np.ndarray) -> np.ndarray:
        """The standard error of the sum of ``values[step, column]``, from how the blocks differ."""
        sums = self.sums(values)
        apart = sums - np.outer(self.share, sums.sum(axis=0))
        return np.asarray(np.sqrt(self.small_sample_factor * (apart**2).sum(axis=0)))


def choose_blocks(steps: Steps, evidence: np.ndarray, setting: int | str | None = None) -> Blocks:
    """The blocks that the user set (a number, a column or a duration), or else the animals, or else runs of time."""
    if setting is None:
        animals = _of_column(steps, evidence, "animal")
        enough = len(animals) >= FEWEST_ANIMALS and animals.effective_number >= 3
        return animals if enough else blocks_of_time(steps, evidence)
    if setting in (columns := _columns(steps)):
        return _of_column(steps, evidence, str(setting))
    if str(setting).isdecimal():
        if not 2 <= int(setting) <= evidence.sum():
            raise InputError(f"`blocks=` must be from 2 to the number of steps, {evidence.sum():,}, not {setting}.")
        return equal_runs(evidence, int(setting))
    try:
        seconds = parse_duration(setting, "`blocks=`")
    except InputError:
        seconds = 0
    if not seconds:
        raise InputError(
            f"Blocks cannot be made from {setting!r}. Give a number, a duration such as 7d, or a column that has one "
            f"value for each step: {', '.join(columns)}."
        )
    elapsed = _seconds_from_first_step(steps)
    if np.isnan(elapsed).any():
        raise InputError(f"Blocks of {setting} need times, and these steps have none. Give a number or a column.")
    labels = steps.table.groupby(["animal", elapsed // seconds]).ngroup().to_numpy()
    return _blocks(labels, evidence, "block", f" of {format_duration(seconds)}")


def equal_runs(evidence: np.ndarray, n_blocks: int) -> Blocks:
    """Consecutive runs with equal numbers of steps."""
    labels = np.maximum(evidence.cumsum() - 1, 0) * n_blocks // evidence.sum()
    return _blocks(labels, evidence, "block", " of consecutive steps")


def blocks_of_time(steps: Steps, evidence: np.ndarray, fewest_per_animal: int = 1) -> Blocks:
    """Each animal's steps in runs of about equal size, cut at whole weeks or days where there are enough of those.

    Whole days keep the daily rhythm from passing for drift.
    """
    elapsed = _seconds_from_first_step(steps)
    animals = steps.table.groupby("animal", sort=False).indices.values()
    n_weeks = sum(len(np.unique(elapsed[rows][evidence[rows]] // _WEEK)) for rows in animals)
    n_blocks = int(np.clip(n_weeks // 2, _FEWEST_BLOCKS, _MOST_BLOCKS))
    if n_weeks >= _FEWEST_WEEKS and not np.isnan(elapsed).any():
        n_blocks = min(n_blocks, n_weeks)
    labels = np.zeros(len(steps), int)
    n_made = 0
    for rows in animals:
        wanted = max(round(n_blocks * evidence[rows].sum() / evidence.sum()), fewest_per_animal)
        labels[rows] = n_made + _cut(elapsed[rows], evidence[rows], wanted)
        n_made += wanted
    days = pd.Series(elapsed).groupby(labels).agg(np.ptp).median() / _DAY
    if np.isnan(days):
        return _blocks(labels, evidence, "block", " of consecutive steps")
    span = counted(round(days), "day") if days >= 1 else format_duration(days * _DAY)
    return _blocks(labels, evidence, "block", f" of time, each about {span}")


def _cut(elapsed: np.ndarray, evidence: np.ndarray, n_blocks: int) -> np.ndarray:
    """One animal's block numbers."""
    unit = np.arange(len(elapsed))
    for seconds in () if np.isnan(elapsed).any() else (_WEEK, _DAY):
        if len(np.unique(elapsed[evidence] // seconds)) >= n_blocks:
            unit = np.unique(elapsed // seconds, return_inverse=True)[1]
            break
    sizes = np.bincount(unit, evidence)
    middles = (sizes.cumsum() - sizes / 2) / max(sizes.sum(), 1)
    return np.asarray(np.minimum(middles * n_blocks, n_blocks - 1).astype(int)[unit])


def _columns(steps: Steps) -> list[str]:
    return list(dict.fromkeys(["animal", "segment", *steps.extras.columns]))


def _of_column(steps: Steps, evidence: np.ndarray, name: str) -> Blocks:
    column = steps.extras[name] if name in steps.extras and name != "animal" else steps.table[name]
    if (n_empty := int(column[evidence].isna().sum())) > 0:
        raise InputError(f"{name!r} cannot set the blocks: it is empty for {counted(n_empty, 'step')}.")
    labels = pd.factorize(column)[0]
    owners = pd.factorize(steps.table["animal"])[0]
    if (labels == owners).all():
        return replace(_blocks(labels, evidence, "animal", ""), are_animals=True, span_animals=True)
    whole = bool((pd.Series(labels).groupby(owners).nunique() == 1).all())
    return replace(_blocks(labels, evidence, "value", f" of {name}"), span_animals=whole)


def _seconds_from_first_step(steps: Steps) -> np.ndarray:
    times = steps.table["start_time"]
    first = times.groupby(steps.table["animal"]).transform("min")
    return np.asarray((times - first).dt.total_seconds(), float)


def _blocks(labels: np.ndarray, evidence: np.ndarray, noun: str, rest: str) -> Blocks:
    """A block with no evidence would not count as one, so it joins its neighbour."""
    kept, sizes = np.unique(labels[evidence], return_counts=True)
    number = np.minimum(np.searchsorted(kept, labels), len(kept) - 1)
    return Blocks(number, sizes / sizes.sum(), counted(len(kept), noun) + rest)
