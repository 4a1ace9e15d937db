"""Opening files and archives, and telling what kind each is."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from bayes_ssf.errors import InputError

MAX_UNPACKED_BYTES = 10**9
# A GeoPackage that is open in QGIS keeps its latest edits in a file beside it.
_PARTS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, ValueError, RuntimeError)
_READABLE = (
    ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gpx", ".kml", ".shp", ".gpkg", ".geojson", ".json", ".dbf",
    ".xls", ".ods", ".rds", ".rda", ".rdata", ".pos", ".nmea",
)  # fmt: skip
_NOT_FIXES = r"(^|/)(\.|__macosx)|(readme|licen[cs]e|citation|reference-data|terms)[^/]*$"
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_UNPACK = "Unpack it first."
_EXPORT = "Export the fixes as CSV."
_UNREADABLE = [
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", "It may be a raster, but holds no fixes."),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "a netCDF or HDF5 file", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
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
        data = _decompressed(path.name, data)
        _refuse_unreadable(path, data)
        return _unzip(path, data, member) if is_zip(data) else [File(path, data, parts)]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path.name}: cannot be unpacked; it is damaged or has a password ({error}).") from None


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_open_document(data: bytes) -> bool:
    return b"mimetypeapplication/vnd.oasis" in data[:100] or b"META-INF/manifest.xml" in data[-5000:]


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


def _decompressed(name: str, data: bytes) -> bytes:
    packer = next((packer for start, packer in _PACKERS.items() if re.match(start, data)), None)
    if packer is None:
        return data
    stated = int.from_bytes(data[-4:], "little") if packer is gzip else 0
    if stated < 1032 * len(data):  # Deflate packs no tighter, so more is the end of a file that was cut short.
        _require_small(name, stated)
    # The stated size covers only the last stream, and wraps round at 4 GB.
    pieces = io.BytesIO()
    with packer.open(io.BytesIO(data)) as stream:
        while pieces.write(stream.read(2**24)):
            _require_small(name, pieces.tell())
    return pieces.getvalue()


def _open_zip(name: str, data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    _require_small(name, sum(entry.file_size for entry in archive.infolist()))
    return archive


def _unzip(path: Path, data: bytes, member: str | None, outermost: bool = True) -> list[File]:
    archive = _open_zip(path.name, data)
    names = archive.namelist()
    if "xl/workbook.xml" in names or is_open_document(data):
        return [File(path, data)]
    if "word/document.xml" in names:
        raise InputError(f"{path.name} is a Word document, which cannot be read as a table. {_EXPORT}")

    def read(name: str) -> bytes:
        with archive.open(name) as stream:
            return _decompressed(name, stream.read(archive.getinfo(name).file_size))  # never more than was stated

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
        if is_zip(file.data) and "xl/workbook.xml" not in _open_zip(name, file.data).namelist():
            if outermost:
                files += [replace(each, archive=path.name) for each in _unzip(file.path, file.data, None, False)]
                continue
            if not is_open_document(file.data):
                raise InputError(f"{path.name} holds zips within zips. {_UNPACK}")
        files.append(file)
        _require_small(path.name, sum(len(each.data) for each in files))
    return files


def _tables_among(names: list[str]) -> list[str]:
    names = [name for name in names if not re.search(_NOT_FIXES, name.lower())]
    tables = [name for name in names if name.lower().endswith(_READABLE)]
    tables = tables or [name for name in names if re.search(r"(?i)\.(zip|gz|bz2|xz|dat|log)$|(^|/)[^./]+$", name)]
    of_shapefiles = {name[:-4].lower() + ".dbf" for name in tables if name.lower().endswith(".shp")}
    return sorted(name for name in tables if name.lower() not in of_shapefiles)


def _choose(archive: str, tables: list[str], member: str | None) -> list[str]:
    if not tables:
        raise InputError(f"{archive} holds no table: no file inside ends in {', '.join(_READABLE)}.")
    named = [name for name in tables if member in (name, PurePosixPath(name).name)]
    if named:
        return named
    if member is not None and not all(
        name.lower().endswith((".xlsx", ".xls", ".ods", ".gpkg", ".rda", ".rdata")) for name in tables
    ):
        raise InputError(f"{archive} holds no {member!r} (`sheet=`). It holds: {', '.join(tables)}.")
    # Wildlife Computers packs a dozen tables with each tag's locations.
    chosen = [name for name in tables if re.fullmatch(r"(.*/)?[^/-]+-Locations\.csv", name)]
    chosen = chosen or [name for name in tables if not name.lower().endswith((".txt", ".json"))] or tables
    if len({PurePosixPath(name).suffix.lower() for name in chosen}) > 1:
        raise InputError(f"{archive} holds several kinds of file. Choose with `sheet=`: {', '.join(tables)}.")
    return chosen
