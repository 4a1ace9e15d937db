"""Recognising columns by their usual names, and reading numbers and flags as people write them."""

from collections.abc import Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.layouts import ANIMAL, COLLAR, NAME, key, layout_of
from bayes_ssf.files.tables.sentinels import without_sentinels
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record

_NOT_A_VALUE = ["none", "nan", "na", "nat"]  # in a column of numbers, flags or times
_VAGUE = ("id", *NAME, "tag", "device")
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"], 1.0),
    **dict.fromkeys(["used", "observed", "case"], 1.0),
    **dict.fromkeys(["available", "avail", "unused", "control", "random"], 0.0),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso"], 0.0),
}
# What only a number with this decimal mark can look like: the mark followed by other than three digits,
# or after a leading zero, four digits or grouped thousands.
_SURELY = (
    r"[+-]?(?:\d*{0}(?:\d{{1,2}}|\d{{4,}}|\d+[eE][+-]?\d+)"
    r"|(?:0|\d{{4,}}|\d+(?:{1}\d{{3}})+){0}\d+|\d+(?:{1}\d{{3}}){{2,}})"
)


def find(sheet: Sheet, usual: Iterable[str], requested: str | None = None, setting: str = "") -> str | None:
    """The column the user named, or else the first that has one of the usual names."""
    columns = list(sheet.frame.columns)
    if requested in columns:
        return requested
    keys = {column: key(column) for column in columns}
    for wanted in usual if requested is None else [key(requested)]:
        matches = [column for column in columns if keys[column] == wanted]
        if not matches:
            continue
        if len(matches) == 1:
            return str(matches[0])
        # amt's x_ wins over R's row-number column X.
        matches = [column for column in matches if not _counts_rows(sheet.frame[column])] or matches
        first, *others = [column for column in matches if sheet.frame[column].notna().any()] or matches
        if rivals := [column for column in others if not sheet.frame[column].equals(sheet.frame[first])]:
            raise InputError(f"{sheet.name}: {first!r} or {rivals[0]!r}? Choose with {setting or 'a rename'}.")
        return str(first)
    if requested is not None:
        raise InputError(f"{sheet.name} has no column {requested!r} ({setting}). Its columns: {', '.join(columns)}.")
    return None


def _counts_rows(column: pd.Series) -> bool:
    return len(column) > 3 and column.is_unique and bool(column.astype(str).str.fullmatch(r"\d+").all())


def collar_names(sheet: Sheet) -> list[str]:
    """Beside Monat, Tag is the day."""
    return [name for name in COLLAR if name != "tag" or "monat" not in map(key, sheet.frame)]


def find_animal(sheet: Sheet, requested: str | None) -> str | None:
    """An ``id`` that is different in most rows numbers the fixes, not the animals."""
    if requested is not None:
        return None if requested.lower() == "none" else find(sheet, (), requested, "`animal=`")
    if "animal" in sheet.declared:  # move2's tracks may be deployments, of which an animal can have several
        return find(sheet, ANIMAL[:1]) or sheet.declared["animal"]
    for name in (*layout_of(sheet.frame).animal, *ANIMAL, *collar_names(sheet), *NAME):
        column = find(sheet, [name], setting="`animal=`")
        n_rows = len(sheet.frame)
        too_many = n_rows / 3 if name in _VAGUE and n_rows > 30 else max(n_rows, 2)
        if column is not None and 0 < sheet.frame[column].nunique() < too_many:
            return column
    return None


def without_none(column: pd.Series) -> pd.Series:
    """Where text cannot be a class, "None" is an empty cell."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return column
    return column.mask(column.astype(str).str.lower().isin(_NOT_A_VALUE))


def labels(column: pd.Series) -> pd.Series:
    """Identifiers as text; whole numbers lose the ``.0`` that a gap in the column gave them."""
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    text = column.astype(str).where(column.notna())
    # A Mac may write an accent as a character of its own, and names must match between files.
    return text.replace(
        {each: composed for each in text.dropna().unique() if (composed := normalize("NFC", each)) != each}
    )


def _tidy(column: pd.Series) -> pd.Series:
    text = column.astype(str).where(column.notna()).str.replace("\u2212", "-").str.strip("'° ")
    return text.str.replace("(\\d)[ \xa0\u202f'\u2019](\\d{3})", r"\1\2", regex=True).str.replace(
        "(\\d)[ \xa0\u202f'\u2019](\\d{3})", r"\1\2", regex=True
    )


def _decimal_marks(text: pd.Series) -> set[str]:
    patterns = {".": _SURELY.format(r"\.", ","), ",": _SURELY.format(",", r"\.")}
    return {mark for mark, pattern in patterns.items() if text.str.fullmatch(pattern).any()}


def _parse(text: pd.Series) -> pd.Series:
    # Casting rounds correctly, which pandas' own number parser does not always do.
    return text.where(text.str.fullmatch(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")).astype(float)


def _plain_numbers(column: pd.Series) -> pd.Series | None:
    """The quick way, for a column in which no point can be one that groups thousands."""
    text = column.astype(str)
    plain = text.dropna().str.fullmatch(r"-?[0-9]+(?:\.[0-9]+)?").all()
    if plain and (not text.str.contains(".", regex=False).any() or "." in _decimal_marks(text.head(1000))):
        return text.astype("float64[pyarrow]").astype(float)
    return None


def numbers(sheet: Sheet, name: str, decimal: str | None = None) -> pd.Series:
    """A column as floats, NaN where empty. Text that is not a number is an error that names its line."""
    column = without_none(sheet.frame[name])
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal=` must be '.' or ',', not {decimal!r}.")
    if pd.api.types.is_numeric_dtype(column):
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    elif decimal != "," and (plain := _plain_numbers(column)) is not None:
        values = plain
    else:
        text = _tidy(column)
        mark = decimal or _decimal_mark(sheet, name, text)
        grouping = "," if mark == "." else "."
        grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[{mark}]\d*)?")
        text = text.mask(grouped, text.str.replace(grouping, ""))
        values = _parse(text.mask(text.str.contains(grouping, regex=False)).str.replace(mark, "."))
    if (bad := ~np.isfinite(values) & column.notna()).any():
        row = bad.idxmax()
        raise InputError(f"{sheet.where(row)}: {name} is {str(column[row])!r}, which is not a number.")
    return values


def _decimal_mark(sheet: Sheet, name: str, text: pd.Series) -> str:
    """The column's own evidence decides, and failing that the other columns'."""
    has_comma, has_point = (text.str.contains(mark, regex=False).any() for mark in ",.")
    if not (has_comma or has_point):
        return "."
    marks = _decimal_marks(text)
    if len(marks) == 2:
        return max(".,", key=lambda mark: text.str.contains(mark, regex=False).sum())
    if not marks:
        head = sheet.frame.head(1000).select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"])
        marks = set().union(*(_decimal_marks(_tidy(head[other])) for other in head))
    if len(marks) == 1:
        return marks.pop()
    if has_comma and (unsure := text.str.fullmatch(r"[+-]?\d{1,3},\d{3}")).any():
        raise InputError(
            f"{sheet.where(unsure.idxmax())}: in {name} {text[unsure].iloc[0]!r}, the comma may mark decimals "
            "or thousands. Pass `decimal=','` or `decimal='.'`"
        )
    return "."


def flags(sheet: Sheet, name: str) -> pd.Series:
    """A yes-or-no column as 1 and 0, NaN where empty."""
    column = without_none(sheet.frame[name])
    values = column.astype(str).str.lower().map(_FLAGS).astype(float)
    if (bad := values.isna() & column.notna()).any():
        row = bad.idxmax()
        raise InputError(f"{sheet.where(row)}: {name} is {str(column[row])!r}; expected TRUE or FALSE, 1 or 0.")
    return values


def other_columns(sheet: Sheet, used: Iterable[Any], decimal: str | None, record: Record) -> pd.DataFrame:
    """The remaining columns: numbers and TRUE/FALSE as floats, and everything else as text."""
    extras = {}
    for name in sheet.frame.columns.difference([name for name in used if name], sort=False):
        column = sheet.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            extras[name] = column.cat.rename_categories(str)
        elif (present := without_none(column).dropna()).empty and column.notna().any():
            extras[name] = labels(column)
        elif present.astype(str).str.lower().isin(["true", "false"]).all():
            extras[name] = flags(sheet, name).astype("boolean")
        else:
            try:
                extras[name] = without_sentinels(sheet.name, name, numbers(sheet, name, decimal), record)
            except InputError as error:
                extras[name] = labels(column)
                if 0.9 <= _parse(_tidy(present.head(500)).str.replace(",", ".")).notna().mean() < 1:
                    record.note(f"{error} So that whole column is read as text.")
    return pd.DataFrame(extras, index=sheet.frame.index)
