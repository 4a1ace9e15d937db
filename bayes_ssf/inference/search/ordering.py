"""State labels: 1 to K by the length of their steps, and with one meaning in every draw and solution."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bayes_ssf.data.tracks.steps import Steps, is_regular
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.summary.averages import average, averaged_names
from bayes_ssf.model.design.groups import groups_in, in_group
from bayes_ssf.model.design.movement import typical_mean
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN, Layout


def _mean_steps(steps: Steps, weights: np.ndarray) -> np.ndarray:
    """``[state]``: of the steps of one interval, by their ``weights[step, state]``. NaN where those are all zero."""
    length = steps.table["length"].to_numpy()
    known = np.isfinite(length) & is_regular(steps)
    with np.errstate(invalid="ignore"):
        return np.asarray(length[known] @ weights[known] / weights[known].sum(axis=0))


def observed_mean_step(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """``[state]``: with each step weighted by its probability of being in the state. Zero for an empty state."""
    return np.asarray(np.nan_to_num(_mean_steps(objective.model.choices.steps, objective.smoothed(theta))))


def is_movement_alone(model: Model) -> bool:
    """If not, habitat or memory can make the steps that are taken quite unlike the movement's own mean step."""
    structure = model.structure
    of_step = {"step", "turn", *model.choices.aliases.values()}
    is_chosen = [model.covariates[name].describes == "end" for name in set(structure.encoder.variables) - of_step]
    return "habitat" not in structure.movement.kind and not any(is_chosen) and not structure.encoder.formula.offsets


def ordering_key(objective: Objective, thetas: np.ndarray) -> np.ndarray:
    """``[draw, state]``: the mean step taken. A table with no lengths uses its first unshared coefficient."""
    layout, model = objective.layout, objective.model
    beta = layout.beta(thetas)
    if model.choices.length is None:
        return np.asarray(beta[..., _first_unshared(layout)])
    key = np.full(beta.shape[:2], np.nan)
    if not is_movement_alone(model):
        return np.array([observed_mean_step(objective, theta) for theta in thetas])
    if MEAN in averaged_names(model):
        key = average(objective, thetas)[MEAN]
    elif model.structure.movement.shape:
        key = typical_mean(model.structure.movement, beta)
    # Ties arise where the states share their step lengths.
    for draw in np.flatnonzero(~(np.diff(np.sort(key, axis=-1), axis=-1) > 0).all(axis=-1)):
        key[draw] = observed_mean_step(objective, thetas[draw])
    return key


def state_order(objective: Objective, thetas: np.ndarray) -> np.ndarray:
    """For each of ``thetas[draw, entry]``, its states from the shortest mean step to the longest."""
    return np.argsort(ordering_key(objective, thetas), axis=-1, kind="stable")


def mean_steps_by_group(objective: Objective, smoothed: np.ndarray) -> pd.DataFrame:
    """As ``observed_mean_step``, with a row for each group. NaN where there are no lengths."""
    steps = objective.model.choices.steps
    groups = groups_in(steps, str(objective.model.structure.by))
    found = {
        label: _mean_steps(steps, smoothed * (groups.share(codes) > 0)) for label, codes in groups.present().items()
    }
    return pd.DataFrame(found).T


def groups_in_one_order(objective: Objective, theta: np.ndarray) -> np.ndarray | None:
    """``smoothed[step, state]`` with each group's states ranked as the first group's are. None if they already are.

    Where every coefficient differs by group, swapping one group's states costs little or no likelihood. Streams and
    labels are common to the groups, and so settle the matter themselves.
    """
    model, layout, by = objective.model, objective.layout, objective.model.structure.by
    if by is None or layout.parts or layout.n_states == 1:
        return None
    smoothed, orders, groups = objective.smoothed(theta).copy(), [], groups_in(model.choices.steps, by)
    means = mean_steps_by_group(objective, smoothed)
    for label, codes in groups.present().items():
        own, key = groups.share(codes)[:, 0] > 0, means.loc[label].to_numpy()
        if np.isnan(key).all():
            key = (layout.beta(theta) @ in_group(model.structure.encoder, by, label))[:, _first_unshared(layout)]
        orders.append(np.argsort(key, kind="stable"))
        smoothed[own] = smoothed[own][:, orders[-1][np.argsort(orders[0])]]
    return None if (np.array(orders) == orders[0]).all() else smoothed


def _first_unshared(layout: Layout) -> int:
    return int((layout.index != layout.index[0]).any(axis=0).argmax())


def order_like(smoothed: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The order of one solution's states in which they best agree with another's. Both are ``[step, state]``."""
    return np.asarray(linear_sum_assignment(reference.T @ smoothed, maximize=True)[1])


def match_to_mode(layout: Layout, thetas: np.ndarray, mode: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """For each draw, the order of its states in which they lie nearest to the mode's."""
    distance = np.empty((len(thetas), layout.n_states, layout.n_states))
    for k, entries in enumerate(layout.of_states):
        apart = thetas[:, layout.of_states] - mode[entries]
        precision = np.linalg.inv(covariance[np.ix_(entries, entries)])
        distance[:, k] = ((apart @ precision) * apart).sum(axis=-1)
    # The logarithm allows for tails that are heavier than the mode's normal approximation.
    orders = [linear_sum_assignment(each)[1] for each in np.log1p(distance / 10)]
    return np.array(orders, int).reshape(len(thetas), layout.n_states)
