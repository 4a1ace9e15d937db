"""Bases for smooth terms. ``learn_*`` fixes a basis from data as plain numbers; the others apply it."""

import numpy as np
from scipy.interpolate import BSpline, CubicSpline


def learn_knots(x: np.ndarray, n_inner: int, inner: list[float] | None, ends: list[float] | None) -> list[float]:
    """Unless they are given, the ends are the range of ``x``, and the inner knots its quantiles between them."""
    low, high = ends or (x.min(), x.max())
    if inner is None:
        between = x[(x >= low) & (x <= high)]
        inner = list(np.quantile(between if len(between) else x, np.linspace(0, 1, n_inner + 2)[1:-1]))
    return [float(knot) for knot in (low, *inner, high)]


def b_spline(x: np.ndarray, knots: list[float], degree: int) -> np.ndarray:
    """R's ``bs``, but level outside the knots, where a cubic would run wild."""
    padded = np.pad(knots, degree, mode="edge")
    basis = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    return np.asarray(basis(np.clip(x, knots[0], knots[-1]))[..., 1:])


def heights_in_r(knots: list[float]) -> np.ndarray:
    """``[knot, column]`` of R's ``ns``: the combinations of B-splines that are straight at both ends."""
    basis = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    straight = np.linalg.qr(basis([knots[0], knots[-1]], 2).T, mode="complete")[0][:, 2:]
    return np.asarray(basis(knots) @ straight)


def natural_spline(x: np.ndarray, knots: list[float], heights: np.ndarray) -> np.ndarray:
    """The natural cubic splines through ``heights[knot, column]``."""
    basis = CubicSpline(knots, heights, bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    values, is_beyond = basis(inside), inside != x
    values[is_beyond] += basis(inside[is_beyond], 1) * (x - inside)[is_beyond][..., None]
    return np.asarray(values)


def learn_polynomials(x: np.ndarray, degree: int) -> list[list[float]]:
    """R's ``poly``: the first row is the centre and scale, and the others coefficients of the powers."""
    centre = x.mean()
    scale = x.std()
    triangle = np.linalg.qr(np.vander((x - centre) / scale, degree + 1, increasing=True), mode="r")
    return [[centre, scale], *(np.linalg.inv(triangle) * np.sign(np.diag(triangle))).T[1:].tolist()]


def polynomials(x: np.ndarray, learned: list[list[float]]) -> np.ndarray:
    (centre, scale), *rows = learned
    return np.stack([np.polynomial.polynomial.polyval((x - centre) / scale, row) for row in rows], axis=-1)
