"""Vector files and columns of geometries. Points become a table with ``geometry_x`` and ``geometry_y``."""

import json
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import shapely

from bayes_ssf.errors import InputError
from bayes_ssf.files.archives import File, open_files
from bayes_ssf.record import Record

_POINT = r"(?i)^(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\b.*(\(|EMPTY)|^c\([-+\w.]+(, [-+\w.]+)+\)$"
_BARRED = r"^([-+\d.,e]*)\|([-+\d.,e]*)(?:\|.*)?$"  # as data.table writes an sf table
_FORMATS = {
    ".shp": rb"\0\0\x27\x0a",
    ".gpkg": rb"SQLite format 3\0",
    ".fgb": rb"fgb\x03",
    ".gpx": rb"\W*<.*<gpx\b|\W*<gpx\b",
    ".kml": rb"\W*<.*<kml\b|\W*<kml\b",
    ".geojson": rb'\W*\{.*"(Feature|FeatureCollection|features)"',
}
_KML_STYLE = ["altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon", "id", "folder"]


def gis_format(file: File) -> str | None:
    """The suffix by which GDAL knows this file, if it is one for GDAL."""
    if file.path.suffix.lower() == ".dbf":
        return ".dbf"
    return next((suffix for suffix, start in _FORMATS.items() if re.match(start, file.data[:4000], re.DOTALL)), None)


@contextmanager
def _for_gdal(file: File, suffix: str, record: Record) -> Iterator[Path]:
    """A copy that GDAL can open. What it doubts or cannot read is put in this project's terms."""
    from pyogrio.errors import DataLayerError, DataSourceError

    name = file.path.name
    if suffix == ".shp" and not {".shx", ".dbf"} <= set(file.parts):
        raise InputError(f"{name}: a shapefile needs its .shx and .dbf files beside it. Give the .shp file.")
    try:
        if suffix in (".gpx", ".kml"):
            ElementTree.fromstring(file.data)  # GDAL would return the first part of a file that was cut short
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", RuntimeWarning)
            path = Path(folder, "points").with_suffix(suffix)
            for ending, data in {**file.parts, suffix: file.data}.items():
                path.with_suffix(ending).write_bytes(data)
            yield path
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ElementTree.ParseError, ValueError, LookupError) as error:
        cause = re.sub(r"\S*points\.\w+", name, str(error))
        raise InputError(f"{name} cannot be read as a {suffix} file ({cause}).") from None
    for doubt in dict.fromkeys(str(each.message) for each in doubts[:3] if each.category is RuntimeWarning):
        record.warn("file_doubted", f"{name}: {doubt}")


def _layers(name: str, path: Path, encoding: str | None = None) -> dict[str, tuple[pd.DataFrame, Any, Any]]:
    """Each one's attributes, its shapes if it has any, and its coordinate system."""
    from pyogrio import list_layers, raw

    layers = {}
    for title, _ in list_layers(path):
        code_page = encoding if path.suffix in (".shp", ".dbf") else None
        about, _, shapes, fields = raw.read(path, layer=title, encoding=code_page, datetime_as_string=True)
        frame = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)))
        layers[title] = (frame, None if shapes is None else _parsed(name, shapes), about["crs"])
    return layers


def is_vector(path: str) -> bool:
    return Path(path).name.lower().removesuffix(".zip").endswith((*_FORMATS, ".kmz", ".json", ".gdb")) or (
        path.lower().endswith(".zip") and any(name.lower().endswith(tuple(_FORMATS)) for name in _names_in(path))
    )


def _names_in(archive: str) -> list[str]:
    if not zipfile.is_zipfile(archive):
        return []
    with zipfile.ZipFile(archive) as opened:
        return opened.namelist()


def read_shapes(source: str | os.PathLike[str], record: Record, layer: str | None = None) -> tuple[np.ndarray, Any]:
    """The shapes of a vector file's ``layer``, or of the first that has any, and their coordinate system."""
    path = Path(source)
    files = [] if path.is_dir() else open_files(path)
    if named := [each for each in files if layer in (each.path.name, each.path.stem) and len(files) > 1]:
        files, layer = named, None
    if len(files) > 1:
        raise InputError(
            f"{path.name} holds several files: {', '.join(each.path.name for each in files)}. Write FILE:NAME."
        )
    suffix = gis_format(files[0]) if files else None
    if suffix:
        with _for_gdal(files[0], suffix, record) as copy:
            layers = _layers(path.name, copy)
    else:  # GDAL may still know it, as it does a folder that is a geodatabase
        try:
            layers = _layers(path.name, path)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path.name} is not a vector file that can be read ({error}).") from None
    titles = [title for title, (_, shapes, _) in layers.items() if shapes is not None and len(shapes)]
    if layer is not None and layer not in titles:
        raise InputError(f"{path.name} has no layer {layer!r} with shapes. It has: {', '.join(titles) or 'none'}.")
    titles = titles if layer is None else [layer]
    if len(titles) > 1:
        said = (
            f"{path.name} has the layers {', '.join(titles)}. Read only {titles[0]!r}; for another, write FILE:LAYER."
        )
        record.warn("sheets_unread", said)
    return layers[titles[0]][1:] if titles else (np.empty(0, object), None)


def read_gis(
    file: File, suffix: str, layer: str | None, encoding: str | None, record: Record
) -> tuple[pd.DataFrame, Any]:
    """The file's points with their attributes, and its coordinate system."""
    with _for_gdal(file, suffix, record) as path:
        if suffix == ".kml" and (tree := ElementTree.fromstring(file.data)).find(".//{*}Track/{*}when") is not None:
            return _kml_tracks(file.path.name, tree), "EPSG:4326"
        return _read_layers(file.path.name, path, layer, encoding, record)


def _read_layers(
    name: str, path: Path, wanted: str | None, encoding: str | None, record: Record
) -> tuple[pd.DataFrame, Any]:
    layers = _layers(name, path, encoding)
    if path.suffix == ".dbf" and layers:
        return layers["points"][0], None
    titles = [title for title, (_, shapes, _) in layers.items() if shapes is not None and _are_points(shapes).any()]
    if not titles:
        raise InputError(f"{name} holds no points. A track's geometry must be points, one for each fix.")
    if wanted in titles:
        titles = [str(wanted)]
    elif wanted is not None and wanted != name:
        raise InputError(f"{name} has no layer of points named {wanted!r} (`sheet=`). It has: {', '.join(titles)}.")
    elif len(titles) > 1 and path.suffix != ".kml":
        longest = "track_points" if "track_points" in titles else max(titles, key=lambda each: len(layers[each][0]))
        record.warn("sheets_unread", f"{name} has the layers {', '.join(titles)}. Read only {longest!r}; see `sheet=`.")
        titles = [longest]
    frames = {title: with_points(name, *layers[title][:2], record).dropna(axis=1, how="all") for title in titles}
    frame = frames[titles[0]]
    if titles == ["track_points"] and path.suffix == ".gpx":
        frame = _with_gpx_tracks(frame, layers["tracks"][0]["name"])
    if path.suffix == ".kml":
        frame = _from_kml_folders(frames)
    return frame, layers[titles[0]][2]


def _with_gpx_tracks(points: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    numbers = points["track_fid"]
    points = points.drop(columns=["track_fid", "track_seg_id", "track_seg_point_id", "name"], errors="ignore")
    if numbers.nunique() == 1:
        return points
    return points.assign(name=numbers.map(names).fillna("track " + (numbers + 1).astype(str)))


def _from_kml_folders(folders: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Programs write a folder for each animal, or give its name to each of its points."""
    frame = pd.concat(folders, names=["folder", None]).reset_index("folder").reset_index(drop=True)
    if "timestamp" not in frame:
        frame = frame.rename(columns={"begin": "timestamp"})
    if len(folders) > 1:
        frame = frame.rename(columns={"folder": "name", "Name": "label"})
    return frame.drop(columns=_KML_STYLE, errors="ignore")


def _kml_tracks(name: str, tree: ElementTree.Element) -> pd.DataFrame:
    """GDAL reads a gx:Track as a line, and loses its times."""
    rows = []
    for number, mark in enumerate(tree.iterfind(".//{*}Placemark"), 1):
        times = [each.text for each in mark.iterfind(".//{*}Track/{*}when")]
        places = [(each.text or "").split()[:2] or ["nan", "nan"] for each in mark.iterfind(".//{*}Track/{*}coord")]
        if len(times) != len(places):
            raise InputError(f"{name}: track {number} has {len(times)} times for {len(places)} positions.")
        title = mark.findtext("{*}name") or f"track {number}"
        rows += [(title, time, float(x), float(y)) for time, (x, y) in zip(times, places, strict=True)]
    frame = pd.DataFrame(rows, columns=["name", "timestamp", "geometry_x", "geometry_y"])
    return frame if frame["name"].nunique() > 1 else frame.drop(columns="name")


def _parsed(name: str, binary: Any) -> np.ndarray:
    try:
        return np.asarray(shapely.from_wkb(binary))
    except (shapely.errors.ShapelyError, TypeError, NotImplementedError) as error:
        raise InputError(f"{name} holds a geometry that cannot be read ({error}).") from None


def _are_points(shapes: np.ndarray) -> np.ndarray:
    return np.asarray((shapely.get_dimensions(shapes) == 0) & (shapely.get_num_coordinates(shapes) == 1))


def with_points(name: str, frame: pd.DataFrame, shapes: Any, record: Record) -> pd.DataFrame:
    """Add the coordinates of ``shapes``. Other shapes, such as the line drawn through the fixes, are left out."""
    is_point = _are_points(shapes)
    other = ~is_point & (shapely.get_num_coordinates(shapes) > 0)
    if other.any() and not is_point.any():
        raise InputError(f"{name}: a track's geometry must be points, one for each fix.")
    record.drop(
        "shapes_not_points", other.sum(), f"{name}: left out # [shape that is|shapes that are] not a point.", warn=True
    )
    places = np.full((len(shapes), 2), np.nan)
    places[is_point] = shapely.get_coordinates(shapes[is_point])
    frame = frame if len(frame.columns) else pd.DataFrame(index=range(len(shapes)))
    return frame.assign(geometry_x=places[:, 0], geometry_y=places[:, 1])[~other]


def from_geoparquet(name: str, frame: pd.DataFrame, about: bytes, record: Record) -> tuple[pd.DataFrame, Any]:
    """``about`` is the file's ``geo`` metadata."""
    geo = json.loads(about)
    column = geo["primary_column"]
    crs = geo["columns"][column].get("crs", "EPSG:4326")
    encoding = geo["columns"][column].get("encoding", "WKB")
    shapes = _parsed(name, frame[column]) if encoding == "WKB" else _native(name, encoding, frame[column])
    return with_points(name, frame.drop(columns=column), shapes, record), crs


def _native(name: str, encoding: str, column: pd.Series) -> np.ndarray:
    """GeoArrow's points are records of x and y, and its multipoints lists of those."""
    if encoding not in ("point", "multipoint"):
        raise InputError(f"{name}: a track's geometry must be points, one for each fix, and this is {encoding}.")
    shapes = np.full(len(column), None)
    for row, value in enumerate(column):
        points = [value] if isinstance(value, dict) else value if isinstance(value, list | np.ndarray) else []
        if places := [(point["x"], point["y"]) for point in points]:
            shapes[row] = shapely.multipoints(np.array(places, float))
    return shapes


def from_wkt(name: str, unit: str, frame: pd.DataFrame, record: Record) -> tuple[pd.DataFrame, Any]:
    """If a column holds text such as POINT (11.05 46.01), its coordinates take its place."""
    for column in frame.select_dtypes(["str", "object"]):
        first = frame[column].first_valid_index()
        if first is None:
            continue
        text = frame[column]
        if column.lower().startswith("geom") and re.match(_BARRED, str(text[first])):
            text = text.astype(str).str.replace(",", ".").str.replace(_BARRED, r"POINT (\1 \2)", regex=True)
        if not (point := re.match(_POINT, str(text[first]))):
            continue
        text = text.astype(str).str.replace(r"(?i)^SRID=\d+;", "", regex=True)
        text = text.str.replace(r"^c\(([^,]*), ([^,]*).*\)$", r"POINT (\1 \2)", regex=True)  # as R writes one
        text = text.str.replace(r"^POINT \((?:NaN|NA)? (?:NaN|NA)?\)$", "POINT EMPTY", regex=True)
        shapes = shapely.from_wkt(text.to_numpy(object, na_value=None), on_invalid="ignore")
        if (bad := text.notna() & shapely.is_missing(shapes)).any():
            raise InputError(f"{name}, {unit} {bad.idxmax()}: {column} is {text[bad].iloc[0]!r}, which is not a point.")
        return with_points(name, frame.drop(columns=column), shapes, record), point[1] and f"EPSG:{point[1]}"
    return frame, None
