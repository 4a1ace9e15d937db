"""Opening files and archives, and telling what kind each is."""

import gzip
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from bayes_ssf.errors import InputError

MAX_UNPACKED_BYTES = 10**9
# A GeoPackage that is open in QGIS keeps its latest edits in a file beside it.
_PARTS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)
_READABLE = (
    ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gpx", ".kml", ".shp", ".gpkg", ".geojson", ".json", ".dbf",
)  # fmt: skip
_NOT_FIXES = r"(^|/)(\.|__macosx)|(readme|licen[cs]e|citation|reference-data|terms)[^/]*$"
_FROM_R = "Write the table with R's write.csv."
_UNPACK = "Unpack it first."
_EXPORT = "Export the fixes as CSV."
_UNREADABLE = [
    (rb"\xd0\xcf\x11\xe0", "an old or protected Excel file", "Save it as .xlsx or CSV."),
    (rb"RD[ABX][23]\n", "an R workspace (.RData)", _FROM_R),
    (rb"X\n\0\0\0[\x02\x03]", "an R object (.rds)", _FROM_R),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", "It may be a raster, but holds no fixes."),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "a netCDF or HDF5 file", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "Save it as .xlsx or CSV."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd", "compressed with xz, bzip2 or zstd", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"(?i:\s*<(!doctype )?html)", "a web page", "Download the data again."),
]
_MAKERS_OWN = {".gdf": "Vectronic", ".adf": "Vectronic or Esri", ".tdf": "Telonics", ".wch": "Wildlife Computers"}


@dataclass(frozen=True)
class File:
    """A file's bytes. ``parts`` are its companions by suffix; ``archive`` names the zip it came from."""

    path: Path
    data: bytes = field(repr=False)
    parts: dict[str, bytes] = field(default_factory=dict, repr=False)
    archive: str | None = None
    passed_over: tuple[str, ...] = ()  # the archive's other tables


def open_files(source: str | os.PathLike[str], member: str | None = None) -> list[File]:
    """The file itself or, of a zip, the tables inside it."""
    path = Path(source)
    try:
        data = path.read_bytes()
        parts = _parts_on_disk(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    try:
        data = _gunzip(path.name, data) if data.startswith(b"\x1f\x8b") else data
        _refuse_unreadable(path, data)
        return _unzip(path, data, member) if is_zip(data) else [File(path, data, parts)]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path.name}: cannot be unpacked; it is damaged or has a password ({error}).") from None


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _parts_on_disk(path: Path) -> dict[str, bytes]:
    suffixes = _PARTS.get(path.suffix.lower(), ())
    nearby = (path.with_suffix(spelling) for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return {part.suffix.lower(): part.read_bytes() for part in nearby if part.is_file()}


def _refuse_unreadable(path: Path, data: bytes) -> None:
    for start, kind, advice in _UNREADABLE:
        if re.match(start, data[:400], re.DOTALL):
            raise InputError(f"{path.name} is {kind}, which cannot be read as a table. {advice}")
    if maker := _MAKERS_OWN.get(path.suffix.lower()):
        raise InputError(f"{path.name} is in {maker}'s own format. Export it as CSV with their program.")


def _require_small(name: str, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to more than {MAX_UNPACKED_BYTES / 1e9:g} GB, or is damaged. If it is as it should be, "
            "unpack it and give the files themselves."
        )


def _gunzip(name: str, data: bytes) -> bytes:
    stated = int.from_bytes(data[-4:], "little")
    if stated < 1032 * len(data):  # Deflate packs no tighter, so more is the end of a file that was cut short.
        _require_small(name, stated)
    # The stated size covers only the last stream, and wraps round at 4 GB.
    pieces = io.BytesIO()
    with gzip.open(io.BytesIO(data)) as stream:
        while pieces.write(stream.read(2**24)):
            _require_small(name, pieces.tell())
    return pieces.getvalue()


def _open_zip(name: str, data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    _require_small(name, sum(entry.file_size for entry in archive.infolist()))
    return archive


def _unzip(path: Path, data: bytes, member: str | None) -> list[File]:
    archive = _open_zip(path.name, data)
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return [File(path, data)]
    if "word/document.xml" in names:
        raise InputError(f"{path.name} is a Word document, which cannot be read as a table. {_EXPORT}")

    def read(name: str) -> bytes:
        with archive.open(name) as stream:
            return stream.read(archive.getinfo(name).file_size)  # never more than was stated

    tables = _tables_among(names)
    chosen = _choose(path.name, tables, member)
    others = tuple(name for name in tables if name not in chosen)
    files = []
    for name in chosen:
        inside = PurePosixPath(name)
        suffixes = _PARTS.get(inside.suffix.lower(), ())
        companions = {str(inside.with_suffix(suffix)).lower(): suffix for suffix in suffixes}
        parts = {companions[each.lower()]: read(each) for each in names if each.lower() in companions}
        # Google Earth calls every file doc.kml, which is no name for an animal.
        file = File(path if name == "doc.kml" else path / name.lstrip("/"), read(name), parts, path.name, others)
        _refuse_unreadable(file.path, file.data)
        if is_zip(file.data):
            _open_zip(name, file.data)
        files.append(file)
    return files


def _tables_among(names: list[str]) -> list[str]:
    tables = [name for name in names if name.lower().endswith(_READABLE) and not re.search(_NOT_FIXES, name.lower())]
    of_shapefiles = {name[:-4].lower() + ".dbf" for name in tables if name.lower().endswith(".shp")}
    return sorted(name for name in tables if name.lower() not in of_shapefiles)


def _choose(archive: str, tables: list[str], member: str | None) -> list[str]:
    if not tables:
        raise InputError(f"{archive} holds no table: no file inside ends in {', '.join(_READABLE)}.")
    named = [name for name in tables if member in (name, PurePosixPath(name).name)]
    if named:
        return named
    if member is not None and not all(name.lower().endswith((".xlsx", ".gpkg")) for name in tables):
        raise InputError(f"{archive} holds no {member!r} (`sheet=`). It holds: {', '.join(tables)}.")
    # Wildlife Computers packs a dozen tables with each tag's locations.
    chosen = [name for name in tables if re.fullmatch(r"(.*/)?[^/-]+-Locations\.csv", name)]
    chosen = chosen or [name for name in tables if not name.lower().endswith((".txt", ".json"))] or tables
    if len({PurePosixPath(name).suffix.lower() for name in chosen}) > 1:
        raise InputError(f"{archive} holds several kinds of file. Choose with `sheet=`: {', '.join(tables)}.")
    return chosen
