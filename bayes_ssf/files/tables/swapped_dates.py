"""Dates whose day and month a spreadsheet exchanged.

Excel set to one order makes a date of 03/06 its own way, and leaves 13/06, which it cannot read, as text.
"""

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record

_FEWEST_ROWS = 30


def _exchanged(dates: pd.Series) -> pd.Series:
    return pd.to_datetime(pd.DataFrame({"year": dates.dt.year, "month": dates.dt.day, "day": dates.dt.month}))


def unswapped(sheet: Sheet, times: pd.Series, converted: pd.Series, record: Record) -> pd.Series:
    """``converted`` marks the times that were written year first, as a spreadsheet's own dates are."""
    days = times.dt.normalize()
    if not converted.any() or (days[converted].dt.day > 12).any() or (days[~converted].dt.day <= 12).any():
        return times
    other = days.mask(converted, _exchanged(days[converted]))
    if not (differs := other != days).any():
        return times
    as_read, exchanged = (each.diff().abs().dt.days.sum() for each in (days, other))
    row, enough = differs.idxmax(), len(times) >= _FEWEST_ROWS
    example = f"{days[row]:%d %B %Y} for {other[row]:%d %B %Y}"
    if converted.all():
        if enough and 10 * exchanged < as_read and days.nunique() < len(days) / 2:
            record.warn(
                "dates_swapped",
                f"{sheet.name}: the days lie a month apart, and would follow each other with day and month exchanged. "
                f"A spreadsheet may have written {example}. If so, export the file from the collar again.",
                serious=True,
            )
        return times
    if enough and 2 * as_read < exchanged:
        return times
    if not (enough and 2 * exchanged < as_read):
        raise InputError(
            f"{sheet.where(row)}: dates up to the 12th are written one way and later ones another, so a spreadsheet "
            f"may have exchanged day and month: {example}. Write them all as year-month-day."
        )
    record.warn(
        "dates_swapped",
        f"{sheet.name}: a spreadsheet exchanged day and month in dates up to the 12th, writing {example}. "
        f"Changed {differs.sum():,} of them back.",
    )
    return times + (other - days)
