"""One factor of a formula, such as ``log(step)``, evaluated by walking its syntax tree.

No text is ever run. Only numbers, variables, operators and the functions listed here have a meaning.
"""

import ast
import inspect
import operator
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_ssf.data.variables import Classes, Lookup, Variable
from bayes_ssf.errors import InputError
from bayes_ssf.formula import splines

NAME = r"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.]*"

_CONSTANTS = {"pi": np.pi, "TRUE": 1.0, "FALSE": 0.0}
_UNARY = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan")
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY},
    "I": lambda x: x,
    "as.numeric": lambda x: x,
    "ifelse": lambda test, yes, no: np.where(test != 0, yes, no),
    "pmax": lambda a, b: np.maximum(a, b),
    "pmin": lambda a, b: np.minimum(a, b),
}
_FACTORS = ("factor", "as.factor", "C", "relevel")
_LEARNED = ("scale", "center", "bs", "ns", "poly")
FUNCTIONS = (*_ELEMENTWISE, *_FACTORS, *_LEARNED)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip
_NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant)
_FROM_R = {"^": "**", "%%": "%", "&": " and ", "|": " or ", "!": " not "}


@dataclass(frozen=True)
class Basis:
    """Several columns, ``[step, choice, column]``."""

    columns: np.ndarray


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> ast.expr:
    """The checked syntax tree of an expression written as in R."""
    names: list[str] = []

    def translate(match: re.Match[str]) -> str:
        if match["name"] is None:
            return _FROM_R.get(match[0], match[0])
        names.append(match["name"].strip("`"))
        return f"n{len(names) - 1}"

    tokens = rf"""'[^']*'|"[^"]*"|\d[\d.]*(?:[eE][+-]?\d+)?|(?P<name>{NAME})|!=|%%|[&|!^]"""
    refusal = (
        f"{text} is not allowed in a formula, which may use only columns, numbers, operators and these "
        f"functions: {', '.join(FUNCTIONS)}."
    )
    try:
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            tree = ast.parse(re.sub(tokens, translate, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(refusal) from None
    nodes = list(ast.walk(tree))
    if len(nodes) > 300 or not all(isinstance(node, (*_NODES, *_OPERATORS)) for node in nodes):
        raise InputError(refusal)
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    for node in nodes:
        if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in FUNCTIONS):
            raise InputError(refusal)
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            raise InputError(f"{text}: join two comparisons with &.")
    return tree


def variables_of(tree: ast.AST) -> set[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called}
    return names - set(_CONSTANTS)


def evaluate(text: str, lookup: Lookup, learned: dict[str, Any]) -> Variable | Basis:
    """Evaluate a factor.

    ``learned`` holds each centre, scale and set of knots under its call's text. One that it lacks is learned
    from these values and added, so that later data are put on the same scale.
    """
    with np.errstate(all="ignore"):
        value = _Evaluation(text, lookup, learned).value(parse_expression(text))
    if isinstance(value, str) or (not isinstance(value, Classes | Basis) and np.ndim(value) == 0):
        raise InputError(f"{text} uses no variable.")
    return value


@dataclass(frozen=True)
class _Evaluation:
    text: str
    lookup: Lookup
    learned: dict[str, Any]

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
                return np.float64(number)
            case ast.Name(id=name):
                found = np.float64(_CONSTANTS[name]) if name in _CONSTANTS else self.lookup(name)
                return found if isinstance(found, Classes) else np.asarray(found, float)
            case ast.UnaryOp(op=op, operand=operand):
                return self.apply(_OPERATORS[type(op)], [self.value(operand)])
            case ast.BinOp(left=left, op=op, right=right):
                return self.apply(_OPERATORS[type(op)], [self.value(left), self.value(right)])
            case ast.BoolOp(op=op, values=[first, *rest]):
                result = self.value(first)
                for other in rest:
                    result = self.apply(_OPERATORS[type(op)], [result, self.value(other)])
                return result
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self.compare(op, self.value(left), self.value(right))
            case ast.Call(func=ast.Name(id=name)):
                return self.call(name, node)
        raise InputError(f"{self.text} cannot be evaluated.")

    def number(self, value: Any) -> Any:
        if isinstance(value, Classes | Basis | str):
            raise InputError(
                f"{self.text} does arithmetic on text, classes or a spline. If a column should hold numbers, "
                "look for stray text in it."
            )
        return value

    def apply(self, function: Callable[..., Any], values: list[Any]) -> Any:
        return np.asarray(function(*map(self.number, values)), float)

    def compare(self, op: ast.cmpop, left: Any, right: Any) -> Any:
        if not (isinstance(left, Classes) and isinstance(op, ast.Eq | ast.NotEq) and np.isscalar(right)):
            return self.apply(_OPERATORS[type(op)], [left, right])
        if isinstance(right, str):
            codes = [code for code, label in left.labels.items() if label == right]
            seen = self.learned.setdefault(f"{self.text} knows {right}", bool(codes))
            if not seen:
                raise InputError(f"{self.text}: there is no class {right!r} ({', '.join(left.labels.values())}).")
        else:
            codes = [float(right)]  # type: ignore[arg-type]
        return left.share(codes) if isinstance(op, ast.Eq) else 1 - left.share(codes)

    def call(self, name: str, node: ast.Call) -> Any:
        values = [self.value(argument) for argument in node.args]
        named = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if name in _ELEMENTWISE:
            function = _ELEMENTWISE[name]
            if named or len(values) != (1 if name in _UNARY else len(inspect.signature(function).parameters)):
                raise InputError(f"{self.text}: {name}() is given the wrong number of arguments.")
            return self.apply(function, values)
        method: Callable[..., Any] = self.factor if name in _FACTORS else getattr(self, name)
        try:
            inspect.signature(method).bind(node, *values, **named)
        except TypeError as error:
            raise InputError(f"{self.text}: {name}() {error}.") from None
        return method(node, *values, **named)

    def learn(self, node: ast.Call, x: Any, method: Callable[[np.ndarray], Any], distinct: int = 2) -> Any:
        if (key := ast.unparse(node)) not in self.learned:
            known = np.asarray(self.number(x))[np.isfinite(x)]
            if len(np.unique(known)) < distinct:
                raise InputError(f"{self.text} needs at least {distinct} different values among the steps.")
            self.learned[key] = method(known)
        return self.learned[key]

    def whole(self, value: Any, name: str, least: int) -> int:
        if np.ndim(self.number(value)) or value % 1 or not least <= value <= 50:
            raise InputError(f"{self.text}: {name} must be a whole number from {least} to 50.")
        return int(value)

    def knots(self, node: ast.Call, x: Any, n_inner: int) -> list[float]:
        knots: list[float] = self.learn(node, x, lambda known: splines.learn_knots(known, n_inner))
        if len(set(knots)) < len(knots):
            raise InputError(f"{self.text}: too many steps share one value for so many knots. Lower df.")
        return knots

    def factor(self, _: ast.Call, x: Any, ref: Any = None) -> Classes:
        classes = x if isinstance(x, Classes) else Classes(np.atleast_2d(self.number(x))[..., None])
        if ref is None:
            return classes
        return Classes(classes.codes, classes.labels, ref if isinstance(ref, str) else classes.label(ref))

    def scale(self, node: ast.Call, x: Any) -> Any:
        mean, sd = self.learn(node, x, lambda known: [known.mean(), known.std(ddof=1)])
        return (x - mean) / sd

    def center(self, node: ast.Call, x: Any) -> Any:
        return x - self.learn(node, x, np.mean)

    def bs(self, node: ast.Call, x: Any, df: Any = None, degree: Any = 3) -> Basis:
        degree = self.whole(degree, "degree", 1)
        n_inner = 0 if df is None else self.whole(df, "df", degree) - degree
        return Basis(splines.b_spline(x, self.knots(node, x, n_inner), degree))

    def ns(self, node: ast.Call, x: Any, df: Any = 1) -> Basis:
        return Basis(splines.natural_spline(x, self.knots(node, x, self.whole(df, "df", 1) - 1)))

    def poly(self, node: ast.Call, x: Any, degree: Any = 1, raw: Any = 0) -> Basis:
        degree = self.whole(degree, "degree", 1)
        if raw:
            return Basis(self.number(x)[..., None] ** np.arange(1, degree + 1))
        learned = self.learn(node, x, lambda known: splines.learn_polynomials(known, degree), degree + 1)
        return Basis(splines.polynomials(x, learned))
