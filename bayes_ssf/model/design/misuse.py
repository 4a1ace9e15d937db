"""Variables that a formula takes for what they are not: class codes for numbers, and degrees for radians."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.formula.syntax import parse_expression, variables_of
from bayes_ssf.formula.terms import Formula
from bayes_ssf.record import Record

_STEPS_READ = 2000
_AS_CLASSES = ("factor", "as.factor", "C", "relevel")


def doubt_uses(formula: Formula, choices: Choices, record: Record) -> None:
    trees = [parse_expression(factor) for term in formula.terms for factor in term.factors]
    as_numbers = {name for tree in trees for name in _numbers_in(tree)}
    for name in (name for name in choices.landscape.coded if {name, f"{name}_start"} & as_numbers):
        record.warn(
            "codes_as_numbers",
            f"Raster {name!r} is fitted as a number, but its values look like the codes of classes. If they are, pass "
            "`Raster(categorical=)`, and merge them with `Raster(names=)`.",
            serious=True,
            retry={"Raster.categorical": name},
        )
    for name in sorted({name for tree in trees for name in _angles_in(tree)}):
        values = choices.values.get(name, choices.steps.extras.get(name))
        if not (isinstance(values, np.ndarray | pd.Series) and values.dtype.kind in "fi"):
            continue
        if (largest := np.nanmax(np.abs(np.asarray(values[:_STEPS_READ], float)), initial=0)) > 4 * np.pi:
            record.warn(
                "not_radians",
                f"The formula takes {name} for an angle in radians, but it reaches {largest:.4g}. If it is in degrees, "
                f"write cos({name}*pi/180).",
                serious=True,
            )


def _numbers_in(node: ast.AST) -> Iterator[str]:
    """Leaves out what is compared, or made into classes."""
    if isinstance(node, ast.Name):
        yield from variables_of(node)
    elif isinstance(node, ast.Call):
        if ast.unparse(node.func) not in _AS_CLASSES and "'re'" not in ast.unparse(node):
            yield from (name for each in node.args for name in _numbers_in(each))
    elif not isinstance(node, ast.Compare):
        yield from (name for each in ast.iter_child_nodes(node) for name in _numbers_in(each))


def _angles_in(tree: ast.AST) -> Iterator[str]:
    """The variables that enter a sine or a cosine unscaled."""
    for node in ast.walk(tree):
        is_wave = isinstance(node, ast.Call) and ast.unparse(node.func) in ("cos", "sin", "tan")
        for angle in node.args if isinstance(node, ast.Call) and is_wave else ():
            if not any(isinstance(each, ast.Mult | ast.Div | ast.Call) for each in ast.walk(angle)):
                yield from variables_of(angle)
