"""Recognising a choice table whatever its columns are called: groups of rows, each with one that is marked."""

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import flags
from bayes_ssf.files.tables.layouts import key
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.files.tables.times import find_time

_FEWEST_SETS = 10
_SOUND_SHARE = 0.9  # a few faulty sets are reported later, by name
_ROWS_TRIED = 200
_MOST_STRAY_ROWS = 3


def sets_by_shape(sheet: Sheet, stratum: str | None, case: str | None, owner: str | None) -> list[tuple[str, str]]:
    """Each column that could mark the observed steps, after the one that would then name the sets."""
    frame = sheet.frame
    found = []
    for marker in [case] if case else frame.columns:
        if (marked := _marked(sheet, marker)) is None:
            continue
        # Of columns that make the same sets, such as a number and a start time, an identifier is preferred.
        names = sorted(frame.columns.drop(marker), key=lambda name: not key(name).endswith("id"))
        for name in [stratum] if stratum else names:
            groupings = [[name], [owner, name]] if owner and owner != name else [[name]]
            if any(_one_in_each(sheet, columns, marked) for columns in groupings):
                found.append((name, marker))
                break
    return found


def _marked(sheet: Sheet, name: str) -> pd.Series | None:
    """The rows that say yes, if the column says yes or no but for stray rows, and yes no more often than no."""
    column = sheet.frame[name]
    if column.head(_ROWS_TRIED).astype(str).value_counts().head(2).sum() < _SOUND_SHARE * min(len(column), _ROWS_TRIED):
        return None
    answers = column.astype(str).where(column.notna()).value_counts().head(2)
    if answers.sum() < len(column) - _MOST_STRAY_ROWS:
        return None
    try:
        says_yes = flags(Sheet(sheet.name, pd.DataFrame({name: answers.index})), name).to_numpy() == 1
        marked = column.astype(str).isin(answers.index[says_yes])
    except InputError:
        return None
    return marked if _FEWEST_SETS <= marked.sum() <= len(marked) / 2 else None


def _one_in_each(sheet: Sheet, columns: list[str], marked: pd.Series) -> bool:
    frame = sheet.frame
    if frame.loc[marked, columns].head(_ROWS_TRIED).duplicated().mean() > 1 - _SOUND_SHARE:
        return False
    sets = frame.groupby(columns, sort=False, dropna=False).ngroup()
    counts = marked.groupby(sets).agg(["sum", "size"])
    if ((counts["sum"] == 1) & (counts["size"] > 1)).mean() < _SOUND_SHARE:
        return False
    # A track may mark one fix a day, but its fixes differ in time.
    times = find_time(sheet, None)
    return not times or len(frame[times].assign(_set=sets).drop_duplicates()) == len(counts)
