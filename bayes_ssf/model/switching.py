"""The hidden chain: where segments start, and which transition matrix governs each step."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices import Choices
from bayes_ssf.data.landscape import MOVEMENT
from bayes_ssf.data.record import Record
from bayes_ssf.errors import InputError
from bayes_ssf.model.centring import Slope, centre_interactions
from bayes_ssf.model.covariates import start_lookup, start_names
from bayes_ssf.model.encoding import Encoder, learn_encoder, require_variables
from bayes_ssf.model.formula import parse_formula
from bayes_ssf.model.survey import require_independent

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Switching:
    """The transition formula as learned: its encoder, and the mean and sd of each of its columns.

    For an interaction, see ``centring``.
    """

    encoder: Encoder
    mean: list[float]
    sd: list[float]
    slopes: list[Slope] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *self.encoder.names]

    def covariates(self, x: np.ndarray, known: np.ndarray) -> np.ndarray:
        """``[step, 1 + column]``: a one, then each column less its mean; at the mean where not ``known``."""
        centred = (x[..., 0].T - np.array(self.mean)) * known
        return np.column_stack([np.ones(len(known)), centred])


@dataclass(frozen=True, eq=False)
class Chain:
    """``first``, ``row`` and ``group`` are the kernels' arrays. Steps with the same covariates and group share
    a row of ``covariates[row, term]`` and ``row_group[row]``. A group is an animal if any effect varies by
    animal; otherwise there is one."""

    first: np.ndarray
    row: np.ndarray
    group: np.ndarray
    covariates: np.ndarray
    row_group: np.ndarray
    n_groups: int

    def logits(self, switch: Any) -> Any:
        return row_logits(switch, self.covariates, self.row_group)


def row_logits(switch: Any, covariates: Any, row_group: Any) -> Any:
    """``[row, from, to]`` from coefficients ``[group, from, to, term]``, in NumPy or PyTensor."""
    return (switch[row_group] * covariates[:, None, None, :]).sum(axis=-1)


def learn_switching(text: str, choices: Choices, zone: str, record: Record) -> Switching:
    formula = parse_formula(text)
    if own := sorted(formula.variables & set(MOVEMENT)):
        raise InputError(f"{own[0]} describes the step itself, so it cannot explain the switch that precedes it.")
    require_variables(formula, start_names(choices))
    if formula.cluster or any(term.shared or term.states for term in formula.terms):
        raise InputError("shared(), stateN() and cluster() belong in the main formula, not the transition formula.")
    if any(term.factors for term in formula.random):
        raise InputError("In the transition formula only the intercepts can vary by animal: (1 | animal).")
    lookup, everywhere = start_lookup(choices, zone), np.ones((len(choices), 1), bool)
    encoder = learn_encoder(text, lookup, [(lookup, everywhere)], record)
    x, known = encoder.encode(lookup, everywhere)
    values = x[:, known[:, 0], 0]
    for name, column in zip(encoder.names, values, strict=True):
        if not len(column) or np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(f"{name} is the same at every step, so it cannot explain switching.")
    centred = values - values.mean(axis=1, keepdims=True)
    require_independent(centred @ centred.T, encoder.names)
    centring = centre_interactions(encoder.columns, centred @ centred.T / values.shape[1])
    return Switching(encoder, values.mean(axis=1).tolist(), centring.sd.tolist(), centring.slopes)


def build_chain(switching: Switching, choices: Choices, zone: str, by_animal: bool, record: Record) -> Chain:
    table = choices.steps.table
    x, known = switching.encoder.encode(start_lookup(choices, zone), np.ones((len(table), 1), bool))
    record.drop(
        "steps_missing_transition_value",
        (~known).sum(),
        "Steps that lack a value the transition formula needs, and so switch as at its average: #.",
        warn=True,
    )
    group = pd.factorize(table["animal"])[0] if by_animal else np.zeros(len(table))
    keys = pd.DataFrame(np.column_stack([group, switching.covariates(x, known)]))
    distinct = keys.drop_duplicates().to_numpy()
    return Chain(
        first=(table["segment"].diff() != 0).to_numpy(copy=True),
        row=keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy(np.int32, copy=True),
        group=group.astype(np.int32),
        covariates=np.ascontiguousarray(distinct[:, 1:]),
        row_group=distinct[:, 0].astype(np.int32),
        n_groups=int(group.max()) + 1,
    )
