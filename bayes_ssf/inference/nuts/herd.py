"""NUTS for effects that vary by animal. ``model.parameters.pooling`` explains the coordinates."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse

from bayes_ssf.inference.nuts.draws import Draws, permutations
from bayes_ssf.inference.nuts.whitening import Whitened
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import map_pieces
from bayes_ssf.inference.search.information import Information
from bayes_ssf.inference.search.optima import Optimum
from bayes_ssf.inference.search.optimise import ValueAndGradient, climb, inverse_root
from bayes_ssf.inference.summary.derived import derive, derive_by_animal
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import Layout
from bayes_ssf.model.parameters.pooling import AnimalLikelihoods, unstandardise
from bayes_ssf.threads import thread_map

_FEWEST_FOR_SPARSE = 200


@dataclass(frozen=True, eq=False)
class HerdDraws(Draws):
    """``theta`` is the population's. The entries that vary also have their ``sd[sample, effect]`` between animals, and
    the ``animal_values[sample, animal, effect]``."""

    sd: np.ndarray
    animal_values: np.ndarray

    optima_are_modes = False  # they are those of the animals pooled

    def thetas(self, layout: Layout, picked: np.ndarray) -> np.ndarray:
        return layout.by_animal(self.theta[picked], self.animal_values[picked])

    def near_optima(self, objective: Objective) -> np.ndarray:
        """The animals' average is nearer to their pooled optimum than the population's mean is."""
        share = np.bincount(objective.model.chain.group) / len(objective.model.choices)
        return np.asarray(share @ objective.layout.by_animal(self.theta, self.animal_values))

    def derive(self, objective: Objective) -> xr.Dataset:
        by_animal = objective.layout.by_animal(self.theta, self.animal_values)
        population = derive(objective, self.theta, self.errors, by_animal)
        return population.merge(derive_by_animal(objective, self.theta, self.sd, self.animal_values))

    def log_prior(self, model: Model) -> xr.Dataset:
        """Only the top level: scaling the animals' distribution would change the model, not its prior."""
        priors = model.priors
        effects = [priors.layout.names[i] for i in priors.layout.varying]
        of_sd = (("sample", "effect"), priors.log_density_of_sd(self.sd))
        return super().log_prior(model).assign_coords(effect=effects).assign(animal_sd=of_sd)

    def relabelled(self, layout: Layout, orders: np.ndarray) -> Self:
        effects = np.searchsorted(layout.varying, permutations(layout, orders)[:, layout.varying])
        return replace(
            super().relabelled(layout, orders),
            sd=np.take_along_axis(self.sd, effects, axis=1),
            animal_values=np.take_along_axis(self.animal_values, effects[:, None], axis=2),
        )

    def carried_to(
        self, objective: Objective, picked: np.ndarray, animals: list[str], centre: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A known animal keeps its effects. A new one's come from the population, updated by its steps in a normal
        approximation."""
        layout = objective.layout
        theta = self.theta[picked]
        sd = self.sd[picked, None]
        approximation = approximate_animals(objective, theta.mean(axis=0))
        precision = approximation.precision + sd**-2.0
        values = (approximation.weighted_mean + theta[:, None, layout.varying] / sd**2) / precision
        values += rng.normal(size=values.shape) / np.sqrt(precision)
        for a, animal in enumerate(objective.model.choices.steps.animals):
            if animal in animals:
                values[:, a] = self.animal_values[picked, animals.index(animal)]
        thetas = layout.by_animal(theta, values)
        return thetas, thetas.mean(axis=0)


def _tether(objective: Objective) -> np.ndarray:
    return np.asarray((0.5 * objective.model.priors.spreads.scale) ** -2.0)


def animals_optima(objective: Objective, pooled: np.ndarray, approximation: AnimalLikelihoods) -> np.ndarray:
    """``[animal, entry]``: where ``approximate_animals`` found each."""
    tether, layout = _tether(objective), objective.layout
    return layout.by_animal(
        pooled, (approximation.weighted_mean + tether * pooled[layout.varying]) / (approximation.precision + tether)
    )


def approximate_animals(
    objective: Objective, pooled: np.ndarray, executor: Executor | None = None
) -> AnimalLikelihoods:
    """Approximate each animal's likelihood near its own optimum.

    Each climbs from the pooled fit and is held loosely to it, so that a state means the same in all of them.
    """
    found = map_pieces(_approximate_one, replace(objective, priors=None), lambda _: (pooled,), executor, by_group=True)
    return AnimalLikelihoods(*np.stack(list(found), axis=1))


def _approximate_one(objective: Objective, pooled: np.ndarray) -> np.ndarray:
    varying, tether = objective.layout.varying, _tether(objective)
    block = np.ix_(varying, varying)

    def theta_with(values: np.ndarray) -> np.ndarray:
        return np.asarray(objective.layout.by_animal(pooled, values[None])[0])

    def tethered(values: np.ndarray) -> tuple[float, np.ndarray]:
        apart = values - pooled[varying]
        value, gradient = objective.value_and_gradient(theta_with(values))
        return value - 0.5 * (tether * apart**2).sum(), gradient[varying] - tether * apart

    root = inverse_root(Information(objective, pooled).complete[block] + np.diag(tether))
    values = climb(tethered, pooled[varying], root, tolerance=0.01)
    root = inverse_root(Information(objective, theta_with(values)).observed[block] + np.diag(tether))
    precision = np.maximum(1 / (root**2).sum(axis=1) - tether, 0)
    return np.array([precision, np.where(precision > 0, precision * values + tether * (values - pooled[varying]), 0)])


class SignedSpreads:
    """The sampler's coordinates: the graph's log sd, theta_z and animal_z, except that each sd is ``unit * sinh(u)``.

    The log of an sd that may be nil has a long tail, which a chain explores slowly. Here a small sd passes smoothly
    through zero, and a large one is still on the log scale. A negative sd stands for the positive one, with the signs
    of the animals' coordinates reversed.
    """

    def __init__(self, objective: Objective, approximation: AnimalLikelihoods) -> None:
        # About the standard error of one animal's value, below which the data cannot tell sds apart.
        self.unit = (approximation.precision.mean(axis=0) + objective.model.priors.spreads.scale**-2.0) ** -0.5
        self.of_animals = np.tile(np.arange(len(self.unit)), len(approximation.precision))

    def in_graph(self, points: np.ndarray) -> np.ndarray:
        n_effects, found = len(self.unit), points.copy()
        found[..., :n_effects] = np.log(self.unit * np.abs(np.sinh(points[..., :n_effects])))
        found[..., -len(self.of_animals) :] *= np.sign(points[..., self.of_animals])
        return found

    def density(self, of_graph: ValueAndGradient) -> ValueAndGradient:
        n_effects = len(self.unit)

        @np.errstate(all="ignore")  # the sampler rejects what is not finite
        def signed(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = of_graph(self.in_graph(point))
            tanh = np.tanh(point[:n_effects])
            gradient[:n_effects] = (gradient[:n_effects] - 1) / tanh + tanh
            gradient[-len(self.of_animals) :] *= np.sign(point[self.of_animals])
            return value - float(np.log(np.abs(tanh)).sum()), gradient

        return signed


def whiten(
    of_graph: ValueAndGradient, objective: Objective, pooled: Optimum, approximation: AnimalLikelihoods
) -> Whitened:
    """Climb from the pooled fit to the mode."""
    priors, varying, n_values = objective.model.priors, objective.layout.varying, approximation.weighted_mean.size
    spreads = SignedSpreads(objective, approximation)
    density = spreads.density(of_graph)
    assert pooled.covariance is not None
    z_mean = (pooled.theta - priors.coefficients.centre) / priors.coefficients.scale
    scale = np.sqrt(np.diag(pooled.covariance)) / priors.coefficients.scale
    z_mean[varying], scale[varying] = 0, 1
    start = np.concatenate([np.arcsinh(0.3 * priors.spreads.scale / spreads.unit), z_mean, np.zeros(n_values)])
    scale = np.concatenate(
        [np.full(len(varying), min(0.5, len(approximation.weighted_mean) ** -0.5)), scale, np.ones(n_values)]
    )
    centre = climb(density, start, sparse.diags_array(scale), 200)
    return Whitened([density], [centre], [_root(density, centre, scale, *approximation.weighted_mean.shape)])


def _root(density: ValueAndGradient, centre: np.ndarray, scale: np.ndarray, n_animals: int, n_effects: int) -> Any:
    """Of the covariance. Given the population, animals are independent: it is sparse and one difference serves all."""
    n_top = len(centre) - n_animals * n_effects
    direction = np.append(np.arange(n_top), np.tile(n_top + np.arange(n_effects), n_animals))

    def column(number: int) -> np.ndarray:
        shift = 0.05 * scale * (direction == number)
        return np.asarray((density(centre - shift)[1] - density(centre + shift)[1]) / (2 * shift.max()))

    columns = np.array(thread_map(column, range(n_top + n_effects))).T
    columns[np.arange(len(centre)), direction] += 0.05 / scale**2
    by_animal = columns[n_top:].reshape(n_animals, n_effects, -1)
    coupling, own = by_animal[..., :n_top], by_animal[..., n_top:]
    roots = np.array([inverse_root((block + block.T) / 2) for block in own])
    following = (roots @ roots.transpose(0, 2, 1) @ coupling).reshape(-1, n_top)
    marginal = columns[:n_top, :n_top] - coupling.reshape(-1, n_top).T @ following
    top = inverse_root((marginal + marginal.T) / 2)
    root = sparse.block_array(
        [[top, None], [-following @ top, sparse.block_diag(list(map(sparse.coo_array, roots)))]], format="csr"
    )
    return root.toarray() if len(centre) < _FEWEST_FOR_SPARSE else root


def unpack(objective: Objective, approximation: AnimalLikelihoods, points: np.ndarray) -> HerdDraws:
    """From ``points[sample, coordinate]`` in the sampler's coordinates."""
    points = SignedSpreads(objective, approximation).in_graph(points)
    prior, varying = objective.model.priors.coefficients, objective.layout.varying
    log_sd, z_mean, z_animals = np.split(points, [len(varying), len(varying) + objective.layout.size], axis=1)
    theta = prior.centre + prior.scale * z_mean
    sd = np.exp(log_sd)
    z_animals = z_animals.reshape(len(points), -1, len(varying))
    theta[:, varying], animal_values, _ = unstandardise(
        z_mean[:, varying], z_animals, sd, prior.centre[varying], prior.scale[varying], approximation
    )
    return HerdDraws(theta, np.empty((len(theta), 0)), sd, animal_values)
