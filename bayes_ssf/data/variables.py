"""The values that a formula can name. Arrays are ``[step, choice]``, or ``[step, 1]`` if a set shares one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Classes:
    """A categorical variable.

    ``codes[step, choice, point]`` is NaN where missing. With several along a step, a class counts by its share of
    them, or by their ``shares`` of the step's length if those are given. A code that has no label is its own.

    A column of text has ``levels``, in order, even those that no row has. Its codes mean nothing in themselves.
    """

    codes: np.ndarray
    labels: dict[float, str] = field(default_factory=dict)
    reference: str | None = None
    levels: tuple[str, ...] = ()
    shares: np.ndarray | None = None

    def label(self, code: float) -> str:
        return self.labels.get(float(code), label_of(code))

    def present(self) -> dict[str, list[float]]:
        """The codes that occur, under their labels, in order. Codes that share a label are one class."""
        codes = pd.unique(self.codes.ravel())
        found: dict[str, list[float]] = {}
        for code in np.sort(codes[~np.isnan(codes)]):
            found.setdefault(self.label(code), []).append(float(code))
        return found

    def share(self, codes: list[float]) -> np.ndarray:
        is_member = np.isin(self.codes, codes)
        share = is_member.mean(axis=-1) if self.shares is None else (is_member * self.shares).sum(axis=-1, dtype=float)
        return np.where(np.isnan(self.codes).any(axis=-1), np.nan, share)


class Logical(np.ndarray):
    """Ones and zeros that were TRUE and FALSE, which a formula treats as R does. NaN is missing."""


def label_of(code: float) -> str:
    return f"{code:.0f}" if 1e10 <= abs(code) < 1e19 else f"{code:.10g}"


type Variable = np.ndarray | Classes
type Lookup = Callable[[str], Variable]


def from_column(column: pd.Series) -> Variable:
    """One value for each row. Text becomes classes, in a categorical's own order or else alphabetical, as in R."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)[:, None]
        return values.view(Logical) if pd.api.types.is_bool_dtype(column) else values
    if not isinstance(column.dtype, pd.CategoricalDtype):
        order = sorted(column.dropna().unique(), key=lambda label: (str(label).casefold(), str(label).swapcase()))
        column = column.astype(pd.CategoricalDtype(order))
    codes, labels = pd.factorize(column, sort=True)
    names = {float(code): str(label) for code, label in enumerate(labels)}
    levels = tuple(map(str, column.cat.categories))
    return Classes(np.where(codes < 0, np.nan, codes)[:, None, None], names, levels=levels)


def array_of(variable: Variable) -> np.ndarray:
    return variable.codes if isinstance(variable, Classes) else np.asarray(variable)


def with_array(variable: Variable, array: np.ndarray) -> Variable:
    """The same kind of variable, with other values."""
    if isinstance(variable, Classes):
        return replace(variable, codes=array)
    return array.view(Logical) if isinstance(variable, Logical) else array


def take(variable: Variable, index: Any) -> Variable:
    if isinstance(variable, Classes) and variable.shares is not None:
        variable = replace(variable, shares=variable.shares[index])
    return with_array(variable, array_of(variable)[index])


def empty_like(variable: Variable, n_steps: int, dtype: Any, empty: Callable[..., np.ndarray]) -> Variable:
    """Room for the variable's values at so many steps."""
    shape = (n_steps, *array_of(variable).shape[1:])
    if isinstance(variable, Classes) and variable.shares is not None:
        variable = replace(variable, shares=empty(shape, np.float32))
    return with_array(variable, empty(shape, dtype))


def put(whole: Variable, rows: slice, part: Variable) -> None:
    array_of(whole)[rows] = array_of(part)
    if isinstance(whole, Classes) and isinstance(part, Classes) and whole.shares is not None:
        whole.shares[rows] = part.shares


def missing(variable: Variable) -> np.ndarray:
    return np.isnan(variable.codes).any(axis=-1) if isinstance(variable, Classes) else np.isnan(np.asarray(variable))
