"""The biased correlated random walk, whose density is known exactly: no controls enter it."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.controls import Scheme
from bayes_ssf.data.choices.placing import placed_like
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.kernels.likelihood import emit_walk, pull_scores
from bayes_ssf.kernels.walk import walk_terms
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.emission import NO_WEIGHTS, Emission, Terms
from bayes_ssf.record import Record


class ExactWalk(Emission):
    """``data`` is the array of ``kernels.walk``. The choices are a lattice, on which only the checks integrate."""

    name = "exact walk"
    kernels = (emit_walk, pull_scores)
    highest_loglik = np.inf
    takes_any_term = False

    @classmethod
    def build(
        cls, encoder: Encoder, choices: Choices, zone: str, record: Record, check: ColumnCheck | None = None
    ) -> Self:
        if check is not None:
            ChoiceSets.build(encoder, choices, zone, record, check)
        lookup = choices.lookup(observed=True)
        angles = [name for column in encoder.columns[2:] for name in column.term.variables]
        length, *turns = (np.asarray(lookup(name))[:, 0].astype(float) for name in ("step", *angles))
        data = np.column_stack([length, *(wave(turn) for turn in turns for wave in (np.cos, np.sin))])
        evidence = np.isfinite(choices.offset[:, 0]) & np.isfinite(data).all(axis=1)
        data[~evidence] = 0
        return cls(encoder, choices, zone, data, evidence, hashlib.sha256(data[:, :3].tobytes()).hexdigest())

    def terms(
        self,
        beta: np.ndarray,
        group: np.ndarray,
        order: int = 0,
        weights: np.ndarray = NO_WEIGHTS,
        *,
        precise: bool = False,
    ) -> Terms:
        return walk_terms(self.data, np.array(beta, float, order="C"), group, weights, order)

    def for_simulated(self, steps: Steps, scheme: Scheme) -> Self:
        record = Record(silent=True)
        choices = placed_like(self.choices, steps, scheme, record)
        return self.build(self.encoder, choices, self.timezone, record)

    def subset(self, rows: np.ndarray, choices: Choices) -> Self:
        return replace(self, choices=choices, data=self.data[rows], evidence=self.evidence[rows], fingerprint="")

    def terms_with_controls(self, scheme: Scheme, beta: np.ndarray, group: np.ndarray) -> Terms:
        return self.terms(beta, group, 1)

    @cached_property
    def _on_lattice(self) -> ChoiceSets:
        return ChoiceSets.build(self.encoder, self.choices, self.timezone, Record(silent=True))

    def choice_probabilities(self, beta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        return self._on_lattice.choice_probabilities(beta)

    @property
    def controls(self) -> tuple[str, int]:
        return "none", 0

    def __str__(self) -> str:
        return "exact random walk"
