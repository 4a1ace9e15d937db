"""Longitude and latitude that are not plain decimal degrees."""

import re

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import numbers, without_none
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record

_NUMBER = r"\d+(?:\.\d+)?"
_ANGLE = (
    rf"^(?P<before>[NSEWO])? *(?P<sign>[+-])?(?P<degrees>{_NUMBER})(?:[°º˚: ]+(?P<minutes>{_NUMBER})"
    rf"(?:['\u2032\u2019: ]+(?P<seconds>{_NUMBER}))?)?[°º˚'\u2032\u2019\"\u2033\u201d ]*(?P<after>[NSEWO])?$"
)
_SIDES = {"x": "EW", "y": "NS"}


def coordinates(sheet: Sheet, name: str, axis: str, decimal: str | None) -> pd.Series:
    """A column of numbers, or of angles such as 111.0W and 44°15'01"N."""
    try:
        return numbers(sheet, name, decimal)
    except InputError:
        text = without_none(sheet.frame[name]).dropna().astype(str).str.upper().str.strip()
        parts = text.str.replace(",", ".").str.replace("\u2212", "-").str.extract(_ANGLE)
        if parts[["before", "minutes", "after"]].notna().any(axis=1).mean() < 0.5:
            raise
    side = parts["before"].fillna(parts["after"])
    degrees, minutes, seconds = (parts[name].astype(float) for name in ("degrees", "minutes", "seconds"))
    faults = {
        "is not an angle": degrees.isna() | (minutes >= 60) | (seconds > 60) | (minutes.notna() & (degrees % 1 > 0)),
        "has an O, which is east in German and west in French and Spanish. Write E or W": side == "O",
        "is of the other axis. Name the columns with `x=` and `y=`": side.notna() & ~side.isin(list(_SIDES[axis])),
        "has a sign that contradicts its letter": (parts["sign"] == "-") & (side == _SIDES[axis][0]),
        "has no hemisphere, and others have": side.isna()
        & (side == _SIDES[axis][1]).any()
        & parts["sign"].isna()
        & (degrees > 0),
    }
    for fault, bad in faults.items():
        if bad.any():
            raise InputError(f"{sheet.where(bad.idxmax())}: {name} {text[bad].iloc[0]!r} {fault}.")
    size = degrees + minutes.fillna(0) / 60 + seconds.fillna(0) / 3600
    return size.mask((parts["sign"] == "-") | (side == _SIDES[axis][1]), -size).reindex(sheet.frame.index)


def as_decimal_degrees(sheet: Sheet, points: pd.DataFrame, columns: tuple[str, str], record: Record) -> pd.DataFrame:
    """``points``, converted if they are degrees and minutes run together: 4415.02 or 44.1502 for 44° 15.02'."""
    known = points.dropna().abs()
    known = known[(known > 0).any(axis=1)]
    if known.empty:
        return points
    if _are_hundreds(sheet, known, columns[1]):
        packed = points.abs()
    elif _skip_four_tenths(known):
        packed = 100 * points.abs()
    else:
        return points
    converted = np.sign(points) * (packed // 100 + packed % 100 / 60)
    row = known.index[0]
    record.warn(
        "degrees_and_minutes",
        f"{sheet.name}: read {columns[0]!r} and {columns[1]!r} as degrees and minutes, so that "
        f"{sheet.frame[columns[1]][row]} is {converted['y'][row]:.5f} degrees. Check where the track lies.",
    )
    return converted


def _are_hundreds(sheet: Sheet, sizes: pd.DataFrame, latitude: str) -> bool:
    """Too large for degrees, or padded to four digits as only minutes are."""
    if (sizes % 100 >= 60).any(axis=None) or sizes["x"].max() > 18_000 or sizes["y"].max() > 9000:
        return False
    padded = sheet.frame[latitude][sizes.index].astype(str).str.match(r"[-+NS ]*\d{4,}(?:[.,]|$)").all()
    # A latitude over 90 beside a longitude that could be a latitude is more likely a swap.
    return bool(padded or sizes["x"].median() > 360 or sizes["y"].median() > 180)


def _skip_four_tenths(sizes: pd.DataFrame) -> bool:
    """No decimal reaches .6, and the track leaps from .59 to the next whole degree."""
    if len(sizes) < 30 or (sizes % 1 >= 0.6).any(axis=None):
        return False
    moves, crosses = sizes.diff().abs(), (sizes // 1).diff().abs() == 1
    usual = moves.mask(crosses).quantile(0.99).max()
    leaps = moves.to_numpy()[crosses.to_numpy()]
    return bool(usual < 0.05 and len(leaps) >= 2 and (leaps < 0.4 + 2 * usual).all())


def header_says_negative(sheet: Sheet, name: str, axis: str) -> bool:
    """Such as Long_W, or Latitude (°S)."""
    word = {"x": "w|west", "y": "s|south"}[axis]
    return bool(re.search(rf"(?i)[\W_]({word})\W*$", f"{name} {sheet.column_units.get(name, '')}"))
