"""What else a step tells of its state, besides where it went. Each part adds to the step's log probability.

A part is linear in a few statistics of the step, as any exponential family is. So a new one is a subclass of
``EmissionPart`` and needs no kernel: its block of parameters is placed, searched, sampled, summarised and simulated
from that.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.kernels.parts import add_parts, sum_statistics

_STEP = 1e-4  # of the differences. Parameters are on scales where 1 is a large change.
NUMPY = SimpleNamespace(exp=np.exp, log=np.log, gammaln=gammaln, softplus=lambda x: np.logaddexp(0, x))


class EmissionPart(ABC):
    """log f(step | state) = statistics[step] @ natural(parameters[state]) + constant[step, state]."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The column of the track that it reads, which is also the ``term`` of its rows in the summary."""

    @property
    @abstractmethod
    def priors(self) -> dict[str, tuple[float, float]]:
        """Each state's parameters, which are unbounded: their names, and the means and sds of their normal priors."""

    @property
    def form(self) -> str:
        """Parts of one form share a compiled graph, so ``natural`` may depend on nothing else."""
        return type(self).__qualname__

    @property
    def exchangeable(self) -> bool:
        """Whether it treats all states alike."""
        return True

    @abstractmethod
    def measure(self, steps: Steps, n_states: int) -> tuple[np.ndarray, np.ndarray]:
        """``statistics[step, statistic]`` and ``constant[step, state]``. Both are 0 where a step tells nothing."""

    @abstractmethod
    def natural(self, parameters: Sequence[Any], maths: Any) -> list[Any]:
        """An array for each statistic, from one for each parameter. ``maths`` is ``NUMPY``, or PyTensor's like."""

    @abstractmethod
    def rows(self, parameters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """For the summary, by the name of the ``parameter``."""

    @abstractmethod
    def draw(self, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Its column of a simulated track, from ``parameters[step, parameter]``. None if it models no such column."""


def natural_of(part: EmissionPart, parameters: np.ndarray) -> np.ndarray:
    """``[..., statistic]`` from ``[..., parameter]``."""
    with np.errstate(all="ignore"):
        found = part.natural(list(np.moveaxis(parameters, -1, 0)), NUMPY)
    return np.stack(found, axis=-1) if found else np.empty((*parameters.shape[:-1], 0))


@dataclass(frozen=True, eq=False)
class MeasuredParts:
    """A model's parts on its steps. For each: its ``index[state, parameter]`` into theta, and its ``columns``.

    ``constant`` is ``[step, regime]``, and ``state_of[regime]`` says whose parameters each regime follows.
    """

    parts: tuple[EmissionPart, ...]
    index: tuple[np.ndarray, ...]
    columns: tuple[slice, ...]
    statistics: np.ndarray
    constant: np.ndarray
    state_of: np.ndarray

    @classmethod
    def of(
        cls,
        parts: tuple[EmissionPart, ...],
        index: tuple[np.ndarray, ...],
        steps: Steps,
        evidence: np.ndarray,
        state_of: np.ndarray,
    ) -> "MeasuredParts":
        statistics, constants = zip(*(part.measure(steps, len(index[0])) for part in parts), strict=True)
        edges = np.cumsum([0, *(each.shape[1] for each in statistics)]).tolist()
        columns = tuple(slice(start, stop) for start, stop in pairwise(edges))
        return cls(
            parts, index, columns, np.hstack(statistics), np.sum(constants, axis=0)[:, state_of], state_of
        ).only_at(evidence)

    def only_at(self, counts: np.ndarray) -> "MeasuredParts":
        """The other steps tell nothing."""
        statistics, constant = (np.where(counts[:, None], each, 0.0) for each in (self.statistics, self.constant))
        return replace(self, statistics=np.ascontiguousarray(statistics), constant=np.ascontiguousarray(constant))

    def unlabelled_at(self, is_hidden: np.ndarray) -> "MeasuredParts":
        """Every state is possible at those steps."""
        possible = self.constant.max(axis=1, keepdims=True)
        return replace(self, constant=np.where(is_hidden[:, None], possible, self.constant))

    def natural(self, thetas: np.ndarray) -> np.ndarray:
        """``[group, regime, statistic]``."""
        found = [natural_of(part, thetas[:, index]) for part, index in zip(self.parts, self.index, strict=True)]
        return np.ascontiguousarray(np.concatenate(found, axis=-1)[:, self.state_of])

    def added_to(self, logp: np.ndarray, thetas: np.ndarray, group: np.ndarray) -> np.ndarray:
        return add_parts(np.ascontiguousarray(logp), self.natural(thetas), self.statistics, self.constant, group)

    def sums(self, weights: np.ndarray, thetas: np.ndarray, group: np.ndarray) -> np.ndarray:
        """``[group, regime, statistic]``, with ``weights[regime, step]``."""
        return sum_statistics(np.ascontiguousarray(weights), self.natural(thetas), self.statistics, group)

    def derivatives(self, thetas: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of ``sums . natural``: the gradient ``[group, entry]``, and minus the Hessian over all groups."""
        sums = np.eye(self.state_of.max() + 1)[self.state_of].T @ sums
        gradient, information = np.zeros(thetas.shape), np.zeros((thetas.shape[1],) * 2)
        for part, index, columns in zip(self.parts, self.index, self.columns, strict=True):
            if not index.size:
                continue
            shifts = _STEP * np.eye(index.shape[1])
            corners = np.array([a * shifts[:, None] + b * shifts for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))])
            at = natural_of(part, thetas[:, index] + corners[..., None, None, :])
            both, first, second, neither = (at * sums[..., columns]).sum(axis=-1)  # each [p, q, group, state]
            gradient[:, index] = np.einsum("ppgk->gkp", both - neither) / (4 * _STEP)
            bend = (first + second - both - neither).sum(axis=2) / (4 * _STEP**2)
            information[index[:, :, None], index[:, None, :]] = bend.transpose(2, 0, 1)
        return gradient, information
