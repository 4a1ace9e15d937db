"""From theta to labelled quantities in an ecologist's terms."""

import numpy as np
import xarray as xr

from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.summary.averages import (
    NAMES,
    Averages,
    average,
    average_by_animal,
    averaged_names,
    with_errors,
)
from bayes_ssf.model.design.movement import combine, typical_mean
from bayes_ssf.model.design.ranges import ranges_of
from bayes_ssf.model.parameters.layout import MEAN


def derive(
    objective: Objective, theta: np.ndarray, errors: np.ndarray | None = None, by_animal: np.ndarray | None = None
) -> xr.Dataset:
    """Every reported quantity for each of ``theta[sample, entry]``. For the other arguments, see ``averages``."""
    averages = average(objective, theta, by_animal)
    return derive_with(objective, theta, averages if errors is None else with_errors(averages, errors))


def derive_with(objective: Objective, theta: np.ndarray, averages: Averages) -> xr.Dataset:
    """``derive``, where the averages over steps are known."""
    model, layout = objective.model, objective.layout
    movement = model.structure.movement
    beta = layout.beta(theta)
    states = np.arange(1, layout.n_states + 1)
    by_state = ("sample", "state")
    averages = dict(averages)
    transition = averages.pop("transition", None)

    found = xr.Dataset({"beta": ((*by_state, "term"), beta)}, {"state": states, "term": model.terms})
    if movement.shape:
        found[MEAN] = (by_state, typical_mean(movement, beta))
    for part, name in NAMES.items():
        if weights := getattr(movement, part):
            found[name] = (by_state, combine(weights, beta))
    for name, values in averages.items():
        found[name] = (by_state, values)
    if ranges := ranges_of(model.structure.encoder, beta, found[MEAN].to_numpy() if MEAN in found else np.ones(1)):
        found["range"] = xr.DataArray(
            np.column_stack(list(ranges.values())), {"range_of": list(ranges)}, ("sample", "range_of")
        )
    by_owner = [(owner.name, owner.rows(list(np.moveaxis(theta[:, at], -1, 0)))) for owner, at in layout.other_owners]
    for name in dict.fromkeys(name for _, rows in by_owner for name in rows):
        owners = {owner: rows[name] for owner, rows in by_owner if name in rows}
        found[name] = xr.DataArray(
            np.stack(list(owners.values()), axis=-1), {f"{name}_of": list(owners)}, (*by_state, f"{name}_of")
        )
    if layout.n_states > 1:
        found = found.assign_coords(to_state=states).merge(_switching(objective, theta, transition))
    return found.merge(_phases(objective, theta)) if model.n_phases > 1 else found


def _phases(objective: Objective, theta: np.ndarray) -> xr.Dataset:
    """The labels lead with the phase. As the intercepts of ``transition_beta`` are, those here are at zero."""
    layout, model, entries = objective.layout, objective.model, objective.layout.phases
    padded = np.column_stack([theta, np.zeros(len(theta))])
    added = padded[:, entries.switching]
    added[..., 0] -= added[..., 1:] @ np.array(model.structure.switching.mean)
    is_shown = entries.switching < layout.size
    is_shown[..., 0] = is_shown.any(axis=-1)
    rates = (np.exp(padded[:, entries.slow]) * (entries.slow < layout.size)).sum(axis=-1)
    rows = {
        "phase_beta": {
            f"{m + 1}:{layout.terms[p]}": theta[:, entries.selection[m, p]]
            for p, m in np.argwhere(layout.size > entries.selection.T)
        },
        "phase_transition_beta": {
            f"{m + 1}:{i + 1}>{j + 1}:{layout.switch_terms[q]}": added[:, m, i, j, q]
            for m, i, j, q in np.argwhere(is_shown)
        },
        "phase_dwell_days": {
            str(m): 1 / rate + (model.structure.interval or 0) / 86_400 for m, rate in enumerate(rates.T, 1)
        },
    }
    return xr.Dataset(
        {
            name: xr.DataArray(np.column_stack(list(own.values())), {f"{name}_of": list(own)}, ("sample", f"{name}_of"))
            for name, own in rows.items()
            if own
        }
    )


def _switching(objective: Objective, theta: np.ndarray, averaged: np.ndarray | None) -> xr.Dataset:
    model, layout, by_state = objective.model, objective.layout, ("sample", "state")
    hidden_switch = layout.hidden_switch(theta)
    found = xr.Dataset()
    off_diagonal = ~np.eye(layout.n_states, dtype=bool)
    n_reported = 1 + len(model.structure.switching.terms)
    hidden_switch[..., n_reported:] = 0  # the term for long steps does not describe what the animal does
    transition, occupancy = model.chain.long_run(hidden_switch, averaged)
    switch = layout.switch(theta)[..., :n_reported]
    if model.structure.switching.terms:
        switch[..., 0] -= switch[..., 1:] @ np.array(model.structure.switching.mean)
        labels = [f"{i + 1}>{j + 1}" for i, j in np.argwhere(off_diagonal)]
        found = found.assign_coords(switch=labels, transition_term=layout.switch_terms[:n_reported])
        found["transition_beta"] = (("sample", "switch", "transition_term"), switch[:, off_diagonal])
    found["transition"] = ((*by_state, "to_state"), transition)
    found["occupancy"] = (by_state, occupancy)
    found["dwell_steps"] = (by_state, layout.process.mean_stays(transition))
    if np.isfinite(seconds := mean_duration(model.choices.steps)):
        found["dwell_hours"] = found["dwell_steps"] * seconds / 3600
    return found


def derive_by_animal(objective: Objective, theta: np.ndarray, sd: np.ndarray, animal_values: np.ndarray) -> xr.Dataset:
    """The standard deviations between animals, and each animal's values of whatever varies."""
    model, layout = objective.model, objective.layout
    thetas = layout.by_animal(theta, animal_values)
    by_state = ("sample", "animal", "state")
    effects = [layout.names[i] for i in layout.varying]
    found = xr.Dataset(
        {"animal_sd": (("sample", "effect"), sd)}, {"effect": effects, "animal": model.choices.steps.animals}
    )
    beta = layout.beta(thetas)
    varies = (np.ptp(beta[:100], axis=1) > 1e-9 * np.abs(beta[:100]).max(axis=1)).any(axis=(0, 1))
    if varies.any():
        found = found.assign_coords(animal_term=np.array(model.terms)[varies])
        found["animal_beta"] = ((*by_state, "animal_term"), beta[..., varies])
    movement = model.structure.movement
    if (
        movement.shape
        and movement.rate
        and (varies & (np.abs(movement.shape[1:]) + np.abs(movement.rate[1:]) > 0)).any()
    ):
        by_step = MEAN in averaged_names(model)
        means = average_by_animal(objective, thetas, MEAN)[..., 0] if by_step else typical_mean(movement, beta)
        found["animal_mean_step"] = (by_state, means)
    if layout.varying.max() >= layout.n_selection and "animal" in model.chain.averaged_for:
        found["animal_transition"] = ((*by_state, "to_state"), average_by_animal(objective, thetas, "transition"))
    elif layout.varying.max() >= layout.n_selection:
        matrices = layout.process.matrices(layout.hidden_switch(thetas)[..., 0])
        found["animal_transition"] = ((*by_state, "to_state"), layout.process.transitions(matrices))
    return found
