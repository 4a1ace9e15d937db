"""Draws of the parameters, for animals that are pooled. ``herd`` has those for effects that vary by animal."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.summary.derived import derive
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import Layout


@dataclass(frozen=True, eq=False)
class Draws:
    """``theta[sample, entry]``, chain after chain, and the sampling ``errors[sample, average]`` of ``averages``."""

    theta: np.ndarray
    errors: np.ndarray

    optima_are_modes: ClassVar[bool] = True  # whether the search's optima are those of the density that was sampled

    def thetas(self, layout: Layout, picked: np.ndarray) -> np.ndarray:
        """What the likelihood takes: ``[draw, entry]``, or ``[draw, animal, entry]``."""
        return np.asarray(self.theta[picked])

    def near_optima(self, objective: Objective) -> np.ndarray:
        """``[sample, entry]``: each draw in a form that can be set beside the search's optima."""
        return self.theta

    def derive(self, objective: Objective) -> xr.Dataset:
        return derive(objective, self.theta, self.errors)

    def log_prior(self, model: Model) -> xr.Dataset:
        priors = model.priors
        variables = {"theta": (("sample", "parameter"), priors.log_density(self.theta))}
        return xr.Dataset(variables, {"parameter": priors.layout.names})

    def relabelled(self, layout: Layout, orders: np.ndarray) -> Self:
        """In each draw, state k is the former state ``orders[sample, k]``."""
        return replace(self, theta=np.take_along_axis(self.theta, permutations(layout, orders), axis=1))

    def carried_to(
        self, objective: Objective, picked: np.ndarray, animals: list[str], centre: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The picked draws and the ``centre``, for the steps of another objective. The draws are of ``animals``."""
        return self.theta[picked], centre


def permutations(layout: Layout, orders: np.ndarray) -> np.ndarray:
    """``[sample, entry]``."""
    distinct, which = np.unique(orders, axis=0, return_inverse=True)
    return np.array([layout.permutation(order) for order in distinct])[which]
