"""Point estimates, with the normal approximation round them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_ssf.inference.derived import derive
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import inverse_root, probes_round
from bayes_ssf.inference.robust import Linearised
from bayes_ssf.inference.summaries import (
    flatten,
    from_covariance,
    has_two_valued_turns,
)
from bayes_ssf.model.model import Model
from bayes_ssf.record import counted

_UNBOUNDED = 8  # a standard error of this many times a large effect means that the data set no bound


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fit):
    """A maximum likelihood or maximum a posteriori fit, made by ``fit_em`` or ``fit_map``."""

    _noun = "Estimate"

    @property
    def n_parameters(self) -> int:
        return self.model.layout.size

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its sample size is the number of steps that give evidence."""
        return self.n_parameters * math.log(self.model.emission.evidence.sum()) - 2 * self.loglik

    @property
    def history(self) -> list[float]:
        """The log-likelihood (for MAP, the log posterior) along the best run's EM iterations."""
        return list(self.search.optima[0].history)

    def _convergence(self) -> str:
        outcome = "converged" if self.converged else "NOT converged"
        return f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; {outcome}."

    def _how_fitted(self) -> str:
        what = "likelihood" if self.priors is None else "posterior density"
        return f"The {what} was maximised by the EM algorithm from {counted(self.search.n_starts, 'start')}."

    def _reassurance(self) -> str:
        starts = f"{self.search.optima[0].n_starts} of {counted(self.search.n_starts, 'start')}"
        return f"The search converged. {starts} led to this optimum."

    @property
    def _best(self) -> tuple[np.ndarray, np.ndarray]:
        best = self.search.optima[0]
        assert best.covariance is not None
        return best.theta, best.covariance

    @cached_property
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Roots of the covariance in the directions that the data determine, and in those that they leave free."""
        covariance = self._best[1]
        scale = self.objective.scale
        variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = scale[:, None] * directions * np.sqrt(np.abs(variances))
        free = (variances > _UNBOUNDED**2) & (self.priors is None)
        return root * ~free if free.any() else covariance @ inverse_root(covariance), root[:, free]

    @cached_property
    def _differences(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For theta followed by the sampling errors: the probes, their steps, and the covariance."""
        (theta, covariance) = self._best
        root = self._roots[0]
        errors = np.diag(self._sampling_error.sd**2)
        probes, steps = probes_round(np.append(theta, np.zeros(len(errors))), block_diag(covariance, errors))
        return probes, steps, block_diag(root @ root.T, errors)

    @property
    def _probes(self) -> np.ndarray:
        return self._differences[0][:, : self.n_parameters]

    def _linearise(self, values: np.ndarray) -> Linearised:
        _, steps, covariance = self._differences
        above, below = np.split(values[1:], 2)
        slopes = (above - below) / (2 * steps[:, None])
        variance = (slopes * (covariance @ slopes)).sum(axis=0)
        free_variance = ((self._roots[1].T @ slopes[: self.n_parameters]) ** 2).sum(axis=0)
        return Linearised(values[0], variance, variance, (covariance @ slopes)[None], free_variance > 4 * variance)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        probes, steps, covariance = self._differences
        found = derive(self.objective, *np.split(probes, [self.n_parameters], axis=1))
        (keys, values) = flatten(found, self.objective.layout)
        two_valued = has_two_valued_turns(found)
        table = self._with_robust(from_covariance(keys, values, steps, covariance, two_valued), values, two_valued)
        # What is left with no error at all has run to the limit of the arithmetic.
        table.loc[table["sd"] == 0, "sd":] = np.nan
        return table

    def population(self, n_draws: int) -> np.ndarray:
        theta = self._best[0]
        root = self._roots[0]
        return np.asarray(theta + np.random.default_rng(self.seed).normal(size=(n_draws, len(theta))) @ root.T)

    def thetas(self, n_draws: int) -> np.ndarray:
        return self._best[0][None]


class MaximumLikelihood(Estimate):
    method = "em"
    title = "Maximum likelihood by EM"

    @classmethod
    def objective_for(cls, model: Model) -> Objective:
        """It works on the coefficients themselves, free even to leave the gamma family."""
        return Objective(model, model.layout.plain())


class PosteriorMode(Estimate):
    method = "map"
    title = "Posterior mode by EM"


ESTIMATES: dict[str, type[Estimate]] = {kind.method: kind for kind in (MaximumLikelihood, PosteriorMode)}
