"""Terms that let a step of several intervals move differently, so that the other coefficients are those of one.

Each term of movement gains its product with the log of the number of intervals. A turn also depends on how long the
move before it lasted. All these are zero for a regular step.
"""

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.landscape.landscape import MOVEMENT
from bayes_ssf.data.tracks.steps import is_regular, n_intervals
from bayes_ssf.errors import InputError
from bayes_ssf.formula.terms import Term, parse_formula

SPANS = ("n_intervals", "previous_n_intervals")
_FEWEST_LONG = 20


def with_long_steps(formula: str, choices: Choices) -> str:
    """The formula that is fitted."""
    n_long = [int((n_intervals(choices.steps, span) > 1).sum()) for span in SPANS]
    if min(n_long) < _FEWEST_LONG:
        return formula  # too few to estimate those terms, or to matter
    if is_regular(choices.steps).sum() < _FEWEST_LONG:
        raise InputError("Nearly every step spans a gap, so little tells of one interval. Choose a longer `interval=`.")
    of_movement = {*MOVEMENT, *(f"to_{name}" for name in choices.landscape.targets)}
    added = []
    for term in parse_formula(formula).terms:
        if term.variables <= of_movement:
            spans = SPANS if "turn" in term.variables else SPANS[:1]
            added += [text for span in spans for text in _like(term, f"{term.name}:log({span})")]
    return " + ".join([formula, *added])


def _like(term: Term, product: str) -> list[str]:
    """In the same states as the term."""
    if term.states:
        return [f"state{state}({product})" for state in term.states]
    return [f"shared({product})" if term.shared else product]


def is_for_long_steps(term: Term) -> bool:
    return bool(term.variables & set(SPANS))
