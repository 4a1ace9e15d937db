"""What every emission answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.record import Record

type Terms = tuple[np.ndarray, np.ndarray, np.ndarray]

NO_WEIGHTS = np.empty((0, 0))


class Compiled(Protocol):
    """What the PyMC graph needs in order to score steps. An emission has it, and so has an approximation of one."""

    name: ClassVar[str]
    kernels: ClassVar[tuple[Any, Any]]

    @property
    def arrays(self) -> tuple[np.ndarray, ...]: ...


@dataclass(frozen=True, eq=False)
class Emission(ABC):
    """``data`` is the array that the kernels read.

    ``evidence[step]`` is false where a step only holds its place in the chain. The likelihoods of two emissions
    can be compared if their fingerprints are equal.
    """

    encoder: Encoder
    choices: Choices
    timezone: str
    data: np.ndarray
    evidence: np.ndarray
    fingerprint: str

    name: ClassVar[str]  # as it is saved
    kernels: ClassVar[tuple[Any, Any]]  # what the PyTensor Op calls; see kernels.likelihood
    highest_loglik: ClassVar[float]
    takes_any_term: ClassVar[bool]

    @classmethod
    @abstractmethod
    def build(
        cls, encoder: Encoder, choices: Choices, zone: str, record: Record, check: ColumnCheck | None = None
    ) -> Self:
        """Also shows the ``check`` every column."""

    @abstractmethod
    def terms(
        self,
        beta: np.ndarray,
        group: np.ndarray,
        order: int = 0,
        weights: np.ndarray = NO_WEIGHTS,
        *,
        precise: bool = False,
    ) -> Terms:
        """Each step's log probability in each state, with derivatives up to ``order``: see ``choice_terms``.

        ``precise`` asks for float64 arithmetic.
        """

    @abstractmethod
    def for_simulated(self, steps: Steps, scheme: Scheme) -> "Emission":
        """For other steps on the same landscape. A class that the formula has never met is not available to them."""

    @abstractmethod
    def subset(self, rows: np.ndarray, choices: Choices) -> Self:
        """For some of its own steps, whose ``choices`` these are."""

    @abstractmethod
    def terms_with_controls(self, scheme: Scheme, beta: np.ndarray, group: np.ndarray) -> Terms:
        """The terms to first order, had the controls been placed by another scheme."""

    @abstractmethod
    def choice_probabilities(self, beta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Chunks of steps, each with its ``chances[step, choice]`` under ``beta[step, term]``."""

    @property
    @abstractmethod
    def controls(self) -> tuple[str, int]:
        """The scheme and the number of the controls that enter the likelihood."""

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The ``data`` of its kernels."""
        return (self.data,)

    @property
    def worth_expanding(self) -> bool:
        """Whether ``expansion`` can make a quicker stand-in from its data."""
        return False

    @property
    def could_use_more_controls(self) -> bool:
        return False

    @abstractmethod
    def __str__(self) -> str:
        """A few words, for printing a model."""
