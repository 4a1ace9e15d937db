"""Whether step lengths have a distribution at all: the kernel must fall away towards zero and towards infinity.

Where it does not, the likelihood is finite only because the controls stop somewhere, and depends on where.
"""

import numpy as np

from bayes_ssf.data.choices.choices import Choices, usable_lengths
from bayes_ssf.data.variables import Variable
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.model.design.lookups import choice_lookup, names_where
from bayes_ssf.model.design.movement import Movement
from bayes_ssf.record import Record

_N_PROBED = 200


def _held_by_a_target(encoder: Encoder, choices: Choices) -> bool:
    return bool(set(encoder.variables) & set(names_where(choices, lambda kind: kind.bounds_steps)))


def require_finite_integral(
    encoder: Encoder, movement: Movement, present: np.ndarray, choices: Choices, record: Record
) -> None:
    """Refuse a formula that has none whatever its coefficients. ``present[state, column]`` is each state's terms."""
    if choices.length is None or choices.baseline.rate != 0:
        return
    of_length = np.array(movement.kind) == "length"
    can_decay = of_length & (np.array(movement.part_of) != "shape")
    for state, terms in enumerate(present, 1):
        has_length = (of_length & terms).any()
        if (can_decay & terms).any() or (has_length and _held_by_a_target(encoder, choices)):
            continue
        where = "The formula" if present.all() else f"In state {state}, the formula"
        if has_length:
            problem = (
                f"{where} has only a power of the step's length, and that has no finite integral: it is not a "
                "distribution of lengths. Add I(-step)."
            )
        else:
            problem = (
                f"{where} has no term in step, so it takes every distance to be equally within the animal's reach. "
                "Add log(step) + I(-step)."
            )
        # The longest uniform control is a limit that the user chose, and a ready table is fitted as R fits it.
        if choices.scheme is not None and choices.scheme.name != "uniform":
            raise InputError(problem)
        record.warn("no_finite_integral", problem, serious=True)
        return


def open_ends(
    encoder: Encoder, choices: Choices, zone: str, beta: np.ndarray, rows: np.ndarray
) -> list[tuple[int, str]]:
    """Each state of ``beta[state, term]`` whose kernel does not fall away, with the "short" or "long" end."""
    rows = rows[:: len(rows) // _N_PROBED + 1]
    observed = choice_lookup(choices, zone, rows, observed=True)
    lengths = usable_lengths(choices.steps)
    ends = {"short": lengths.min() * np.array([1e-3, 1e-4]), "long": lengths.max() * np.array([20, 200])}
    if _held_by_a_target(encoder, choices):
        del ends["long"]
    found = []
    for end, metres in ends.items():

        def lookup(name: str, metres: np.ndarray = metres) -> Variable:
            return metres[None] / choices.steps.step_unit if name == "step" else observed(name)

        try:
            x = encoder.encode(lookup, np.ones((len(rows), 2), bool))[0]
        except InputError:
            continue  # a term such as exp(step) overflows out there
        per_log_length = np.tensordot(beta, x, 1) + np.log(metres)
        rising = (per_log_length[..., 1] >= per_log_length[..., 0]).mean(axis=1)
        found += [(int(state) + 1, end) for state in np.flatnonzero(rising > 0.05)]
    return found
