"""What fitting returns."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.inference.derived import derive
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import inverse_root
from bayes_ssf.inference.search import Optimum, Search
from bayes_ssf.inference.summaries import flatten, from_covariance, from_draws
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters import MEAN


def objective_for(model: Model, method: str) -> Objective:
    """Maximum likelihood works on the coefficients themselves, free even to leave the gamma family."""
    return Objective(model, model.layout.plain()) if method == "em" else Objective(model, model.layout, model.priors)


def spaced(n_total: int, n_wanted: int) -> np.ndarray:
    return np.unique(np.linspace(0, n_total - 1, min(n_wanted, n_total)).astype(int))


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What ``Estimate`` and ``Posterior`` share.

    Attributes
    ----------
    model : Model
    method : {"em", "map", "nuts"}
    seed : int
    warnings : list of str
        Whatever casts doubt on this fit, in plain words. Those about the data are in ``model.record``.
    converged : bool
    """

    model: Model
    method: str
    seed: int
    warnings: list[str]
    converged: bool
    search: Search

    @property
    def objective(self) -> Objective:
        return objective_for(self.model, self.method)

    @property
    def identity(self) -> str:
        """Tells this fit from any other, also after saving."""
        return hashlib.sha256(self.thetas(2).tobytes()).hexdigest()[:16]

    @property
    def loglik(self) -> float:
        """The log-likelihood at the best optimum."""
        return self.search.optima[0].loglik

    @cached_property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum, best first: its log-likelihood, how many starts led to it, and each
        state's mean step and occupancy. With priors, ``mass`` is its share of the posterior: of the draws
        where they cover it, and otherwise by Laplace's approximation."""
        optima = self.search.optima
        table = pd.DataFrame(
            [(each.loglik, each.n_starts, each.converged) for each in optima],
            columns=["loglik", "n_starts", "converged"],
            index=pd.RangeIndex(1, len(optima) + 1, name="optimum"),
        )
        if self.method != "em":
            table = table.assign(log_posterior=[each.value for each in optima], mass=self._masses)
        found = derive(self.objective, np.array([each.theta for each in optima]))
        for name in (MEAN, "occupancy"):
            for state in found["state"].to_numpy() if name in found else []:
                table[f"{name}_{state}"] = found[name].sel(state=state).to_numpy()
        return table

    @property
    def _masses(self) -> np.ndarray:
        return self.search.masses

    def summary(self) -> pd.DataFrame:
        """The estimates with 95% intervals: the rows and columns of summary.csv."""
        return self._summary.copy()

    @property
    def _summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def population(self, n_draws: int) -> np.ndarray:
        """``theta[draw, entry]`` that show the uncertainty: posterior draws, or a normal approximation's."""
        raise NotImplementedError

    def thetas(self, n_draws: int) -> np.ndarray:
        """What to average the fit's predictions over: ``[draw, entry]`` or ``[draw, animal, entry]``."""
        raise NotImplementedError

    def centre(self) -> np.ndarray:
        """One theta to stand for the fit: the estimate, or the mean of the draws round the main mode."""
        return self.search.optima[0].theta

    def main_optimum(self) -> Optimum:
        return self.search.optima[0]

    def __repr__(self) -> str:
        head = f"{type(self).__name__} ({self.method}) of {self.model.formula}, log-likelihood {self.loglik:.2f}"
        table = self._summary[~self._summary["parameter"].str.match("animal_(?!sd)")]
        body = table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([head, body, *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fit):
    """A maximum likelihood or maximum a posteriori fit, made by ``fit_em`` or ``fit_map``."""

    @property
    def n_parameters(self) -> int:
        return self.model.layout.size

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its sample size is the number of steps that give evidence."""
        return self.n_parameters * math.log(self.model.design.evidence.sum()) - 2 * self.loglik

    @property
    def history(self) -> list[float]:
        """The log-likelihood (for MAP, the log posterior) along the best run's EM iterations."""
        return list(self.search.optima[0].history)

    @property
    def _best(self) -> tuple[np.ndarray, np.ndarray]:
        best = self.search.optima[0]
        assert best.covariance is not None
        return best.theta, best.covariance

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return from_covariance(self.objective, *self._best)

    def population(self, n_draws: int) -> np.ndarray:
        theta, covariance = self._best
        root = covariance @ inverse_root(covariance)
        return np.asarray(theta + np.random.default_rng(self.seed).normal(size=(n_draws, len(theta))) @ root.T)

    def thetas(self, n_draws: int) -> np.ndarray:
        return self._best[0][None]


@dataclass(frozen=True, eq=False)
class Draws:
    """``theta[sample, entry]``, chain after chain; and for the varying entries their ``sd[sample, effect]``
    between animals and each animal's ``own[sample, animal, effect]``, both empty if none varies."""

    theta: np.ndarray
    sd: np.ndarray
    own: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Posterior draws, made by ``sample``.

    Attributes
    ----------
    idata : xarray.DataTree
        ArviZ functions take it as it is. Its ``log_likelihood`` holds one-step-ahead terms, which sum to the
        joint; ``compare`` computes the different ones that leave-one-out needs.
    """

    idata: xr.DataTree
    draws: Draws

    @property
    def diagnostics(self) -> dict[str, float]:
        """The worst R-hat and bulk ESS of the summary, and the number of divergent draws."""
        return {
            "max_r_hat": float(self._summary["r_hat"].max()),
            "min_ess_bulk": float(self._summary["ess_bulk"].min()),
            "divergences": int(self.idata["sample_stats"]["diverging"].sum()),
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise_posterior(self.idata["posterior"].to_dataset(), self.model)

    def population(self, n_draws: int) -> np.ndarray:
        return self.draws.theta[spaced(len(self.draws.theta), n_draws)]

    def thetas(self, n_draws: int) -> np.ndarray:
        return self.thetas_at(spaced(len(self.draws.theta), n_draws))

    def centre(self) -> np.ndarray:
        return np.asarray(self.thetas_at(self._modes == np.bincount(self._modes).argmax()).mean(axis=0))

    def main_optimum(self) -> Optimum:
        return self.search.optima[np.bincount(self._modes).argmax()]

    @property
    def _modes(self) -> np.ndarray:
        return self.idata["sample_stats"]["optimum"].to_numpy().ravel() - 1

    @property
    def _masses(self) -> np.ndarray:
        masses = self.search.masses
        shares = np.bincount(self._modes, minlength=len(masses)) / len(self._modes)
        return np.where(shares > 0, shares * masses[shares > 0].sum(), masses)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of ``sample`` that made these draws."""
        statistics = self.idata["sample_stats"]
        return {
            "chains": statistics.sizes["chain"],
            "draws": statistics.sizes["draw"],
            "tune": int(statistics.attrs["tuning_steps"]),
            "target_accept": float(statistics.attrs["target_accept"]),
        }

    def thetas_at(self, picked: np.ndarray) -> np.ndarray:
        if not self.draws.own.size:
            return self.draws.theta[picked]
        return self.model.layout.by_animal(self.draws.theta[picked], self.draws.own[picked])


def summarise_posterior(posterior: xr.Dataset, model: Model) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    keys, values = flatten(posterior.stack(sample=("chain", "draw"), create_index=False), model.layout)
    table = from_draws(keys, values)
    # The mean turn may never vary, so it is judged by the coefficient whose sign decides it.
    if "kappa" in posterior:
        values[:, (keys["parameter"] == "mean_turn").to_numpy()] = (
            posterior["kappa"].to_numpy().reshape(len(values), -1)
        )
    chains = values.T.reshape(len(keys), posterior.sizes["chain"], -1)
    diagnosed: Any = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0) & (chains.shape[2] >= 8)
    table["ess_bulk"] = table["r_hat"] = np.nan
    if diagnosed.any():
        chains = chains[diagnosed]
        table.loc[diagnosed, "ess_bulk"] = array_stats.ess(chains, method="bulk")
        if chains.shape[1] == 1:
            chains = chains[..., : chains.shape[2] // 2 * 2].reshape(len(chains), 2, -1)
        table.loc[diagnosed, "r_hat"] = array_stats.rhat(chains)
    return table


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of sample, fit_em, fit_map or load, not {type(fit).__name__}.")


def require_posterior(fit: Any, purpose: str) -> Posterior:
    if not isinstance(fit, Posterior):
        raise InputError(f"{purpose} needs posterior draws: the result of sample (--method nuts).")
    return fit
