"""How uncertain a fit is, and how any quantity moves with its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Optimum, Search
from bayes_ssf.inference.summary.averages import SamplingError, sampling_error
from bayes_ssf.inference.summary.close_optima import WORTH_SPANNING, CloseOptimum, find_close_optima
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.inference.summary.robust import PLAIN, Influence, Linearised, Robust, Scales, influence, robust_from
from bayes_ssf.inference.summary.table import flatten, of_single_animals, scale_kinds, smooth_turns, with_robust
from bayes_ssf.model.blocks import Blocks, blocks_of_time
from bayes_ssf.model.model import Model

_BLOCKS_WITHIN_AN_ANIMAL = 8


def spaced(n_total: int, n_wanted: int) -> np.ndarray:
    return np.unique(np.linspace(0, n_total - 1, min(n_wanted, n_total)).astype(int))


def blocks_within_animals(model: Model) -> Blocks:
    return blocks_of_time(model.choices.steps, model.emission.evidence, _BLOCKS_WITHIN_AN_ANIMAL)


@dataclass(frozen=True, eq=False)
class Uncertainty(ABC):
    """A normal approximation round an estimate, or posterior draws. Analyses ask this, and not a fit's kind."""

    objective: Objective
    search: Search
    seed: int

    @property
    def n_draws(self) -> int:
        """How many posterior draws it holds."""
        return 0

    @property
    def covers_other_modes(self) -> bool:
        return False

    @property
    def masses(self) -> np.ndarray:
        """Each optimum's share of the posterior."""
        return self.search.masses

    def main_optimum(self) -> Optimum:
        return self.search.optima[0]

    def centre(self) -> np.ndarray:
        return self.main_optimum().theta

    @abstractmethod
    def population(self, n_draws: int) -> np.ndarray:
        """See ``Fit``."""

    def thetas(self, n_draws: int) -> np.ndarray:
        return self.centre()[None]

    def spread_thetas(self, n_draws: int) -> np.ndarray:
        """As ``thetas``, but showing the uncertainty of an estimate too."""
        return self.population(n_draws)

    def draw(self, number: int) -> np.ndarray:
        raise InputError(f"This fit has no posterior draw {number}.")

    def estimate_of(self, quantities: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
        """``draws`` are the quantities at the ``population``."""
        return np.asarray(quantities(self.centre()[None])[0])

    def carried_to(self, objective: Objective, n_draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """``thetas`` and ``centre`` for the same model on other steps."""
        return self.thetas(n_draws), self.centre()

    def shift_in_sd(self, gradient_shift: np.ndarray) -> np.ndarray:
        """How far each entry of theta would move if ``gradient_shift[group, entry]`` were added to the gradient."""
        covariance = self.main_optimum().covariance
        assert covariance is not None
        return np.asarray(covariance @ gradient_shift.sum(axis=0) / np.sqrt(np.diag(covariance)))

    @cached_property
    def close_optima(self) -> list[CloseOptimum]:
        return find_close_optima(self.objective, self.search, self.main_optimum())

    @cached_property
    def sampling_error(self) -> SamplingError:
        main = self.main_optimum()
        assert main.covariance is not None
        return sampling_error(self.objective, main.theta, main.covariance)

    @cached_property
    def _scores(self) -> np.ndarray:
        """``[step, entry]``. The sampling errors of averages follow theta's entries, as if they were parameters."""
        errors = self.sampling_error
        return np.column_stack([self.objective.step_scores(self.centre()), errors.influence / errors.sd**2])

    @property
    @abstractmethod
    def probes(self) -> np.ndarray:
        """``theta[sample, entry]`` at which a quantity's values show how it depends on the parameters."""

    @abstractmethod
    def linearise(self, values: np.ndarray) -> Linearised:
        """From the ``values[sample, row]`` of some quantities at the ``probes``."""

    def influence(self, linear: Linearised, blocks: Blocks) -> Influence:
        return influence(self._scores, self.objective.model.chain.group, blocks, linear.covariance)

    def robust(
        self,
        quantities: Callable[[np.ndarray], np.ndarray],
        kinds: Any = PLAIN,
        values: np.ndarray | None = None,
        blocks: Blocks | None = None,
    ) -> Robust:
        """For ``quantities(theta[sample, entry])``, which gives ``[sample, row]``: the ``values`` at the probes."""
        values = quantities(self.probes) if values is None else values
        blocks = blocks or self.objective.model.blocks
        scales = Scales(kinds, values)
        linear = self.linearise(scales.unbounded(values))
        spanned = [other for other in self.close_optima if other.chance >= WORTH_SPANNING]
        others = [(other.chance, scales.unbounded(quantities(other.theta[None]))[0]) for other in spanned]
        return robust_from(linear, self.influence(linear, blocks), blocks, scales, others)

    def with_robust(self, table: pd.DataFrame, values: np.ndarray, two_valued: bool) -> pd.DataFrame:
        """A summary, whose rows have these ``values`` at the probes, with its robust columns."""
        model = self.objective.model

        def rows(theta: np.ndarray) -> np.ndarray:
            return smooth_turns(table, flatten(derive(self.objective, theta), self.objective.layout)[1], two_valued)

        values = smooth_turns(table, values, two_valued)
        kinds = scale_kinds(table)
        individual = of_single_animals(table)
        robust = self.robust(rows, kinds, values)
        if individual.any() and model.blocks.are_animals:
            within = self.robust(rows, kinds[individual], values[:, individual], blocks_within_animals(model))
            for field in fields(robust):
                getattr(robust, field.name)[individual] = getattr(within, field.name)
        return with_robust(table, robust, two_valued)
