"""Which columns each term gets: R's rules, less what choice sets cannot estimate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayes_ssf.formula.terms import Term, squeeze
from bayes_ssf.record import Record


@dataclass(frozen=True)
class Coding:
    """A factor's picks: ``every`` one, and those ``contrasted`` with its reference. A number has the one pick None."""

    every: Sequence[Any]
    contrasted: Sequence[Any]


# Against its reference, a logical is the number 0 or 1, under its own name.
LOGICAL = Coding(("FALSE", "TRUE"), (None,))


def pick_columns(
    terms: Sequence[Term], codings: dict[str, Coding], varies: set[str], record: Record, *, in_sets: bool
) -> list[list[Any]]:
    """Each column's term number and picks. ``varies`` holds the factors that differ within a choice set."""
    picks = []
    for number, term in enumerate(terms):
        interacts = any(term.key < other.key and varies & set(other.factors) for other in terms)
        if in_sets and interacts and not varies & set(term.factors):
            record.note(
                f"Left out {term.name} on its own: it is constant within every choice set, so only its "
                "interactions can be estimated."
            )
            continue
        options = []
        for factor in term.factors:
            coding = codings[factor]
            rest = [name for name in term.factors if name != factor]
            covered = _is_covered(rest, number, terms)
            # The sets absorb a rest that is constant within them.
            absorbed = factor in varies and not varies & set(rest)
            if absorbed and not covered and coding.every != coding.contrasted:
                record.note(
                    f"In {term.name}, {factor} is compared with its reference class. R's clogit fits the same model, "
                    "but compares with the last class."
                )
            options.append(coding.contrasted if covered or absorbed else coding.every)
        picks += [[number, *combination] for combination in itertools.product(*options)]
    return picks


def _is_covered(rest: list[str], number: int, terms: Sequence[Term]) -> bool:
    """As in R, a factor's reference is left out if the rest of its term is part of a simpler or an earlier one."""
    key = frozenset(map(squeeze, rest))
    term = terms[number]
    earlier = (other for place, other in enumerate(terms) if (len(other.key), place) < (len(term.key), number))
    return not key or any(
        key == other.key or (key < other.key and other.states in (None, term.states)) for other in earlier
    )
