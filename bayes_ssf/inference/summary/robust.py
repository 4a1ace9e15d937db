"""Intervals that allow for a model that is not exact. docs/model.md gives the method.

A block's influence on a quantity is its score times the covariance of the parameters with that quantity. For an
estimate that is the sandwich, and for a posterior the infinitesimal jackknife.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from bayes_ssf.model.blocks import Blocks

COLUMNS = ["robust_sd", "robust_lower", "robust_upper"]
PLAIN, POSITIVE, PROBABILITY = "plain", "positive", "probability"
_FEWEST_DEGREES = 3


@dataclass(frozen=True, eq=False)
class Linearised:
    """How some quantities move with the parameters, round the main mode.

    ``covariance[group, entry, row]`` is with each group's parameters. ``variance`` is that within the mode, and
    ``total_variance`` that over all modes. The data set no bound on a row that is ``undetermined``.
    """

    centre: np.ndarray
    variance: np.ndarray
    total_variance: np.ndarray
    covariance: np.ndarray
    undetermined: np.ndarray


@dataclass(frozen=True, eq=False)
class Influence:
    """Each block's ``shift[block, row]`` of each quantity, and its ``share[block, row]`` of the evidence about it."""

    shift: np.ndarray
    share: np.ndarray

    @property
    def centred(self) -> np.ndarray:
        """Priors keep the shifts from summing to zero."""
        return np.asarray(self.shift - self.share * self.shift.sum(axis=0))

    @property
    def variance(self) -> np.ndarray:
        """Before any small-sample factor."""
        return np.asarray((self.centred**2).sum(axis=0))

    @property
    def unbiased_variance(self) -> np.ndarray:
        """A block pulls the fit towards itself by its share, and so hides that much of how it differs."""
        return np.asarray((self.centred**2 / np.maximum(1 - self.share, 0.25)).sum(axis=0))


def influence(scores: np.ndarray, group: np.ndarray, blocks: Blocks, covariance: np.ndarray) -> Influence:
    """From ``scores[step, entry]``, each in the parameters of the step's ``group``."""
    shift, evidence = np.zeros((2, len(blocks), covariance.shape[-1]))
    cell = blocks.number * len(covariance) + group
    order = np.argsort(cell, kind="stable")
    for steps in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
        block = blocks.number[steps[0]]
        of_group = covariance[group[steps[0]]]
        shift[block] += scores[steps].sum(axis=0) @ of_group
        evidence[block] += (of_group * (scores[steps].T @ scores[steps] @ of_group)).sum(axis=0)
    evidence = np.maximum(evidence, 1e-300)
    return Influence(shift, evidence / evidence.sum(axis=0))


class Scales:
    """Bounded quantities get their intervals on the log or the logit scale."""

    def __init__(self, kinds: Any, values: np.ndarray) -> None:
        kinds = np.broadcast_to(kinds, values.shape[1])
        positive = ~(values <= 0).any(axis=0)
        self.logs = (kinds == POSITIVE) & positive
        self.logits = kinds == PROBABILITY

    def unbounded(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logits = logit(np.clip(values, 1e-15, 1 - 1e-15))
            return np.where(self.logs, np.log(values), np.where(self.logits, logits, values))

    def back(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self.logs, np.exp(values), np.where(self.logits, expit(values), values))


@dataclass(frozen=True, eq=False)
class Robust:
    """For each quantity, the ``ratio`` of its robust sd to the model's, and the interval that the blocks give.

    ``z`` is the quantity, on its unbounded scale, in robust standard errors; ``degrees`` are those of its t.
    """

    ratio: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    z: np.ndarray
    degrees: np.ndarray
    undetermined: np.ndarray

    def widen(self, lower: Any, upper: Any) -> dict[str, np.ndarray]:
        """The robust interval is never narrower than the model's own."""
        return {"robust_lower": np.fmin(lower, self.lower), "robust_upper": np.fmax(upper, self.upper)}


def robust_from(
    linear: Linearised, moved: Influence, blocks: Blocks, scales: Scales, rivals: list[tuple[float, np.ndarray]]
) -> Robust:
    """``rivals`` are other solutions: the chance that each would win on other data, and its unbounded values."""
    variance = blocks.small_sample_factor * moved.variance
    # A quantity whose evidence lies in a few blocks has few degrees of freedom, however many blocks there are.
    degrees = np.maximum(1 / (moved.share**2).sum(axis=0) - 1, min(_FEWEST_DEGREES, blocks.effective_number - 1))
    reach = stdtrit(degrees, 0.975) * np.sqrt(np.maximum(variance, moved.unbiased_variance))
    lower = linear.centre - reach
    upper = linear.centre + reach
    within = np.maximum(variance, linear.variance)
    between = np.zeros(len(within))
    for chance, values in rivals:
        reach = -ndtri(0.025 / chance) * np.sqrt(within)
        lower = np.fmin(lower, values - reach)
        upper = np.fmax(upper, values + reach)
        between += chance / len(rivals) * np.nan_to_num(values - linear.centre) ** 2
    total = np.maximum(within + np.maximum(between, linear.total_variance - linear.variance), linear.total_variance)
    with np.errstate(all="ignore"):
        ratio = np.where(linear.total_variance > 0, np.sqrt(total / linear.total_variance), 1)
        z = linear.centre / np.sqrt(total)
    return Robust(ratio, scales.back(lower), scales.back(upper), z, degrees, linear.undetermined)
