"""Our whole model as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_ssf.errors import InputError
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.model.graph import as_data, build_graph
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import matmul


def require_states_found(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, not {type(model).__name__}.")
    if model.structure.specification.hold_states and not model.structure.held:
        raise InputError("The states to hold are found by fitting. Fit this model, and pass the fit's own model.")


def switching_coords(model: Model) -> dict[str, list[str]]:
    """Those of ``transition_beta``, if the model has it."""
    switches = [f"{i + 1}>{j + 1}" for i, j in np.argwhere(~np.eye(model.n_states, dtype=bool))]
    terms = model.layout.switch_terms[: 1 + len(model.structure.switching.terms)]
    return {"switch": switches, "transition_term": terms} if len(terms) > 1 else {}


@pytensor.config.change_flags(floatX="float64")
def to_pymc(model: Model) -> pm.Model:
    """The model as an ordinary ``pm.Model``, to inspect, sample or extend. For other priors, see ``add_likelihood``.

    ``theta`` holds the free parameters, labelled as in ``model.priors``; mean steps and gamma shapes are on
    the log scale, and a term that is part of an interaction is at its average. The potential ``loglik`` sums out the
    states. ``beta``, ``transition`` and ``transition_beta`` mean what they do in the summary. So with covariates of
    switching, ``transition`` is an average over the steps, and has no gradient. The states are not ordered here.

    Examples
    --------
    >>> with to_pymc(model) as graph:
    ...     pm.Deterministic("contrast", graph["beta"][1] - graph["beta"][0])
    """
    require_states_found(model)
    model.priors.require_known("to_pymc")
    layout, coords = model.layout, switching_coords(model)
    with build_graph(model) as graph:
        theta, (exponent, to_beta, to_switch) = graph["theta"], layout.arrays
        features = pt.concatenate([theta, pt.exp(matmul(theta, as_data("exponent", exponent))), pt.ones(1)])
        beta = (features[:, None, None] * as_data("to_beta", to_beta[:, : model.n_states])).sum(axis=0)
        pm.Deterministic("beta", beta, dims=("state", "term"))
        if coords:
            graph.add_coords(coords)
            maps = layout.switch(np.eye(layout.size))[
                :, ~np.eye(model.n_states, dtype=bool), : len(coords["transition_term"])
            ]
            maps[..., 0] -= maps[..., 1:] @ np.array(model.structure.switching.mean)
            pm.Deterministic("transition_beta", (theta[:, None, None] * maps).sum(axis=0), dims=tuple(coords))
        if coords or not layout.process.is_plain:
            transition = _as_in_the_summary(model, theta, graph.named_vars.get("animal_theta", theta[None]))
        else:
            transition = pt.special.softmax((theta[:, None, None] * to_switch[:-1, ..., 0]).sum(axis=0), axis=-1)
        pm.Deterministic("transition", transition, dims=("state", "to_state"))
    return graph


def _as_in_the_summary(model: Model, theta: Any, thetas: Any) -> Any:
    objective = Objective(model, model.layout)

    @pytensor.wrap_py(itypes=[pt.dvector, pt.dmatrix], otypes=[pt.dmatrix])
    def average_transition(population: np.ndarray, by_animal: np.ndarray) -> np.ndarray:
        if model.n_states == 1:
            return np.ones((1, 1))
        return np.ascontiguousarray(derive(objective, population[None], None, by_animal[None])["transition"][0])

    return average_transition(pt.dvector.filter_variable(theta), pt.dmatrix.filter_variable(thetas))
