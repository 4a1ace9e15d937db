"""What every fit answers."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf.caution import Caution
from bayes_ssf.errors import InputError
from bayes_ssf.inference.averages import SamplingError, sampling_error
from bayes_ssf.inference.derived import derive
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.rivals import WORTH_SPANNING, Rival, find_rivals
from bayes_ssf.inference.robust import PLAIN, Influence, Linearised, Robust, Scales, influence, robust_from
from bayes_ssf.inference.search import Optimum, Search
from bayes_ssf.inference.summaries import (
    flatten,
    of_single_animals,
    robust_first,
    scale_kinds,
    smooth_turns,
    with_robust,
)
from bayes_ssf.model.blocks import Blocks, blocks_of_time
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters import MEAN
from bayes_ssf.model.priors import Priors
from bayes_ssf.record import as_html

_BLOCKS_WITHIN_AN_ANIMAL = 8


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
    cautions : list
        The same, each with a ``code``, a ``weight`` ("serious" or "minor") and its ``text``.
    converged : bool
    """

    model: Model
    seed: int
    cautions: list[Caution]
    converged: bool
    search: Search

    method: ClassVar[str]
    title: ClassVar[str]
    _noun: ClassVar[str]

    @classmethod
    def objective_for(cls, model: Model) -> Objective:
        return Objective(model, model.layout, model.priors)

    @property
    def warnings(self) -> list[str]:
        return [caution.text for caution in self.cautions]

    @cached_property
    def objective(self) -> Objective:
        return self.objective_for(self.model)

    @property
    def priors(self) -> Priors | None:
        """Those that had a part in this fit."""
        return self.objective.priors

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
        if self.priors is not None:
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

    @property
    def _n_draws(self) -> int:
        """How many posterior draws it holds."""
        return 0

    @property
    def _covers_rival_modes(self) -> bool:
        return False

    @property
    def _settings(self) -> dict[str, Any]:
        return {}

    @property
    def _details(self) -> dict[str, Any]:
        """What only this kind of fit has to add to fit.json."""
        return {}

    def _convergence(self) -> str:
        """One line of figures, for the command."""
        raise NotImplementedError

    def _how_fitted(self) -> str:
        """For a paper's methods."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        table = robust_first(self._summary[~of_single_animals(self._summary)])
        shown = table.to_html(index=False, float_format="{:.4g}".format, na_rep="", border=0)
        title = f"{self.title}: {self.model.formula}"
        return as_html(title, [about_intervals(self)], self.warnings) + shown

    def _reassurance(self) -> str:
        """What the report says of the fitting, if nothing is wrong with it."""
        raise NotImplementedError

    def _draw(self, number: int) -> np.ndarray:
        raise InputError(f"This fit has no posterior draw {number}.")

    def _uncertain_thetas(self, n_draws: int) -> np.ndarray:
        """As ``thetas``, but showing the uncertainty of an estimate too."""
        return self.population(n_draws)

    def _estimate_of(self, quantities: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
        """``draws`` are the quantities at the ``population``."""
        return np.asarray(quantities(self.centre()[None])[0])

    def _carried_to(
        self, objective: Objective, n_draws: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """``thetas`` and ``centre`` for the same model on other steps."""
        return self.thetas(n_draws), self.centre()

    def _shift_in_sd(self, pull: np.ndarray) -> np.ndarray:
        """How far each entry of theta would move if ``pull[group, entry]`` were added to the gradient."""
        covariance = self.main_optimum().covariance
        assert covariance is not None
        return np.asarray(covariance @ pull.sum(axis=0) / np.sqrt(np.diag(covariance)))

    def _keep(self, name: str, result: xr.Dataset) -> None:
        """Store a result with the fit, if it has a place for one."""

    @cached_property
    def _rivals(self) -> list[Rival]:
        return find_rivals(self.objective, self.search, self.main_optimum())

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

        values = smooth_turns(table, values, two_valued)
        kinds = scale_kinds(table)
        individual = of_single_animals(table)
        robust = self._robust(rows, kinds, values)
        if individual.any() and self.model.blocks.are_animals:
            within = self._robust(rows, kinds[individual], values[:, individual], blocks_within_animals(self.model))
            for field in fields(robust):
                getattr(robust, field.name)[individual] = getattr(within, field.name)
        return with_robust(table, robust, two_valued)

    def __repr__(self) -> str:
        head = f"{self._noun} ({self.method}) of {self.model.formula}, log-likelihood {self.loglik:.2f}"
        table = robust_first(self._summary[~of_single_animals(self._summary)])
        body = table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([head, body, about_intervals(self), *(f"Warning: {warning}" for warning in self.warnings)])


def blocks_within_animals(model: Model) -> Blocks:
    return blocks_of_time(model.choices.steps, model.emission.evidence, _BLOCKS_WITHIN_AN_ANIMAL)


def about_intervals(fit: Fit) -> str:
    """What the robust intervals are, and what they speak for."""
    blocks = fit.model.blocks
    n_animals = len(fit.model.choices.steps.animals)
    line = f"The robust 95% intervals allow for a model that is not exact, by comparing {blocks.description}."
    if n_animals > 1 and not blocks.span_animals:
        rest = ", except for the effects that vary by animal" if fit.model.structure.has_random_terms else ""
        line += f" They describe these {n_animals} animals, not their population{rest}."
    return line


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of sample, fit_em, fit_map or load, not {type(fit).__name__}.")
