"""NUTS for a model with smooths, in coordinates that have no funnel.

A smooth's coefficients shrink with its sd, which makes a funnel. As for animals in ``model.parameters.pooling``, each
direction of a smooth is standardised by its conditional distribution under a normal approximation of the likelihood.
The change of variables is exact, so a poor approximation costs only speed.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.nuts.whitening import Whitened
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum
from bayes_ssf.inference.search.optimise import ValueAndGradient
from bayes_ssf.inference.search.smoothness import evidence_at
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.priors import SMOOTH_MEDIAN, SMOOTH_SIGMA


@dataclass(frozen=True, eq=False)
class SmoothDraws(Draws):
    """With ``[sample, smooth]`` of the sd of the penalised coefficients, and of the effective degrees of freedom."""

    smooth_sd: np.ndarray
    smooth_edf: np.ndarray

    def derive(self, objective: Objective) -> xr.Dataset:
        found = super().derive(objective).assign_coords(smooth=[each.name for each in objective.layout.smooths])
        return found.assign({name: (("sample", "smooth"), getattr(self, name)) for name in ("smooth_sd", "smooth_edf")})

    def log_prior(self, model: Model) -> xr.Dataset:
        """Only the top level: scaling the penalty would change the model, not its prior."""
        z = np.log(self.smooth_sd / (SMOOTH_MEDIAN * model.smooth_scales)) / SMOOTH_SIGMA
        found = super().log_prior(model).isel(parameter=~model.layout.is_penalised)
        found = found.assign_coords(smooth=[each.name for each in model.layout.smooths])
        return found.assign(smooth_sd=(("sample", "smooth"), -(z**2) / 2 - np.log(SMOOTH_SIGMA * (2 * np.pi) ** 0.5)))


class Standardised:
    """A point is each smooth's log sd, the entries of theta that are not penalised, and the standardised directions."""

    def __init__(self, objective: Objective, mode: Optimum) -> None:
        assert mode.covariance is not None
        layout, self.evidence = objective.layout, evidence_at(objective, mode)
        self.penalised = np.concatenate([each.penalised for each in layout.smooths])
        self.rest, self.size = np.flatnonzero(~layout.is_penalised), layout.size
        self.owner = np.concatenate([np.full(len(each.penalised), n) for n, each in enumerate(layout.smooths)])
        self.precision = np.concatenate([each.precision for each in self.evidence])
        self.weighted_mean = np.concatenate([each.weighted_mean for each in self.evidence])
        directions = block_diag(*(each.directions for each in self.evidence))
        of_directions = directions.T @ mode.covariance[np.ix_(self.penalised, self.penalised)] @ directions
        across = mode.covariance[np.ix_(self.rest, self.penalised)] @ directions
        following = np.linalg.solve(of_directions, across.T).T
        # theta = the rest + to_theta @ the directions' values
        self.to_theta = np.zeros((layout.size, len(self.owner)))
        self.to_theta[self.penalised], self.to_theta[self.rest] = directions, following

        moments = []
        for evidence, scale in zip(self.evidence, objective.model.smooth_scales, strict=True):
            grid, value = evidence.profile(scale, True)
            mean = np.average(np.log(grid), weights=(weights := np.exp(value - value.max())))
            moments.append((mean, np.average((np.log(grid) - mean) ** 2, weights=weights) + 1e-3))
        log_sd, variance = np.transpose(moments)
        rest = mode.theta[self.rest] - following @ directions.T @ mode.theta[self.penalised]
        self.centre = np.concatenate([log_sd, rest, np.zeros(len(self.owner))])
        spread = np.sqrt(np.diag(of_directions))
        of_rest = mode.covariance[np.ix_(self.rest, self.rest)] - following @ across.T
        blocks = np.diag(variance), of_rest, of_directions / np.outer(spread, spread)
        self.root = block_diag(*map(np.linalg.cholesky, blocks))

    def _unfold(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        n_smooths = len(self.evidence)
        log_sd, z = point[..., :n_smooths], point[..., n_smooths + len(self.rest) :]
        prior = np.exp(-2 * log_sd)[..., self.owner]
        variance = 1 / (self.precision + prior)
        mean, apart = variance * self.weighted_mean, np.sqrt(variance) * z
        theta = (mean + apart) @ self.to_theta.T
        theta[..., self.rest] += point[..., n_smooths : n_smooths + len(self.rest)]
        return log_sd, theta, variance, prior * variance, mean, apart

    def draws(self, points: np.ndarray) -> SmoothDraws:
        log_sd, theta, *_ = self._unfold(points)
        degrees = np.column_stack([each.degrees(sd) for each, sd in zip(self.evidence, np.exp(log_sd.T), strict=True)])
        return SmoothDraws(theta, np.empty((len(theta), 0)), np.exp(log_sd), degrees)

    def whiten(self, density: ValueAndGradient) -> Whitened:
        """``density`` is the graph's, whose point is the log sds and then theta."""
        n_smooths = len(self.evidence)

        def standardised(point: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                log_sd, theta, variance, shrunk, mean, apart = self._unfold(point)
                value, gradient = density(np.concatenate([log_sd, theta]))
                along = gradient[n_smooths:] @ self.to_theta
                by_sd = gradient[:n_smooths] + np.bincount(self.owner, shrunk * (along * (2 * mean + apart) + 1))
                parts = by_sd, gradient[n_smooths:][self.rest], along * np.sqrt(variance)
                return value + np.log(variance).sum() / 2, np.concatenate(parts)

        return Whitened([standardised], [self.centre], [self.root])
