"""Numbers and lists inside sentences."""

from collections.abc import Callable
from typing import Any

import pandas as pd


def number(value: Any, digits: int = 3) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def with_interval(row: Any, unit: str = "", scale: Callable[[float], float] = float, digits: int = 3) -> str:
    """An estimate with its robust interval."""
    middle, lower, upper = (number(scale(row[name]), digits) for name in ("estimate", "robust_lower", "robust_upper"))
    return f"{middle}{unit} ({f'{lower} to {upper}' if lower else 'no interval'})"


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
