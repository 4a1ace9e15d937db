"""One meaning for each state's label throughout a posterior.

Sorting every draw by its mean step would mix two states whose steps are alike, however much else tells them apart. So
the draws are matched to their mode, and the states are put in order once.
"""

from dataclasses import replace

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Search
from bayes_ssf.inference.search.ordering import is_movement_alone, match_to_mode, order_like, ordering_key

_DRAWS_FOR_ORDER, _DRAWS_TO_DECODE = 400, 40


def align_modes(objective: Objective, found: Search, covered: np.ndarray) -> Search:
    """Label the states of the optima that will be sampled as the best one labels the same steps."""
    optima = list(found.optima)
    for number in covered[1:] if objective.exchangeable else []:
        order = order_like(objective.smoothed(optima[number].theta), objective.smoothed(optima[0].theta))
        optima[number] = optima[number].relabelled(objective.layout, order)
    return replace(found, optima=optima)


def match_draws(objective: Objective, draws: Draws, found: Search, modes: np.ndarray) -> np.ndarray:
    """For each draw, the order of its states that matches its optimum, ``modes[draw]``."""
    layout = objective.layout
    thetas = draws.near_optima(objective)
    orders = np.empty((len(thetas), layout.n_states), int)
    for number in np.unique(modes):
        mode = found.optima[number]
        rows = modes == number
        assert mode.covariance is not None
        orders[rows] = match_to_mode(layout, thetas[rows], mode.theta, mode.covariance)
    return orders


def relabel(
    objective: Objective, draws: Draws, found: Search, modes: np.ndarray, like: np.ndarray | None
) -> tuple[Draws, Search, list[Caution]]:
    """Where a term or a prior belongs to one state the labels must stay, so say how often they are out of order."""
    layout = objective.layout
    is_plain = is_movement_alone(objective.model)
    some = spaced(len(draws.theta), _DRAWS_FOR_ORDER if is_plain else _DRAWS_TO_DECODE)
    if objective.model.structure.known:
        return draws, found, []
    if not objective.exchangeable or layout.smooths:
        share = (np.diff(ordering_key(objective, draws.theta[some]), axis=1) < 0).any(axis=1).mean()
        text = (
            f"In {share:.0%} of the draws the states are not in order of step length. They cannot be relabelled, "
            "because a term or prior belongs to one of them."
        )
        return draws, found, [Caution("states_out_of_order", text)] * bool(share > 0.01)
    draws = draws.relabelled(layout, match_draws(objective, draws, found, modes))
    averaged = bool(objective.model.structure.movement.interactions) or layout.movement is None or not is_plain
    key = ordering_key(objective, draws.theta[some] if averaged else draws.theta)
    order = np.argsort(key.mean(axis=0), kind="stable")
    if like is not None:
        order = order_like(objective.smoothed(found.optima[0].theta), like)
    optima = [each.relabelled(layout, order) if i in modes else each for i, each in enumerate(found.optima)]
    return draws.relabelled(layout, np.tile(order, (len(modes), 1))), replace(found, optima=optima), []
