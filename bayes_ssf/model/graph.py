"""The PyMC model.

Every array enters as data, never as a constant, and no shape is fixed. So one compiled graph serves every formula and
track. There is another for each kind of emission, for a herd, and for one, two, or more states.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_ssf.model.emissions.emission import Compiled
from bayes_ssf.model.model import Model
from bayes_ssf.model.op import ForwardLoglik
from bayes_ssf.model.parameters.layout import HerdLayout, Layout, matmul
from bayes_ssf.model.parameters.pooling import AnimalLikelihoods, unstandardise
from bayes_ssf.model.parameters.prior_blocks import PriorBlock
from bayes_ssf.model.parameters.priors import SMOOTH_MEDIAN, SMOOTH_SIGMA


def as_data(name: str, value: Any) -> Any:
    # pm.Data would copy the design and widen it to float64.
    return pytensor.shared(np.ascontiguousarray(value), name, borrow=True)


# A user's floatX=float32 would make PyMC round the parameters.
@pytensor.config.change_flags(floatX="float64")
def build_graph(
    model: Model, approximation: AnimalLikelihoods | None = None, expansion: Compiled | None = None
) -> pm.Model:
    layout = model.layout
    states = np.arange(1, model.n_states + 1)
    with pm.Model(
        coords={"parameter": layout.names, "state": states, "to_state": states, "term": model.terms}
    ) as graph:
        theta, thetas = _PARAMETERS[type(layout)](model, approximation, graph)
        if slow := model.slowness:
            rates = matmul(theta, as_data("phase_rates", np.eye(layout.size)[:, slow.entries]))
            bound = as_data("slowness_bound", np.array([slow.highest, slow.precision]))
            pm.Potential("slowness", slow.log_density(rates, bound[0], bound[1]))
        pm.Potential("loglik", loglik_of(model, thetas, expansion))
    return graph


def loglik_of(model: Model, thetas: Any, expansion: Compiled | None = None) -> Any:
    """With the states summed out, at ``thetas[group, entry]``."""
    emission, layout, chain = expansion or model.emission, model.layout, model.chain
    maps = [as_data(f"map_{i}", array) for i, array in enumerate(layout.arrays)]
    of_chain = [as_data(f"chain_{i}", array) for i, array in enumerate((chain.group, *chain.arrays))]
    of_emission = [as_data(f"emission_{i}", array) for i, array in enumerate(emission.arrays)]
    op = ForwardLoglik(type(emission), chain.kernel, tuple(part.form for part in layout.parts))
    return op.make_node(thetas, *_of_parts(model, thetas), *maps, *of_chain, *of_emission).outputs[0]


def _of_parts(model: Model, thetas: Any) -> list[Any]:
    """Their natural parameters, statistics and constant."""
    if not (parts := model.emission_parts):
        return []
    natural, entries = [], np.eye(model.layout.size)
    for number, (part, index) in enumerate(zip(parts.parts, parts.index, strict=True)):
        parameters = [
            matmul(thetas, as_data(f"part_{number}_{p}", entries[:, at]))
            for p, at in enumerate(index[parts.state_of].T)
        ]
        natural += part.natural(parameters, pt)
    stacked = (
        pt.stack(natural, axis=-1)
        if natural
        else as_data("natural", np.empty((model.chain.n_groups, len(parts.state_of), 0)))
    )
    return [stacked, as_data("statistics", parts.statistics), as_data("constant", parts.constant)]


def _variable(name: str, prior: PriorBlock, dims: str) -> Any:
    family, arguments = prior.distribution(as_data)
    return getattr(pm, family)(name, **arguments, dims=dims)


def _pooled(model: Model, approximation: AnimalLikelihoods | None, graph: pm.Model) -> tuple[Any, Any]:
    layout, (family, arguments) = model.layout, model.priors.coefficients.distribution(as_data)
    if layout.smooths:
        graph.add_coords({"smooth": [each.name for each in layout.smooths]})
        medians = as_data("smooth_mu", np.log(SMOOTH_MEDIAN * model.smooth_scales))
        sd = pm.LogNormal("smooth_sd", medians, SMOOTH_SIGMA, dims="smooth")
        place = np.array([np.isin(np.arange(layout.size), each.penalised) for each in layout.smooths], float)
        unpenalised = as_data("unpenalised", 1 - place.sum(axis=0))
        arguments["sigma"] = arguments["sigma"] * unpenalised + matmul(sd, as_data("penalised", place))
    theta = getattr(pm, family)("theta", **arguments, dims="parameter")
    return theta, theta[None]


def _pooled_partly(model: Model, approximation: AnimalLikelihoods | None, graph: pm.Model) -> tuple[Any, Any]:
    """The population's theta, and each animal's. See ``pooling``."""
    layout, priors, animals = model.layout, model.priors, model.choices.steps.animals
    graph.add_coords({"animal": animals, "effect": [layout.names[i] for i in layout.varying]})
    approximation = approximation or AnimalLikelihoods(*np.zeros((2, len(animals), len(layout.varying))))
    # The entries that do not vary go through the same map, as ones of which no animal tells anything.
    place = np.eye(layout.size)[layout.varying]
    wide = AnimalLikelihoods(
        as_data("precision", approximation.precision @ place),
        as_data("weighted_mean", approximation.weighted_mean @ place),
    )
    spread_out = as_data("place", place)

    sd = _variable("animal_sd", priors.spreads, "effect")
    z_mean = pm.Normal("theta_z", dims="parameter")
    z_animals = pm.Normal("animal_z", dims=("animal", "effect"))
    mu, sigma = as_data("centre", priors.coefficients.centre), as_data("scale", priors.coefficients.scale)
    theta, thetas, density = unstandardise(
        z_mean, matmul(z_animals, spread_out), matmul(sd, spread_out), mu, sigma, wide, pt
    )
    family, arguments = priors.coefficients.distribution(as_data)
    density += pm.logp(getattr(pm, family).dist(**arguments), theta).sum() + 0.5 * np.log(2 * np.pi) * theta.size
    pm.Potential("standardisation", density + 0.5 * ((z_mean**2).sum() + (z_animals**2).sum()))
    pm.Deterministic("animal_theta", thetas, dims=("animal", "parameter"))
    return pm.Deterministic("theta", theta, dims="parameter"), thetas


_PARAMETERS = {Layout: _pooled, HerdLayout: _pooled_partly}
