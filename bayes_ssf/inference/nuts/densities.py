"""What NUTS samples: the posterior in coordinates in which it is nearly a standard normal, and the way back."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bayes_ssf.data.on_disk import is_on_disk
from bayes_ssf.data.room import usable_bytes
from bayes_ssf.errors import FitError
from bayes_ssf.inference.expansion.likelihood import MOST_ERROR, Likelihood, error_of
from bayes_ssf.inference.expansion.refining import refine
from bayes_ssf.inference.nuts import herd
from bayes_ssf.inference.nuts.compiled import log_density
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.nuts.relabelling import align_modes
from bayes_ssf.inference.nuts.smooths import Standardised
from bayes_ssf.inference.nuts.whitening import Whitened
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Search
from bayes_ssf.inference.search.optimise import ValueAndGradient, inverse_root
from bayes_ssf.model.emissions.emission import Compiled
from bayes_ssf.model.graph import build_graph
from bayes_ssf.model.parameters.layout import HerdLayout
from bayes_ssf.model.parameters.pooling import AnimalLikelihoods

_MOST_MODES, _LEAST_MASS = 4, 0.002
_N_TRIAL_POINTS = 30
_FAR, _MOST_FALL = 6.0, 4.0  # in sds, and in log density, where a normal would fall by 18
_MANY_ANIMALS = 20  # with fewer, the spreads between them have long tails, which need smaller steps


@dataclass(frozen=True, eq=False)
class SampledDensity:
    """``covered`` numbers the optima of the ``search`` that the chains move between.

    ``whiten`` makes the ``density`` from a likelihood. ``foreseen`` is the error of an expansion that was tried.
    """

    likelihood: Likelihood
    density: Whitened
    whiten: Callable[[Likelihood], Whitened]
    search: Search
    covered: np.ndarray
    target_accept: float
    to_draws: Callable[[np.ndarray], Draws]
    foreseen: float = np.nan

    def thetas(self, points: np.ndarray) -> np.ndarray:
        return self.to_draws(points).thetas(self.likelihood.objective.layout, np.arange(len(points)))

    def trial_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Thetas from the normal approximation, and their modes."""
        z = np.random.default_rng(0).normal(size=(_N_TRIAL_POINTS, self.density.size))
        modes = np.arange(len(z)) % len(self.covered)
        return self.thetas(self.density.points(z, modes)), modes

    def using(self, likelihood: Likelihood) -> "SampledDensity":
        return (
            self
            if likelihood is self.likelihood
            else replace(self, likelihood=likelihood, density=self.whiten(likelihood))
        )

    def exact(self, error: float) -> "SampledDensity":
        """In place of an expansion that had this ``error``."""
        likelihood = Likelihood(self.likelihood.objective, self.likelihood.executor)
        _require_room(likelihood, f"The quicker expansion of the likelihood is not close enough (error {error:.2g})")
        return replace(self.using(likelihood), foreseen=error)

    def refined(self, draws: tuple[np.ndarray, np.ndarray] | None = None) -> "SampledDensity":
        """With a likelihood that promises to be close at some thetas and their modes, by default the trial draws."""
        likelihood, error = refine(self.likelihood, *(draws or self.trial_draws()))
        return replace(self.using(likelihood), foreseen=error) if likelihood else self.exact(error)


def density_for(objective: Objective, found: Search, expand: bool, executor: Executor | None) -> SampledDensity:
    """With the likelihood expanded if that is asked for, is worth it, and promises to be close."""
    exact = Likelihood(objective, executor)
    expand = expand and objective.model.emission.worth_expanding
    if not expand:
        _require_room(exact, "This fit samples the exact likelihood (see `exact_likelihood=`)")
    kind = _herd if isinstance(objective.layout, HerdLayout) else _smoothed if objective.layout.smooths else _pooled
    return kind(exact, found, expand)


def _require_room(likelihood: Likelihood, why: str) -> None:
    """Every gradient would otherwise read the disk, for days."""
    data = likelihood.objective.model.emission.data
    if is_on_disk(data) and data.nbytes > usable_bytes():
        raise FitError(
            f"{why}, and the exact one needs {data.nbytes / 1e9:,.1f} GB of memory, where "
            f"{usable_bytes() / 1e9:,.1f} GB can be used. Reduce the controls (`n_controls=`), merge rare classes, or "
            "fit each animal apart (`fit_each_animal()`)."
        )


def _lazy(
    objective: Objective, approximation: AnimalLikelihoods | None, expansion: Compiled | None
) -> ValueAndGradient:
    """The density, compiled when it is first called: an expansion that fails its first check never is."""
    density = cache(lambda: log_density(build_graph(objective.model, approximation, expansion)))
    return lambda point: density()(point)


def _pooled(exact: Likelihood, found: Search, expand: bool) -> SampledDensity:
    objective = exact.objective
    rivals = np.argsort(-found.masses[1:])[: _MOST_MODES - 1] + 1
    covered = np.append(0, rivals[found.masses[rivals] >= _LEAST_MASS])
    found = align_modes(objective, found, covered)
    optima: list[Any] = [found.optima[number] for number in covered]
    centres = np.array([each.theta for each in optima])
    # No direction of the posterior is much wider than the prior, however flat a mode is.
    least = np.diag(0.25 / objective.model.priors.coefficients.scale**2)
    roots = [inverse_root(np.linalg.inv(each.covariance) + least) for each in optima]
    # Triangular roots give a coordinate the same meaning at every mode.
    roots = [np.linalg.cholesky(root @ root.T) for root in roots]

    def whiten(likelihood: Likelihood) -> Whitened:
        densities = [_lazy(objective, None, each) for each in likelihood.expansions]
        densities = densities or [_lazy(objective, None, None)] * len(centres)
        return Whitened(densities, list(centres), roots, found.masses[covered].tolist())

    def to_draws(points: np.ndarray) -> Draws:
        return Draws(points, np.empty((len(points), 0)))

    likelihood = exact.expanded(centres) if expand else exact
    sampled = SampledDensity(
        likelihood, whiten(likelihood), whiten, found, covered, 0.9 if len(covered) > 1 else 0.8, to_draws
    )
    if not expand:
        return sampled
    found_by = zip(sampled.trial_draws(), _long_tails(likelihood, roots), strict=True)
    thetas, modes = map(np.concatenate, found_by)
    return sampled.refined((thetas, modes))


def _long_tails(likelihood: Likelihood, roots: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Thetas far along each entry, with their modes, where the chains would go although trial draws do not."""
    thetas, modes = [], []
    for mode, (centre, root) in enumerate(zip(likelihood.centres, roots, strict=True)):
        ways = _FAR * root @ root.T / np.linalg.norm(root, axis=1)[:, None]
        tried = np.vstack([centre, centre + ways, centre - ways])
        height = likelihood.sampled(tried, np.full(len(tried), mode))
        height += [likelihood.objective.prior(theta)[0] for theta in tried]
        thetas.append(tried[1:][height[1:] > height[0] - _MOST_FALL])
        modes.append(np.full(len(thetas[-1]), mode))
    return np.concatenate(thetas), np.concatenate(modes)


def _smoothed(exact: Likelihood, found: Search, expand: bool) -> SampledDensity:
    objective, coordinates = exact.objective, Standardised(exact.objective, found.optima[0])

    def whiten(likelihood: Likelihood) -> Whitened:
        return coordinates.whiten(_lazy(objective, None, next(iter(likelihood.expansions), None)))

    likelihood = exact.expanded(found.optima[0].theta[None]) if expand else exact
    sampled = SampledDensity(likelihood, whiten(likelihood), whiten, found, np.zeros(1, int), 0.85, coordinates.draws)
    return sampled.refined() if expand else sampled


def _herd(exact: Likelihood, found: Search, expand: bool) -> SampledDensity:
    objective, pooled = exact.objective, found.optima[0]
    approximation = herd.approximate_animals(objective, pooled.theta, exact.executor)

    def whiten(likelihood: Likelihood) -> Whitened:
        return herd.whiten(
            _lazy(objective, approximation, next(iter(likelihood.expansions), None)), objective, pooled, approximation
        )

    centres = herd.animals_optima(objective, pooled.theta, approximation)[None]
    likelihood = exact.expanded(centres) if expand else exact
    to_draws = partial(herd.unpack, objective, approximation)
    accept = 0.9 if len(approximation.weighted_mean) < _MANY_ANIMALS else 0.8
    sampled = SampledDensity(likelihood, whiten(likelihood), whiten, found, np.zeros(1, int), accept, to_draws)
    if not expand:
        return sampled
    thetas, modes = sampled.trial_draws()
    if (error := error_of(exact.exact(thetas) - likelihood.sampled(thetas, modes))) < MOST_ERROR / 2:
        return replace(sampled, foreseen=error)
    # The herd's own mode is a better centre than its animals' separate ones.
    centres = sampled.thetas(sampled.density.centres)
    return sampled.using(exact.expanded(centres)).refined()
