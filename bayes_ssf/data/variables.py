"""The values that a formula can name. Arrays are ``[step, choice]``, or ``[step, 1]`` if a set shares one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Classes:
    """A categorical variable.

    ``codes[step, choice, point]`` is NaN where missing. With several points along a step, a class counts
    by its share of them. A code that has no label is its own.

    A column of text has ``levels``, in order, even those that no row has. Its codes mean nothing in themselves.
    """

    codes: np.ndarray
    labels: dict[float, str] = field(default_factory=dict)
    reference: str | None = None
    levels: tuple[str, ...] = ()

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
        return np.where(np.isnan(self.codes).any(axis=-1), np.nan, np.isin(self.codes, codes).mean(axis=-1))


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


def take(variable: Variable, index: object) -> Variable:
    return with_array(variable, array_of(variable)[index])  # type: ignore[call-overload]


def missing(variable: Variable) -> np.ndarray:
    return np.isnan(variable.codes).any(axis=-1) if isinstance(variable, Classes) else np.isnan(np.asarray(variable))
