"""The names that a raster file gives its classes: category names, or an attribute table read by GDAL's rules."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.layouts import key

_GENERIC, _NAME, _MIN, _MAX, _VALUE = 0, 2, 3, 4, 5  # GDAL's field usages
_TEXT = "2"  # and its field type
_VALUE_FIELDS = ("value", "values", "pixelvalue", "gridcode", "code", "classvalue", "id")
_NAME_FIELDS = ("classname", "classnames", "class", "name", "label", "category", "landcover", "description")
_NOT_VALUES = ("oid", "fid", "objectid", "rowid", "count", "histogram", "area", "red", "green", "blue", "r", "g", "b")
_MOST_CODES = 100_000


@dataclass(frozen=True)
class ClassNames:
    """``names`` by cell value or, where classes are ``ranges`` of fractions, by the range's number."""

    names: dict[int, str] = field(default_factory=dict)
    ranges: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class _Field:
    name: str
    usage: int
    is_text: bool
    cells: list[str]


def read_class_names(file: Any, band: int, *, required: bool = True) -> ClassNames:
    """Of an open rasterio dataset. A table that cannot be matched to the cells is an error if it is ``required``."""
    node = _described_band(file, band)
    categories = enumerate(node.findall("CategoryNames/Category"))
    names = {code: entry.text for code, entry in categories if entry.text}
    names = names or flag_names(file.tags(band))
    table = node.find("GDALRasterAttributeTable")
    fields = _dbase_fields(file.name) if table is None else _fields(table)
    labels = _name_field(fields)
    if labels is None:
        return ClassNames(names)
    binning = {} if table is None else table.attrib
    if file.driver == "HFA" and not any(each.usage in (_MIN, _MAX, _VALUE) for each in fields):
        # An Imagine table has a row for each value from 0, unless it says otherwise.
        binning = binning if _called(fields, _VALUE_FIELDS) else {"Row0Min": "0", "BinSize": "1"} | binning
    try:
        spans = _spans(fields, binning, len(labels.cells))
    except ValueError:
        spans = None
    if spans is None:
        if names or not required:
            return ClassNames(names)
        raise InputError(
            f"{file.name}: its attribute table does not say which cell value each {labels.name!r} belongs to. "
            "Name the classes with `Raster(names=)`."
        )
    rows = [(span, label.strip()) for span, label in zip(spans, labels.cells, strict=True) if label.strip()]
    is_whole = np.dtype(file.dtypes[band - 1]).kind in "iu"
    if all(low == high and low % 1 == 0 for (low, high), _ in rows) or (
        is_whole and sum(high - low for (low, high), _ in rows) < _MOST_CODES
    ):
        # Backwards, since the first row that holds a value names it.
        codes = ((range(math.ceil(low), math.floor(high) + 1), label) for (low, high), label in reversed(rows))
        return ClassNames(dict(sorted((names | {code: label for run, label in codes for code in run}).items())))
    return ClassNames({number: label for number, (_, label) in enumerate(rows)}, tuple(span for span, _ in rows))


def flag_names(attributes: Any) -> dict[int, str]:
    """By netCDF's convention."""
    codes = attributes.get("flag_values", "")
    codes = codes.strip("{}").replace(",", " ").split() if isinstance(codes, str) else np.ravel(codes)
    meanings = str(attributes.get("flag_meanings", "")).split()
    try:
        return {int(float(code)): meaning for code, meaning in zip(codes, meanings, strict=True)}
    except ValueError:
        return {}


def _described_band(file: Any, band: int) -> ElementTree.Element:
    """rasterio has no call for the table, but GDAL writes it into a VRT, from wherever the format keeps it."""
    import rasterio.shutil
    from rasterio.io import MemoryFile

    sidecar = Path(f"{file.name}.aux.xml")
    if sidecar.is_file():
        _parsed(sidecar.read_bytes(), sidecar)  # GDAL would pass over a damaged one
    with MemoryFile(ext=".vrt") as description:
        rasterio.shutil.copy(file, description.name, driver="VRT")
        node = _parsed(description.read(), file.name).find(f"VRTRasterBand[@band='{band}']")
    return ElementTree.Element("VRTRasterBand") if node is None else node


def _parsed(data: bytes, source: Any) -> ElementTree.Element:
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: the class names cannot be read ({error}).") from None


def _fields(table: ElementTree.Element) -> list[_Field]:
    rows = [[cell.text or "" for cell in row] for row in table.findall("Row")]
    return [
        _Field(
            each.findtext("Name", ""),
            int(each.findtext("Usage") or _GENERIC),
            each.findtext("Type") == _TEXT,
            [row[column] for row in rows],
        )
        for column, each in enumerate(table.findall("FieldDefn"))
    ]


def _dbase_fields(path: str) -> list[_Field]:
    """ArcGIS's table, which GDAL reads by itself only for some formats and versions."""
    sidecar = Path(f"{path}.vat.dbf")
    if not sidecar.is_file():
        return []
    from pyogrio import errors, raw

    try:
        about, _, _, columns = raw.read(sidecar, read_geometry=False)
    except (errors.DataSourceError, errors.DataLayerError, UnicodeError) as error:
        raise InputError(f"{sidecar}: the class names cannot be read ({error}).") from None
    return [
        _Field(name, _GENERIC, column.dtype.kind in "OU", ["" if cell is None else str(cell) for cell in column])
        for name, column in zip(about["fields"], columns, strict=True)
    ]


def _called(fields: list[_Field], names: tuple[str, ...]) -> _Field | None:
    return next((each for name in names for each in fields if key(each.name) == name), None)


def _name_field(fields: list[_Field]) -> _Field | None:
    """Text that is only a colour or a number names nothing."""
    texts = [
        each
        for each in fields
        if each.is_text and any(cell.strip() and not (cell.startswith("#") or cell.isdecimal()) for cell in each.cells)
    ]
    marked = [each for each in fields if each.is_text and each.usage == _NAME and any(each.cells)]
    return next(iter(marked), None) or _called(texts, _NAME_FIELDS) or next(iter(texts), None)


def _spans(fields: list[_Field], binning: dict[str, str], n_rows: int) -> list[tuple[float, float]] | None:
    """The lowest and highest cell value of each row."""
    if "Row0Min" in binning and "BinSize" in binning:
        size = float(binning["BinSize"])
        lows = float(binning["Row0Min"]) + size * np.arange(n_rows)
        if size == 1:
            return [(math.ceil(low), math.ceil(low)) for low in lows]
        return [(float(low), float(np.nextafter(low + size, low))) for low in lows]
    by_usage = {each.usage: each for each in reversed(fields)}
    low = by_usage.get(_MIN) or by_usage.get(_VALUE)
    high = by_usage.get(_MAX) or by_usage.get(_VALUE)
    if not (low or high):
        # terra and ArcGIS may mark no field. The value is then known by its name, or comes first.
        first = [each for each in fields[:1] if each.usage == _GENERIC and key(each.name) not in _NOT_VALUES]
        low = high = _called(fields, _VALUE_FIELDS) or next(iter(first), None)
    if not (low or high):
        return None
    return [
        (float(low.cells[row]) if low else -1e38, float(high.cells[row]) if high else 1e38) for row in range(n_rows)
    ]
