"""Numbers that stand for no value, such as -9999."""

import pandas as pd

from bayes_ssf.record import Record

_NINES = (999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99_999, 999_999, 9_999_999)
_CODES = (*_NINES, *(-code for code in _NINES), -99, -99.9, -99.99, 32_767, -32_767, -32_768, 65_535, -(2**31))
_FLOAT_LIMIT = 1e30  # a raster's own "no data", extracted at a fix
_FEWEST_VALUES = 6  # with fewer, a large number may be a label


def without_sentinels(where: str, name: str, values: pd.Series, record: Record) -> pd.Series:
    """Empty where such a code lies far from the column's other values. Among them, it is a value."""
    suspect = values.isin(_CODES) | (values.abs() > _FLOAT_LIMIT)
    if not suspect.any():
        return values
    rest = values[~suspect].dropna()
    low, high = rest.min(), rest.max()
    for code in values[suspect].unique():
        if rest.empty:
            far = code <= -999
        elif code < 0:
            far = low >= 0 or low - code > (high - low) / 2
        else:
            far = code - high > (high - low) / 2 and (rest.nunique() >= _FEWEST_VALUES or code > 100 * abs(high))
        if far:
            said = f"{where}: {code:.10g} in {name!r} stands for no value, so # [cell is|cells are] read as empty."
            record.drop("values_missing", (values == code).sum(), said, warn=True)
            values = values.mask(values == code)
    return values
