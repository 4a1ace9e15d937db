"""One factor of a formula, such as ``log(step)``, evaluated by walking its syntax tree."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ssf.data.variables import Classes, Logical, Lookup, Variable, label_of
from bayes_ssf.errors import InputError
from bayes_ssf.formula import smooths, splines
from bayes_ssf.formula.syntax import CONSTANTS, OPERATORS, UNARY, parse_expression

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in UNARY},
    "I": lambda x: x,
    "ifelse": lambda test, yes, no: np.where(test != 0, yes, no),
    "pmax": lambda a, b: np.maximum(a, b),
    "pmin": lambda a, b: np.minimum(a, b),
}
_IN_PYTHON = {"as.factor": "factor", "C": "factor", "as.numeric": "as_numeric", "Boundary.knots": "boundary"}


@dataclass(frozen=True)
class Basis:
    """Several columns, ``[step, choice, column]``."""

    columns: np.ndarray


def evaluate(text: str, lookup: Lookup, learned: dict[str, Any]) -> Variable | Basis:
    """Evaluate a factor.

    ``learned`` holds the ``"grammar"``, and each centre, scale and set of knots under its call's text. One that it
    lacks is learned from these values and added, so that later data are put on the same scale.
    """
    grammar = learned.get("grammar", 1)
    with np.errstate(all="ignore"):
        value = _Evaluation(text, lookup, learned, grammar).value(parse_expression(text, grammar))
    if isinstance(value, tuple):
        raise InputError(f"{text} is a list, not a term. To test for its members, write I(NAME %in% {text}).")
    if isinstance(value, str) or (not isinstance(value, Classes | Basis) and np.ndim(value) == 0):
        raise InputError(f"{text} uses no variable.")
    return value


def range_key(distance: ast.expr) -> str:
    """Where the range of its ``decay`` is among what is learned."""
    return f"range of {ast.unparse(distance)}"


def is_logical(text: str, lookup: Lookup) -> bool:
    """Whether R would take a factor to be TRUE or FALSE, rather than a number."""
    node = parse_expression(text)
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.BinOp(op=ast.MatMult()):
            return True
        case ast.Name(id=name):
            return isinstance(lookup(name), Logical)
    return False


@dataclass(frozen=True)
class _Evaluation:
    text: str
    lookup: Lookup
    learned: dict[str, Any]
    grammar: int

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
                return np.float64(number)
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.Name(id=name):
                found = self.lookup(name)
                return found if isinstance(found, Classes) else np.asarray(found, float)
            case ast.UnaryOp(op=op, operand=operand):
                return self.apply(OPERATORS[type(op)], [self.value(operand)])
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                return self.among(node, self.value(left), self.value(right))
            case ast.BinOp(left=left, op=op, right=right):
                return self.apply(OPERATORS[type(op)], [self.value(left), self.value(right)])
            case ast.BoolOp(op=op, values=[first, *rest]):
                result = self.value(first)
                for other in rest:
                    result = self.apply(OPERATORS[type(op)], [result, self.value(other)])
                return result
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self.compare(node, op, self.value(left), self.value(right))
            case ast.Call(func=ast.Name(id=name)):
                return self.call(name, node)
        raise InputError(f"{self.text} cannot be evaluated.")

    def number(self, value: Any) -> Any:
        if isinstance(value, tuple):
            raise InputError(f"{self.text}: a list such as c(1, 2) can only follow %in%, or give a spline's knots.")
        if isinstance(value, Classes | Basis | str):
            raise InputError(
                f"{self.text} does arithmetic on text, classes or a spline. If a column should hold numbers, "
                "look for stray text in it."
            )
        return np.asarray(value, float)

    def constant(self, value: Any, name: str) -> float:
        if np.ndim(self.number(value)):
            raise InputError(f"{self.text}: {name} must be written out, not taken from a column.")
        return float(value)

    def constants(self, value: Any, name: str) -> list[float]:
        return sorted(self.constant(each, name) for each in _members(value))

    def whole(self, value: Any, name: str, least: int, most: int = 50) -> int:
        if np.ndim(self.number(value)) or value % 1 or not least <= value <= most:
            raise InputError(f"{self.text}: {name} must be a whole number from {least} to {most}.")
        return int(value)

    def apply(self, function: Callable[..., Any], values: list[Any]) -> Any:
        return np.asarray(function(*map(self.number, values)), float)

    def compare(self, node: ast.expr, op: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(right, Classes):
            left, right = right, left
        if not (isinstance(left, Classes) and isinstance(op, ast.Eq | ast.NotEq)):
            return self.apply(OPERATORS[type(op)], [left, right])
        share = left.share(self.codes(node, left, right))
        return share if isinstance(op, ast.Eq) else 1 - share

    def among(self, node: ast.expr, left: Any, right: Any) -> Any:
        if isinstance(left, Classes):
            return left.share([code for member in _members(right) for code in self.codes(node, left, member)])
        members = self.constants(right, "what follows %in%")
        return self.apply(lambda x: np.isin(x, members), [left])

    def codes(self, node: ast.expr, classes: Classes, wanted: Any) -> list[float]:
        """Of the class that a name or a number stands for. A number is a raster's code, but a factor's label."""
        if not isinstance(wanted, str):
            code = self.constant(wanted, "a class")
            if self.grammar == 1 or not self.learned.setdefault(f"{ast.unparse(node)} by label", bool(classes.levels)):
                return [code]
            wanted = label_of(code)
        codes = [code for code, label in classes.labels.items() if label == wanted]
        if self.grammar > 1:
            codes = codes or classes.present().get(wanted, [])
        if not self.learned.setdefault(f"{self.text} knows {wanted}", bool(codes) or wanted in classes.levels):
            known = ", ".join(classes.labels.values() or classes.present())
            raise InputError(f"{self.text}: there is no class {wanted!r} ({known}).")
        return codes

    def call(self, name: str, node: ast.Call) -> Any:
        values = [self.value(argument) for argument in node.args]
        named = {_IN_PYTHON.get(str(each.arg), str(each.arg)): self.value(each.value) for each in node.keywords}
        if name in _ELEMENTWISE:
            function = _ELEMENTWISE[name]
            if named or len(values) != (1 if name in UNARY else len(inspect.signature(function).parameters)):
                raise InputError(f"{self.text}: {name}() is given the wrong number of arguments.")
            return self.apply(function, values)
        method: Callable[..., Any] = getattr(self, _IN_PYTHON.get(name, name))
        try:
            inspect.signature(method).bind(node, *values, **named)
        except TypeError as error:
            raise InputError(f"{self.text}: {name}() {str(error).replace('boundary', 'Boundary.knots')}.") from None
        return method(node, *values, **named)

    def learn(self, node: ast.Call, x: Any, method: Callable[[np.ndarray], Any], distinct: int = 2) -> Any:
        x = self.number(x)
        if (key := ast.unparse(node)) not in self.learned:
            known = x[np.isfinite(x)]
            if len(np.unique(known)) < distinct:
                raise InputError(f"{self.text} needs at least {distinct} different values among the steps.")
            self.learned[key] = method(known)
        return self.learned[key]

    def levels(self, node: ast.Call, classes: Classes) -> list[str]:
        """In R's order. A column keeps the levels that no row has, and ``factor()`` drops them."""
        if (key := ast.unparse(node)) not in self.learned:
            is_column = classes.levels and any(isinstance(argument, ast.Name) for argument in node.args[:1])
            levels = list(classes.levels if is_column else classes.present())
            self.learned[key] = sorted(levels, key=lambda label: label != classes.reference)
        return list(self.learned[key])

    def knots(self, node: ast.Call, x: Any, n_inner: int, inner: Any, boundary: Any = None) -> list[float]:
        given = None if inner is None else self.constants(inner, "knots")
        ends = None if boundary is None else self.constants(boundary, "Boundary.knots")
        if ends is not None and len(ends) != 2:
            raise InputError(f"{self.text}: Boundary.knots is two numbers, such as c(0, 24).")
        knots: list[float] = self.learn(node, x, lambda known: splines.learn_knots(known, n_inner, given, ends))
        if not (np.diff(knots) > 0).all():
            if given is None and ends is None:
                raise InputError(f"{self.text}: too many steps share one value for so many knots. Lower df.")
            raise InputError(f"{self.text}: the knots must differ, and lie between {knots[0]:g} and {knots[-1]:g}.")
        return knots

    def c(self, _: ast.Call, *members: Any) -> tuple[Any, ...]:
        return tuple(each for member in members for each in _members(member))

    def log(self, _: ast.Call, x: Any, base: Any = None) -> Any:
        return self.apply(np.log, [x]) / (1.0 if base is None else self.apply(np.log, [base]))

    def as_numeric(self, node: ast.Call, x: Any) -> Any:
        """A class becomes its position among the levels, as in R."""
        if not isinstance(x, Classes):
            return self.number(x)
        levels = self.levels(node, x)
        present = x.present()
        if new := sorted(set(present) - set(levels)):
            raise InputError(f"{self.text}: the class {new[0]!r} has no place among {', '.join(levels)}.")
        return sum(place * x.share(present.get(label, [])) for place, label in enumerate(levels, 1))

    def factor(self, _: ast.Call, x: Any, ref: Any = None) -> Classes:
        classes = x if isinstance(x, Classes) else Classes(np.atleast_2d(self.number(x))[..., None])
        if ref is None:
            return classes
        if isinstance(ref, str):
            return replace(classes, reference=ref)
        code = self.constant(ref, "ref")
        return replace(classes, reference=label_of(code) if classes.levels else classes.label(code))

    def relevel(self, node: ast.Call, x: Any, ref: Any = None) -> Classes:
        if self.grammar > 1 and isinstance(x, Classes) and not isinstance(ref, str | None):
            levels = self.levels(node, x)
            meaning = f"ref is a position among {', '.join(levels)}. Put a name in quotes; a position"
            ref = levels[self.whole(ref, meaning, 1, len(levels)) - 1]
        return self.factor(node, x, ref)

    def scale(self, node: ast.Call, x: Any, center: Any = np.True_, scale: Any = np.True_) -> Any:
        def measure(known: np.ndarray) -> list[float]:
            middle = known.mean() if center is np.True_ else self.constant(center, "center")
            spread = np.sqrt(((known - middle) ** 2).sum() / (len(known) - 1))
            return [
                middle,
                spread if scale is np.True_ else 1.0 if scale is np.False_ else self.constant(scale, "scale"),
            ]

        mean, sd = self.learn(node, x, measure)
        return (x - mean) / sd

    def center(self, node: ast.Call, x: Any) -> Any:
        return self.number(x) - self.learn(node, x, np.mean)

    def decay(self, node: ast.Call, x: Any, range: Any = None) -> Any:
        return np.exp(-self.in_ranges(node, x, range))

    def decay_slope(self, node: ast.Call, x: Any) -> Any:
        """The derivative of ``decay`` in the log of its range."""
        ranges = self.in_ranges(node, x, None)
        return ranges * np.exp(-ranges)

    def in_ranges(self, node: ast.Call, x: Any, given: Any) -> Any:
        """A range that the model has not chosen is the mean distance."""
        x = self.number(x)
        if given is None and not node.args:
            raise InputError(f"{self.text}: write the distance first, with no name.")
        metres = (
            self.learned.setdefault(range_key(node.args[0]), float(np.nanmean(x)))
            if given is None
            else self.constant(given, "the range")
        )
        if not metres > 0 or (x < 0).any():
            raise InputError(f"{self.text} needs a positive range, and distances that are not negative.")
        return x / metres

    def bs(self, node: ast.Call, x: Any, df: Any = None, degree: Any = 3, *, knots: Any = None) -> Basis:
        degree = self.whole(degree, "degree", 1)
        n_inner = 0 if df is None else self.whole(df, "df", degree) - degree
        return Basis(splines.b_spline(x, self.knots(node, x, n_inner, knots), degree))

    def ns(
        self, node: ast.Call, x: Any, df: Any = 1, knots: Any = None, intercept: Any = 0, boundary: Any = None
    ) -> Basis:
        if self.constant(intercept, "intercept"):
            raise InputError(f"{self.text}: a spline's own intercept cannot be estimated. Leave intercept out.")
        placed = self.knots(node, x, self.whole(df, "df", 1) - 1, knots, boundary)
        heights = np.eye(len(placed))[:, 1:] if self.grammar == 1 else splines.heights_in_r(placed)
        return Basis(splines.natural_spline(x, placed, heights))

    def s(
        self, node: ast.Call, x: Any, *more: Any, k: Any = None, bs: Any = None, by: Any = None, **others: Any
    ) -> Any:
        if more or others or not node.args or bs not in (None, smooths.THIN_PLATE, smooths.CYCLIC, smooths.CLASSES):
            raise InputError(
                f"{self.text}: s() takes one variable, and of mgcv's options only k, by, and bs as 'tp', 'cc' or 're'."
            )
        if node is not parse_expression(self.text, self.grammar):
            raise InputError(f"{self.text}: s() must be a term by itself.")
        if bs == smooths.CLASSES:
            if k is not None or by is not None:
                raise InputError(f"{self.text}: with bs='re' there is a column for each class, and no k or by.")
            self.learned.setdefault(smooths.key_of(self.text), {"kind": bs, "free": 0, "of": ast.unparse(node.args[0])})
            return replace(self.factor(node, x), reference=None)
        if isinstance(x, Classes) or isinstance(by, Classes):
            advice = "add bs='re'" if isinstance(x, Classes) else "give one class, as in by=I(cover == 'forest')"
            raise InputError(f"{self.text} needs numbers. For classes, {advice}.")
        x = self.number(x)
        if (key := smooths.key_of(self.text)) not in self.learned:
            self.learned[key] = self.learn_smooth(node, x[np.isfinite(x)], k, bs)
        columns = smooths.basis_at(x, self.learned[key])
        return Basis(columns if by is None else columns * self.number(by)[..., None])

    def learn_smooth(self, node: ast.Call, x: np.ndarray, k: Any, bs: str | None) -> dict[str, Any]:
        name = ast.unparse(node.args[0])
        period = None if bs == smooths.THIN_PLATE else smooths.PERIODS.get(name)
        if bs == smooths.CYCLIC and period is None:
            raise InputError(f"{self.text}: only {' and '.join(smooths.PERIODS)} have a known period to be cyclic in.")
        n_values = smooths.n_distinct(x, period)
        size = min(smooths.USUAL_SIZE, n_values) if k is None else self.whole(k, "k", smooths.FEWEST_VALUES, 40)
        if n_values < max(smooths.FEWEST_VALUES, size * (period is None)):
            advice = f"Write factor({name})." if n_values < smooths.FEWEST_VALUES else "Lower k."
            raise InputError(f"{self.text}: {name} takes only {n_values} values at the steps, too few for it. {advice}")
        size = smooths.USUAL_SIZE if period and k is None else size
        learned = smooths.learn_cyclic(x, size, period) if period else smooths.learn_thin_plate(x, size)
        by = next((ast.unparse(each.value) for each in node.keywords if each.arg == "by"), "")
        return learned | {"of": name, "by": by, "free": learned["free"] + bool(by)}

    def poly(self, node: ast.Call, x: Any, degree: Any = 1, raw: Any = 0) -> Basis:
        degree = self.whole(degree, "degree", 1)
        if self.constant(raw, "raw"):
            return Basis(self.number(x)[..., None] ** np.arange(1, degree + 1))
        learned = self.learn(node, x, lambda known: splines.learn_polynomials(known, degree), degree + 1)
        return Basis(splines.polynomials(x, learned))


def _members(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)
