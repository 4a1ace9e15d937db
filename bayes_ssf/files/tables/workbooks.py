"""Spreadsheets, new and old, as cells of text."""

import datetime
import io
import re
import warnings
from typing import Any

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.archives import is_open_document, is_zip
from bayes_ssf.record import Record

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
type _Book = dict[str, list[list[Any]]]


def is_workbook(data: bytes) -> bool:
    """Of a file that ``open_files`` gave, which has unpacked any other zip."""
    return is_zip(data) or data.startswith(_OLD_EXCEL)


def read_workbook(name: str, data: bytes, sheet: str | None, record: Record) -> pd.DataFrame:
    """The cells of one sheet, numbered by row."""
    try:
        book = _xlsx(data) if is_zip(data) and not is_open_document(data) else _other(data)
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # openpyxl passes on whatever its zip and XML readers raise, and calamine panics
        raise InputError(
            f"{name}: cannot be read as an Excel workbook; it may be damaged or have a password ({error})."
        ) from None
    sheets = {title: _cells(rows) for title, rows in book.items()}
    lengths = {title: (cells.fillna("") != "").any(axis=1).sum() for title, cells in sheets.items()}
    if not (filled := [title for title in sheets if lengths[title]]):
        raise InputError(f"{name} is empty.")
    if sheet is None:
        sheet = max(filled, key=lengths.__getitem__)
        if len(filled) > 1:
            record.warn(
                "sheets_unread", f"{name} has {len(filled)} sheets. Read only the longest, {sheet!r}; see `sheet=`."
            )
    if sheet not in filled:
        raise InputError(f"{name} has no sheet {sheet!r}. It has: {', '.join(filled)}.")
    return sheets[sheet].set_axis(range(1, len(sheets[sheet]) + 1))


def _cells(rows: list[list[Any]]) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    return pd.DataFrame([[*map(_written, row), *[None] * (width - len(row))] for row in rows], dtype=str)


def _written(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _xlsx(data: bytes) -> _Book:
    """A cell that shows a date alone is a date, and not the midnight that begins it."""
    from openpyxl import load_workbook

    def value(cell: Any) -> Any:
        at_midnight = isinstance(cell.value, datetime.datetime) and cell.value.time() == datetime.time()
        if at_midnight and not re.search("[hH]", cell.number_format):
            return cell.value.date()
        return None if cell.data_type == "e" else cell.value

    book = {}
    with warnings.catch_warnings(action="ignore"):  # about styles
        for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            book[sheet.title] = [list(map(value, row)) for row in sheet.rows]
    return book


def _other(data: bytes) -> _Book:
    """calamine gives every midnight as a date. Among times of day, it is a time too."""
    from python_calamine import CalamineWorkbook

    workbook, book = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for title in workbook.sheet_names:
        rows: list[list[Any]] = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
        timed = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, datetime.datetime)}
        book[title] = [
            [f"{cell} 00:00:00" if at in timed and type(cell) is datetime.date else cell for at, cell in enumerate(row)]
            for row in rows
        ]
    return book
