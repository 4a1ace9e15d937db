"""What fitting returns."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayes_ssf.errors import InputError
from bayes_ssf.inference.averages import SamplingError, sampling_error
from bayes_ssf.inference.derived import derive
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.optimise import inverse_root, probes_round
from bayes_ssf.inference.rivals import WORTH_SPANNING, Rival, find_rivals
from bayes_ssf.inference.robust import PLAIN, Influence, Linearised, Robust, Scales, influence, robust_from
from bayes_ssf.inference.search import Optimum, Search
from bayes_ssf.inference.summaries import (
    flatten,
    from_covariance,
    from_draws,
    has_two_valued_turns,
    of_single_animals,
    robust_first,
    scale_kinds,
    smooth_turns,
    with_robust,
)
from bayes_ssf.model.blocks import Blocks, blocks_of_time
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters import MEAN

_UNBOUNDED = 8  # a standard error of this many times a large effect means that the data set no bound
_BLOCKS_WITHIN_AN_ANIMAL = 8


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

    @cached_property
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
        """The estimates with 95% intervals: the rows and columns of summary.csv.

        ``sd``, ``lower`` and ``upper`` hold if the model is exact. ``robust_sd``, ``robust_lower`` and
        ``robust_upper`` also allow for the differences between ``model.blocks``, and are the ones to quote.
        """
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

    @cached_property
    def _rivals(self) -> list[Rival]:
        # A herd's optima are those of its animals pooled, which is not the model that was sampled.
        return [] if len(self.model.layout.varying) else find_rivals(self.objective, self.search, self.main_optimum())

    @cached_property
    def _sampling_error(self) -> SamplingError:
        main = self.main_optimum()
        assert main.covariance is not None
        return sampling_error(self.objective, main.theta, main.covariance)

    @cached_property
    def _scores(self) -> np.ndarray:
        """``[step, entry]``. The sampling errors of averages follow theta's entries, as if they were parameters."""
        errors = self._sampling_error
        return np.column_stack([self.objective.step_scores(self.centre()), errors.influence / errors.sd**2])

    @property
    def _probes(self) -> np.ndarray:
        """``theta[sample, entry]`` at which a quantity's values show how it depends on the parameters."""
        raise NotImplementedError

    def _linearise(self, values: np.ndarray) -> Linearised:
        raise NotImplementedError

    def _influence(self, linear: Linearised, blocks: Blocks) -> Influence:
        return influence(self._scores, self.model.chain.group, blocks, linear.covariance)

    def _robust(
        self,
        quantities: Callable[[np.ndarray], np.ndarray],
        kinds: Any = PLAIN,
        values: np.ndarray | None = None,
        blocks: Blocks | None = None,
    ) -> Robust:
        """For ``quantities(theta[sample, entry])``, which gives ``[sample, row]``: the ``values`` at the probes."""
        values = quantities(self._probes) if values is None else values
        blocks = blocks or self.model.blocks
        scales = Scales(kinds, values)
        linear = self._linearise(scales.unbounded(values))
        spanned = [rival for rival in self._rivals if rival.chance >= WORTH_SPANNING]
        rivals = [(rival.chance, scales.unbounded(quantities(rival.theta[None]))[0]) for rival in spanned]
        return robust_from(linear, self._influence(linear, blocks), blocks, scales, rivals)

    def _with_robust(self, table: pd.DataFrame, values: np.ndarray, two_valued: bool) -> pd.DataFrame:
        def rows(theta: np.ndarray) -> np.ndarray:
            return smooth_turns(table, flatten(derive(self.objective, theta), self.objective.layout)[1], two_valued)

        values, kinds, own = smooth_turns(table, values, two_valued), scale_kinds(table), of_single_animals(table)
        robust = self._robust(rows, kinds, values)
        if own.any() and self.model.blocks.are_animals:
            within = self._robust(rows, kinds[own], values[:, own], blocks_within_animals(self.model))
            for field in fields(robust):
                getattr(robust, field.name)[own] = getattr(within, field.name)
        return with_robust(table, robust, two_valued)

    def __repr__(self) -> str:
        head = f"{type(self).__name__} ({self.method}) of {self.model.formula}, log-likelihood {self.loglik:.2f}"
        table = robust_first(self._summary[~of_single_animals(self._summary)])
        body = table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([head, body, about_intervals(self), *(f"Warning: {warning}" for warning in self.warnings)])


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
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Roots of the covariance in the directions that the data determine, and in those that they leave free."""
        covariance, scale = self._best[1], self.objective.scale
        variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = scale[:, None] * directions * np.sqrt(np.abs(variances))
        free = (variances > _UNBOUNDED**2) & (self.method == "em")
        return root * ~free if free.any() else covariance @ inverse_root(covariance), root[:, free]

    @cached_property
    def _differences(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For theta followed by the sampling errors: the probes, their steps, and the covariance."""
        (theta, covariance), root = self._best, self._roots[0]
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
        (keys, values), two_valued = flatten(found, self.objective.layout), has_two_valued_turns(found)
        table = self._with_robust(from_covariance(keys, values, steps, covariance, two_valued), values, two_valued)
        # What is left with no error at all has run to the limit of the arithmetic.
        table.loc[table["sd"] == 0, "sd":] = np.nan
        return table

    def population(self, n_draws: int) -> np.ndarray:
        theta, root = self._best[0], self._roots[0]
        return np.asarray(theta + np.random.default_rng(self.seed).normal(size=(n_draws, len(theta))) @ root.T)

    def thetas(self, n_draws: int) -> np.ndarray:
        return self._best[0][None]


@dataclass(frozen=True, eq=False)
class Draws:
    """``theta[sample, entry]``, chain after chain; and for the varying entries their ``sd[sample, effect]``
    between animals and each animal's ``own[sample, animal, effect]``, both empty if none varies.
    ``errors[sample, average]`` are the sampling errors of ``averages``."""

    theta: np.ndarray
    sd: np.ndarray
    own: np.ndarray
    errors: np.ndarray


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
        posterior = self.idata["posterior"].to_dataset()
        table, values = summarise_posterior(posterior, self.model)
        return self._with_robust(table, values, has_two_valued_turns(posterior))

    @property
    def _probes(self) -> np.ndarray:
        return self.draws.theta

    def _linearise(self, values: np.ndarray) -> Linearised:
        main, frame = self._modes == np.bincount(self._modes).argmax(), pd.DataFrame(values)
        centre, thetas, errors = frame[main].mean().to_numpy(), self.thetas_at(main), self.draws.errors[main]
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
        }

    def thetas_at(self, picked: np.ndarray) -> np.ndarray:
        if not self.draws.own.size:
            return self.draws.theta[picked]
        return self.model.layout.by_animal(self.draws.theta[picked], self.draws.own[picked])


def summarise_posterior(posterior: xr.Dataset, model: Model) -> tuple[pd.DataFrame, np.ndarray]:
    """The summary without its robust columns, and the draws ``[sample, row]``."""
    from arviz_stats.base import array_stats

    keys, values = flatten(posterior.stack(sample=("chain", "draw"), create_index=False), model.layout)
    table, drawn = from_draws(keys, values), values.copy()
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


def blocks_within_animals(model: Model) -> Blocks:
    return blocks_of_time(model.choices.steps, model.design.evidence, _BLOCKS_WITHIN_AN_ANIMAL)


def about_intervals(fit: Fit) -> str:
    """What the robust intervals are, and what they speak for."""
    blocks, n_animals = fit.model.blocks, len(fit.model.choices.steps.animals)
    line = f"The robust 95% intervals allow for a model that is not exact, by comparing {blocks.description}."
    if n_animals > 1 and not blocks.span_animals:
        rest = ", except for the effects that vary by animal" if len(fit.model.layout.varying) else ""
        line += f" They describe these {n_animals} animals, not their population{rest}."
    return line


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of sample, fit_em, fit_map or load, not {type(fit).__name__}.")


def require_posterior(fit: Any, purpose: str) -> Posterior:
    if not isinstance(fit, Posterior):
        raise InputError(f"{purpose} needs posterior draws: the result of sample (--method nuts).")
    return fit
