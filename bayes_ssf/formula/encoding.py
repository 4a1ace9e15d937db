"""Terms to columns of numbers, in a way that can be repeated on new data."""

import difflib
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssf.data.variables import Classes, Lookup, Variable, array_of, missing, take, with_array
from bayes_ssf.errors import InputError
from bayes_ssf.formula.contrasts import LOGICAL, Coding, pick_columns
from bayes_ssf.formula.expressions import Basis, evaluate, is_logical
from bayes_ssf.formula.smooths import key_of
from bayes_ssf.formula.syntax import GRAMMAR
from bayes_ssf.formula.terms import Formula, Term, parse_formula, squeeze
from bayes_ssf.record import Record

_MOST_CLASSES = 100


@dataclass(frozen=True)
class Column:
    """One coefficient. ``picks`` holds, for each factor, a class, "TRUE" or "FALSE", a basis column or None."""

    name: str
    term: Term
    picks: tuple[str | int | None, ...]
    smooth: dict[str, Any] | None = field(default=None, compare=False)  # its basis, if it is a column of ``s()``

    @property
    def is_penalised(self) -> bool:
        pick = self.picks[0]
        return self.smooth is not None and (isinstance(pick, str) or cast(int, pick) > self.smooth["free"])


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
            labels = (f if pick is None else f"{f}[{pick}]" for f, pick in zip(term.factors, picks, strict=True))
            columns.append(Column(":".join(labels), term, tuple(picks), self.learned.get(key_of(term.name))))
        return columns

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def smooths(self) -> dict[str, list[int]]:
        """The columns of each ``s()``."""
        found: dict[str, list[int]] = {}
        for p, column in enumerate(self.columns):
            if column.smooth:
                found.setdefault(column.term.name, []).append(p)
        return found

    @cached_property
    def is_penalised(self) -> np.ndarray:
        return np.array([column.is_penalised for column in self.columns], bool)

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
            options: list[list[Any]] = []
            for i, factor in enumerate(term.factors):
                taken = list(dict.fromkeys(pick[i] for pick in of_term))
                options.append(self.levels.get(factor) or ([None, *taken] if "TRUE" in taken else taken))
            picks += [[number, *combination] for combination in itertools.product(*options)]
        return Encoder(self.text, self.learned, self.levels, picks)

    def offset(self, lookup: Lookup) -> np.ndarray | float:
        """What the formula adds to each choice's linear predictor with no coefficient."""
        total: Any = 0.0
        for text in self.formula.offsets:
            value = evaluate(text, lookup, self.learned)
            if isinstance(value, Classes | Basis):
                raise InputError(f"offset({text}) must be one number for each step, not classes or a spline.")
            total = total + value
        return total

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
            if isinstance(value, Basis):
                return value.columns[..., pick - 1]
            return 1 - value if pick == "FALSE" else value

        x = np.zeros((len(self.columns), *usable.shape))
        for out, column in zip(x, self.columns, strict=True):
            first = values[factor := column.term.factors[0]]
            if len(column.picks) == 1 and isinstance(first, Classes) and first.codes.shape[-1] == 1:
                for code in codes[factor].get(cast(str, column.picks[0]), []):
                    out[(first.codes[..., 0] == code) & usable] = 1
                continue
            with np.errstate(all="ignore"):
                np.copyto(out, math.prod(map(part, column.term.factors, column.picks)), where=usable)
            _require_finite(column.name, out)
        if offsets := self.formula.offsets:
            _require_finite(f"offset({' + '.join(offsets)})", np.where(usable, self.offset(variables.__getitem__), 0))
        return x, usable


def _require_finite(name: str, values: np.ndarray) -> None:
    if not max(values.max(initial=0), -values.min(initial=0)) < 1e30:
        raise InputError(
            f"{name} is infinite, undefined or huge for some steps or controls. Is it the log of "
            "zero or of a negative number? For a distance or a count, try log1p()."
        )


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
    chunked: Iterable[tuple[Lookup, np.ndarray]],
    record: Record,
    *,
    commonest_reference: bool = False,
    in_sets: bool = False,
    known: Mapping[str, Any] = {},
) -> Encoder:
    """Learn scales and knots from ``reference``, and the classes from all ``chunked`` (values, usable).

    A factor's reference class is its first, as in R. With ``commonest_reference``, a factor that varies within
    choice sets takes the class in which most steps end: a rare reference would blur every contrast.
    ``in_sets`` says that only differences within choice sets can be estimated. What is ``known`` is not learned.
    """
    formula = parse_formula(text)
    learned: dict[str, Any] = {"grammar": GRAMMAR, **known}
    chunked = list(chunked)
    if in_sets:
        reference = _row_by_row(reference, formula, chunked)
    factors = list(dict.fromkeys(factor for term in formula.terms for factor in term.factors))
    values = {factor: evaluate(factor, reference, learned) for factor in [*factors, *formula.offsets]}
    within = {name for name in formula.variables if array_of(chunked[0][0](name)).shape[1] > 1}
    varies = {factor for factor in factors if Term((factor,)).variables & within}
    uses = _count_classes([f for f in factors if isinstance(values[f], Classes)], formula, chunked, learned)

    levels: dict[str, list[str]] = {}
    codings = {}
    for factor in factors:
        value = values[factor]
        if smooth := learned.get(key_of(factor)):
            picks = _picks_of_smooth(factor, smooth, formula, uses.get(factor) or value, within if in_sets else None)
            codings[factor], levels = Coding(picks, picks), levels | ({factor: picks} if factor in uses else {})
        elif isinstance(value, Classes):
            levels[factor] = list(uses[factor])
            base = _choose_reference(factor, value, uses[factor], commonest_reference and factor in varies, record)
            codings[factor] = Coding(levels[factor], [label for label in levels[factor] if label != base])
        elif is_logical(factor, reference):
            codings[factor] = LOGICAL
        else:
            columns: Sequence[Any] = range(1, value.columns.shape[-1] + 1) if isinstance(value, Basis) else [None]
            codings[factor] = Coding(columns, columns)
    return Encoder(text, learned, levels, pick_columns(formula.terms, codings, varies, record, in_sets=in_sets))


def _picks_of_smooth(
    factor: str, smooth: dict[str, Any], formula: Formula, value: Any, within: set[str] | None
) -> list[Any]:
    """``value`` is its basis, or its classes. ``within`` are the variables that differ within a choice set."""
    for term in formula.terms:
        if factor in term.factors and (len(term.factors) > 1 or term.by_phase):
            raise InputError(
                f"{factor} cannot be part of an interaction, of phase(), of `by=`, or of the terms that `gaps='use'` "
                "adds to movement. To let an effect change along a variable, write s(hour, by=x)."
            )
    if within is not None and not Term((factor,)).variables & within:
        raise InputError(
            f"{factor} is constant within every choice set. Put it in `transition_formula=`, or let it change an "
            f"effect, as in s({smooth['of']}, by=log(step))."
        )
    if not isinstance(value, Basis):
        if len(value) < 3:
            raise InputError(f"{factor} has under three classes, too few to shrink towards each other.")
        return list(value)
    by = smooth["by"]
    has_constant = frozenset([squeeze(by)]) not in {term.key for term in formula.terms}
    has_constant &= within is None or not by or bool(Term((by,)).variables & within)
    return list(range(1 if has_constant else 2, value.columns.shape[-1] + 1))


def _row_by_row(reference: Lookup, formula: Formula, chunked: list[tuple[Lookup, np.ndarray]]) -> Lookup:
    """Where the reference is whole sets, a value that a set shares counts once for each of its rows, as in R."""
    if all(array_of(reference(name)).shape[1] == 1 for name in formula.variables):
        return reference
    usable = np.concatenate([usable for _, usable in chunked])

    def find(name: str) -> Variable:
        variable = reference(name)
        kept = usable[..., None] if isinstance(variable, Classes) else usable
        return with_array(variable, np.where(kept, array_of(variable), np.nan))

    return find


def _count_classes(
    factors: list[str], formula: Formula, chunked: list[tuple[Lookup, np.ndarray]], learned: dict[str, Any]
) -> dict[str, dict[str, float]]:
    """For each factor, the classes that a usable choice has, in order, with the number of steps that end in each."""
    uses: dict[str, dict[str, float]] = {factor: {} for factor in factors}
    order = {}
    for lookup, usable in chunked if factors else []:
        for name in formula.variables:
            usable = usable & ~missing(lookup(name))
        usable = usable & usable[:, :1]
        for factor in factors:
            value = evaluate(factor, lookup, learned)
            assert isinstance(value, Classes)
            if len(present := value.present()) > _MOST_CLASSES:
                raise InputError(
                    f"{factor} has over {_MOST_CLASSES} classes. If it is a raster, merge them with `Raster(names=)`, "
                    "as in 1-40:forest,41-90:open. If it is a column, is it a number with stray text in it?"
                )
            counts = usable[..., None] & (True if value.shares is None else value.shares > 0)
            met = pd.unique(np.where(counts, value.codes, np.nan).ravel())
            for label, codes in present.items():
                if np.isin(codes, met).any():
                    order[factor, label] = codes[0]
                    share = take(value, np.s_[:, :1]).share(codes) * usable[:, :1]  # type: ignore[union-attr]
                    uses[factor][label] = uses[factor].get(label, 0) + np.nansum(share)
    return {factor: dict(sorted(uses[factor].items(), key=lambda use: order[factor, use[0]])) for factor in factors}


def _choose_reference(factor: str, value: Classes, use: dict[str, float], commonest: bool, record: Record) -> str:
    if len(use) < 2:
        raise InputError(f"{factor} has only one class, so it is constant within every choice set.")
    words = [label for label in use if not re.fullmatch(r"[-+.,\d]+", label)]
    if Term((factor,)).variables == {factor} and 0 < 2 * len(words) < len(use):
        record.warn(
            "text_as_classes",
            f"{factor} is read as classes, not numbers, because it holds {words[0]!r}. If that is meant, write "
            f"factor({factor}).",
        )
    base = value.reference or (max(use, key=use.__getitem__) if commonest else next(iter(use)))
    if base not in use:
        raise InputError(f"{factor} has no class {base!r} to be the reference: {', '.join(use)}.")
    record.note(f"The reference class of {factor} is {base}.")
    return base
