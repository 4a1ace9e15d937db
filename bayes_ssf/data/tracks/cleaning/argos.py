"""Positions from Argos's Doppler shift, which are far coarser than those of GPS."""

import re

import pandas as pd

from bayes_ssf.files.tables.columns import labels
from bayes_ssf.files.tables.layouts import key
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record

_SURE_NAME = r"argos(lc|class|loc(ation)?class|quality)|loc(ation)?class"
_VAGUE_NAME = r"lc\d*|lq|class|(loc(ation)?)?qual(ity)?"  # these may be land cover, or a grade of GPS
_CLASSES = ("3", "2", "1", "0", "A", "B", "Z", "-1", "-2", "-3", "-9")
INVALID = ("Z", "-3", "-9")
GPS = "G"


def location_classes(name: str, column: pd.Series) -> pd.Series | None:
    """The column's values, if they are Argos's location classes."""
    sure = re.fullmatch(_SURE_NAME, key(name))
    if not (sure or re.fullmatch(_VAGUE_NAME, key(name))):
        return None
    classes = labels(column).str.strip().str.upper().str.replace(r"^L?C? ?(.)$", r"\1", regex=True)
    known = classes.dropna()
    telling = known.isin(["A", "B", "Z"]).any() and (key(name) == "lc" or known.str.isdigit().any())
    telling |= bool({"-1", "-2"} & set(known)) and len(set(known) & set(_CLASSES)) >= 4  # A and B as numbers
    return classes if known.isin([*_CLASSES, GPS]).mean() > 0.95 and (sure or telling) else None


def classes_of(table: Sheet) -> pd.Series:
    """Empty where a row has none."""
    found = (location_classes(name, table.frame[name]) for name in table.frame)
    return next((each for each in found if each is not None), pd.Series(None, table.frame.index, str))


def doubt_argos(table: Sheet, record: Record) -> None:
    """Of the rows that are kept."""
    by_argos = classes_of(table).isin(_CLASSES)
    for name in table.frame:
        if key(name) in ("sensortype", "sensor", "type", "source", "loctype", "locationtype"):
            said = labels(table.frame[name]).str.lower()
            by_argos = (by_argos | said.str.contains("argos|doppler")) & ~said.str.contains("gps")
    if by_argos.any():
        record.warn(
            "argos",
            f"{table.name}: {by_argos.sum():,} of {len(by_argos):,} fixes are from Argos, not GPS. Their errors, of "
            "hundreds of metres to many kilometres, make short steps and their turns meaningless, and can pass for a "
            "state. Use an `interval=` at which steps are far longer than that, and only coarse habitat.",
            serious=True,
        )
