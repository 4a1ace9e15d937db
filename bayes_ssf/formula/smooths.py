"""The bases of ``s()``. Each is arranged so that its roughness is the sum of the squares of its penalised coefficients.

A basis is learned as plain JSON: its ``kind``, the ``span`` to draw it over, and how many leading columns are ``free``
of the penalty.
"""

from typing import Any

import numpy as np

from bayes_ssf.formula.splines import natural_spline

THIN_PLATE, CYCLIC, CLASSES = "tp", "cc", "re"
PERIODS = {"hour": 24.0, "day_of_year": 365.25}
USUAL_SIZE, FEWEST_VALUES = 10, 4
_MOST_KNOTS, _PLACES_IN_A_CYCLE = 80, 96


def key_of(factor: str) -> str:
    """Where its basis is among what is learned."""
    return f"smooth {factor}"


def n_distinct(x: np.ndarray, period: float | None) -> int:
    """Fixes come a little late or early, so times of a cycle are rounded."""
    return len(np.unique(x if period is None else np.round(x / period * _PLACES_IN_A_CYCLE) % _PLACES_IN_A_CYCLE))


def learn_thin_plate(x: np.ndarray, size: int) -> dict[str, Any]:
    """Wood's (2003) thin plate regression spline, as in mgcv. In one dimension it is a natural cubic spline.

    The first column is the straight line. The others are uncorrelated with it and with each other, over ``x``.
    """
    distinct = np.unique(x)
    knots = np.unique(np.quantile(distinct, np.linspace(0, 1, min(len(distinct), max(_MOST_KNOTS, size)))))
    scaled = (knots - x.mean()) / x.std()
    values, vectors = np.linalg.eigh(np.abs(scaled[:, None] - scaled) ** 3)
    largest = np.argsort(-np.abs(values))[:size]
    values, vectors, line = values[largest], vectors[:, largest], np.column_stack([np.ones(len(knots)), scaled])
    bending = np.linalg.qr(vectors.T @ line, mode="complete")[0][:, 2:]
    roughness, ways = np.linalg.eigh(bending.T * values @ bending)
    heights = vectors * values @ bending @ ways / np.sqrt(np.abs(roughness))
    at_data = natural_spline(x, knots.tolist(), np.hstack([line, heights]))
    fitted = np.linalg.lstsq(at_data[:, :2], at_data[:, 2:])[0]
    _, spreads, rotation = np.linalg.svd(at_data[:, 2:] - at_data[:, :2] @ fitted, full_matrices=False)
    heights = (heights - line @ fitted) @ rotation.T / np.sqrt((spreads**2).sum() / len(x))
    columns = np.column_stack([scaled, heights * np.sign(heights[-1])])
    span = np.quantile(x, [0.01, 0.99]).tolist()
    return {"kind": THIN_PLATE, "free": 1, "span": span, "knots": knots.tolist(), "heights": columns.tolist()}


def learn_cyclic(x: np.ndarray, size: int, period: float) -> dict[str, Any]:
    """Harmonics, each scaled by its roughness. They are the basis of the periodic cubic smoothing spline."""
    n_harmonics = max(min(size - 2, n_distinct(x, period) - 1) // 2, 1)
    is_whole = np.ptp(x) > 0.7 * period
    span = [0.0, period] if is_whole else [float(x.min()), float(x.max())]
    return {"kind": CYCLIC, "free": 0, "span": span, "period": period, "harmonics": n_harmonics}


def basis_at(x: np.ndarray, learned: dict[str, Any]) -> np.ndarray:
    """``[..., column]``. With ``by``, the first column is a constant, and all are still to be multiplied by it."""
    if learned["kind"] == THIN_PLATE:
        columns = natural_spline(x, learned["knots"], np.array(learned["heights"]))
    else:
        order = np.arange(1, learned["harmonics"] + 1)
        angles = 2 * np.pi * x[..., None] * order / learned["period"]
        columns = np.stack([np.cos(angles), np.sin(angles)], axis=-1) / order[:, None] ** 2
        columns = columns.reshape(*x.shape, -1)
    return np.concatenate([np.ones((*x.shape, 1)), columns], axis=-1) if learned.get("by") else columns
