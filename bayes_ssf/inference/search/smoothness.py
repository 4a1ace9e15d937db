"""How rough each smooth is: the sd of its penalised coefficients that maximises Laplace's marginal likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum, Search, climbed_from
from bayes_ssf.model.parameters.entries import Smooth
from bayes_ssf.model.parameters.priors import SMOOTH_MEDIAN, SMOOTH_SIGMA

_GRID = np.geomspace(1e-5, 1e3, 600)  # as shares of a strong curve's sd
_MOST_ROUNDS, _N_SWEEPS, _SETTLED = 15, 4, 0.02  # the last in degrees of freedom
_MOST_OPTIMA = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of one smooth's penalised coefficients, with all else integrated out.

    It is a normal likelihood, which is independent along the ``directions[coefficient, direction]``.
    """

    directions: np.ndarray
    precision: np.ndarray
    weighted_mean: np.ndarray  # the mean, multiplied by the precision
    n_free: int

    @classmethod
    def of(cls, smooth: Smooth, sd: float, theta: np.ndarray, covariance: np.ndarray) -> "Evidence":
        """From the mode and its covariance, when the prior has this ``sd``."""
        together = np.linalg.inv(covariance[np.ix_(smooth.penalised, smooth.penalised)])
        precision, directions = np.linalg.eigh(together - np.eye(len(together)) / sd**2)
        weighted = directions.T @ together @ theta[smooth.penalised] * (precision > 0)
        return cls(directions, np.maximum(precision, 0), weighted, len(smooth.entries) - len(smooth.penalised))

    def degrees(self, sd: np.ndarray | float) -> np.ndarray:
        """The effective degrees of freedom of the whole smooth, at each sd."""
        ratio = np.square(sd)[..., None] * self.precision
        return np.asarray(self.n_free + (ratio / (1 + ratio)).sum(axis=-1))

    def profile(self, scale: float, with_prior: bool) -> tuple[np.ndarray, np.ndarray]:
        """A grid of sds, and at each the log marginal likelihood, or the log posterior density of the log sd."""
        variance = (scale * _GRID[:, None]) ** 2
        ratio = variance * self.precision
        value = (self.weighted_mean**2 * variance / (1 + ratio) - np.log1p(ratio)).sum(axis=1) / 2
        return scale * _GRID, value - with_prior * (np.log(_GRID / SMOOTH_MEDIAN) / SMOOTH_SIGMA) ** 2 / 2


def evidence_at(objective: Objective, best: Optimum) -> list[Evidence]:
    assert best.covariance is not None
    sds = objective.model.priors.smoothness
    return [Evidence.of(*each, best.theta, best.covariance) for each in zip(objective.layout.smooths, sds, strict=True)]


def degrees_at(objective: Objective, best: Optimum) -> np.ndarray:
    found = zip(evidence_at(objective, best), objective.model.priors.smoothness, strict=True)
    return np.array([evidence.degrees(sd) for evidence, sd in found])


def effective_size(objective: Objective, best: Optimum) -> float:
    """The number of parameters, in which a smooth counts by its effective degrees of freedom."""
    layout = objective.layout
    if not layout.smooths:
        return layout.size
    return float(layout.size - sum(len(each.entries) for each in layout.smooths) + degrees_at(objective, best).sum())


def _next_sds(objective: Objective, best: Optimum) -> np.ndarray:
    """Each in turn, while the likelihood is taken to be quadratic."""
    assert best.covariance is not None
    model, information = objective.model, np.linalg.inv(best.covariance)
    sds, pull = model.priors.smoothness, information @ best.theta
    for _ in range(_N_SWEEPS):
        for number, (smooth, scale) in enumerate(zip(objective.layout.smooths, model.smooth_scales, strict=True)):
            covariance = np.linalg.inv(information)
            evidence = Evidence.of(smooth, sds[number], covariance @ pull, covariance)
            grid, value = evidence.profile(scale, objective.priors is not None)
            information[smooth.penalised, smooth.penalised] += grid[value.argmax()] ** -2 - sds[number] ** -2
            sds[number] = grid[value.argmax()]
    return sds


def with_smoothness_learned(objective: Objective, found: Search) -> tuple[Objective, Search]:
    """The objective whose model has the best sds, and its optima. The best has not converged unless those settled."""
    if not objective.layout.smooths:
        return objective, found
    best, is_settled = found.optima[0], False
    for _ in range(_MOST_ROUNDS):
        before, model = degrees_at(objective, best), objective.model.with_smoothness(_next_sds(objective, best))
        objective = replace(objective, model=model, priors=objective.priors and model.priors)
        best = climbed_from(objective, best)
        if is_settled := np.abs(degrees_at(objective, best) - before).max() < _SETTLED * len(before):
            break
    others = [climbed_from(objective, each) for each in found.optima[1:_MOST_OPTIMA] if each.covariance is not None]
    optima = [replace(best, converged=best.converged and bool(is_settled))]
    optima += [each for each in others if each.value < best.value - 1e-3]
    return objective, replace(found, optima=optima)
