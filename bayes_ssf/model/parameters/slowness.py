"""What keeps the slow chain slow. Left free, phases become one more behaviour, such as the fastest hours."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

SHORTEST_DAYS = 5.0
_DAYS_A_UNIT = 4.0  # of the penalty's precision


@dataclass(frozen=True, eq=False)
class Slowness:
    """A soft bound on the log rates a day at some ``entries`` of theta: a quadratic penalty above ``highest``.

    It holds in every method of fitting. Its ``precision`` grows with the days of tracking, as the likelihood's pull
    does, so the bound is as firm for a herd as for one animal, and is a sum over the animals.
    """

    entries: np.ndarray
    highest: float
    precision: float

    @classmethod
    def of(cls, entries: np.ndarray, n_phases: int, days: float) -> "Slowness":
        return cls(entries, -math.log(SHORTEST_DAYS * (n_phases - 1)), days / _DAYS_A_UNIT)

    def log_density(self, rates: Any, highest: Any, precision: Any) -> Any:
        """In NumPy or PyTensor."""
        return -0.5 * precision * ((rates > highest) * (rates - highest) ** 2).sum()

    def terms(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and minus its diagonal Hessian."""
        gradient, curvature = np.zeros((2, len(theta)))
        curvature[self.entries] = self.precision * (theta[self.entries] > self.highest)
        gradient[self.entries] = curvature[self.entries] * (self.highest - theta[self.entries])
        return float(self.log_density(theta[self.entries], self.highest, self.precision)), gradient, curvature
