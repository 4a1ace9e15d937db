"""Posterior draws, labelled for ArviZ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.posterior_sample import PosteriorSample
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.summary.table import (
    flatten,
    from_draws,
    has_two_valued_turns,
)
from bayes_ssf.model.model import Model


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
    def uncertainty(self) -> PosteriorSample:
        modes = self.idata["sample_stats"]["optimum"].to_numpy().ravel() - 1
        return PosteriorSample(self.objective, self.search, self.seed, self.draws, modes)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        posterior = self.idata["posterior"].to_dataset()
        table, values = summarise_posterior(posterior, self.model)
        return self.uncertainty.with_robust(table, values, has_two_valued_turns(posterior))

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of ``sample`` that made these draws."""
        statistics = self.idata["sample_stats"]
        shape = {"chains": statistics.sizes["chain"], "draws": statistics.sizes["draw"]}
        if self.model.priors.are_own:
            return shape
        return shape | {
            "tune": int(statistics.attrs["tuning_steps"]),
            "target_accept": float(statistics.attrs["target_accept"]),
            "n_starts": self.search.n_starts,
            "exact_likelihood": bool(statistics.attrs.get("exact_likelihood", True)),
        }

    def thetas_at(self, picked: np.ndarray) -> np.ndarray:
        return self.uncertainty.thetas_at(picked)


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


def keep_with(fit: Fit, name: str, result: xr.Dataset) -> None:
    """Store a result in a fit's ``idata``, if it has one."""
    if isinstance(fit, Posterior):
        fit.idata[name] = result


def require_posterior(fit: Any, purpose: str) -> Posterior:
    if not isinstance(fit, Posterior):
        raise InputError(f"{purpose} needs posterior draws: the result of `sample()`.")
    return fit
