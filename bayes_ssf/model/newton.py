"""Newton's method with step halving, for the small concave problems inside a fit."""

from collections.abc import Callable

import numpy as np


def newton[Found](
    evaluate: Callable[[np.ndarray], tuple[float, Found]],
    next_step: Callable[[np.ndarray, Found], tuple[np.ndarray, float]],
    point: np.ndarray,
    *,
    max_steps: int,
    max_halvings: int,
    enough: float = 0.0,
    negligible: float = 0.0,
    at_start: tuple[float, Found] | None = None,
) -> tuple[np.ndarray, Found]:
    """Maximise a function, and return the last point with whatever else ``evaluate`` found there.

    ``next_step`` makes a step from that, and gives the gain that it promises. A step that loses is halved. The search
    ends after a step that promised less than ``enough``, and tries none that promises only a ``negligible`` gain.
    """
    value, found = at_start or evaluate(point)
    for _ in range(max_steps):
        step, promise = next_step(point, found)
        for halving in range(max_halvings):
            if promise / 2**halving <= negligible:
                return point, found
            if (tried := evaluate(trial := point + step / 2**halving))[0] >= value:
                point, (value, found) = trial, tried
                break
        else:
            break
        if promise < enough:
            break
    return point, found
