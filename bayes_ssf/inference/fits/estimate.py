"""Point estimates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
import xarray as xr

from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.normal_approximation import NormalApproximation
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Search
from bayes_ssf.inference.search.smoothness import degrees_at, effective_size
from bayes_ssf.inference.summary.table import flatten
from bayes_ssf.model.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fit):
    """A maximum likelihood or maximum a posteriori fit, made by ``fit_em`` or ``fit_map``."""

    _noun = "Estimate"

    @classmethod
    def from_search(cls, model: Model, seed: int, search: Search) -> "Estimate":
        return cls(model, seed, [], search.optima[0].converged, search)

    @property
    def n_parameters(self) -> float:
        """A smooth counts by its effective degrees of freedom."""
        return effective_size(self.objective, self.search.optima[0])

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its sample size is the number of steps that give evidence."""
        return self.n_parameters * math.log(self.model.emission.evidence.sum()) - 2 * self.loglik

    @property
    def history(self) -> list[float]:
        """The log-likelihood (for MAP, the log posterior) along the best run's EM iterations."""
        return list(self.search.optima[0].history)

    def with_search(self, search: Search) -> "Estimate":
        """Such as the same optima with other labels."""
        return replace(self, search=search)

    @cached_property
    def uncertainty(self) -> NormalApproximation:
        return NormalApproximation(self.objective, self.search, self.seed)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        table, layout = self.uncertainty.summary(), self.objective.layout
        if not layout.smooths:
            return table
        degrees = degrees_at(self.objective, self.search.optima[0])[None]
        found = xr.Dataset(
            {"smooth_edf": (("sample", "smooth"), degrees)}, {"smooth": [each.name for each in layout.smooths]}
        )
        return pd.concat([table, flatten(found, layout)[0].assign(estimate=degrees[0])], ignore_index=True)


class MaximumLikelihood(Estimate):
    method = "em"
    title = "Maximum likelihood by EM"

    @classmethod
    def objective_for(cls, model: Model) -> Objective:
        """It works on the coefficients themselves, free even to leave the gamma family."""
        return Objective(model, model.layout.plain())


class PosteriorMode(Estimate):
    method = "map"
    title = "Posterior mode by EM"


ESTIMATES: dict[str, type[Estimate]] = {kind.method: kind for kind in (MaximumLikelihood, PosteriorMode)}
