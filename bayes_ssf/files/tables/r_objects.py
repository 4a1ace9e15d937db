"""R's own files: a data frame, an amt track, sf, sp, move, move2 or ltraj, or a list of them.

Only values are read. Nothing in the file is run.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.headers import distinct
from bayes_ssf.record import Record

_WORKSPACE = rb"RD[ABX][23]\r?\n"
_START = _WORKSPACE + rb"|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # how R marks a string


@dataclass(frozen=True)
class RTable:
    """``declared`` names the ``animal`` and ``time`` columns, where the object does."""

    frame: pd.DataFrame
    crs: Any = None
    declared: dict[str, str] = field(default_factory=dict)


class _Object:
    """A node of rdata's tree. It is looked into only when asked, so a workspace's models and functions do no harm."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        self.encoding = encoding
        self.node = node.referenced_object if node.info.type.name == "REF" else node
        self.kind: str = self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return {} if self.node.attributes is None else self.child(self.node.attributes).pairs()

    def pairs(self) -> dict[str, "_Object"]:
        found, link = {}, self
        while link.kind == "LIST":
            found[self.text(self.child(link.node.tag).node.value) or ""] = self.child(link.node.value[0])
            link = self.child(link.node.value[1])
        return found

    def words(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return found.strings() if found else []

    def strings(self) -> list[Any]:
        return [self.text(each) for each in self.node.value] if self.kind == "STR" else []

    def items(self) -> dict[str, "_Object"]:
        values = self.node.value if self.kind == "VEC" else []
        names = self.words("names") or [None] * len(values)
        names = distinct(name or str(number) for number, name in enumerate(names, 1))
        return dict(zip(names, map(self.child, values), strict=True))

    def numbers(self) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)

    def child(self, node: Any) -> "_Object":
        return _Object(node, self.encoding)

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        try:
            marked = "cp1252" if node.info.gp & _LATIN1 else "utf-8" if node.info.gp & _UTF8 else None
            return str(node.value.decode(marked or self.encoding or "utf-8"))
        except (UnicodeDecodeError, LookupError):  # written on Windows, before R's files stated their encoding
            return str(node.value.decode("utf-8" if _is_utf8(node.value) else "latin-1"))


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def is_from_r(data: bytes) -> bool:
    return re.match(_START, data) is not None


def read_r(name: str, data: bytes, wanted: str | None, encoding: str | None, record: Record) -> RTable:
    """Of a workspace, the table named ``wanted``, or the only one."""
    from bayes_ssf.files.r_stream import parse

    try:
        node, stated = parse(data)
        top = _Object(node, encoding or stated)
        objects = top.pairs() if re.match(_WORKSPACE, data) else {name: top}
        tables = {title: each for title, each in objects.items() if _holds_table(each)}
        return _placed(_table(name, tables[_choose(name, list(tables), list(objects), wanted, record)], record))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # rdata passes on whatever a damaged stream leads to
        raise InputError(
            f"{name}: cannot be read as an R file ({error!r}). It may be damaged; if not, write the table with "
            "R's write.csv."
        ) from None


def _choose(name: str, tables: list[str], objects: list[str], wanted: str | None, record: Record) -> str:
    if not tables:
        raise InputError(f"{name} holds no data frame, amt track, sf, sp, move or move2 object.")
    if wanted in tables:
        return str(wanted)
    if len(tables) > 1 or wanted not in (None, name):
        raise InputError(f"{name}: choose one of its tables with `sheet=`: {', '.join(tables)}.")
    if len(objects) > 1:
        record.note(f"{name}: read {tables[0]!r}, its only table.")
    return tables[0]


def _placed(table: RTable) -> RTable:
    """amt and ltraj give the coordinate system of plain columns, which makes those the geometry."""
    for x, y in (("geometry_x", "geometry_y"), ("x_", "y_"), ("x", "y")):
        if table.crs and {x, y} <= set(table.frame):
            return replace(table, frame=table.frame.assign(geometry_x=table.frame[x], geometry_y=table.frame[y]))
    return table


def _is_table(value: _Object) -> bool:
    return (value.kind == "VEC" and "row.names" in value.attributes) or {"coords", "data"} <= set(value.attributes)


def _holds_table(value: _Object) -> bool:
    return _is_table(value) or (bool(inside := value.items()) and all(map(_is_table, inside.values())))


def _table(name: str, value: _Object, record: Record) -> RTable:
    if "coords" in value.attributes:
        return _spatial(name, value, record)
    if _is_table(value):
        return _data_frame(name, value, record)
    parts = []
    for title, each in value.items().items():
        part = _table(name, each, record)
        parts.append(_with_animal(part, (each.words("id") or [title])[0]))
    together = _stacked(name, parts)
    return replace(together, crs=together.crs or _crs(value.attributes.get("proj4string")))


def _with_animal(table: RTable, animal: Any) -> RTable:
    if "animal" in table.declared or "animal" in table.frame:
        return table
    return replace(table, frame=table.frame.assign(track_id=table.frame.get("track_id", animal)))


def _stacked(name: str, parts: list[RTable]) -> RTable:
    if len({part.crs for part in parts}) > 1 or len({frozenset(part.frame) for part in parts}) > 1:
        raise InputError(f"{name} is a list of tables with different columns or coordinate systems. Save one alone.")
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    for title in frame:
        if all(isinstance(part.frame[title].dtype, pd.CategoricalDtype) for part in parts):
            frame[title] = pd.api.types.union_categoricals([part.frame[title] for part in parts])
    return replace(parts[0], frame=frame)


def _data_frame(name: str, value: _Object, record: Record) -> RTable:
    columns: dict[str, Any] = {}
    crs, nested = _crs(value.attributes.get("crs_")), {}
    for title, column in value.items().items():
        if "sfc" in column.words("class") and title in (value.words("sf_column") or [title]):
            columns["geometry_x"], columns["geometry_y"] = _points(name, column)
            crs = _crs(column.attributes.get("crs"))
        elif (values := _vector(column)) is not None:
            columns[title] = values
        elif not _is_table(column) and _holds_table(column):
            nested[title] = column
        else:
            record.drop("columns_of_lists", 1, f"{name}: left out {title!r}, # column that holds lists.")
    frame = pd.DataFrame(columns)
    if nested:
        return _unnested(name, frame, nested, record)
    roles = {"animal": value.words("track_id_column"), "time": value.words("time_column")}
    declared = {role: names[0] for role, names in roles.items() if names and names[0] in frame}
    if "animal" in declared and "track_data" in value.attributes:
        tracks = _data_frame(name, value.attributes["track_data"], Record(silent=True)).frame
        tracks = tracks.set_index(tracks[declared["animal"]].astype(str))
        own = tracks.columns.difference([*frame, "geometry_x", "geometry_y"], sort=False)
        frame = frame.join(tracks[own].reindex(frame[declared["animal"]].astype(str)).reset_index(drop=True))
    return RTable(frame, crs, declared)


def _unnested(name: str, outer: pd.DataFrame, nested: dict[str, _Object], record: Record) -> RTable:
    """amt keeps several animals as a row for each, with its track in a cell."""
    title, *others = nested
    if others:
        record.warn("sheets_unread", f"{name} has tables in the columns {', '.join(nested)}. Read only {title!r}.")
    parts = []
    for row, each in enumerate(nested[title].items().values()):
        part = _table(name, each, record)
        shared = outer.drop(columns=part.frame.columns, errors="ignore").reindex([row] * len(part.frame))
        parts.append(replace(part, frame=shared.reset_index(drop=True).join(part.frame)))
    return _stacked(name, parts)


def _spatial(name: str, value: _Object, record: Record) -> RTable:
    """sp's points, and move's classes, which are built on them."""
    slots = value.attributes
    frame = _data_frame(name, slots["data"], record).frame
    x, y, *_ = slots["coords"].numbers().reshape(int(slots["coords"].attributes["dim"].numbers()[1]), -1)
    frame, declared = frame.assign(geometry_x=x, geometry_y=y), {}
    for role, slot in (("animal", "trackId"), ("time", "timestamps")):
        if slot in slots:
            frame[slot], declared[role] = _vector(slots[slot]), slot
    if "trackId" not in slots and "idData" in slots and (names := slots["idData"].words("row.names")):
        frame["trackId"], declared["animal"] = names[0], "trackId"
    return RTable(frame, _crs(slots.get("proj4string")), declared)


def _vector(column: _Object) -> Any:
    """None for what is not a plain column. A time is an instant, whichever zone R shows it in."""
    classes = column.words("class")
    if column.kind == "STR":
        return pd.array(column.strings(), "str")
    if "POSIXlt" in classes:
        return _clock_times(column)
    if column.kind not in ("LGL", "INT", "REAL"):
        return None
    if "dim" in column.attributes and column.attributes["dim"].numbers()[1:].prod() > 1:
        return None
    values = column.numbers()
    if "factor" in classes:
        levels = column.words("levels")
        named = pd.Series(values).map(dict(enumerate(levels, 1)))
        return pd.Categorical(named, pd.Index([level for level in dict.fromkeys(levels) if level], "str"))
    if {"POSIXct", "Date", "hms", "ITime"} & set(classes):
        values[np.isinf(values)] = np.nan  # the least of no dates
    if "POSIXct" in classes:
        return pd.to_datetime(values, unit="s", utc=True).round("ms")
    if "Date" in classes:
        return pd.to_datetime(values, unit="D").strftime("%Y-%m-%d").astype("str")
    if "hms" in classes or "ITime" in classes:
        return pd.to_datetime(values, unit="s").strftime("%H:%M:%S").astype("str")
    if "integer64" in classes:
        whole = np.ma.getdata(column.node.value).astype(float).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    return pd.Series(values).astype("boolean") if column.kind == "LGL" else values


def _clock_times(column: _Object) -> Any:
    """A POSIXlt is what a clock showed. With no zone, it was that of the machine, which the file does not name."""
    parts = {name: each.numbers() for name, each in column.items().items() if each.kind in ("INT", "REAL")}
    fields = pd.DataFrame(dict(zip(parts, np.broadcast_arrays(*parts.values()), strict=True)))
    fields = fields.mask(np.isinf(fields))
    days = pd.to_datetime(
        pd.DataFrame({"year": fields["year"] + 1900, "month": fields["mon"] + 1, "day": fields["mday"]}),
        errors="coerce",
    )
    local = days + pd.to_timedelta(3600 * fields["hour"] + 60 * fields["min"] + fields["sec"], unit="s").dt.round("ms")
    if "gmtoff" in fields and fields["gmtoff"][local.notna()].notna().all() and fields["gmtoff"].any():
        return (local - pd.to_timedelta(fields["gmtoff"], unit="s")).dt.tz_localize("UTC")
    if not (zone := (column.words("tzone") or [""])[0]):
        return local
    in_summer = (fields["isdst"] > 0).to_numpy()
    return local.dt.tz_localize(zone, ambiguous=in_summer, nonexistent="NaT").dt.tz_convert("UTC")


def _points(name: str, column: _Object) -> np.ndarray:
    shapes = [column.child(each) for each in column.node.value]
    if "sfc_POINT" not in column.words("class") and any("POINT" not in each.words("class") for each in shapes):
        raise InputError(f"{name}: a track's geometry must be points, one for each fix.")
    return np.array([np.ma.getdata(each.node.value)[:2] for each in shapes], float).reshape(-1, 2).T


def _crs(value: _Object | None) -> str | None:
    """As sf keeps it, today or before version 0.9, as sp does, or as a code."""
    if value is None:
        return None
    parts = value.items() | value.attributes
    for part in (parts[name] for name in ("wkt", "comment", "epsg", "projargs", "proj4string") if name in parts):
        if found := _crs(part):
            return found
    if value.kind in ("INT", "REAL") and np.isfinite(code := value.numbers()).any():
        return f"EPSG:{code[0]:.0f}"
    return next(iter(value.strings()), None)
