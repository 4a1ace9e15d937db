"""Posterior draws, labelled for ArviZ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.inference.draws import Draws
from bayes_ssf.inference.fits.fit import Fit, spaced
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.rivals import Rival, find_rivals
from bayes_ssf.inference.robust import Linearised
from bayes_ssf.inference.search import Optimum
from bayes_ssf.inference.summaries import (
    flatten,
    from_draws,
    has_two_valued_turns,
)
from bayes_ssf.model.model import Model
from bayes_ssf.record import counted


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

    method = "nuts"
    title = "Posterior by NUTS"
    _noun = "Posterior"

    @property
    def diagnostics(self) -> dict[str, float]:
        """The worst R-hat and bulk ESS of the summary, and the number of divergent draws."""
        statistics = self.idata["sample_stats"]
        return {
            "max_r_hat": float(self._summary["r_hat"].max()),
            "min_ess_bulk": float(self._summary["ess_bulk"].min()),
            "divergences": int(statistics.attrs.get("n_divergent", statistics["diverging"].sum())),
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        posterior = self.idata["posterior"].to_dataset()
        table, values = summarise_posterior(posterior, self.model)
        return self._with_robust(table, values, has_two_valued_turns(posterior))

    @property
    def _probes(self) -> np.ndarray:
        return self.draws.theta

    def _linearise(self, values: np.ndarray) -> Linearised:
        main = self._modes == np.bincount(self._modes).argmax()
        frame = pd.DataFrame(values)
        centre = frame[main].mean().to_numpy()
        thetas = self.thetas_at(main)
        errors = self.draws.errors[main]
        apart = np.nan_to_num(values[main] - centre) / max(main.sum() - 1, 1)
        groups = thetas.reshape(len(thetas), -1, self.model.layout.size).transpose(1, 0, 2)
        parameters = (np.column_stack([theta, errors]) for theta in groups)
        covariance = np.array([(each - each.mean(axis=0)).T @ apart for each in parameters])
        variances = frame[main].var().to_numpy(), frame.var().to_numpy()
        return Linearised(centre, *variances, covariance, np.zeros(len(centre), bool))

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
            "n_starts": self.search.n_starts,
            "exact_likelihood": bool(statistics.attrs.get("exact_likelihood", True)),
        }

    def thetas_at(self, picked: np.ndarray) -> np.ndarray:
        return self.draws.thetas(self.model.layout, picked)

    @cached_property
    def _rivals(self) -> list[Rival]:
        return find_rivals(self.objective, self.search, self.main_optimum()) if self._covers_rival_modes else []

    @property
    def _covers_rival_modes(self) -> bool:
        return self.draws.optima_are_modes

    @property
    def _n_draws(self) -> int:
        return len(self.draws.theta)

    @property
    def _settings(self) -> dict[str, Any]:
        return self.settings

    @property
    def _details(self) -> dict[str, Any]:
        about = self.idata["sample_stats"].attrs
        likelihood = {
            "sampled": about.get("likelihood", "exact"),
            "expansion_error": about.get("expansion_error"),
            "share_of_steps_exact": about.get("share_of_steps_exact", 1.0),
            "reweighted": bool(about.get("reweighted")),
        }
        return {
            "diagnostics": self.diagnostics,
            "likelihood": likelihood,
            "posterior_modes": self.optima.to_dict("records"),
        }

    def _convergence(self) -> str:
        mixing = "Worst R-hat {max_r_hat:.3f}, lowest bulk ESS {min_ess_bulk:,.0f}".format(**self.diagnostics)
        return f"{mixing}, {counted(int(self.diagnostics['divergences']), 'divergence')}."

    def _how_fitted(self) -> str:
        settings, likelihood = self.settings, self._details["likelihood"]
        sentence = (
            f"We sampled the posterior with NUTS: {counted(settings['chains'], 'chain')} of "
            f"{settings['draws']:,} draws "
            f"after {settings['tune']:,} tuning steps. {self._convergence()}"
        )
        if likelihood["sampled"] == "expansion":
            error = likelihood["expansion_error"]
            sentence += (
                f" The log-likelihood was expanded round its mode, with an error of sd {error:.2g} over the draws."
            )
        if likelihood["reweighted"]:
            sentence += " The draws were then resampled by their importance weights under the exact likelihood."
        return sentence

    def _reassurance(self) -> str:
        return (
            "The chains agree: R-hat is at most {max_r_hat:.3f}, the draws are worth at least {min_ess_bulk:,.0f} "
            "independent ones, and none diverged."
        ).format(**self.diagnostics)

    def _draw(self, number: int) -> np.ndarray:
        return self.thetas_at(np.array([number]))[0] if 0 <= number < self._n_draws else super()._draw(number)

    def _uncertain_thetas(self, n_draws: int) -> np.ndarray:
        return self.thetas(n_draws)

    def _estimate_of(self, quantities: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
        return np.asarray(draws.mean(axis=0))

    def _carried_to(
        self, objective: Objective, n_draws: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        picked = spaced(self._n_draws, n_draws)
        animals = self.model.choices.steps.animals
        return self.draws.carried_to(objective, picked, animals, self.centre(), rng)

    def _shift_in_sd(self, pull: np.ndarray) -> np.ndarray:
        if self.draws.optima_are_modes:
            return super()._shift_in_sd(pull)
        tilt = np.einsum("sgn,gn->s", self.thetas(self._n_draws), pull)
        return np.asarray((tilt - tilt.mean()) @ self.draws.theta / len(tilt) / self.draws.theta.std(axis=0))

    def _keep(self, name: str, result: xr.Dataset) -> None:
        self.idata[name] = result


def summarise_posterior(posterior: xr.Dataset, model: Model) -> tuple[pd.DataFrame, np.ndarray]:
    """The summary without its robust columns, and the draws ``[sample, row]``."""
    from arviz_stats.base import array_stats

    keys, values = flatten(posterior.stack(sample=("chain", "draw"), create_index=False), model.layout)
    table = from_draws(keys, values)
    drawn = values.copy()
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
    return table, drawn


def require_posterior(fit: Any, purpose: str) -> Posterior:
    if not isinstance(fit, Posterior):
        raise InputError(f"{purpose} needs posterior draws: the result of `sample()`.")
    return fit
