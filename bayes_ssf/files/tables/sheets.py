"""Any file that holds a table, however it was saved, to a DataFrame whose index counts its lines."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from bayes_ssf.errors import InputError
from bayes_ssf.files.archives import File, open_files
from bayes_ssf.files.geometries import from_geoparquet, from_wkt, gis_format, read_gis, with_points
from bayes_ssf.files.tables.encodings import decode
from bayes_ssf.files.tables.headers import distinct, find_body, split
from bayes_ssf.files.tables.loggers import read_logger
from bayes_ssf.files.tables.r_objects import is_from_r, read_r
from bayes_ssf.files.tables.workbooks import is_workbook, read_workbook
from bayes_ssf.record import Record


@dataclass(frozen=True)
class Sheet:
    """``frame`` holds text, unless its source had types. ``crs`` is that of its geometry, if it has one."""

    name: str
    frame: pd.DataFrame
    unit: str = "line"
    crs: Any = None
    record: Record | None = None  # what reading it found, if that is still to be reported
    path: Path | None = None
    archive: str | None = None
    column_units: dict[str, str] = field(default_factory=dict)
    preamble: str = ""
    declared: dict[str, str] = field(default_factory=dict)  # its "animal" and "time" columns, if it says

    def where(self, row: Any) -> str:
        return f"{self.name}, {self.unit} {row}"

    def rows(self, wanted: pd.Series) -> "Sheet":
        return replace(self, frame=self.frame[wanted])


def sources_of(source: Any, sheet: str | None = None) -> list[Any]:
    """One source for each table: a zip can hold several."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No file was given.")
    return [each for item in sources for each in (open_files(item, sheet) if _is_path(item) else [item])]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def preview(source: Any, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """Read a file to see what kind it is. Any reader takes the result in the file's place."""
    record = Record(silent=True)
    return replace(read_sheet(source, record, encoding, sheet), record=record)


def read_sheet(source: Any, record: Record, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """Read text, Excel, Parquet, an R or a GIS file, or a frame of pandas, GeoPandas, Polars or Arrow."""
    if isinstance(source, Sheet):
        record.absorb(source.record or Record())
        return source
    if _is_path(source):
        source, *others = open_files(source, sheet)
        if others:
            names = ", ".join(file.path.name for file in [source, *others])
            raise InputError(f"{source.archive} holds several tables. Choose with `sheet=`: {names}.")
    if isinstance(source, File):
        if source.passed_over:
            record.note(f"{source.archive}: did not read {', '.join(source.passed_over)} (see `sheet=`).")
        table = replace(_from_file(source, record, encoding, sheet), path=source.path, archive=source.archive)
    else:
        table = _from_frame(source, record)
    if table.frame.empty:
        raise InputError(f"{table.name} has no rows.")
    if "geometry_x" in table.frame:
        return table
    frame, crs = from_wkt(table.name, table.unit, table.frame, record)
    return replace(table, frame=frame, crs=crs)


def _from_file(file: File, record: Record, encoding: str | None, sheet: str | None) -> Sheet:
    name = file.path.name
    if file.data.startswith((b"PAR1", b"ARROW1")):
        return _typed(name, *_arrow_file(name, file.data, record))
    if suffix := gis_format(file):
        return _typed(name, *read_gis(file, suffix, sheet, encoding, record))
    if is_from_r(file.data):
        found = read_r(name, file.data, sheet, encoding, record)
        return replace(_typed(name, found.frame, found.crs), declared=found.declared)
    if is_workbook(file.data):
        cells = read_workbook(name, file.data, None if sheet == name else sheet, record)
        unit, widths = "row", list[int]()
    else:
        unit, text = "line", decode(name, file.data, encoding, record)
        if (logged := read_logger(name, text, record)) is not None:
            return Sheet(name, logged)
        cells, widths = split(name, text)
    body = find_body(name, unit, cells, widths, record)
    return Sheet(name, body.frame, unit, column_units=body.units, preamble=body.preamble)


def _from_frame(frame: Any, record: Record) -> Sheet:
    name = "The DataFrame"
    if type(frame).__name__ == "LazyFrame":
        frame = frame.collect()
    if not isinstance(frame, pd.DataFrame):
        if not hasattr(frame, "__arrow_c_stream__") or isinstance(frame, pd.Series):
            raise InputError(f"Expected a path or a DataFrame, not {type(frame).__name__}.")
        return _typed(name, pa.table(frame).to_pandas())
    if (geometry := getattr(frame, "active_geometry_name", None)) is None:
        return _typed(name, frame)
    attributes = pd.DataFrame(frame.drop(columns=geometry))
    return _typed(name, with_points(name, attributes, frame.geometry.to_numpy(), record), frame.crs)


def _typed(name: str, frame: pd.DataFrame, crs: Any = None) -> Sheet:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    named = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis(distinct(str(column).strip() for column in frame.columns), axis=1)
    frame = frame.set_axis(range(1, len(frame) + 1))
    for column in frame.select_dtypes(["str", "object"]):
        first = frame[column].first_valid_index()
        if first is not None and isinstance(frame[column][first], str):
            frame[column] = frame[column].mask(frame[column] == "")
        elif first is not None and not pd.api.types.is_scalar(frame[column][first]):
            frame[column] = frame[column].map(str, na_action="ignore")  # such as a list, or a shapely point
    return Sheet(name, frame, "row", crs)


def _arrow_file(name: str, data: bytes, record: Record) -> tuple[pd.DataFrame, Any]:
    try:
        table = (parquet if data.startswith(b"PAR1") else feather).read_table(pa.BufferReader(data))
        table.validate(full=True)
        about = (table.schema.metadata or {}).get(b"geo")
        return from_geoparquet(name, table.to_pandas(), about, record) if about else (table.to_pandas(), None)
    except InputError:
        raise
    except (pa.ArrowException, ValueError, OSError, KeyError, TypeError) as error:
        raise InputError(f"{name}: cannot be read as Parquet or Arrow ({error}).") from None
