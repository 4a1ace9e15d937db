"""The PyMC model.

Every array enters as data, never as a constant, and no shape is fixed. So one compiled graph serves every formula and
track. There is another for each kind of emission, for a herd, and for one, two, or more states.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_ssf.errors import InputError
from bayes_ssf.model.emissions.emission import Compiled
from bayes_ssf.model.model import Model
from bayes_ssf.model.op import ForwardLoglik
from bayes_ssf.model.parameters.layout import HerdLayout, Layout, matmul
from bayes_ssf.model.parameters.pooling import AnimalLikelihoods, unstandardise
from bayes_ssf.model.parameters.prior_blocks import PriorBlock


def _data(name: str, value: Any) -> Any:
    # pm.Data would copy the design and widen it to float64.
    return pytensor.shared(np.ascontiguousarray(value), name, borrow=True)


def to_pymc(model: Model) -> pm.Model:
    """The model as an ordinary ``pm.Model``, to inspect, sample or extend.

    ``theta`` holds the free parameters, labelled as in ``model.priors``; mean steps and gamma shapes are on
    the log scale, and a term that is part of an interaction is at its average. ``beta`` and ``transition``
    follow from it, and the potential ``loglik`` sums out the states. The states are not ordered here: ``sample`` does
    that afterwards.

    Examples
    --------
    >>> with to_pymc(model) as graph:
    ...     pm.Deterministic("contrast", graph["beta"][1] - graph["beta"][0])
    """
    if model.structure.specification.hold_states and not model.structure.held:
        raise InputError("The states to hold are found by fitting. Fit this model, and pass the fit's own model.")
    return build_graph(model)


# A user's floatX=float32 would make PyMC round the parameters.
@pytensor.config.change_flags(floatX="float64")
def build_graph(
    model: Model, approximation: AnimalLikelihoods | None = None, expansion: Compiled | None = None
) -> pm.Model:
    emission = expansion or model.emission
    layout, chain = model.layout, model.chain
    states = np.arange(1, model.n_states + 1)
    coords = {"parameter": layout.names, "state": states, "to_state": states, "term": model.terms}
    exponent, to_beta, to_switch = maps = [_data(f"map_{i}", array) for i, array in enumerate(layout.arrays)]
    of_chain = [_data(f"chain_{i}", array) for i, array in enumerate((chain.group, *chain.arrays))]
    of_emission = [_data(f"emission_{i}", array) for i, array in enumerate(emission.arrays)]

    with pm.Model(coords=coords) as graph:
        theta, thetas = _PARAMETERS[type(layout)](model, approximation, graph)
        features = pt.concatenate([theta, pt.exp(matmul(theta, exponent)), pt.ones(1)])
        pm.Deterministic(
            "beta", (features[:, None, None] * to_beta).sum(axis=0)[: model.n_states], dims=("state", "term")
        )
        logits = (theta[:, None, None] * to_switch[:-1, ..., 0]).sum(axis=0) + to_switch[-1, ..., 0]
        name, dims = ("transition", ("state", "to_state")) if layout.process.is_plain else ("hidden_transition", None)
        pm.Deterministic(name, pt.special.softmax(logits, axis=-1), dims=dims)
        if slow := model.slowness:
            rates = matmul(theta, _data("phase_rates", np.eye(layout.size)[:, slow.entries]))
            bound = _data("slowness_bound", np.array([slow.highest, slow.precision]))
            pm.Potential("slowness", slow.log_density(rates, bound[0], bound[1]))
        loglik = ForwardLoglik(type(emission), chain.kernel, tuple(part.form for part in layout.parts))
        pm.Potential(
            "loglik", loglik.make_node(thetas, *_of_parts(model, thetas), *maps, *of_chain, *of_emission).outputs[0]
        )
    return graph


def _of_parts(model: Model, thetas: Any) -> list[Any]:
    """Their natural parameters, statistics and constant."""
    if not (parts := model.emission_parts):
        return []
    natural, entries = [], np.eye(model.layout.size)
    for number, (part, index) in enumerate(zip(parts.parts, parts.index, strict=True)):
        parameters = [
            matmul(thetas, _data(f"part_{number}_{p}", entries[:, at])) for p, at in enumerate(index[parts.state_of].T)
        ]
        natural += part.natural(parameters, pt)
    stacked = (
        pt.stack(natural, axis=-1)
        if natural
        else _data("natural", np.empty((model.chain.n_groups, len(parts.state_of), 0)))
    )
    return [stacked, _data("statistics", parts.statistics), _data("constant", parts.constant)]


def _variable(name: str, prior: PriorBlock, dims: str) -> Any:
    family, arguments = prior.distribution(_data)
    return getattr(pm, family)(name, **arguments, dims=dims)


def _pooled(model: Model, approximation: AnimalLikelihoods | None, graph: pm.Model) -> tuple[Any, Any]:
    theta = _variable("theta", model.priors.coefficients, "parameter")
    return theta, theta[None]


def _pooled_partly(model: Model, approximation: AnimalLikelihoods | None, graph: pm.Model) -> tuple[Any, Any]:
    """The population's theta, and each animal's. See ``pooling``."""
    layout, priors, animals = model.layout, model.priors, model.choices.steps.animals
    graph.add_coords({"animal": animals, "effect": [layout.names[i] for i in layout.varying]})
    approximation = approximation or AnimalLikelihoods(*np.zeros((2, len(animals), len(layout.varying))))
    # The entries that do not vary go through the same map, as ones of which no animal tells anything.
    place = np.eye(layout.size)[layout.varying]
    wide = AnimalLikelihoods(
        _data("precision", approximation.precision @ place), _data("weighted_mean", approximation.weighted_mean @ place)
    )
    spread_out = _data("place", place)

    sd = _variable("animal_sd", priors.spreads, "effect")
    z_mean = pm.Normal("theta_z", dims="parameter")
    z_animals = pm.Normal("animal_z", dims=("animal", "effect"))
    mu, sigma = _data("centre", priors.coefficients.centre), _data("scale", priors.coefficients.scale)
    theta, thetas, density = unstandardise(
        z_mean, matmul(z_animals, spread_out), matmul(sd, spread_out), mu, sigma, wide, pt
    )
    family, arguments = priors.coefficients.distribution(_data)
    density += pm.logp(getattr(pm, family).dist(**arguments), theta).sum() + 0.5 * np.log(2 * np.pi) * theta.size
    pm.Potential("standardisation", density + 0.5 * ((z_mean**2).sum() + (z_animals**2).sum()))
    pm.Deterministic("animal_theta", thetas, dims=("animal", "parameter"))
    return pm.Deterministic("theta", theta, dims="parameter"), thetas


_PARAMETERS = {Layout: _pooled, HerdLayout: _pooled_partly}
