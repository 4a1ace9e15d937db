"""Terms to columns of numbers, in a way that can be repeated on new data."""

import difflib
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ssf.data.variables import Classes, Lookup, missing
from bayes_ssf.errors import InputError
from bayes_ssf.formula.expressions import Basis, evaluate
from bayes_ssf.formula.terms import Formula, Term, parse_formula, squeeze
from bayes_ssf.record import Record

_MOST_CLASSES = 100


@dataclass(frozen=True)
class Column:
    """One coefficient. ``picks`` holds, for each of the term's factors, a class, a basis column or None."""

    name: str
    term: Term
    picks: tuple[str | int | None, ...]


@dataclass(frozen=True, eq=False)
class Encoder:
    """A formula with all that was learned from the data. Every field is plain JSON.

    ``levels`` lists each categorical factor's classes, and ``picks`` each column's term number and picks.
    """

    text: str
    learned: dict[str, Any]
    levels: dict[str, list[str]]
    picks: list[list[Any]]

    @cached_property
    def formula(self) -> Formula:
        return parse_formula(self.text)

    @cached_property
    def variables(self) -> list[str]:
        return sorted(self.formula.variables)

    @cached_property
    def columns(self) -> list[Column]:
        columns = []
        for number, *picks in self.picks:
            term = self.formula.terms[number]
            parts = (f if pick is None else f"{f}[{pick}]" for f, pick in zip(term.factors, picks, strict=True))
            columns.append(Column(":".join(parts), term, tuple(picks)))
        return columns

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def class_variables(self) -> set[str]:
        """The variables that enter as classes."""
        return Term(tuple(self.levels)).variables

    def reference(self, factor: str) -> str | None:
        """The class that has no coefficient of its own, if the factor is a term by itself."""
        named = {column.picks[0] for column in self.columns if column.term.factors == (factor,)}
        return next((label for label in self.levels.get(factor, []) if named and label not in named), None)

    def factors_of(self, variable: str) -> list[str]:
        """The categorical factors made from this variable alone."""
        return [factor for factor in self.levels if Term((factor,)).variables == {variable}]

    def require_classes(self, variable: str, labels: Iterable[str]) -> None:
        for factor in self.factors_of(variable):
            for label in sorted(set(labels) - set(self.levels[factor])):
                raise self._unseen(factor, label)

    def _unseen(self, factor: str, label: str) -> InputError:
        known = ", ".join(self.levels[factor])
        return InputError(f"{factor} has the category {label!r}, which the fit has never seen. It knows: {known}.")

    def with_every_class(self) -> "Encoder":
        """With a column for the reference classes too."""
        picks = []
        for number, term in enumerate(self.formula.terms):
            of_term = [pick[1:] for pick in self.picks if pick[0] == number]
            options = [
                self.levels.get(f) or list(dict.fromkeys(p[i] for p in of_term)) for i, f in enumerate(term.factors)
            ]
            picks += [[number, *combination] for combination in itertools.product(*options)]
        return Encoder(self.text, self.learned, self.levels, picks)

    def offset(self, lookup: Lookup) -> np.ndarray | float:
        """What the formula adds to each choice's linear predictor with no coefficient."""
        return 0.0

    def encode(self, lookup: Lookup, usable: np.ndarray, *, mask_unseen: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """``x[column, step, choice]``, and ``usable`` less the choices that lack a value. Those hold zeros.

        A class that the encoder has not met is an error, unless ``mask_unseen`` makes it a missing value.
        """
        variables = {name: lookup(name) for name in self.variables}
        for variable in variables.values():
            usable = usable & ~missing(variable)
        factors = {factor for term in self.formula.terms for factor in term.factors}
        values = {factor: evaluate(factor, variables.__getitem__, self.learned) for factor in factors}
        codes = {}
        for factor, value in values.items():
            if isinstance(value, Classes) != (factor in self.levels):
                raise InputError(
                    f"{factor} holds {'numbers' if factor in self.levels else 'text'} here, unlike in the fit."
                )
            if isinstance(value, Classes):
                codes[factor] = value.present()
                for label in set(codes[factor]) - set(self.levels[factor]):
                    met = usable & (value.share(codes[factor][label]) > 0)
                    if met.any() and not mask_unseen:
                        raise self._unseen(factor, label)
                    usable = usable & ~met

        def part(factor: str, pick: Any) -> Any:
            value = values[factor]
            if isinstance(value, Classes):
                return value.share(codes[factor].get(pick, []))
            return value.columns[..., pick - 1] if isinstance(value, Basis) else value

        x = np.zeros((len(self.columns), *usable.shape))
        for out, column in zip(x, self.columns, strict=True):
            with np.errstate(all="ignore"):
                np.copyto(out, math.prod(map(part, column.term.factors, column.picks)), where=usable)
            if not max(out.max(initial=0), -out.min(initial=0)) < 1e30:
                raise InputError(
                    f"{column.name} is infinite, undefined or huge for some steps or controls. Is it the log of "
                    "zero or of a negative number? For a distance or a count, try log1p()."
                )
        return x, usable


def require_variables(formula: Formula, available: Sequence[str]) -> None:
    for name in sorted(formula.variables - set(available)):
        lowered = {other.lower(): other for other in available}
        close = [lowered[match] for match in difflib.get_close_matches(name.lower(), lowered, 1)]
        raise InputError(
            f"The formula uses {name!r}, which is not a column, raster or target here."
            + (f" Did you mean {close[0]!r}?" if close else "")
            + f" Available: {', '.join(available)}."
        )


def learn_encoder(
    text: str,
    reference: Lookup,
    parts: Iterable[tuple[Lookup, np.ndarray]],
    record: Record,
    *,
    commonest_reference: bool = False,
    in_sets: bool = False,
) -> Encoder:
    """Learn scales and knots from ``reference``, and the classes from all ``parts`` (values, usable).

    A factor's reference class is its first, as in R. With ``commonest_reference``, a factor that varies within
    choice sets takes the class in which most steps end: a rare reference would blur every contrast.
    """
    formula = parse_formula(text)
    learned = dict[str, Any]()
    factors = list(dict.fromkeys(factor for term in formula.terms for factor in term.factors))
    values = {factor: evaluate(factor, reference, learned) for factor in factors}
    categorical = {factor: value for factor, value in values.items() if isinstance(value, Classes)}
    use: dict[str, dict[str, tuple[float, float]]] = {factor: {} for factor in categorical}
    varies: set[str] = set()
    for lookup, usable in parts if categorical else []:
        for name in formula.variables:
            usable = usable & ~(lacking := missing(lookup(name)))
            if lacking.shape[1] > 1:
                varies |= {factor for factor in factors if name in Term((factor,)).variables}
        usable = usable & usable[:, :1]
        for factor in categorical:
            value = evaluate(factor, lookup, learned)
            assert isinstance(value, Classes)
            if len(present := value.present()) > _MOST_CLASSES:
                raise InputError(f"{factor} has over {_MOST_CLASSES} classes. Is it a number with stray text in it?")
            for label, codes in present.items():
                share = value.share(codes) * usable
                if (share > 0).any():
                    use[factor][label] = (codes[0], use[factor].get(label, (0, 0))[1] + np.nansum(share[:, 0]))

    levels, contrasted = {}, {}
    for factor, value in categorical.items():
        levels[factor] = sorted(use[factor], key=lambda label: use[factor][label][0])
        if len(levels[factor]) < 2:
            raise InputError(f"{factor} has only one class, so it is constant within every choice set.")
        words = [label for label in levels[factor] if not re.fullmatch(r"[-+.,\d]+", label)]
        if Term((factor,)).variables == {factor} and 0 < 2 * len(words) < len(levels[factor]):
            record.warn(
                f"{factor} is read as classes, not numbers, because it holds {words[0]!r}. If that is meant, write "
                f"factor({factor})."
            )
        by_use = max(levels[factor], key=lambda label: use[factor][label][1])
        base = value.reference or (by_use if commonest_reference and factor in varies else levels[factor][0])
        if base not in levels[factor]:
            raise InputError(f"{factor} has no class {base!r} to be the reference: {', '.join(levels[factor])}.")
        contrasted[factor] = [label for label in levels[factor] if label != base]
        record.note(f"The reference class of {factor} is {base}.")

    keys, picks = {term.key for term in formula.terms}, []
    for number, term in enumerate(formula.terms):
        options: list[Sequence[Any]] = []
        for factor in term.factors:
            other = values[factor]
            rest = [name for name in term.factors if name != factor]
            if isinstance(other, Classes):
                # As in R, the reference is left out if the rest of the term is already in the model. A rest
                # that is constant within choice sets is, since the sets absorb it.
                absorbed = factor in varies and not varies & set(rest)
                covered = not rest or absorbed or frozenset(map(squeeze, rest)) in keys
                options.append(contrasted[factor] if covered else levels[factor])
            else:
                options.append(range(1, other.columns.shape[-1] + 1) if isinstance(other, Basis) else [None])
        picks += [[number, *combination] for combination in itertools.product(*options)]
    return Encoder(text, learned, levels, picks)
