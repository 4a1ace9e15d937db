"""Each step's log-likelihood in each draw. It is most of a fit's size and is seldom read, so it is found when it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_ssf.inference.expansion.likelihood import Likelihood
from bayes_ssf.inference.nuts.draws import Draws
from bayes_ssf.inference.objective import Objective

ON_REQUEST, JOINT = "found_on_request", "loglik"  # an attribute of the group; each draw's sum, among the statistics


@dataclass(eq=False)
class _Terms(BackendArray):
    objective: Objective
    draws: Draws
    shape: tuple[int, ...]
    dtype = np.dtype(np.float32)

    @cached_property
    def _values(self) -> np.ndarray:
        thetas = self.draws.thetas(self.objective.layout, np.arange(len(self.draws.theta)))
        return Likelihood(self.objective, None).exact(thetas, pointwise=True).reshape(self.shape)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda basic: self._values[basic]
        )

    def __deepcopy__(self, _: Any) -> "_Terms":
        return self


def terms_on_request(objective: Objective, draws: Draws, statistics: xr.Dataset) -> xr.Dataset:
    """The group ``log_likelihood``."""
    n_steps = len(objective.model.choices)
    terms = indexing.LazilyIndexedArray(_Terms(objective, draws, (*statistics["diverging"].shape, n_steps)))
    variable = xr.Variable(("chain", "draw", "step"), terms)
    return xr.Dataset({"choice": variable}, {**statistics.coords, "step": np.arange(n_steps)}, {ON_REQUEST: 1})


def joint_of(idata: xr.DataTree) -> xr.DataArray:
    """Each draw's log-likelihood, without finding the terms."""
    if idata["log_likelihood"].attrs.get(ON_REQUEST):
        return idata["sample_stats"].to_dataset()[JOINT]
    (terms,) = idata["log_likelihood"].data_vars.values()
    return terms.sum(terms.dims[2:], dtype=float, skipna=False)
