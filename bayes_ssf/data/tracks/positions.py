"""Which columns hold the position, and in what coordinate system and unit."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import LONLAT, crs_name, is_lonlat, metres_per_unit, parse_crs, reproject
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find
from bayes_ssf.files.tables.degrees import as_decimal_degrees, coordinates, header_says_negative
from bayes_ssf.files.tables.layouts import EASTING, LATITUDE, LONGITUDE, NORTHING, key
from bayes_ssf.files.tables.sentinels import without_sentinels
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record

_LON = r"(?i)(longitude|long|lon)(?![a-z])"
_LAT = r"(?i)(latitude|lat)(?![a-z])"
_GEOMETRY = ("geometry_x", "geometry_y")


@dataclass(frozen=True)
class PlaceOptions:
    """What the user said. ``on_plane`` is a plane with no place on the map; ``unit`` is in metres."""

    x: str | None
    y: str | None
    crs: str | None
    on_plane: bool
    unit: float | None
    decimal: str | None


@dataclass(frozen=True)
class Places:
    """``points`` has ``x`` and ``y`` in ``crs``, read from ``columns``."""

    points: pd.DataFrame
    crs: str | None
    columns: tuple[str, str]


def read_places(table: Sheet, options: PlaceOptions, record: Record) -> Places:
    pairs = _position_columns(table, options)
    x, y = pairs[0]
    points = pd.DataFrame(
        {
            axis: without_sentinels(table.name, name, coordinates(table, name, axis, options.decimal), record)
            for axis, name in (("x", x), ("y", y))
        }
    )
    projected = options.on_plane or (options.crs is not None and not is_lonlat(options.crs))
    if projected and len(pairs) > 1 and _named_lonlat(x, y):
        # The system was meant for the other pair, which may be activity counts, or span two UTM zones.
        points = _in_degrees(table, points, x, y, record)
        others = " and ".join(map(repr, pairs[1]))
        said = f"{table.name}: used {x!r} and {y!r}. To use {others}, name them with `x=` and `y=`."
        if options.on_plane:
            record.warn("position_columns", said)
            return Places(points, LONLAT, (x, y))
        record.note(f"{said} Projected to {crs_name(options.crs)}.")
        east, north = reproject(points["x"], points["y"], LONLAT, options.crs)
        return Places(points.assign(x=east, y=north).where(_not_null_island(points)), options.crs, (x, y))
    crs = None if options.on_plane else _coordinate_system(table, points, x, y, options, record)
    if is_lonlat(crs):
        if options.unit is not None:
            raise InputError(f"{table.name}: `coordinate_unit=` is for projected positions, and these are degrees.")
        return Places(_in_degrees(table, points, x, y, record), crs, (x, y))
    _require_one_zone(table, x)
    return Places(points * _scale(table, points, x, y, crs, options, record), crs, (x, y))


def read_points(table: Sheet, record: Record) -> tuple[pd.DataFrame, Any]:
    """Places that are no track, such as waterholes, and their coordinate system if the table tells it."""
    try:
        x, y = _position_columns(table, PlaceOptions(None, None, None, False, None, None))[0]
    except InputError:
        raise InputError(
            f"{table.name} needs columns named longitude and latitude, or x and y. It has: {', '.join(table.frame)}."
        ) from None
    points = pd.DataFrame(
        {
            axis: without_sentinels(table.name, name, coordinates(table, name, axis, None), record)
            for axis, name in (("x", x), ("y", y))
        }
    )
    said = f"{table.name}: left out # [row|rows] with no position."
    record.drop("places_without_position", points.isna().any(axis=1).sum(), said, warn=True)
    if table.crs is not None and (x, y) == _GEOMETRY:
        return points.dropna(), table.crs
    if _named_lonlat(x, y):
        return _in_degrees(table, points, x, y, record).dropna(), LONLAT
    return points.dropna() * (1000 if _in_km(table, x) else 1), None


def _not_null_island(points: pd.DataFrame) -> pd.Series:
    return (points != 0).any(axis=1)


def _named_lonlat(x: str, y: str) -> bool:
    return bool((key(x) in LONGITUDE or re.match(_LON, x)) and (key(y) in LATITUDE or re.match(_LAT, y)))


def _some_values(table: Sheet, name: str) -> pd.Series:
    text = table.frame[name].dropna().head(200).astype(str)
    return pd.to_numeric(text.str.replace(",", ".").str.strip("NSEW° "), errors="coerce")


def _oddly_named_lonlat(table: Sheet) -> list[tuple[str, str]]:
    """Such as Long_E and Lat_N, but not a colony's, which never change."""
    x, y = (
        [name for name in table.frame if re.match(pattern, name) and _some_values(table, name).nunique() > 10]
        for pattern in (_LON, _LAT)
    )
    return [(x[0], y[0])] if len(x) == len(y) == 1 else []


def _could_be_position(table: Sheet, x: str, y: str) -> bool:
    north = _some_values(table, y)
    return len(north) > 0 and not (_named_lonlat(x, y) and north.abs().median() > 90)


def _position_columns(table: Sheet, options: PlaceOptions) -> list[tuple[str, str]]:
    """The pairs that could be the position, best first: a geometry, longitude and latitude, and then x and y."""
    pairs: list[tuple[str, str]] = []
    for east, north in [(["geometryx"], ["geometryy"]), (LONGITUDE, LATITUDE), (EASTING, NORTHING), (["e"], ["n"])]:
        if east == ["e"] and pairs:
            break
        try:
            x, y = find(table, east, options.x, "`x=`"), find(table, north, options.y, "`y=`")
        except InputError:
            if not pairs:
                raise
            continue
        if x and y and (x, y) not in pairs:
            pairs.append((x, y))
    if not (options.x or options.y) and all(key(x) in (*EASTING, "e") for x, _ in pairs):
        pairs = _oddly_named_lonlat(table) + pairs
    if pairs:
        return [pair for pair in pairs if _could_be_position(table, *pair)] or pairs
    has_x = find(table, LONGITUDE + EASTING, options.x)
    has_y = find(table, LATITUDE + NORTHING, options.y)
    lacking = " or ".join(name for name, has in [("longitude (x)", has_x), ("latitude (y)", has_y)] if not has)
    raise InputError(
        f"{table.name}: found no {lacking or 'matching position'} column among {', '.join(table.frame.columns)}. "
        "Name the positions with `x=` and `y=` or, for steps with no positions, use `heading=` and `length=`."
    )


def _coordinate_system(
    table: Sheet, points: pd.DataFrame, x: str, y: str, options: PlaceOptions, record: Record
) -> str | None:
    """What the positions are in, checked against their values."""
    crs = declared = options.crs
    known = points.dropna()
    if table.crs is not None and (x, y) == _GEOMETRY:
        crs = parse_crs(table.crs)
        some = known.head().to_numpy().T
        if declared and not np.allclose(reproject(some[0], some[1], crs, declared), some):
            raise InputError(
                f"{table.name} states its own coordinate system, {crs_name(crs)}, and `crs=` says {declared}."
            )
        return crs
    if crs is None and _named_lonlat(y, x):
        raise InputError(
            f"{table.name}: `x=` is east and `y=` is north, so {x!r} and {y!r} seem the wrong way round. If it is the "
            "headers that are swapped, confirm that with `crs='EPSG:4326'`."
        )
    if is_lonlat(crs) or (crs is None and _named_lonlat(x, y)):
        return crs or LONLAT
    reach = known.abs().max()
    small = len(known) > 1 and reach.max() <= 360 and reach.min() <= 90  # in either order
    if not small or options.unit is not None or (_counts_km(crs) and not _named_lonlat(x, y)):
        return crs
    if not (_named_lonlat(x, y) or _usual_move(known) < 0.5):
        return crs
    if crs is None and (x, y) == _GEOMETRY:
        record.note(f"{table.name} states no coordinate system. Its points are taken to be longitude and latitude.")
        return LONLAT
    if _in_km(table, x):
        return crs
    said = f"but {crs} is a projected system" if crs else "and no `crs=` was given"
    raise InputError(
        f"{table.name}: {x!r} and {y!r} look like longitude and latitude, {said}. Pass `crs='EPSG:4326'` if they "
        "are, `coordinate_unit=1000` if they are kilometres, or `crs='metres'` if the animal really moves by so little."
    )


def _usual_move(points: pd.DataFrame) -> float:
    moves = np.hypot(points["x"].diff(), points["y"].diff())
    return float(moves[moves > 0].median()) if (moves > 0).any() else 0.0


def _in_degrees(table: Sheet, points: pd.DataFrame, x: str, y: str, record: Record) -> pd.DataFrame:
    """Check the range, and apply the hemisphere that some loggers keep in a column of its own."""
    points = as_decimal_degrees(table, points, (x, y), record).copy()
    for name, axis, low, high, letters in (("latitude", "y", -90, 90, "ns"), ("longitude", "x", -180, 360, "ew")):
        if (outside := (points[axis] < low) | (points[axis] > high)).any():
            raise InputError(
                f"{table.where(outside.idxmax())}: {name} {points[axis][outside].iloc[0]:.10g} is outside "
                f"{low}..{high}. If these are projected coordinates, pass their `crs=`; if the columns are "
                "swapped, name them with `x=` and `y=`."
            )
        column = x if axis == "x" else y
        if side := find(table, [letters, *(key(column) + end for end in ("hemisphere", "dir", "direction", letters))]):
            negative = table.frame[side].astype(str).str.lower().str[0] == letters[1]
            points[axis] = points[axis].mask(negative, -points[axis].abs())
        elif header_says_negative(table, column, axis) and not (points[axis] < 0).any():
            record.note(f"{table.name}: by its name, {column!r} counts {'west' if axis == 'x' else 'south'}wards.")
            points[axis] = -points[axis]
    return points


def _require_one_zone(table: Sheet, x: str) -> None:
    zone = find(table, ["utmzone"] if key(x) == "x" else ["utmzone", "zone"])
    if zone is None or key(x) not in EASTING:
        return
    zones = table.frame[zone].dropna().drop_duplicates().astype(str).str.extract(r"^(\d\d?)(?:\.0| ?[A-Z])?$")[0]
    eastings = pd.to_numeric(table.frame[x], errors="coerce")
    # Positions that were all put in one zone do not jump across the grid.
    if zones.nunique() > 1 and eastings.max() - eastings.min() > 300_000:
        raise InputError(
            f"{table.name}: {zone!r} puts the positions in UTM zones {' and '.join(zones.dropna().unique())}, which "
            "are different planes. Give longitude and latitude, and name them with `x=` and `y=`."
        )


def _counts_km(crs: str | None) -> bool:
    return crs is not None and metres_per_unit(crs) == 1000


def _in_km(table: Sheet, x: str) -> bool:
    return bool(re.search(r"(?<![a-z])km\b|kilomet", f"{x} {table.column_units.get(x, '')}".lower()))


def _scale(
    table: Sheet, points: pd.DataFrame, x: str, y: str, crs: str | None, options: PlaceOptions, record: Record
) -> float:
    """From the columns' unit to that of the coordinate system."""
    unit = options.unit or (1000 if _in_km(table, x) else None)
    if unit is not None:
        record.note(f"{table.name}: {x!r} and {y!r} are in units of {unit:g} m.")
        return unit / metres_per_unit(crs)
    known = points.dropna()
    if _counts_km(crs):
        return 1.0
    if options.on_plane or len(known) < 3 or known.abs().max().max() > 20_000:  # half way round the Earth, in km
        return 1.0
    advice = "Pass `coordinate_unit=1000` if they are, or `coordinate_unit=1` if they are metres."
    if 0 < (move := _usual_move(known)) < 1:
        raise InputError(f"{table.name}: {x!r} and {y!r} look like kilometres: the usual move is {move:.2g}. {advice}")
    if move < 30 and (crs is not None or (known["x"].between(100, 900).all() and known["y"].min() > 1000)):
        record.warn(
            "length_unit",
            f"{table.name}: {x!r} and {y!r} are read as metres, but may be kilometres. {advice}",
            serious=True,
            retry={"crs": "CRS"},
        )
    return 1.0
