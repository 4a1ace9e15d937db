"""Any file that holds a table, however it was saved, to a DataFrame whose index counts its lines."""

import codecs
import csv
import gzip
import io
import os
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.record import Record

_MISSING = ["", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "nat", "-", ".", "\\n"]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HEAD_LINES = 200


@dataclass(frozen=True)
class Sheet:
    """``frame`` holds text, unless its source had types. ``crs`` is that of a GeoDataFrame's points."""

    name: str
    frame: pd.DataFrame
    unit: str = "line"
    crs: Any = None
    record: Record | None = None  # what reading it found, if that is still to be reported

    def where(self, row: Any) -> str:
        return f"{self.name}, {self.unit} {row}"


def sources_of(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No file was given.")
    return sources


def preview(source: Any, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """Read a file to see what kind it is. Any reader takes the result in the file's place."""
    record = Record(silent=True)
    return replace(read_sheet(source, record, encoding, sheet), record=record)


def read_sheet(source: Any, record: Record, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """Read a CSV, TSV, Excel or Parquet file, a DataFrame or a GeoDataFrame."""
    if isinstance(source, Sheet):
        record.absorb(source.record or Record())
        return source
    if isinstance(source, pd.DataFrame):
        return _typed("The DataFrame", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source)
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, EOFError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None
    if data.startswith(b"PAR1"):
        return _parquet(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _with_header(Sheet(path.name, _excel(path.name, data, sheet, record), "row"), record)
    return _with_header(Sheet(path.name, _split(path.name, _decode(path.name, data, encoding, record))), record)


def _typed(name: str, frame: pd.DataFrame) -> Sheet:
    crs = None
    if (geometry := getattr(frame, "active_geometry_name", None)) is not None:
        points = frame.geometry
        if not points.geom_type.dropna().eq("Point").all():
            raise InputError(f"{name}: a track's geometry must be points, one for each fix.")
        crs = frame.crs
        frame = pd.DataFrame(frame.drop(columns=geometry)).assign(geometry_x=points.x, geometry_y=points.y)
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    named = [level for level in frame.index.names if level is not None and level not in frame]
    frame = (frame.reset_index(named) if named else frame).rename(columns=lambda column: str(column).strip())
    _require_distinct(name, list(frame.columns))
    return Sheet(name, frame.set_axis(range(1, len(frame) + 1)), "row", crs)


def _parquet(path: Path, data: bytes) -> Sheet:
    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (ValueError, OSError) as error:
        raise InputError(f"{path.name}: cannot be read as Parquet ({error}).") from None
    if "geometry" in frame and len(frame) and isinstance(frame["geometry"].iloc[0], bytes):
        try:
            import geopandas
        except ImportError:
            raise InputError("Reading GeoParquet needs GeoPandas: pip install geopandas") from None
        frame = geopandas.read_parquet(io.BytesIO(data))
    return _typed(path.name, frame)


def _excel(name: str, data: bytes, sheet: str | None, record: Record) -> pd.DataFrame:
    try:
        book = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, engine="openpyxl", na_filter=False)
    except (ValueError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: cannot be read as an Excel workbook ({error}). Unpack a zip first.") from None
    filled = {title: cells for title, cells in book.items() if len(cells)}
    if not filled:
        raise InputError(f"{name} is empty.")
    if sheet is None:
        sheet = max(filled, key=lambda title: len(filled[title]))
        if len(filled) > 1:
            record.warn(f"{name} has {len(filled)} sheets. Read only the longest, {sheet!r}; see `sheet=`.")
    if sheet not in filled:
        raise InputError(f"{name} has no sheet {sheet!r}. It has: {', '.join(filled)}.")
    return filled[sheet].map(str).astype(str).set_axis(range(1, len(filled[sheet]) + 1))


def _decode(name: str, data: bytes, encoding: str | None, record: Record) -> str:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 3:
        marked = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"`encoding=` {encoding!r} is not known. Try cp1252, cp1250 or utf-16.") from None
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise InputError(f"{name} is not valid {encoding or marked} ({error.reason}).") from None
        text = data.decode("utf-8", errors="replace")
        damaged = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", errors="ignore")) > 5 * damaged:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            record.warn(f"{name} is UTF-8 but for {damaged} damaged characters, the first on line {line}.")
        else:
            text = data.decode("cp1252", errors="replace")
            record.note(f"{name} is not UTF-8, so was read as Windows-1252. If names look wrong, pass `encoding=`.")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} is not a table: give a CSV, TSV, Excel (.xlsx) or Parquet file.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _split(name: str, text: str) -> pd.DataFrame:
    """Cut text into cells, at the separator that gives most lines the same number of them."""
    lines = text.split("\n")
    head = [line for line in lines[:_HEAD_LINES] if line.strip()]
    if not head:
        raise InputError(f"{name} is empty.")

    def merit(separator: str) -> float:
        rows = (next(csv.reader([line[:50_000]], delimiter=separator, skipinitialspace=True)) for line in head)
        width, count = Counter(map(len, rows)).most_common(1)[0]
        return min(count / len(head), 0.7) if width > 1 else 0

    # In order of preference: a decimal comma or a space inside a time can split lines evenly too.
    separator = max("\t;|, ", key=merit)
    width = max(line.count(separator) for line in lines) + 1
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{name}: cannot be split into columns; is a quote left open? ({error})") from None
    return cells.set_axis(range(1, len(cells) + 1))


def _with_header(sheet: Sheet, record: Record) -> Sheet:
    """Find the header below any title, and drop empty rows and columns."""
    cells = sheet.frame.apply(lambda column: column.fillna("").str.strip().str.strip("\xa0\u200b"))
    cells = cells[(cells != "").any(axis=1)]
    head = cells.iloc[:_HEAD_LINES]
    filled = (head != "").sum(axis=1)
    wordy = head.apply(lambda column: column.str.contains(r"^[\W_]*[^\W\d_]|[^\W\d_]{3}"))
    wordy &= ~head.apply(lambda column: column.str.lower().isin([*_MISSING, "true", "false"]))
    is_header = (filled >= max(2, 0.6 * filled.median())) & (wordy.sum(axis=1) == filled)
    if not is_header.any():
        raise InputError(f"{sheet.name}: found no header. The table needs a row of column names.")
    # Of the wordy rows that open the file, the fullest: a title has fewer cells, and a row of units no more.
    first = is_header.to_numpy().argmax()
    at = filled.iloc[first:][is_header.iloc[first:].cummin()].idxmax()
    header = cells.loc[at]
    body = cells.loc[at + 1 :]
    if n_above := int((cells.index < at).sum()):
        record.drop("lines_above_header", n_above, f"{sheet.name}: skipped # [line|lines] above the header.")
    repeats = (body == header).all(axis=1)
    comments = body.iloc[:, 0].str.startswith("#") & (body.iloc[:, 1:] == "").all(axis=1)
    record.drop(
        "lines_not_data",
        (repeats | comments).sum(),
        f"{sheet.name}: skipped # [comment or repeated header|comments and repeated headers].",
    )
    body = body[~(repeats | comments)]
    if body.empty:
        raise InputError(f"{sheet.name} has a header but no rows.")

    last = int((header != "").to_numpy().nonzero()[0][-1])
    beyond = (body.iloc[:, last + 1 :] != "").any(axis=1)
    if beyond.all() and body.iloc[:, 0].is_unique and body.iloc[:, 0].str.isdigit().all():
        body = body.iloc[:, 1:].set_axis(body.columns[:-1], axis=1)  # R's write.table leaves row names untitled
        beyond = (body.iloc[:, last + 1 :] != "").any(axis=1)
    if beyond.any():
        raise InputError(
            f"{sheet.where(beyond.idxmax())}: more cells than the header has names. Is there an unquoted "
            "separator, or a decimal comma in a comma-separated file?"
        )
    names = header[header != ""].str.lstrip("# ")
    body = body[names.index].set_axis(list(names), axis=1)
    _require_distinct(sheet.name, list(names))
    return Sheet(sheet.name, body.apply(lambda column: column.mask(column.str.lower().isin(_MISSING))), sheet.unit)


def _require_distinct(name: str, columns: list[str]) -> None:
    if repeated := [column for column, count in Counter(columns).items() if count > 1]:
        raise InputError(f"{name} has two columns named {repeated[0]!r}. Rename or remove one.")
