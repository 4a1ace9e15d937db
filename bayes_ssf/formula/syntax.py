"""An expression written as in R, to a checked syntax tree. No text is ever run."""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_ssf.errors import InputError

NAME = r"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.]*"

# A saved formula keeps the meaning of the grammar that it was fitted in. In grammar 1, %% binds as * does, a class is
# compared with a number by its code, and ns() has a basis of its own.
GRAMMAR = 2

CONSTANTS = {"pi": np.float64(np.pi), "TRUE": np.True_, "FALSE": np.False_}
UNARY = ("abs", "cos", "exp", "log10", "log1p", "log2", "sin", "sqrt", "tan")
FUNCTIONS = (
    *UNARY, "log", "I", "as.numeric", "ifelse", "pmax", "pmin", "c",
    "factor", "as.factor", "C", "relevel", "scale", "center", "bs", "ns", "poly", "s", "decay", "decay_slope",
)  # fmt: skip
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.FloorDiv: np.floor_divide, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or, ast.Eq: operator.eq,
    ast.NotEq: operator.ne, ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip
_NODES = (
    ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant,
    ast.MatMult, *OPERATORS,
)  # fmt: skip
_FROM_R = {"^": "**", "%%": "%", "%/%": "//", "%in%": "@", "&": " and ", "|": " or ", "!": " not "}
_TOKENS = re.compile(
    r"""'[^']*'|"[^"]*"|(?P<first>\d{1,9})\s*:\s*(?P<last>\d{1,9})|(?P<number>\d[\d.]*(?:[eE][+-]?\d+)?)L?"""
    rf"|%%|%/%|%in%|(?P<name>{NAME})|!=|//|[&|!^@]"
)
_MOST_NODES = 300


@lru_cache(maxsize=1024)
def parse_expression(text: str, grammar: int = GRAMMAR) -> ast.expr:
    """In the tree, ``%in%`` is Python's ``@``."""
    names: list[str] = []
    refusal = InputError(
        f"{text} is not allowed in a formula, which may use only columns, numbers, operators and these "
        f"functions: {', '.join(FUNCTIONS)}."
    )

    def placeholder(name: str) -> str:
        names.append(name)
        return f"n{len(names) - 1}"

    def translate(token: re.Match[str]) -> str:
        if token["first"]:
            run = range(int(token["first"]), int(token["last"]) + 1)
            if not 0 < len(run) < _MOST_NODES:
                raise refusal
            return f"{placeholder('c')}({', '.join(map(str, run))})"
        if token[0] in ("@", "//"):
            raise refusal
        if token["name"]:
            return placeholder(token["name"].strip("`"))
        return token["number"] or _FROM_R.get(token[0], token[0])

    try:
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            tree = ast.parse(_TOKENS.sub(translate, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
    nodes = list(ast.walk(tree))
    if len(nodes) > _MOST_NODES or not all(isinstance(node, _NODES) for node in nodes):
        raise refusal
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
    for node in nodes:
        if isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
            if isinstance(node.value, ast.Name) and node.arg not in ("x", "ref"):
                node.value.id = {"T": "TRUE", "F": "FALSE"}.get(node.value.id, node.value.id)
        if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in FUNCTIONS):
            raise refusal
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            raise InputError(f"{text}: join two comparisons with &.")
    return tree if grammar == 1 else _AsInR().visit(tree)


class _AsInR(ast.NodeTransformer):
    """R binds ``%%``, ``%/%`` and ``%in%`` more tightly than ``*`` and ``/``; Python binds them all alike."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        bracketed = (node.left.lineno, node.left.col_offset) != (node.lineno, node.col_offset)
        self.generic_visit(node)
        product = node.left
        if bracketed or not isinstance(node.op, ast.Mod | ast.FloorDiv | ast.MatMult):
            return node
        if not (isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult | ast.Div)):
            return node
        return ast.BinOp(product.left, product.op, ast.BinOp(product.right, node.op, node.right))


def variables_of(tree: ast.AST) -> set[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called}
    return names - set(CONSTANTS)
