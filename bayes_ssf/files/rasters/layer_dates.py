"""The files of a raster that changes, and the date of each: from its name, or from a table."""

import glob
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find
from bayes_ssf.files.tables.sheets import read_sheet
from bayes_ssf.record import Record

_SIDECARS = (
    ".xml",
    ".ovr",
    ".aux",
    ".rrd",
    ".tfw",
    ".wld",
    ".prj",
    ".hdr",
    ".dbf",
    ".cpg",
    ".msk",
    ".csv",
    ".txt",
    ".json",
)
_MONTHS = {
    "january",
    "february",
    "march",
    "april",
    "june",
    "july",
    "august",
    "september",
    "sept",
    "october",
    "november",
    "december",
}
_YEAR = r"(?<!\d)((?:19|20)\d\d)"
# The most telling first. Each is a pattern, and the meaning of its groups.
_FORMS = (
    (rf"(?:A|doy){_YEAR}(\d{{3}})(?!\d)", "%Y %j"),
    (rf"(?:A|doy){_YEAR}(\d{{3}})(\d\d)(\d\d)(?:\d\d)?(?!\d)", "%Y %j %H %M"),
    (rf"{_YEAR}[-_.]?(\d\d)[-_.]?(\d\d)T(\d\d)[-:]?(\d\d)", "%Y %m %d %H %M"),
    (rf"{_YEAR}[-_.](\d\d?)[-_.](\d\d?)(?!\d)", "%Y %m %d"),
    (rf"{_YEAR}(\d\d)(\d\d)(?!\d)", "%Y %m %d"),
    (rf"{_YEAR}(\d\d)(\d\d)(\d\d)(\d\d)(?:\d\d)?(?!\d)", "%Y %m %d %H %M"),
    (rf"{_YEAR}[-_.]?(\d{{3}})(?!\d)", "%Y %j"),
    (rf"(?<!\d[-_.]){_YEAR}[-_.]?(\d\d)(?![-_.]?\d)", "%Y %m"),
    (rf"(?<!\d[-_.]){_YEAR}(?![-_.]?\d)", "%Y"),
)


def is_pattern(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and glob.has_magic(str(source)) and not Path(source).exists()


def files_matching(pattern: str) -> list[str]:
    """Without the files that GIS programs keep beside a raster."""
    paths = sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
    paths = [path for path in paths if not path.lower().endswith(_SIDECARS)]
    if not paths:
        raise InputError(f"{pattern}: no raster file matches.")
    return paths


def dates_in(names: Sequence[str]) -> list[datetime | None]:
    """All names are read in one form. Of several dates in a name, the first that differs between them counts."""
    for pattern, meaning in _FORMS:
        found = [re.findall(pattern, name) for name in names]
        for place in range(max(map(len, found))):
            parts = [each[place] if place < len(each) else None for each in found]
            dates = [_date(part, meaning) for part in parts]
            if len(set(dates)) > 1:
                return dates
    return [None] * len(names)


def _date(parts: Any, meaning: str) -> datetime | None:
    if parts is None:
        return None
    parts = [parts] if isinstance(parts, str) else parts
    try:
        date = datetime.strptime(" ".join(parts), meaning).replace(tzinfo=UTC)
    except ValueError:
        return None
    return date if date.year == int(parts[0]) else None  # day 366 of a short year


def dates_of_files(paths: Sequence[str]) -> pd.DatetimeIndex:
    """A date may stand in a file's name or, where the names have none, in its folder's."""
    dates = dates_in([Path(path).name for path in paths])
    if not any(dates):
        dates = dates_in([Path(path).parent.name for path in paths])
    if None in dates:
        raise InputError(
            f"{paths[dates.index(None)]}: its name has no date of its own, such as 2021-03-05, 20210305 or A2021064. "
            "Narrow the pattern, or give a table of files and dates with `Raster(dates=)`."
        )
    kinds = {frozenset(set(re.findall("[a-z]{4,}", Path(path).stem.lower())) - _MONTHS): path for path in paths}
    if unlike := next(
        ((a, b) for own, a in kinds.items() for other, b in kinds.items() if own - other and other - own), None
    ):
        raise InputError(
            f"By their names, {unlike[0]} and {unlike[1]} are different variables. Narrow the pattern or, if they are "
            "one variable through time, give their dates with `Raster(dates=)`."
        )
    return pd.DatetimeIndex(dates)


def dates_of_bands(file: Any) -> pd.DatetimeIndex | None:
    """Of an open dataset: as terra writes them, or from the bands' names if those differ in nothing else."""
    stated = [file.tags(band).get("DATE_TIME") for band in file.indexes]
    if (sidecar := Path(f"{file.name}.aux.json")).is_file():
        try:
            stated = list(json.loads(sidecar.read_bytes()).get("time", stated))
        except (ValueError, AttributeError, TypeError) as error:
            raise InputError(f"{sidecar}: the layers' times cannot be read ({error}).") from None
    # terra writes a month or a day that it does not know as zero.
    parts = [[int(each) for each in re.findall(r"\d+", str(text))][:6] for text in stated]
    if len(parts) == file.count and all(each and each[0] > 1000 for each in parts):
        with suppress(ValueError):
            padded = ([*each, 0, 0, 0, 0, 0] for each in parts)
            return pd.DatetimeIndex([datetime(y, m or 1, d or 1, h, n, s, 0, UTC) for y, m, d, h, n, s, *_ in padded])
    names = [text or "" for text in file.descriptions]
    is_one_variable = len({re.sub(r"[\W\d_]+", "", name.lower()) for name in names}) == 1
    return pd.DatetimeIndex(dates) if is_one_variable and all(dates := dates_in(names)) else None


def as_dates(values: Any, setting: str) -> pd.DatetimeIndex:
    """UTC, unless they state a zone."""
    texts = pd.Series([str(value) for value in values], dtype=str)
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if dates.isna().any():
        raise InputError(f"{setting}: {texts[dates.isna()].iloc[0]!r} is not a date. Write it as 2021-03-05.")
    return pd.DatetimeIndex(dates)


def given_dates(dates: Any, paths: Sequence[str] | None, n_layers: int) -> pd.DatetimeIndex:
    """From a list, or a table with a column of dates. A column of files matches its rows to the ``paths``."""
    setting = "`Raster(dates=)`"
    if isinstance(dates, str | os.PathLike | pd.DataFrame):
        sheet = read_sheet(dates, Record())
        column = find(sheet, ("date", "time", "datetime", "start"))
        files = find(sheet, ("file", "filename", "path", "layer", "name"))
        if column is None or (paths and files is None):
            raise InputError(f"{sheet.name}: {setting} needs the column 'date' and, for several files, 'file'.")
        dates = sheet.frame[column]
        if paths:
            listed = [str(name).replace("\\", "/").removeprefix("./") for name in sheet.frame[files]]
            dates = dates.iloc[[_row_of(path, listed, sheet.name) for path in paths]]
    if len(dates) != n_layers:
        raise InputError(f"{setting} gives {len(dates):,} dates for {n_layers:,} layers.")
    return as_dates(dates, setting)


def _row_of(path: str, listed: list[str], table: str) -> int:
    whole = f"/{Path(path).absolute().as_posix()}"
    rows = [row for row, name in enumerate(listed) if whole.endswith(f"/{name}") or Path(path).stem == name]
    if len(rows) != 1:
        raise InputError(f"{table} has {len(rows) or 'no'} rows for {path}. Each layer needs one.")
    return rows[0]
