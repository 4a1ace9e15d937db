"""Whether a fit's states are distinct. Held-out scores nearly always favour one more state, so they cannot decide."""

from dataclasses import dataclass

import numpy as np

from bayes_ssf.errors import SSFError
from bayes_ssf.inference.cautions.of_estimates import about_search
from bayes_ssf.inference.cautions.persistence import about_persistence
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import best_mode
from bayes_ssf.model.blocks import Blocks

_LEAST_RATIO = 2.0  # of the mean steps of two states, or of how much they turn
_LEAST_SHARE, _LEAST_AGREEMENT = 0.1, 0.8


@dataclass(frozen=True)
class Distinctness:
    """A ``fault`` means that these are not so many behaviours, and a ``doubt`` that their boundary is unsteady.

    ``halves`` is the share of steps that fits of the two halves of the data put in the same state.
    """

    fault: str = ""
    doubt: str = ""
    halves: float = np.nan


def shares_of(mode: Fit) -> np.ndarray:
    counts = mode.main_optimum().counts
    return np.asarray(counts / counts.sum())


def has_rival(mode: Fit) -> bool:
    return any(each.code == "several_modes" and each.serious for each in about_search(mode))


def distinctness(mode: Fit, blocks: Blocks) -> Distinctness:
    if mode.model.n_states == 1:
        return Distinctness()
    if fault := _fault(mode):
        return Distinctness(fault)
    halves = _agreement_of_halves(mode, blocks)
    if not halves >= _LEAST_AGREEMENT:
        return Distinctness("", "the two halves of the data find different states", halves)
    return Distinctness("", "another way to divide the steps fits nearly as well" * has_rival(mode), halves)


def _fault(mode: Fit) -> str:
    means, shares = mode.mean_steps_taken, shares_of(mode)
    if shares.min() < _LEAST_SHARE:
        return f"state {shares.argmin() + 1} holds only {shares.min():.0%} of the steps"
    ratios = means[1:] / np.maximum(means[:-1], 1e-9)
    if ratios.min() < _LEAST_RATIO and not (len(means) == 2 and _ratio_of_turning(mode) >= _LEAST_RATIO):
        k = ratios.argmin() + 1
        return f"the steps of state {k + 1} are only {ratios.min():.1f} times as long as those of state {k}"
    if cautions := about_persistence(mode):
        if cautions[0].code == "seasons":
            return "the states last too long to be behaviours"
        return "two of the states neither persist nor follow the clock"
    return "" if mode.converged else "the search did not converge"


def _ratio_of_turning(mode: Fit) -> float:
    """Of one less the mean cosine of the turns, which is 0 for a straight line."""
    turning, chances = (
        1 - np.cos(mode.model.choices.steps.table["turn"].to_numpy()),
        mode.objective.smoothed(mode.centre()),
    )
    known = np.isfinite(turning)
    means = turning[known] @ chances[known] / chances[known].sum(axis=0)
    return float(means.max() / max(means.min(), 1e-9))


def _agreement_of_halves(mode: Fit, blocks: Blocks) -> float:
    """Each half has every second block of time and its own search, and then decodes all the steps."""
    try:
        halves = [
            best_mode(mode.model.subset(np.flatnonzero(blocks.number % 2 == n)), mode.seed, 2, 0.1) for n in (0, 1)
        ]
    except SSFError:
        return np.nan
    first, second = (mode.objective.smoothed(half.centre()).argmax(axis=1) for half in halves)
    return float(np.mean(first == second))
