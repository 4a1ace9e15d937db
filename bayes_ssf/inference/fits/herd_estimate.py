"""The maximum likelihood estimate of a herd. Its uncertainty is shown by draws from the normal approximation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bayes_ssf.inference.fits.estimate import Estimate, MaximumLikelihood
from bayes_ssf.inference.fits.posterior_sample import PosteriorSample
from bayes_ssf.inference.nuts.herd import HerdDraws
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.laplace import HerdOptimum, fit_herd
from bayes_ssf.inference.search.optima import Search
from bayes_ssf.inference.summary.averages import sampling_error
from bayes_ssf.inference.summary.robust import Linearised
from bayes_ssf.inference.summary.table import KEYS, TAILS, flatten, from_draws, has_two_valued_turns
from bayes_ssf.model.model import Model

_N_DRAWS, _UNBOUNDED = 1000, 8  # see normal_approximation


@dataclass(frozen=True, eq=False)
class HerdApproximation(PosteriorSample):
    """``is_free`` marks the entries of theta, and then of sd, on which the data set no bound."""

    herd: HerdOptimum
    is_free: np.ndarray

    @classmethod
    def of(cls, objective: Objective, search: Search, seed: int, herd: HerdOptimum) -> "HerdApproximation":
        varying, size, rng = objective.layout.varying, len(herd.theta), np.random.default_rng(seed)
        scale = np.append(objective.scale, objective.scale[varying])
        variances, ways = np.linalg.eigh(herd.covariance / np.outer(scale, scale))
        bounded = variances < _UNBOUNDED**2
        root = scale[:, None] * ways * np.sqrt(np.abs(variances)) * bounded
        # Mirrored and whitened, so that the draws' means and covariances are exactly those of the approximation.
        n_half = max(_N_DRAWS // 2, 2 * len(root))
        normal = np.linalg.qr(rng.normal(size=(n_half, len(root))))[0] * (n_half - 0.5) ** 0.5
        moves = np.vstack([normal, -normal]) @ root.T
        theta, sd = herd.theta + moves[:, :size], np.abs(herd.sd + moves[:, size:])
        # The animals follow the population, with the spreads at their estimates or, if those are small, their errors.
        spread = np.hypot(herd.sd, moves[:, size:].std(axis=0) * (herd.sd < moves[:, size:].std(axis=0)))
        precision = np.eye(len(spread)) + spread[:, None] * herd.information[..., varying] * spread
        roots = spread[:, None] * np.linalg.inv(np.linalg.cholesky(precision)).mT
        following = np.eye(size)[varying] - roots @ roots.mT @ herd.information
        own = rng.normal(size=(len(roots), len(spread), n_half))
        values = herd.animal_values[..., None] + following @ moves[:, :size].T + roots @ np.dstack([own, -own])
        draws = HerdDraws(theta, np.empty((len(theta), 0)), sd, values.transpose(2, 0, 1))
        errors = sampling_error(objective, search.optima[0].theta, cast(np.ndarray, search.optima[0].covariance)).sd
        draws = replace(draws, errors=errors * rng.normal(size=(len(theta), len(errors))))
        is_free = (ways[:, ~bounded] ** 2).sum(axis=1) > 0.01
        return cls(objective, search, seed, draws, np.zeros(len(theta), int), herd, is_free)

    @property
    def n_draws(self) -> int:
        return 0

    @property
    def best(self) -> HerdDraws:
        herd = self.herd
        return HerdDraws(herd.theta[None], 0 * self.draws.errors[:1], herd.sd[None], herd.animal_values[None])

    def centre(self) -> np.ndarray:
        return self.objective.layout.by_animal(self.herd.theta, self.herd.animal_values)

    def thetas(self, n_draws: int) -> np.ndarray:
        return self.centre()[None]

    def estimate_of(self, quantities: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
        return np.asarray(quantities(self.herd.theta[None])[0])

    def carried_to(self, objective: Objective, n_draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        animals = self.objective.model.choices.steps.animals
        return self.best.carried_to(objective, np.zeros(min(n_draws, 50), int), animals, self.centre(), rng)

    def linearise(self, values: np.ndarray) -> Linearised:
        """The draws hold a free entry of theta still, so a quantity that equals one is undetermined."""
        linear, free = super().linearise(values), self.herd.theta[self.is_free[: len(self.herd.theta)]]
        return replace(linear, undetermined=np.isclose(linear.centre[:, None], free, rtol=1e-9, atol=0).any(axis=1))

    def summary(self) -> pd.DataFrame:
        found = self.draws.derive(self.objective)
        keys, values = flatten(found, self.objective.layout)
        best_keys, best = flatten(self.best.derive(self.objective), self.objective.layout)
        table = from_draws(keys, values)
        table["estimate"] = keys.merge(best_keys.assign(best=best[0]), "left", KEYS)["best"].fillna(table["estimate"])
        table["lower"], table["upper"] = (
            np.fmin(table["lower"], table["estimate"]),
            np.fmax(table["upper"], table["estimate"]),
        )
        table = self.with_robust(table, values, has_two_valued_turns(found))
        layout, is_spread = self.objective.layout, table["parameter"] == "animal_sd"
        table.loc[is_spread, "robust_upper"] = _upper_limit(table[is_spread], len(self.herd.animal_values))
        for entry in np.append(np.arange(layout.size), layout.varying)[self.is_free]:
            is_term = table["term"].str.endswith(f":{layout.keys[entry]}") | (table["term"] == layout.keys[entry])
            is_state = (table["state"].astype(str) == layout.states[entry]) | (layout.states[entry] == "all")
            table.loc[is_term & is_state & table["parameter"].str.startswith("animal_"), "estimate":] = np.nan
        return table


def _upper_limit(spreads: pd.DataFrame, n_animals: int) -> pd.Series:
    """A variance from few animals is skewed, so the normal approximation's limit is too low. This is chi-square's.

    The variance that is observed includes each animal's sampling error, and follows from the spread's standard error.
    """
    spread = spreads["estimate"]
    observed = np.fmax(spread * spreads["sd"] * (2 * n_animals) ** 0.5, spread**2)
    limit = np.sqrt(spread**2 + observed * (n_animals / chdtri(n_animals - 1, TAILS[1]) - 1))
    return cast(pd.Series, np.fmax(spreads["robust_upper"], limit))


@dataclass(frozen=True, eq=False, repr=False)
class HerdEstimate(MaximumLikelihood):
    """Its ``search`` is that of the animals pooled."""

    herd: HerdOptimum

    title = "Maximum likelihood by Laplace's method"

    @classmethod
    def objective_for(cls, model: Model) -> Objective:
        """Lengths vary by animal on the log scale, as in the posterior."""
        return Objective(model, model.layout)

    @classmethod
    def from_search(cls, model: Model, seed: int, search: Search) -> "HerdEstimate":
        herd = fit_herd(cls.objective_for(model), search.optima[0].theta)
        return cls(model, seed, [], herd.converged, search, herd)

    @property
    def loglik(self) -> float:
        """With the animals' effects integrated out."""
        return self.herd.loglik

    @property
    def n_parameters(self) -> int:
        return self.model.layout.size + len(self.herd.sd)

    @cached_property
    def uncertainty(self) -> HerdApproximation:  # type: ignore[override]
        return HerdApproximation.of(self.objective, self.search, self.seed, self.herd)

    def with_search(self, search: Search) -> Estimate:
        return self.from_search(self.model, self.seed, search)
