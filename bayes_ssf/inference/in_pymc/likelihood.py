"""Our likelihood inside the user's own PyMC model, and where its chains should start."""

import uuid
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.optimize import least_squares

from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.in_pymc.ours import require_states_found, switching_coords
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Search, search
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.model.graph import loglik_of
from bayes_ssf.model.ingredients import Ingredients
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import build_layout
from bayes_ssf.model.parameters.priors import default_priors

THETA, LOGLIK, TOKEN, OTHERS = "ssf_theta", "ssf_loglik", "ssf_model", "ssf_others"
_SEED = 1
_graphs: WeakKeyDictionary[Model, dict[str, pm.Model]] = WeakKeyDictionary()
_searches: WeakKeyDictionary[Model, Search] = WeakKeyDictionary()


def pymc_coords(model: Model) -> dict[str, Any]:
    """The coordinates for a ``pm.Model`` that is to hold this model's likelihood.

    They are ``state``, ``to_state``, ``term`` and ``animal``, and with covariates of switching also ``switch`` and
    ``transition_term``.

    Examples
    --------
    >>> pm.Model(coords=pymc_coords(model))
    """
    require_states_found(model)
    states = list(range(1, model.n_states + 1))
    animals = model.choices.steps.animals
    return {"state": states, "to_state": states, "term": model.terms, "animal": animals} | switching_coords(model)


def as_own(model: Model, terms_vary: np.ndarray, switching_varies: bool) -> Model:
    """The model whose theta is the coefficients themselves, and of which some ``terms_vary[column]`` by animal."""

    def with_random(encoder: Encoder, terms: list[str]) -> Encoder:
        return replace(encoder, text=f"{encoder.text} + ({' + '.join(terms)} | animal)") if terms else encoder

    old = model.structure
    terms = list(dict.fromkeys(old.encoder.columns[p].term.name for p in np.flatnonzero(terms_vary)))
    switching = replace(old.switching, encoder=with_random(old.switching.encoder, ["1"] * switching_varies))
    structure = replace(old, encoder=with_random(old.encoder, terms), switching=switching)
    layout = build_layout(structure.encoder, switching, model.layout.process, None, structure.parts)
    priors = replace(default_priors(layout, old.widths, switching.scales, old.median_step), are_own=True)
    return model.from_ingredients(Ingredients(structure, priors, model.choices, model.record.copy(), model.emission))


def pooled_search(model: Model) -> Search:
    """The modes under the default priors, with the animals pooled, in the theta of ``as_own``."""
    if model not in _searches:
        pooled = as_own(model, np.zeros(len(model.terms), bool), False)
        _searches[model] = search(Objective(pooled, pooled.layout, pooled.priors), _SEED)
    return _searches[model]


def graph_of(model: Model, token: str) -> pm.Model | None:
    return _graphs.get(model, {}).get(token)


def _checked(name: str, value: Any, dims: tuple[str, ...], coords: dict[str, Any]) -> Any:
    """With a leading axis for the animals, which has length one if they are alike."""
    graph, value = pm.modelcontext(None), pt.as_tensor_variable(value)
    shape, wanted = tuple(value.shape.eval(mode="FAST_COMPILE")), tuple(len(coords[dim]) for dim in dims)
    given = tuple(graph.named_vars_to_dims.get(value.name) or dims)
    is_misnamed = given[-len(dims) :] != dims and set(given) <= set(coords)
    if shape not in (wanted, (len(coords["animal"]), *wanted)) or is_misnamed:
        found = f"the dimensions {given}" if is_misnamed else f"the shape {tuple(map(int, shape))}"
        raise InputError(
            f"{name} must have the dimensions {dims}, of shape {wanted}, or those after one for the "
            f"{len(coords['animal'])} animals. It has {found}."
        )
    for dim in ("animal", *dims)[-len(shape) :]:
        if graph.coords.get(dim) is not None and list(graph.coords[dim]) != list(coords[dim]):
            raise InputError(f"The PyMC model's coordinate {dim!r} is not this model's. Use pymc_coords(model).")
    return value.astype("float64").reshape((int(shape[0]) if shape != wanted else 1, *wanted))


def _one_draw(value: Any) -> np.ndarray | None:
    try:
        return np.asarray(pm.draw(value, random_seed=_SEED, mode="FAST_COMPILE"))
    except NotImplementedError:  # a flat prior
        return None


def _switching(model: Model, coords: dict[str, Any], transition: Any, transition_beta: Any) -> Any:
    """``[animal or 1, switch, term]``, with the covariates at their means."""
    if model.n_states == 1:
        if transition_beta is not None or (transition is not None and np.asarray(_one_draw(transition)).size > 1):
            raise InputError("With one state there is no switching. Give beta alone.")
        return pt.zeros((1, 0, 1))
    has_terms = "switch" in coords
    if (transition is None) != has_terms or (transition_beta is None) == has_terms:
        why = (
            "has covariates of switching, so give transition_beta"
            if has_terms
            else "switches at constant rates, so give transition"
        )
        raise InputError(f"This model {why}, and only that.")
    if has_terms:
        given = _checked("transition_beta", transition_beta, ("switch", "transition_term"), coords)
        if (drawn := _one_draw(given)) is not None and np.ptp(drawn[..., 1:], axis=0).any():
            raise InputError("Of transition_beta, only the intercepts can differ by animal.")
        at_means = given[..., 0] + (given[..., 1:] * np.array(model.structure.switching.mean)).sum(axis=-1)
        return pt.concatenate([at_means[..., None], given[..., 1:]], axis=-1)
    given = _checked("transition", transition, ("state", "to_state"), coords)
    if (drawn := _one_draw(given)) is not None and not ((drawn >= 0).all() and np.allclose(drawn.sum(axis=-1), 1)):
        raise InputError("Each row of transition must hold probabilities that sum to 1.")
    start, end = np.nonzero(~np.eye(model.n_states, dtype=bool))
    return (pt.log(given[:, start, end]) - pt.log(given[:, start, start]))[..., None]


@pytensor.config.change_flags(floatX="float64")
def add_likelihood(model: Model, *, beta: Any, transition: Any = None, transition_beta: Any = None) -> Any:
    """Add this model's log-likelihood, with the states summed out, to the PyMC model that is open. Returns it.

    The model's own priors play no part. Only parameters that are not given here, such as a stream's, keep their
    defaults. Sample with ``initvals=starting_values(model)``, and pass the result to ``from_pymc``.

    Parameters
    ----------
    beta : expression
        ``(state, term)``, on the scale of the formula as it was typed.
    transition : expression
        ``(state, to_state)``, if switching is constant.
    transition_beta : expression
        ``(switch, transition_term)``, if it has covariates. Each of the three may have a leading ``animal`` dimension.

    Examples
    --------
    >>> with pm.Model(coords=pymc_coords(model)):
    ...     beta = pm.StudentT("beta", nu=4, mu=0, sigma=5, dims=("state", "term"))
    ...     transition = pm.Dirichlet("transition", np.ones((2, 2)), dims=("state", "to_state"))
    ...     add_likelihood(model, beta=beta, transition=transition)
    ...     idata = pm.sample(initvals=starting_values(model))
    """
    coords, layout = pymc_coords(model), model.layout
    if (graph := pm.Model.get_context(error_if_none=False)) is None or THETA in graph.named_vars:
        raise InputError("Call add_likelihood once, inside `with pm.Model(coords=pymc_coords(model)):`.")
    for is_used, what in (
        (model.structure.has_random_terms, "(... | animal). Leave that out, and give beta an animal dimension"),
        (layout.smooths, "s(), whose penalty is a prior of ours. Write ns() or bs(), and give those your own"),
        (model.n_phases > 1, "phases"),
    ):
        if is_used:
            raise InputError(f"add_likelihood cannot take a model with {what}.")
    beta, switching = (
        _checked("beta", beta, ("state", "term"), coords),
        _switching(model, coords, transition, transition_beta),
    )
    by_animal = [each.type.shape[0] > 1 for each in (beta, switching)]
    own = as_own(model, np.full(len(model.terms), by_animal[0]), by_animal[1])

    n_groups, leaving = own.chain.n_groups, ~np.eye(model.n_states, dtype=bool)
    entries = np.append(layout.index, layout.switch_index[leaving][:, : len(coords.get("transition_term", "1"))])
    pieces = [pt.broadcast_to(each, (n_groups, *each.shape[1:])).flatten(2) for each in (beta, switching)]
    if len(others := np.setdiff1d(np.arange(layout.size), entries)):
        graph.add_coords({"other": [own.layout.names[i] for i in others]})
        rest = pm.Normal(OTHERS, own.priors.mu[others], own.priors.sigma[others], dims="other")
        entries, pieces = np.append(entries, others), [*pieces, pt.broadcast_to(rest, (n_groups, len(others)))]
    thetas = pt.concatenate(pieces, axis=1)[:, np.unique(entries, return_index=True)[1][: layout.size]]
    if len(np.unique(layout.index[layout.index < layout.size])) < layout.index.size:
        _require_structure(own, _one_draw(beta))

    graph.add_coords({TOKEN: [token := uuid.uuid4().hex]})
    _graphs.setdefault(model, {})[token] = graph
    loglik = loglik_of(own, pm.Deterministic(THETA, thetas))
    pm.Deterministic(LOGLIK, loglik[None], dims=TOKEN)
    return pm.Potential("loglik", loglik)


def _require_structure(own: Model, beta: np.ndarray | None) -> None:
    if beta is None:
        raise InputError("With shared() or stateN() in the formula, beta needs priors that can be drawn from.")
    theta = np.zeros((len(beta), own.layout.size + 1))
    theta[:, own.layout.index] = beta
    if len(wrong := np.argwhere(~np.isclose(own.layout.beta(theta[:, :-1]), beta))):
        raise InputError(
            f"The formula shares {own.terms[wrong[0][2]]} between the states, or confines it to some, and beta does "
            "not. Make it equal in all states, or zero where it is absent; or change the formula."
        )


def starting_values(model: Model) -> dict[str, np.ndarray]:
    """Values of a PyMC model's free variables that put the coefficients at the best mode, for ``initvals``.

    That mode is found by our search, with the default priors and the animals pooled. Call this after
    ``add_likelihood``, while the PyMC model is open. Otherwise it gives the mode's own ``beta``, and its ``transition``
    or ``transition_beta``.

    Examples
    --------
    >>> pm.sample(initvals=starting_values(model))
    """
    require_states_found(model)
    best, graph = pooled_search(model).optima[0], pm.Model.get_context(error_if_none=False)
    if graph is None or graph not in _graphs.get(model, {}).values():
        pooled = as_own(model, np.zeros(len(model.terms), bool), False)
        found = derive(Objective(pooled, pooled.layout), best.theta[None])
        names = ["beta", *["transition_beta" if switching_coords(model) else "transition"] * (model.n_states > 1)]
        return {name: found[name][0].to_numpy() for name in names}
    assert best.covariance is not None
    outputs = graph.replace_rvs_by_values([graph[THETA], *graph.free_RVs])
    evaluate = pytensor.function(graph.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    point = graph.initial_point(_SEED)
    start = [point[each.name] for each in graph.value_vars]
    flat, cuts = np.concatenate([np.ravel(each) for each in start]), np.cumsum([np.size(each) for each in start])[:-1]
    whiten = np.linalg.inv(np.linalg.cholesky(best.covariance))

    def at(point: np.ndarray) -> list[np.ndarray]:
        return list(
            evaluate(*(part.reshape(np.shape(like)) for part, like in zip(np.split(point, cuts), start, strict=True)))
        )

    def misfit(point: np.ndarray) -> np.ndarray:
        """Whatever the coefficients leave free stays near PyMC's own start."""
        apart = (at(point)[0] - best.theta) @ whiten.T
        return np.append(apart / len(apart) ** 0.5, 0.03 * (point - flat))

    values = at(least_squares(misfit, flat, x_scale="jac", max_nfev=50).x)[1:]
    return {each.name: np.array(value) for each, value in zip(graph.free_RVs, values, strict=True)}
