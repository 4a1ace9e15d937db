"""Small numerical tools for smooth maximisation. Functions return a value and its gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayes_ssf.threads import thread_map

_MOST_FOR_BFGS = 200  # entries; each of its steps multiplies whole matrices
_MOST_RESTARTS = 5
_STILL_CLIMBING = 0.01  # a gain that a Newton step still promises

type ValueAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


def inverse_root(information: np.ndarray, floor: float = 1e-10) -> np.ndarray:
    """``L`` with ``L @ L.T`` the inverse of a symmetric matrix, whatever its units. Directions that are flat
    or curve the wrong way count as nearly flat."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return np.asarray(vectors / np.sqrt(np.maximum(np.abs(values), floor)) / scale[:, None])


def climb(
    function: ValueAndGradient, start: np.ndarray, root: Any, max_iter: int = 500, tolerance: float = 1e-4
) -> np.ndarray:
    """BFGS in the coordinates ``start + root @ z``, where the curvature should be near one. ``root`` may be sparse."""
    origin = function(start)[0]
    settings: dict[str, Any] = {"method": "BFGS", "options": {"gtol": tolerance, "maxiter": max_iter}}
    if len(start) > _MOST_FOR_BFGS:
        settings = {"method": "L-BFGS-B", "options": {"gtol": tolerance, "ftol": 1e-9, "maxiter": max_iter}}

    def negative(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(start + root @ z)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(z))
        return origin - value, -root.T @ gradient

    z, lowest = np.zeros(len(start)), 0.0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_RESTARTS):
            result = minimize(negative, z, jac=True, **settings)
            if result.fun <= lowest:
                z, lowest = result.x, result.fun
            if result.status != 2 or (slope := negative(z)[1]) @ slope / 2 < _STILL_CLIMBING:
                break
            # The line search gave up on a steep slope, as it does when its first trial is far outside the model.
            trials = (z - size * slope / np.linalg.norm(slope) for size in 0.25 ** np.arange(16))
            if (better := next((each for each in trials if negative(each)[0] < lowest), None)) is None:
                break
            z, lowest = better, negative(better)[0]
    return np.asarray(start + root @ z)


def gain_left(gradient: np.ndarray, root: Any) -> float:
    """What a Newton step promises, where ``root @ root.T`` is the inverse curvature. Infinite if it is not known."""
    return float(np.nan_to_num(np.square(root.T @ gradient).sum() / 2, nan=np.inf))


def curvature(function: ValueAndGradient, at: np.ndarray, steps: np.ndarray, threaded: bool = False) -> np.ndarray:
    """Minus the Hessian, by central differences of the analytic gradient."""

    def column(shift: np.ndarray) -> np.ndarray:
        return function(at - shift)[1] - function(at + shift)[1]

    columns = np.array(thread_map(column, np.diag(steps), worthwhile=threaded)) / (2 * steps[:, None])
    return np.asarray((columns + columns.T) / 2)


def probes_around(at: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points for central differences: ``at``, then a step up each entry, then a step down each. Also the steps."""
    steps = np.minimum(1e-3 * np.sqrt(np.diag(covariance)), 0.01 * np.abs(at) + 1e-6)
    return np.vstack([at, at + np.diag(steps), at - np.diag(steps)]), steps
