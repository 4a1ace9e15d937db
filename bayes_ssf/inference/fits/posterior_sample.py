"""The uncertainty that posterior draws show."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_ssf.inference.fits.uncertainty import Uncertainty, spaced
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum
from bayes_ssf.inference.summary.close_optima import CloseOptimum, find_close_optima
from bayes_ssf.inference.summary.robust import Linearised


@dataclass(frozen=True, eq=False)
class PosteriorSample(Uncertainty):
    """``modes[draw]`` is the optimum of the search that each belongs to."""

    draws: Draws
    modes: np.ndarray

    def thetas_at(self, picked: np.ndarray) -> np.ndarray:
        return self.draws.thetas(self.objective.layout, picked)

    @property
    def n_draws(self) -> int:
        return len(self.draws.theta)

    @property
    def covers_other_modes(self) -> bool:
        model = self.objective.model
        return self.draws.optima_are_modes and not (model.layout.smooths or model.priors.are_own)

    @property
    def masses(self) -> np.ndarray:
        masses = self.search.masses
        shares = np.bincount(self.modes, minlength=len(masses)) / len(self.modes)
        return np.where(shares > 0, shares * masses[shares > 0].sum(), masses)

    def main_optimum(self) -> Optimum:
        return self.search.optima[np.bincount(self.modes).argmax()]

    def centre(self) -> np.ndarray:
        return np.asarray(self.thetas_at(self.modes == np.bincount(self.modes).argmax()).mean(axis=0))

    def population(self, n_draws: int) -> np.ndarray:
        return self.draws.theta[spaced(len(self.draws.theta), n_draws)]

    def thetas(self, n_draws: int) -> np.ndarray:
        return self.spread_thetas(n_draws)

    def spread_thetas(self, n_draws: int) -> np.ndarray:
        return self.thetas_at(spaced(len(self.draws.theta), n_draws))

    def draw(self, number: int) -> np.ndarray:
        return self.thetas_at(np.array([number]))[0] if 0 <= number < self.n_draws else super().draw(number)

    def estimate_of(self, quantities: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
        return np.asarray(draws.mean(axis=0))

    def carried_to(self, objective: Objective, n_draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        picked = spaced(self.n_draws, n_draws)
        animals = self.objective.model.choices.steps.animals
        return self.draws.carried_to(objective, picked, animals, self.centre(), rng)

    def shift_in_sd(self, gradient_shift: np.ndarray) -> np.ndarray:
        if self.draws.optima_are_modes:
            return super().shift_in_sd(gradient_shift)
        tilt = np.einsum("sgn,gn->s", self.spread_thetas(len(self.modes)), gradient_shift)
        return np.asarray((tilt - tilt.mean()) @ self.draws.theta / len(tilt) / (self.draws.theta.std(axis=0) + 1e-300))

    @cached_property
    def close_optima(self) -> list[CloseOptimum]:
        return find_close_optima(self.objective, self.search, self.main_optimum()) if self.covers_other_modes else []

    @property
    def probes(self) -> np.ndarray:
        return self.draws.theta

    def linearise(self, values: np.ndarray) -> Linearised:
        main = self.modes == np.bincount(self.modes).argmax()
        frame = pd.DataFrame(values)
        centre = frame[main].mean().to_numpy()
        thetas = self.thetas_at(main)
        errors = self.draws.errors[main]
        apart = np.nan_to_num(values[main] - centre) / max(main.sum() - 1, 1)
        groups = thetas.reshape(len(thetas), -1, self.objective.model.layout.size).transpose(1, 0, 2)
        parameters = (np.column_stack([theta, errors]) for theta in groups)
        covariance = np.array([(each - each.mean(axis=0)).T @ apart for each in parameters])
        variances = frame[main].var().to_numpy(), frame.var().to_numpy()
        return Linearised(centre, *variances, covariance, np.zeros(len(centre), bool))
