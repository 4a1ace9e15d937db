"""What every fit answers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.uncertainty import Uncertainty
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum, Search
from bayes_ssf.inference.search.ordering import is_movement_alone, observed_mean_step
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.inference.summary.table import (
    of_single_animals,
    robust_first,
)
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN
from bayes_ssf.model.parameters.priors import Priors
from bayes_ssf.record import as_html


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
    def uncertainty(self) -> Uncertainty:
        """For the analyses. It is no promise to users."""
        raise NotImplementedError

    @property
    def priors(self) -> Priors | None:
        """Those that had a part in this fit."""
        return self.objective.priors

    @property
    def analysis(self) -> dict[str, pd.DataFrame]:
        """After ``analyse``, its tables: "decisions", "states_tried" and "habitat_by_model". Otherwise empty."""
        return {name: pd.DataFrame(columns) for name, columns in self.model.record.analysis.items()}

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
        """A row for each distinct optimum, best first: its log-likelihood, how many starts led to it, and each state's
        mean step and occupancy. Where the animal selects, ``step_taken`` is the mean of its real steps. With priors,
        ``mass`` is its share of the posterior: of the draws where they cover it, and otherwise by Laplace's
        approximation."""
        optima = self.search.optima
        table = pd.DataFrame(
            [(each.loglik, each.n_starts, each.converged) for each in optima],
            columns=["loglik", "n_starts", "converged"],
            index=pd.RangeIndex(1, len(optima) + 1, name="optimum"),
        )
        if self.priors is not None:
            table = table.assign(log_posterior=[each.value for each in optima], mass=self.uncertainty.masses)
        found = derive(self.objective, np.array([each.theta for each in optima]))
        for name in (MEAN, "occupancy"):
            for state in found["state"].to_numpy() if name in found else []:
                table[f"{name}_{state}"] = found[name].sel(state=state).to_numpy()
        if MEAN in found and not is_movement_alone(self.model):
            taken = np.array([observed_mean_step(self.objective, each.theta) for each in optima])
            table[[f"step_taken_{state}" for state in found["state"].to_numpy()]] = taken
        return table

    @cached_property
    def mean_steps_taken(self) -> np.ndarray:
        """The mean length of the observed steps in each state, in metres."""
        return observed_mean_step(self.objective, self.centre())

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
        return self.uncertainty.population(n_draws)

    def thetas(self, n_draws: int) -> np.ndarray:
        """What to average the fit's predictions over: ``[draw, entry]`` or ``[draw, animal, entry]``."""
        return self.uncertainty.thetas(n_draws)

    def centre(self) -> np.ndarray:
        """One theta to stand for the fit: the estimate, or the mean of the draws round the main mode."""
        return self.uncertainty.centre()

    def main_optimum(self) -> Optimum:
        return self.uncertainty.main_optimum()

    def _repr_html_(self) -> str:
        table = robust_first(self._summary[~of_single_animals(self._summary)])
        shown = table.to_html(index=False, float_format="{:.4g}".format, na_rep="", border=0)
        title = f"{self.title}: {self.model.formula}"
        return as_html(title, [about_intervals(self)], self.warnings) + shown

    def __repr__(self) -> str:
        head = f"{self._noun} ({self.method}) of {self.model.formula}, log-likelihood {self.loglik:.2f}"
        table = robust_first(self._summary[~of_single_animals(self._summary)])
        body = table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([head, body, about_intervals(self), *(f"Warning: {warning}" for warning in self.warnings)])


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
