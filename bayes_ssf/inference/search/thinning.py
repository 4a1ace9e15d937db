"""Cheaper problems that are enough to find where the optima lie."""

from dataclasses import replace

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.model.emissions.held_columns import HeldColumns

_FEWEST_IN_SHORT_RUNS, _N_STRETCHES = 2500, 40
_MOST_FREE_CLASSES, _FEWEST_HELD = 4, 3


def is_large(objective: Objective) -> bool:
    return objective.threaded and len(objective.model.choices) > 2 * _FEWEST_IN_SHORT_RUNS


def in_stretches(objective: Objective) -> Objective:
    """Of large data, evenly spread."""
    model = objective.model
    if not is_large(objective) or model.n_states == 1 or model.n_phases > 1:
        return objective
    n_steps = len(model.choices)
    wanted = max(_FEWEST_IN_SHORT_RUNS * model.n_states // 2, n_steps // 15)
    rows = np.flatnonzero(np.arange(n_steps) * _N_STRETCHES % n_steps < wanted)
    return replace(objective, model=model.subset(rows))


def with_rare_classes_held(objective: Objective, theta: np.ndarray) -> tuple[Objective, np.ndarray]:
    """All but the few that are used most, at their values in ``theta``. Also which entries of theta those are."""
    model, layout, classes = objective.model, objective.layout, objective.model.class_columns
    if len(classes) < _FEWEST_HELD or model.n_states == 1 or not objective.threaded:
        return objective, np.empty(0, int)
    # A step ends in a class if some control differs from it by -1 there.
    uses = np.array([(model.emission.data[:, :, p].min(axis=(1, 2)) < 0).sum() for p in classes])
    is_held = (uses == 0) | (np.argsort(np.argsort(-uses)) >= _MOST_FREE_CLASSES)
    held = model.class_table[:, is_held & (layout.index[:, classes] < layout.size).all(axis=0)].ravel()
    if len(held) < _FEWEST_HELD:
        return objective, np.empty(0, int)
    emission = HeldColumns.of(model.emission, held, layout.beta(theta)[:, held].mean(axis=0))
    return replace(objective, model=model.with_emission(emission)), np.unique(layout.index[:, held])
