"""What NUTS samples: the posterior in coordinates in which it is nearly a standard normal, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from bayes_ssf.inference import herd
from bayes_ssf.inference.compiled import log_density
from bayes_ssf.inference.draws import Draws
from bayes_ssf.inference.fits.fit import spaced
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import ValueAndGradient, inverse_root
from bayes_ssf.inference.relabelling import align_modes
from bayes_ssf.inference.search import Search
from bayes_ssf.inference.whitening import Whitened
from bayes_ssf.model.emissions.expansion import Expansion
from bayes_ssf.model.graph import build_graph
from bayes_ssf.model.parameters import HerdLayout
from bayes_ssf.model.pooling import Guide
from bayes_ssf.threads import thread_map

_MOST_MODES, _LEAST_MASS = 4, 0.002
# The sd, over the posterior, of the exact less the expanded log-likelihood bounds the error of any mean, in its sds.
MOST_ERROR = 0.1
_N_TRIAL_POINTS, _N_CHECKED_DRAWS = 30, 200


@dataclass(frozen=True, eq=False)
class Target:
    """``covered`` numbers the optima of the ``search`` that the chains move between.

    ``expansions`` holds one for each of those, or is empty if the likelihood is the exact one.
    """

    objective: Objective
    density: Whitened
    search: Search
    covered: np.ndarray
    target_accept: float
    to_draws: Callable[[np.ndarray], Draws]
    expansions: list[Expansion]

    def loglik(self, theta: np.ndarray, mode: int) -> np.ndarray:
        """Each step's one-step-ahead term, as it was sampled."""
        objective = self.objective
        logp = (
            self.expansions[mode].logp(objective.beta(theta), objective.model.chain.group) if self.expansions else None
        )
        return objective.filter(theta, logp).loglik

    def error(self, points: np.ndarray, modes: np.ndarray) -> float:
        """The sd of the exact less the sampled log-likelihood, over some of the ``points``."""
        if not self.expansions:
            return 0.0
        draws = self.to_draws(points)

        def gap(i: int) -> float:
            theta = draws.thetas(self.objective.layout, np.array([i]))[0]
            return float(self.objective.filter(theta).loglik.sum() - self.loglik(theta, modes[i]).sum())

        return float(np.nan_to_num(np.std(thread_map(gap, spaced(len(points), _N_CHECKED_DRAWS))), nan=np.inf))

    def foreseen_error(self) -> float:
        """Before sampling, from the normal approximation."""
        rng = np.random.default_rng(0)
        return self.error(*self.density.unfold(rng.normal(size=(_N_TRIAL_POINTS, self.density.size)), rng))


def targets_for(objective: Objective, found: Search) -> Callable[[bool], Target]:
    """A function that makes the target, with the likelihood expanded if that is asked for and worth it."""
    return (_herd if isinstance(objective.layout, HerdLayout) else _pooled)(objective, found)


def _expansions(objective: Objective, centres: list[np.ndarray]) -> list[Expansion]:
    model = objective.model
    made = (
        model.emission.expanded(objective.beta(theta), model.chain.group, objective.smoothed(theta))
        for theta in centres
    )
    return [expansion for expansion in made if expansion]


def _pooled(objective: Objective, found: Search) -> Callable[[bool], Target]:
    rivals = np.argsort(-found.masses[1:])[: _MOST_MODES - 1] + 1
    covered = np.append(0, rivals[found.masses[rivals] >= _LEAST_MASS])
    found = align_modes(objective, found, covered)
    optima: list[Any] = [found.optima[number] for number in covered]
    centres = [each.theta for each in optima]
    # No direction of the posterior is much wider than the prior, however flat a mode is.
    least = np.diag(0.25 / objective.model.priors.sigma**2)
    roots = [inverse_root(np.linalg.inv(each.covariance) + least) for each in optima]
    # Triangular roots give a coordinate the same meaning at every mode.
    roots = [np.linalg.cholesky(root @ root.T) for root in roots]

    def to_draws(points: np.ndarray) -> Draws:
        return Draws(points, np.empty((len(points), 0)))

    def target(expand: bool) -> Target:
        expansions = _expansions(objective, centres) if expand else []
        densities = [_lazy(objective, None, each) for each in expansions] or [_lazy(objective, None, None)] * len(
            centres
        )
        whitened = Whitened(densities, centres, roots, found.masses[covered].tolist())
        return Target(objective, whitened, found, covered, 0.9 if len(covered) > 1 else 0.8, to_draws, expansions)

    return target


def _lazy(objective: Objective, guide: Guide | None, expansion: Expansion | None) -> ValueAndGradient:
    """The density, compiled when it is first called: an expansion that fails its first check never is."""
    density = cache(lambda: log_density(build_graph(objective.model, guide, expansion)))
    return lambda point: density()(point)


def _herd(objective: Objective, found: Search) -> Callable[[bool], Target]:
    pooled = found.optima[0]
    guide = herd.approximate_animals(objective, pooled.theta)
    to_draws = partial(herd.unpack, objective, guide)

    def round_thetas(thetas: np.ndarray | None) -> Target:
        expansions = [] if thetas is None else _expansions(objective, [thetas])
        whitened = herd.whiten(_lazy(objective, guide, next(iter(expansions), None)), objective, pooled, guide)
        return Target(objective, whitened, found, np.zeros(1, int), 0.9, to_draws, expansions)

    def target(expand: bool) -> Target:
        first = round_thetas(herd.animals_optima(objective, pooled.theta, guide) if expand else None)
        if first.foreseen_error() < MOST_ERROR / 3:
            return first
        # The herd's own mode is a better centre than its animals' separate ones.
        return round_thetas(to_draws(first.density.centres).thetas(objective.layout, np.array([0]))[0])

    return target
