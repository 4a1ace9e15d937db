"""NUTS for effects that vary by animal. ``model.pooling`` explains the coordinates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayes_ssf.inference.derived import derive, derive_by_animal
from bayes_ssf.inference.draws import Draws, permutations
from bayes_ssf.inference.em import complete_information
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import ValueAndGradient, climb, curvature, inverse_root
from bayes_ssf.inference.search import Optimum
from bayes_ssf.inference.whitening import Whitened
from bayes_ssf.model.parameters import Layout
from bayes_ssf.model.pooling import Guide, unstandardise
from bayes_ssf.model.priors import Priors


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

    def log_prior(self, priors: Priors) -> xr.Dataset:
        """Only the top level: scaling the animals' distribution would change the model, not its prior."""
        effects = [priors.layout.names[i] for i in priors.layout.varying]
        of_sd = (("sample", "effect"), priors.log_density_of_sd(self.sd))
        return super().log_prior(priors).assign_coords(effect=effects).assign(animal_sd=of_sd)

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
        guide = approximate_animals(objective, theta.mean(axis=0))
        precision = guide.precision + sd**-2.0
        values = (guide.pull + theta[:, None, layout.varying] / sd**2) / precision
        values += rng.normal(size=values.shape) / np.sqrt(precision)
        for a, animal in enumerate(objective.model.choices.steps.animals):
            if animal in animals:
                values[:, a] = self.animal_values[picked, animals.index(animal)]
        thetas = layout.by_animal(theta, values)
        return thetas, thetas.mean(axis=0)


def _tether(objective: Objective) -> np.ndarray:
    return np.asarray((0.5 * objective.model.priors.spread) ** -2.0)


def animals_optima(objective: Objective, pooled: np.ndarray, guide: Guide) -> np.ndarray:
    """``[animal, entry]``: where ``approximate_animals`` found each."""
    tether, layout = _tether(objective), objective.layout
    return layout.by_animal(pooled, (guide.pull + tether * pooled[layout.varying]) / (guide.precision + tether))


def approximate_animals(objective: Objective, pooled: np.ndarray) -> Guide:
    """Approximate each animal's likelihood near its own optimum.

    Each climbs from the pooled fit and is held loosely to it, so that a state means the same in all of them.
    """
    layout, chain = objective.layout, objective.model.chain
    varying, n_animals = layout.varying, chain.n_groups
    tether = _tether(objective)
    share = np.bincount(chain.group) / len(chain.group)
    pooled_information = complete_information(objective, pooled)[np.ix_(varying, varying)]
    roots = [inverse_root(part * pooled_information + np.diag(tether)) for part in share]

    def tethered(flat: np.ndarray) -> tuple[float, np.ndarray]:
        apart = flat.reshape(n_animals, -1) - pooled[varying]
        value, gradient = objective.loglik_by_group(layout.by_animal(pooled, apart + pooled[varying]))
        return value - 0.5 * (tether * apart**2).sum(), (gradient[:, varying] - tether * apart).ravel()

    animal_values = climb(tethered, np.tile(pooled[varying], n_animals), block_diag(*roots)).reshape(n_animals, -1)

    # Animals are independent given the population, so one difference serves them all.
    steps = 0.01 * np.array([np.sqrt((root**2).sum(axis=1)) for root in roots])
    columns = []
    for unit in np.eye(len(varying)):
        change = (
            tethered((animal_values - steps * unit).ravel())[1] - tethered((animal_values + steps * unit).ravel())[1]
        )
        columns.append(change.reshape(animal_values.shape) / (2 * steps @ unit)[:, None])
    blocks = np.stack(columns, axis=-1)
    variance = np.array([(inverse_root((block + block.T) / 2) ** 2).sum(axis=1) for block in blocks])
    precision = np.maximum(1 / variance - tether, 0)
    return Guide(
        precision, np.where(precision > 0, precision * animal_values + tether * (animal_values - pooled[varying]), 0)
    )


def whiten(density: ValueAndGradient, objective: Objective, pooled: Optimum, guide: Guide) -> Whitened:
    """Climb from the pooled fit to the mode in the graph's coordinates: log sd, theta_z and animal_z."""
    priors, varying, n_values = objective.model.priors, objective.layout.varying, guide.pull.size
    assert pooled.covariance is not None
    z_mean = (pooled.theta - priors.mu) / priors.sigma
    scale = np.sqrt(np.diag(pooled.covariance)) / priors.sigma
    z_mean[varying], scale[varying] = 0, 1
    start = np.concatenate([np.log(0.3 * priors.spread), z_mean, np.zeros(n_values)])
    scale = np.concatenate([np.full(len(varying), 0.5), scale, np.ones(n_values)])
    centre = climb(density, start, np.diag(scale), 200)
    information = curvature(density, centre, 0.05 * scale, threaded=True)
    return Whitened([density], [centre], [inverse_root(information + np.diag(0.05 / scale**2))])


def unpack(objective: Objective, guide: Guide, points: np.ndarray) -> HerdDraws:
    """From ``points[sample, coordinate]`` in the graph's coordinates."""
    priors, varying = objective.model.priors, objective.layout.varying
    log_sd, z_mean, z_animals = np.split(points, [len(varying), len(varying) + objective.layout.size], axis=1)
    theta = priors.mu + priors.sigma * z_mean
    sd = np.exp(log_sd)
    z_animals = z_animals.reshape(len(points), -1, len(varying))
    theta[:, varying], animal_values, _ = unstandardise(
        z_mean[:, varying], z_animals, sd, priors.mu[varying], priors.sigma[varying], guide
    )
    return HerdDraws(theta, np.empty((len(theta), 0)), sd, animal_values)
