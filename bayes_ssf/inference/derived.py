"""From theta to labelled quantities in an ecologist's terms."""

import numpy as np
import xarray as xr

from bayes_ssf.data.steps import mean_duration
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.ordering import gamma_mean, observed_mean
from bayes_ssf.kernels.chain import expected_flows, stationary, transition_matrices
from bayes_ssf.model.movement import combine
from bayes_ssf.model.parameters import MEAN, SHAPE


def derive(objective: Objective, theta: np.ndarray) -> xr.Dataset:
    """Every reported quantity for each of ``theta[sample, entry]``."""
    model, layout = objective.model, objective.layout
    movement, beta = model.structure.movement, layout.beta(theta)
    states, by_state = np.arange(1, layout.n_states + 1), ("sample", "state")
    found = xr.Dataset({"beta": ((*by_state, "term"), beta)}, {"state": states, "term": model.terms})
    if movement.shape:
        found[MEAN] = (by_state, gamma_mean(movement, beta))
        found[SHAPE] = (by_state, combine(movement.shape, beta))
        found["gamma_rate"] = (by_state, combine(movement.rate, beta))
    elif model.choices.length is not None and model.choices.baseline.shape is not None:
        found[MEAN] = (by_state, observed_mean(objective, theta))
    for name, weights in (("kappa", movement.kappa), ("kappa_sin", movement.kappa_sin)):
        if weights:
            found[name] = (by_state, combine(weights, beta))
    if layout.n_states > 1:
        found = found.assign_coords(to_state=states).merge(_switching(objective, theta))
    return found


def _switching(objective: Objective, theta: np.ndarray) -> xr.Dataset:
    """With covariates, the transition matrix and the occupancy are averages over the observed steps."""
    model, layout, by_state = objective.model, objective.layout, ("sample", "state")
    switch, found = layout.switch(theta), xr.Dataset()
    off_diagonal = ~np.eye(layout.n_states, dtype=bool)
    if len(layout.switch_terms) == 1:
        transition = transition_matrices(np.ascontiguousarray(switch[..., 0]))
        occupancy = stationary(transition)
    else:
        chain = model.chain
        flows = np.array(
            [expected_flows(transition_matrices(objective.logits(one)), chain.row, chain.first) for one in theta]
        )
        occupancy = flows.sum(axis=-1)
        transition = flows / occupancy[..., None]
        switch[..., 0] -= switch[..., 1:] @ np.array(model.structure.switching.mean)
        labels = [f"{i + 1}>{j + 1}" for i, j in np.argwhere(off_diagonal)]
        found = found.assign_coords(switch=labels, transition_term=layout.switch_terms)
        found["transition_beta"] = (("sample", "switch", "transition_term"), switch[:, off_diagonal])
    found["transition"] = ((*by_state, "to_state"), transition)
    found["occupancy"] = (by_state, occupancy)
    found["dwell_steps"] = (by_state, 1 / (transition * off_diagonal).sum(axis=-1))
    if np.isfinite(seconds := mean_duration(model.choices.steps)):
        found["dwell_hours"] = found["dwell_steps"] * seconds / 3600
    return found


def derive_by_animal(objective: Objective, theta: np.ndarray, sd: np.ndarray, own: np.ndarray) -> xr.Dataset:
    """The standard deviations between animals, and each animal's values of whatever varies."""
    model, layout = objective.model, objective.layout
    thetas, by_state = layout.by_animal(theta, own), ("sample", "animal", "state")
    effects = [layout.names[i] for i in layout.varying]
    found = xr.Dataset(
        {"animal_sd": (("sample", "effect"), sd)}, {"effect": effects, "animal": model.choices.steps.animals}
    )
    beta = layout.beta(thetas)
    varies = (np.ptp(beta[:100], axis=1) > 0).any(axis=(0, 1))
    if varies.any():
        found = found.assign_coords(animal_term=np.array(model.terms)[varies])
        found["animal_beta"] = ((*by_state, "animal_term"), beta[..., varies])
    movement = model.structure.movement
    if (
        movement.shape
        and movement.rate
        and (varies & (np.abs(movement.shape[1:]) + np.abs(movement.rate[1:]) > 0)).any()
    ):
        found["animal_mean_step"] = (by_state, gamma_mean(movement, beta))
    if layout.varying.max() >= layout.n_selection:
        logits = layout.switch(thetas)[..., 0]
        matrices = transition_matrices(np.ascontiguousarray(logits.reshape(-1, *logits.shape[2:])))
        found["animal_transition"] = ((*by_state, "to_state"), matrices.reshape(logits.shape))
    return found
