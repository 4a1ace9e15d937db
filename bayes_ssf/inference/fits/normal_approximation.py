"""The uncertainty of a point estimate."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_ssf.inference.fits.uncertainty import Uncertainty
from bayes_ssf.inference.search.optimise import inverse_root, probes_around
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.inference.summary.robust import Linearised
from bayes_ssf.inference.summary.table import flatten, from_covariance, has_two_valued_turns

_UNBOUNDED = 8  # a standard error of this many times a large effect means that the data set no bound


class NormalApproximation(Uncertainty):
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
        free = (variances > _UNBOUNDED**2) & (self.objective.priors is None)
        return root * ~free if free.any() else covariance @ inverse_root(covariance), root[:, free]

    @cached_property
    def _differences(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For theta followed by the sampling errors: the probes, their steps, and the covariance."""
        (theta, covariance) = self._best
        root = self._roots[0]
        errors = np.diag(self.sampling_error.sd**2)
        probes, steps = probes_around(np.append(theta, np.zeros(len(errors))), block_diag(covariance, errors))
        return probes, steps, block_diag(root @ root.T, errors)

    @property
    def probes(self) -> np.ndarray:
        return self._differences[0][:, : self.objective.layout.size]

    def linearise(self, values: np.ndarray) -> Linearised:
        _, steps, covariance = self._differences
        above, below = np.split(values[1:], 2)
        slopes = (above - below) / (2 * steps[:, None])
        variance = (slopes * (covariance @ slopes)).sum(axis=0)
        free_variance = ((self._roots[1].T @ slopes[: self.objective.layout.size]) ** 2).sum(axis=0)
        by_group = np.broadcast_to(covariance @ slopes, (self.objective.model.chain.n_groups, *slopes.shape))
        return Linearised(values[0], variance, variance, by_group, free_variance > 4 * variance)

    def summary(self) -> pd.DataFrame:
        probes, steps, covariance = self._differences
        found = derive(self.objective, *np.split(probes, [self.objective.layout.size], axis=1))
        (keys, values) = flatten(found, self.objective.layout)
        two_valued = has_two_valued_turns(found)
        table = self.with_robust(from_covariance(keys, values, steps, covariance, two_valued), values, two_valued)
        # What is left with no error at all has run to the limit of the arithmetic.
        table.loc[table["sd"] == 0, "sd":] = np.nan
        return table

    def population(self, n_draws: int) -> np.ndarray:
        theta = self._best[0]
        root = self._roots[0]
        return np.asarray(theta + np.random.default_rng(self.seed).normal(size=(n_draws, len(theta))) @ root.T)
