"""Other optima that fit nearly as well. In a like study of other weeks or animals, one of them might be the best."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum, Search
from bayes_ssf.inference.search.ordering import order_like

WORTH_A_WARNING, WORTH_SPANNING = 0.05, 0.25
_MOST_EXAMINED, _MOST_RIVALS = 10, 3


@dataclass(frozen=True, eq=False)
class CloseOptimum:
    """Optimum ``number``, counted from 1. Its ``theta`` has its states labelled like the main optimum's."""

    number: int
    chance: float
    theta: np.ndarray


def find_close_optima(objective: Objective, found: Search, main: Optimum) -> list[CloseOptimum]:
    """The chance of winning comes from the gap in fit, and from how that gap differs between blocks."""
    rivals = []
    best = objective.filter(main.theta)
    for number, other in enumerate(found.optima[:_MOST_EXAMINED], 1):
        if other is main or not (other.converged and other.in_order):
            continue
        filtered = objective.filter(other.theta)
        theta = other.theta
        error = objective.model.blocks.sd_of_total((filtered.loglik - best.loglik)[:, None])[0]
        chance = min(float(ndtr((other.value - main.value) / max(error, 1e-9))), 0.5)
        if objective.exchangeable:
            theta = theta[objective.layout.permutation(order_like(filtered.smoothed(), best.smoothed()))]
        if chance >= WORTH_A_WARNING:
            rivals.append(CloseOptimum(number, chance, theta))
    return sorted(rivals, key=lambda rival: -rival.chance)[:_MOST_RIVALS]
