"""The prior of a vector of parameters. Fitting, sampling and the checks ask it, and never read its hyperparameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln

NORMAL_NU = 1e8

type AsData = Callable[[str, np.ndarray], Any]  # makes a named array an input of the PyMC graph


@dataclass(frozen=True, eq=False)
class PriorBlock(ABC):
    """``centre`` and ``scale`` say roughly where each entry lies. They also set starting points and step sizes."""

    centre: np.ndarray
    scale: np.ndarray

    @abstractmethod
    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Of each entry of ``values[..., entry]``."""

    @abstractmethod
    def derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log density, and minus the diagonal of its Hessian."""

    @abstractmethod
    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """``[draw, entry]``."""

    @abstractmethod
    def distribution(self, as_data: AsData) -> tuple[str, dict[str, Any]]:
        """The name of its distribution in PyMC, and the arguments."""


class Normals(PriorBlock):
    """Independent normal distributions."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        z = (values - self.centre) / self.scale
        return np.asarray(-0.5 * z**2 - np.log(self.scale * math.sqrt(2 * math.pi)))

    def derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        precision = self.scale**-2.0
        return (self.centre - values) * precision, precision

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.centre, self.scale, (n_draws, len(self.scale)))

    def distribution(self, as_data: AsData) -> tuple[str, dict[str, Any]]:
        return "Normal", {"mu": as_data("mu", self.centre), "sigma": as_data("sigma", self.scale)}


@dataclass(frozen=True, eq=False)
class Students(PriorBlock):
    """Independent Student's t distributions. An entry with ``NORMAL_NU`` degrees of freedom is as good as normal."""

    nu: np.ndarray

    def log_density(self, values: np.ndarray) -> np.ndarray:
        nu, z = self.nu, (values - self.centre) / self.scale
        return np.asarray(-(nu + 1) / 2 * np.log1p(z**2 / nu) - betaln(nu / 2, 0.5) - np.log(self.scale * nu**0.5))

    def derivatives(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curvature is that of the normal which touches it from below. Unlike its own, that is never negative."""
        precision = (self.nu + 1) / (self.nu * self.scale**2 + (values - self.centre) ** 2)
        return (self.centre - values) * precision, precision

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self.centre + self.scale * rng.standard_t(self.nu, (n_draws, len(self.scale))))

    def distribution(self, as_data: AsData) -> tuple[str, dict[str, Any]]:
        arguments = {"nu": self.nu, "mu": self.centre, "sigma": self.scale}
        return "StudentT", {name: as_data(name, values) for name, values in arguments.items()}


class HalfNormals(Normals):
    """For standard deviations. The ``centre`` is zero."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return super().log_density(values) + math.log(2)

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        return np.abs(super().draw(n_draws, rng))

    def distribution(self, as_data: AsData) -> tuple[str, dict[str, Any]]:
        return "HalfNormal", {"sigma": as_data("spread", self.scale)}
