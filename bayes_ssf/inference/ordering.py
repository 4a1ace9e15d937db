"""State labels: 1 to K by increasing mean step."""

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.threads import thread_map
from bayes_ssf.model.movement import Movement, combine


def gamma_mean(movement: Movement, beta: np.ndarray) -> np.ndarray:
    """Metres; NaN where the coefficients do not make a distribution."""
    shape, rate = combine(movement.shape, beta), combine(movement.rate, beta)
    return np.divide(shape, rate, out=np.full(shape.shape, np.nan), where=(shape > 0) & (rate > 0))


def observed_mean(objective: Objective, thetas: np.ndarray) -> np.ndarray:
    """``[draw, state]``: the mean observed length, each step weighted by its probability of the state."""
    length = objective.model.choices.steps.table["length"].to_numpy()
    known = np.isfinite(length)

    def one(theta: np.ndarray) -> np.ndarray:
        smoothed = objective.filter(theta).backward()[0][known]
        return np.asarray(length[known] @ smoothed / np.maximum(smoothed.sum(axis=0), 1e-300))

    return np.array(thread_map(one, thetas, worthwhile=objective.threaded))


def state_order(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """For each of ``theta[draw, entry]``, its states from the shortest mean step to the longest.

    A table with no lengths has its states ordered by the first coefficient that they do not share.
    """
    layout, movement = objective.layout, objective.model.structure.movement
    beta = layout.beta(theta)
    if objective.model.choices.length is None:
        return np.argsort(beta[..., (layout.index != layout.index[0]).any(axis=0).argmax()], axis=-1, kind="stable")
    key = gamma_mean(movement, beta) if movement.shape else np.full(beta.shape[:2], np.nan)
    # Ties arise where the states share their step lengths.
    unsure = ~(np.diff(np.sort(key, axis=-1), axis=-1) > 0).all(axis=-1)
    if unsure.any():
        key[unsure] = observed_mean(objective, theta[unsure])
    return np.argsort(key, axis=-1, kind="stable")
