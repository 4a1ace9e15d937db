"""Terms that let every coefficient differ between the groups of a column."""

from typing import Any

import numpy as np

from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.variables import Classes, from_column
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Column, Encoder
from bayes_ssf.formula.terms import parse_formula
from bayes_ssf.model.design.long_steps import in_states_of, is_for_long_steps

_MOST_GROUPS = 12


def factor_of(by: str) -> str:
    return f"factor({by})" if by.isidentifier() else f"factor(`{by}`)"


def groups_in(steps: Steps, by: str) -> Classes:
    column = from_column(steps.extras[by])
    return column if isinstance(column, Classes) else Classes(np.asarray(column)[..., None])


def is_trait(steps: Steps, by: str) -> bool:
    """Whether each animal is in one group only."""
    return bool((steps.extras[by].groupby(steps.table["animal"]).nunique() <= 1).all())


def require_groups(steps: Steps, by: str) -> None:
    if by not in steps.extras or "`" in by:
        known = ", ".join(steps.extras.columns) or "none"
        raise InputError(
            f"`by=` must be a column of the track, of `animals=`, or season (see `seasons=`). It has: {known}."
        )
    groups = groups_in(steps, by)
    present = groups.present()
    if empty := [label for label in groups.levels if label not in present]:
        raise InputError(f"The group {empty[0]!r} of {by} has no steps.")
    if not 2 <= len(present) <= _MOST_GROUPS:
        raise InputError(f"`by=` needs from 2 to {_MOST_GROUPS} groups, and {by} has {len(present):,}.")
    if taken := sorted({f"{b} - {a}" for a in present for b in present} & set(present)):
        raise InputError(f"The group {taken[0]!r} of {by} is named as the difference of two others is. Rename it.")
    for label, codes in present.items() if is_trait(steps, by) else []:
        if len(animals := steps.table["animal"][groups.share(codes)[:, 0] > 0].unique()) < 2:
            raise InputError(
                f"The group {label!r} of {by} has one animal, {animals[0]}, so it cannot be told from that animal's "
                "own ways. Each group needs at least two."
            )


def with_groups(formula: str, transition_formula: str, n_states: int, by: str) -> tuple[str, str]:
    """The formulas that are fitted."""
    factor, terms = factor_of(by), parse_formula(formula).terms
    if any(by in term.variables for term in terms):
        raise InputError(f"With `by=`, every term differs by {by}, so leave it out of the formula.")
    added = [
        text for term in terms if not is_for_long_steps(term) for text in in_states_of(term, f"{term.name}:{factor}")
    ]
    of_switching = parse_formula(transition_formula)
    if n_states > 1 and by not in of_switching.variables:
        switching = [factor, *(f"{term.name}:{factor}" for term in of_switching.terms)]
        transition_formula = " + ".join([*[transition_formula] * (transition_formula.strip() != "1"), *switching])
    return " + ".join([formula, *added]), transition_formula


def products_of(encoder: Encoder, by: str, plain: np.ndarray) -> list[list[int]]:
    """``[group][column]``: where these columns' products with a group are, for each group that has them all."""
    picked = [frozenset(zip(column.term.factors, column.picks, strict=True)) for column in encoder.columns]
    groups = dict.fromkeys(pair for pairs in picked for pair in pairs if pair[0] == factor_of(by))
    wanted = ([picked[p] | {group} for p in plain] for group in groups)
    return [list(map(picked.index, row)) for row in wanted if set(row) <= set(picked)]


def in_group(encoder: Encoder, by: str, label: str) -> np.ndarray:
    """``beta @ this`` has the group's coefficients in the plain columns, and zeros in those of the groups."""

    def factors(column: Column) -> dict[str, Any]:
        return {
            factor: None if pick == "TRUE" and factor not in encoder.levels else pick
            for factor, pick in zip(column.term.factors, column.picks, strict=True)
        }

    columns, matrix = list(map(factors, encoder.columns)), np.zeros((len(encoder.columns),) * 2)
    for p, column in enumerate(columns):
        plain = {factor: pick for factor, pick in column.items() if factor != factor_of(by)}
        if plain not in columns:
            raise InputError(
                f"{encoder.names[p]} cannot be given for each group. Write the formula's classes as 0 and 1."
            )
        matrix[p, columns.index(plain)] = column.get(factor_of(by), label) == label
    return matrix
