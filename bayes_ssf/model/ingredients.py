"""From a specification and choice sets to what a model is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.errors import InputError
from bayes_ssf.formula.terms import parse_formula
from bayes_ssf.model.chains import build_chain
from bayes_ssf.model.chains.chain import Chain
from bayes_ssf.model.design.column_check import ColumnCheck
from bayes_ssf.model.design.misuse import doubt_uses
from bayes_ssf.model.design.phases import with_phases
from bayes_ssf.model.emissions import EMISSIONS
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
from bayes_ssf.model.emissions.emission import Emission
from bayes_ssf.model.emissions.exact_walk import ExactWalk
from bayes_ssf.model.parameters.layout import Layout
from bayes_ssf.model.parameters.prior_text import parse_priors
from bayes_ssf.model.parameters.priors import Priors, PriorSettings
from bayes_ssf.model.structure import Structure, learn_structure, resolve_priors, spelled_out, with_covariates
from bayes_ssf.record import Record
from bayes_ssf.settings.model import Specification


@dataclass(frozen=True, eq=False)
class Ingredients:
    """A model's contents, whether it was just learned or was loaded.

    An emission or a chain that is left out is built when it is first needed.
    """

    structure: Structure
    priors: Priors
    choices: Choices
    record: Record
    emission: Emission | None = None
    chain: Chain | None = None


def specify(
    formula: str,
    n_states: int,
    transition_formula: str,
    timezone: str | None,
    blocks: Any,
    gaps: str | None,
    by: str | None,
    streams: Any,
    known: str | None,
    state_names: Any,
) -> Specification:
    """From the arguments of ``Model``, some of which may be given in several forms."""
    if not isinstance(streams, Mapping):
        streams = dict.fromkeys([streams] if isinstance(streams, str) else streams or [])
    families = {name: family or "" for name, family in streams.items()}
    names = tuple(map(str, state_names.split(",") if isinstance(state_names, str) else state_names or ()))
    n_states = int(n_states) if isinstance(n_states, np.integer) else n_states
    return Specification(formula, n_states, transition_formula, timezone, blocks, gaps, by, families, known, names)


def learn(specification: Specification, choices: Choices, priors: PriorSettings | None = None) -> Ingredients:
    """The ``priors`` are by default those of the specification."""
    if not isinstance(choices, Choices):
        raise InputError("A Model takes a formula, and then choice sets from make_choices or read_choices.")
    if not isinstance(specification.states, int) or specification.states < 1:
        raise InputError(f"`n_states=` must be a whole number from 1 upwards, not {specification.states!r}.")
    if not isinstance(specification.formula, str):
        raise InputError(f"A formula is text, not {specification.formula!r}.")
    record = choices.record.copy()
    typed = [parse_formula(text) for text in spelled_out(specification, choices.steps)]
    specification = with_phases(specification, typed, choices, record)
    choices = with_covariates(specification, choices, record)
    structure, emission = learn_structure(
        specification, ExactWalk if specification.exact_walk else ChoiceSets, choices, record
    )
    for formula in typed:
        doubt_uses(formula, choices, record)
    resolved = resolve_priors(structure, parse_priors(specification.prior) if priors is None else priors)
    chain = chain_for(structure, resolved.layout, choices, record)
    return Ingredients(structure, resolved, choices, record, emission, chain)


def chain_for(structure: Structure, layout: Layout, choices: Choices, record: Record) -> Chain:
    group = layout.groups(choices.steps.table["animal"])
    return build_chain(layout.process, structure.switching, choices, structure.timezone, group, structure.gaps, record)


def build_emission(
    structure: Structure, choices: Choices, record: Record, check: ColumnCheck | None = None
) -> Emission:
    return EMISSIONS[structure.emission].build(structure.encoder, choices, structure.timezone, record, check)
