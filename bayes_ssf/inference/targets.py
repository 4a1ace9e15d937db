"""What NUTS samples: the posterior in coordinates in which it is nearly a standard normal, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ssf.inference import herd
from bayes_ssf.inference.compiled import log_density
from bayes_ssf.inference.draws import Draws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import inverse_root
from bayes_ssf.inference.relabelling import align_modes
from bayes_ssf.inference.search import Search
from bayes_ssf.inference.whitening import Whitened
from bayes_ssf.model.graph import build_graph
from bayes_ssf.model.parameters import HerdLayout

_MOST_MODES, _LEAST_MASS = 4, 0.002


@dataclass(frozen=True, eq=False)
class Target:
    """``covered`` numbers the optima of the ``search`` that the chains move between."""

    density: Whitened
    search: Search
    covered: np.ndarray
    target_accept: float
    to_draws: Callable[[np.ndarray], Draws]


def target_for(objective: Objective, found: Search) -> Target:
    return (_herd if isinstance(objective.layout, HerdLayout) else _pooled)(objective, found)


def _pooled(objective: Objective, found: Search) -> Target:
    rivals = np.argsort(-found.masses[1:])[: _MOST_MODES - 1] + 1
    covered = np.append(0, rivals[found.masses[rivals] >= _LEAST_MASS])
    found = align_modes(objective, found, covered)
    optima: list[Any] = [found.optima[number] for number in covered]
    # No direction of the posterior is much wider than the prior, however flat a mode is.
    least = np.diag(0.25 / objective.model.priors.sigma**2)
    roots = [inverse_root(np.linalg.inv(each.covariance) + least) for each in optima]
    # Triangular roots give a coordinate the same meaning at every mode.
    roots = [np.linalg.cholesky(root @ root.T) for root in roots]
    density = log_density(build_graph(objective.model))
    whitened = Whitened(density, [each.theta for each in optima], roots, found.masses[covered].tolist())
    target_accept = 0.9 if len(covered) > 1 else 0.8
    return Target(whitened, found, covered, target_accept, lambda points: Draws(points, np.empty((len(points), 0))))


def _herd(objective: Objective, found: Search) -> Target:
    guide = herd.approximate_animals(objective, found.optima[0].theta)
    whitened = herd.whiten(log_density(build_graph(objective.model, guide)), objective, found.optima[0], guide)
    return Target(whitened, found, np.zeros(1, int), 0.9, lambda points: herd.unpack(objective, guide, points))
