"""Default priors that do not depend on where a variable has its zero.

In ``forest + forest:temperature`` the coefficient of ``forest`` is the effect at a temperature of 0, which is a mild
day in Celsius and absurd in Kelvin. So each interaction is regressed on the simpler columns that it contains. Its own
prior is scaled by what is left, and theirs apply to their effects on average. Coefficients are still reported as typed.
"""

import re
from dataclasses import dataclass

import numpy as np

from bayes_ssf.formula.encoding import Column, Encoder
from bayes_ssf.formula.terms import squeeze

type Slope = tuple[int, int, float]  # of one column on a simpler one

_LEAST_FOR_CLASSES = 0.4  # the sd of a class that holds a fifth of the time


@dataclass(frozen=True, eq=False)
class Centring:
    """``sd[column]`` is the spread that is left once the ``slopes`` on simpler columns are taken out."""

    slopes: list[Slope]
    sd: np.ndarray


def _power(column: Column) -> tuple[str, float]:
    """``("x", 2)`` for ``I(x^2)``."""
    match = re.fullmatch(r"I\(([\w.]+)\^(\d)\)", squeeze(column.name))
    return (match[1], int(match[2])) if match else (squeeze(column.name), 1)


def contains(column: Column, simpler: Column) -> bool:
    """Whether moving a variable's zero could add a multiple of ``simpler`` to ``column``."""
    if column.is_penalised or simpler.is_penalised:
        return False
    if simpler.term.key < column.term.key:
        return True
    if len(column.term.factors) == 1 and simpler.term.variables < column.term.variables:
        return True
    (name, power) = _power(column)
    (simpler_name, simpler_power) = _power(simpler)
    return name == simpler_name != "step" and simpler_power < power


def centre_interactions(columns: list[Column], covariance: np.ndarray) -> Centring:
    """``covariance[column, column]`` is over the steps, or within choice sets."""
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.maximum(np.outer(sd, sd), 1e-300)
    slopes = []
    left = sd.copy()
    for p, column in enumerate(columns):
        inner = [q for q, simpler in enumerate(columns) if contains(column, simpler)]
        if inner:
            fitted = np.linalg.lstsq(correlation[np.ix_(inner, inner)], correlation[inner, p])[0]
            left[p] *= np.sqrt(max(1 - fitted @ correlation[inner, p], 1e-12))
            slopes += [(p, q, float(slope * sd[p] / sd[q])) for q, slope in zip(inner, fitted, strict=True)]
    return Centring(slopes, left)


def with_smooths_scaled(scales: np.ndarray, encoder: Encoder, covariance: np.ndarray) -> np.ndarray:
    """A smooth's penalised columns share one scale: the sd of their sum, if each had a coefficient of sd 1."""
    scales = scales.copy()
    for columns in encoder.smooths.values():
        penalised = [p for p in columns if encoder.is_penalised[p]]
        scales[penalised] = np.sqrt(np.diag(covariance)[penalised].sum())
    return scales


def prior_scales(columns: list[Column], centring: Centring, is_indicator: np.ndarray) -> np.ndarray:
    """What counts as one unit of each column: its sd, or 1 for a class or a variable that is 0 or 1.

    For a class times another variable, that is the other variable's sd. If that is a class too, as a season is, the
    unit has a floor, or a class that is seldom within reach in one season would have no prior to speak of.
    """
    scales = np.where(is_indicator, 1.0, centring.sd)
    parts = [set(zip(column.term.factors, column.picks, strict=True)) for column in columns]
    for p in {p for p, _, _ in centring.slopes}:
        indicators = [q for q in np.flatnonzero(is_indicator) if len(parts[q]) == 1 and parts[q] < parts[p]]
        scales[p] = max(centring.sd[p] / np.prod(centring.sd[indicators]), _LEAST_FOR_CLASSES * is_indicator[p])
    return scales
