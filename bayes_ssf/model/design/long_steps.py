"""Terms that let a step of several intervals differ, so that the other coefficients are those of one.

Each term of movement gains its product with the log of the number of intervals, and with whether that is over one.
A turn also depends on how long the move before it lasted. All these are zero for a regular step.

Switching gains a term too. A long step is scored in the fastest state visited, as if a brief visit went as far as any,
so brief visits are undercounted. Without that term, stays would come out too long.
"""

import numpy as np

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.of_the_track import SPANS
from bayes_ssf.data.tracks.steps import Steps, is_regular, n_intervals
from bayes_ssf.errors import InputError
from bayes_ssf.formula.terms import Term, parse_formula
from bayes_ssf.model.design.lookups import names_where

_FEWEST_LONG, _FEWEST_WITHIN = 20, 200
_LEAST_EVIDENCE = 5.0  # in steps, that tell a term from the others


def with_long_steps(formula: str, choices: Choices) -> str:
    """The formula that is fitted."""
    steps = choices.steps
    for name in sorted(set(SPANS) & set(choices.names)) if steps.gaps == "use" else []:
        raise InputError(f"With `gaps='use'`, {name} is how many intervals a move spans. Rename the track's {name!r}.")
    logs = np.log([n_intervals(steps, span) for span in SPANS]).T
    if (logs > 0).sum(axis=0).min() < _FEWEST_LONG:
        return formula  # too few to estimate those terms, or to matter
    if is_regular(steps).sum() < _FEWEST_LONG:
        raise InputError("Nearly every step spans a gap, so little tells of one interval. Choose a longer `interval=`.")
    of_movement = set(names_where(choices, lambda kind: kind.is_movement or kind.scales_steps))
    added = []
    for term in parse_formula(formula).terms:
        if term.variables <= of_movement:
            spans = SPANS if "turn" in term.variables else SPANS[:1]
            factors = [f"log({span})" for span in spans]
            if _adds_to_the_logs(logs[:, : len(spans)]):
                factors.append(f"pmin({' * '.join(spans)} - 1, 1)")
            added += [text for factor in factors for text in in_states_of(term, f"{term.name}:{factor}")]
    return " + ".join([formula, *added])


def _adds_to_the_logs(logs: np.ndarray) -> bool:
    """Whether being long at all can be told from how long. It cannot if every long step spans as many intervals."""
    is_long = 1.0 * logs.any(axis=1)
    return bool(((is_long - logs @ np.linalg.lstsq(logs, is_long)[0]) ** 2).sum() > _LEAST_EVIDENCE)


def switches_within_steps(steps: Steps) -> bool:
    """Whether the long steps hold enough intervals to bias the switching, and to estimate a term for that."""
    return bool((n_intervals(steps) - 1).sum() >= _FEWEST_WITHIN)


def in_states_of(term: Term, product: str) -> list[str]:
    """In the same states as the term."""
    if term.states:
        return [f"state{state}({product})" for state in term.states]
    return [f"shared({product})" if term.shared else product]


def as_typed(term: Term) -> list[str]:
    """The parts of a formula that give this term."""
    return in_states_of(term, term.name) * term.by_state + [f"phase({term.name})"] * term.by_phase


def is_for_long_steps(term: Term) -> bool:
    return bool(term.variables & set(SPANS))
