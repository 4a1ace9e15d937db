"""Preparing NUTS for effects that vary by animal. ``model.pooling`` explains the coordinates."""

import numpy as np
from scipy.linalg import block_diag

from bayes_ssf.inference.em import complete_information
from bayes_ssf.inference.fits import Draws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import ValueAndGradient, climb, curvature, inverse_root
from bayes_ssf.inference.overlay import Overlay
from bayes_ssf.inference.search import Optimum
from bayes_ssf.model.pooling import Guide, unstandardise


def approximate_animals(objective: Objective, pooled: np.ndarray) -> Guide:
    """Approximate each animal's likelihood near its own optimum.

    Each climbs from the pooled fit and is held loosely to it, so that a state means the same in all of them.
    """
    layout, chain = objective.layout, objective.model.chain
    varying, n_animals = layout.varying, chain.n_groups
    tether = (0.5 * objective.model.priors.spread) ** -2.0
    share = np.bincount(chain.group) / len(chain.group)
    pooled_information = complete_information(objective, pooled)[np.ix_(varying, varying)]
    roots = [inverse_root(part * pooled_information + np.diag(tether)) for part in share]

    def tethered(flat: np.ndarray) -> tuple[float, np.ndarray]:
        apart = flat.reshape(n_animals, -1) - pooled[varying]
        value, gradient = objective.loglik_by_group(layout.by_animal(pooled, apart + pooled[varying]))
        return value - 0.5 * (tether * apart**2).sum(), (gradient[:, varying] - tether * apart).ravel()

    own = climb(tethered, np.tile(pooled[varying], n_animals), block_diag(*roots)).reshape(n_animals, -1)

    # Animals are independent given the population, so one difference serves them all.
    steps = 0.01 * np.array([np.sqrt((root**2).sum(axis=1)) for root in roots])
    columns = []
    for unit in np.eye(len(varying)):
        change = tethered((own - steps * unit).ravel())[1] - tethered((own + steps * unit).ravel())[1]
        columns.append(change.reshape(own.shape) / (2 * steps @ unit)[:, None])
    blocks = np.stack(columns, axis=-1)
    variance = np.array([(inverse_root((block + block.T) / 2) ** 2).sum(axis=1) for block in blocks])
    precision = np.maximum(1 / variance - tether, 0)
    return Guide(precision, np.where(precision > 0, precision * own + tether * (own - pooled[varying]), 0))


def whiten(density: ValueAndGradient, objective: Objective, pooled: Optimum, guide: Guide) -> Overlay:
    """Climb from the pooled fit to the mode in the graph's coordinates: log sd, theta_z and animal_z."""
    priors, varying, n_own = objective.model.priors, objective.layout.varying, guide.pull.size
    assert pooled.covariance is not None
    z_mean, scale = (pooled.theta - priors.mu) / priors.sigma, np.sqrt(np.diag(pooled.covariance)) / priors.sigma
    z_mean[varying], scale[varying] = 0, 1
    start = np.concatenate([np.log(0.3 * priors.spread), z_mean, np.zeros(n_own)])
    scale = np.concatenate([np.full(len(varying), 0.5), scale, np.ones(n_own)])
    centre = climb(density, start, np.diag(scale), 200)
    information = curvature(density, centre, 0.05 * scale, threaded=True)
    return Overlay(density, [centre], [inverse_root(information + np.diag(0.05 / scale**2))])


def unpack(objective: Objective, guide: Guide, points: np.ndarray) -> Draws:
    """From ``points[sample, coordinate]`` in the graph's coordinates."""
    priors, varying = objective.model.priors, objective.layout.varying
    log_sd, z_mean, z_own = np.split(points, [len(varying), len(varying) + objective.layout.size], axis=1)
    theta, sd = priors.mu + priors.sigma * z_mean, np.exp(log_sd)
    z_own = z_own.reshape(len(points), -1, len(varying))
    theta[:, varying], own, _ = unstandardise(
        z_mean[:, varying], z_own, sd, priors.mu[varying], priors.sigma[varying], guide
    )
    return Draws(theta, sd, own, np.empty((len(theta), 0)))
