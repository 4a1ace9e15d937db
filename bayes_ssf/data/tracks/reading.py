"""Reading tracks, and steps given as headings and lengths."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import LONLAT, is_lonlat, parse_crs, reproject
from bayes_ssf.data.tracks.intervals import check_timezone
from bayes_ssf.data.tracks.steps import Steps, check_unit, link_moves, step_table, wrap
from bayes_ssf.data.tracks.track import DEFAULT_MAX_SPEED, Track, build_track
from bayes_ssf.errors import InputError
from bayes_ssf.files.columns import find, find_animal, flags, key, labels, numbers, other_columns
from bayes_ssf.files.sheets import Sheet, read_sheet, sources_of
from bayes_ssf.files.times import TimeOptions, find_time, read_times
from bayes_ssf.record import Record

_LONGITUDE = ("locationlong", "longitude", "long", "lon", "lng", "gpslongitude", "londd", "longdd")
_LATITUDE = ("locationlat", "latitude", "lat", "gpslatitude", "latdd")
_EASTING = ("geometryx", "x", "easting", "utmeasting", "utmx", "utme", "east", "xcoord", "coordsx1", "pointx")
_NORTHING = ("geometryy", "y", "northing", "utmnorthing", "utmy", "utmn", "north", "ycoord", "coordsx2", "pointy")
_PLANE = ("metres", "meters", "m")


def read_track(
    source: Any,
    crs: Any = None,
    *,
    x: str | None = None,
    y: str | None = None,
    time: str | list[str] | None = None,
    animal: str | None = None,
    start: Any = None,
    before: Any = None,
    timezone: str | None = None,
    date_order: str | None = None,
    repeated_hour: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_speed: float = DEFAULT_MAX_SPEED,
    keep_distant: bool = False,
) -> Track:
    """Read GPS fixes, clean them and project them to metres.

    Columns are recognised by their usual names. Print the track to see what was chosen and dropped.

    Parameters
    ----------
    source : path, DataFrame, GeoDataFrame, or a list of them
        CSV, TSV, Excel or Parquet. A file with no animal column is one animal, named after the file.
    crs : optional
        The coordinate system of the positions. Longitude and latitude need none. ``"metres"`` declares a
        plane with no place on the map.
    x, y, time, animal : str, optional
        Column names. ``time`` may also be ``[date, time]`` or ``[year, month, day, hour, ...]``. ``"none"``
        for ``time`` makes the rows regular steps, and for ``animal`` one animal.
    start, before : date, optional
        Keep fixes from ``start`` and before ``before``, both in ``timezone``.
    timezone : str, optional
        The zone of times that state none. By default UTC.
    date_order : {"dmy", "mdy", "ymd"}, optional
    repeated_hour : {"first", "second", "order", "drop"}, optional
    decimal : {".", ","}, optional
    encoding, sheet : str, optional
        These five settle what a file leaves ambiguous; an error asks for them where needed.
    max_speed : float
        Metres a second. Fixes that imply more are dropped.
    keep_distant : bool
        Keep stray fixes over 1,000 km from the rest.

    Examples
    --------
    >>> track = read_track("deer.csv", crs="EPSG:3035")
    """
    record = Record()
    options = TimeOptions(timezone and check_timezone(timezone, "`timezone=`"), date_order, repeated_hour)
    on_plane = str(crs).lower() in _PLANE
    declared = None if crs is None or on_plane else parse_crs(crs)
    parts, others, systems = [], [], []
    for number, item in enumerate(sources := sources_of(source), 1):
        table = read_sheet(item, record, encoding, sheet)
        x_name, y_name = _find_position(table, x, y, declared, on_plane)
        fixes = pd.DataFrame({"x": numbers(table, x_name, decimal), "y": numbers(table, y_name, decimal)})
        systems.append(None if on_plane else _coordinate_system(table, fixes, x_name, y_name, declared))
        time_names = find_time(table, time)
        animal_name = find_animal(table, animal)
        visible = find(table, ["visible"])
        fixes["visible"] = flags(table, visible) != 0 if visible else True
        file_animal = Path(table.name).stem if not isinstance(item, pd.DataFrame) else str(number)
        fixes["animal"] = labels(table.frame[animal_name]) if animal_name else file_animal
        fixes["time"] = pd.Series(pd.NaT, fixes.index, "datetime64[us, UTC]")
        if time_names:
            # A row with no position may be a footer, and need not have a readable time.
            placed = Sheet(table.name, table.frame[fixes["x"].notna() | fixes["y"].notna()], table.unit)
            if len(placed.frame):
                fixes["time"] = read_times(placed, time_names, options, record)
        record.note(
            f"{table.name}: {len(fixes):,} rows; position from {x_name!r} and {y_name!r}; "
            + (
                f"time from {', '.join(map(repr, time_names))}; "
                if time_names
                else "no times, so rows are regular steps; "
            )
            + (f"animal from {animal_name!r}." if animal_name else "one animal.")
        )
        parts.append(fixes)
        others.append(other_columns(table, [x_name, y_name, *time_names, animal_name, visible], decimal))

    if len({part["time"].isna().all() for part in parts}) > 1:
        raise InputError(f"Of the {len(sources)} files, some have times and some do not. Fit them separately.")
    if None in systems and any(systems):
        raise InputError("Some files are in longitude and latitude, and others need a `crs=`.")
    for part, system in zip(parts, systems, strict=True):
        part["x"], part["y"] = reproject(part["x"], part["y"], system, systems[0])
    return build_track(
        pd.concat(parts, ignore_index=True),
        pd.concat(others, ignore_index=True),
        crs=systems[0],
        record=record,
        timezone=timezone or "UTC",
        start=start,
        before=before,
        max_speed=max_speed,
        keep_distant=keep_distant,
    )


def _find_position(table: Sheet, x: str | None, y: str | None, crs: str | None, on_plane: bool) -> tuple[str, str]:
    pairs = [(_LONGITUDE, _LATITUDE), (_EASTING, _NORTHING)]
    if on_plane or "geometry_x" in table.frame or (crs and not is_lonlat(crs)):
        pairs.reverse()
    for east, north in pairs:
        x_name = find(table, east, x, "`x=`")
        y_name = find(table, north, y, "`y=`")
        if x_name and y_name:
            return x_name, y_name
    has_x = find(table, _LONGITUDE + _EASTING, x)
    has_y = find(table, _LATITUDE + _NORTHING, y)
    lacking = " or ".join(name for name, has in [("longitude (x)", has_x), ("latitude (y)", has_y)] if not has)
    raise InputError(
        f"{table.name}: found no {lacking or 'matching position'} column among {', '.join(table.frame.columns)}. "
        "Name the positions with `x=` and `y=` or, for steps with no positions, use `heading=` and `length=`."
    )


def _coordinate_system(table: Sheet, fixes: pd.DataFrame, x: str, y: str, declared: str | None) -> str | None:
    """What the positions are in, checked against their values."""
    crs = declared
    if table.crs is not None and x == "geometry_x":
        crs = parse_crs(table.crs)
        points = fixes.dropna().head().to_numpy().T
        if declared and not np.allclose(reproject(points[0], points[1], crs, declared), points):
            raise InputError(f"{table.name} states its own coordinate system, {crs}, and crs says {declared}.")
    if crs is None and key(x) in _LATITUDE and key(y) in _LONGITUDE:
        raise InputError(
            f"{table.name}: `x=` is east and `y=` is north, so {x!r} and {y!r} seem the wrong way round. If it is the "
            "headers that are swapped, confirm that with `crs='EPSG:4326'`."
        )
    named_lonlat = key(x) in _LONGITUDE and key(y) in _LATITUDE
    crs = LONLAT if crs is None and named_lonlat else crs
    if is_lonlat(crs):
        for name, column, low, high in (("latitude", "y", -90, 90), ("longitude", "x", -180, 360)):
            if (outside := (fixes[column] < low) | (fixes[column] > high)).any():
                raise InputError(
                    f"{table.where(outside.idxmax())}: {name} {fixes[column][outside].iloc[0]:.10g} is outside "
                    f"{low}..{high}. If these are projected coordinates, pass their `crs=`; if the columns are "
                    "swapped, name them with `x=` and `y=`."
                )
        return crs
    known = fixes.dropna()
    reach = known[["x", "y"]].abs().max()
    small = len(known) > 1 and reach.max() <= 360 and reach.min() <= 90  # in either order
    if small and (named_lonlat or np.hypot(known["x"].diff(), known["y"].diff()).median() < 0.5):
        said = f"but {crs} is a projected system" if crs else "and no `crs=` was given"
        raise InputError(
            f"{table.name}: {x!r} and {y!r} look like longitude and latitude, {said}. Pass `crs='EPSG:4326'` if "
            "they are, or `crs='metres'` if the animal really moves by so little."
        )
    return crs


def read_steps(
    source: Any,
    *,
    heading: str,
    length: str,
    animal: str | None = None,
    length_unit: float = 1.0,
    step_unit: float = 1.0,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Steps:
    """Read regular steps given as headings and lengths, with no positions.

    A row that lacks either splits the track. Other columns can be covariates, or directions to targets.

    Parameters
    ----------
    heading, length : str
        Column names. Headings are radians, anticlockwise from east.
    length_unit : float
        Metres per unit of the ``length`` column.
    step_unit : float
        Metres per unit of ``step`` in formulas.

    The other parameters are those of ``read_track``.

    Examples
    --------
    >>> steps = read_steps("caribou.txt", heading="y", length="d", length_unit=1000, step_unit=1000)
    """
    record = Record()
    parts = []
    others = []
    for number, item in enumerate(sources_of(source), 1):
        table = read_sheet(item, record, encoding, sheet)
        names = [str(find(table, (), heading, "`heading=`")), str(find(table, (), length, "`length=`"))]
        angles, lengths = (numbers(table, name, decimal) for name in names)
        if (bad := angles.abs() > 2 * np.pi + 1e-3).any():
            raise InputError(
                f"{table.where(bad.idxmax())}: heading {angles[bad].iloc[0]:g} is not in radians. Convert a "
                "compass bearing b in degrees with (90 - b) * pi / 180."
            )
        if (bad := lengths < 0).any():
            raise InputError(f"{table.where(bad.idxmax())}: length {lengths[bad].iloc[0]:g} is negative.")
        owner = find_animal(table, animal)
        file_animal = Path(table.name).stem if not isinstance(item, pd.DataFrame) else str(number)
        who = labels(table.frame[owner]) if owner else file_animal
        metres = lengths * check_unit(length_unit, "`length_unit=`")
        parts.append(pd.DataFrame({"animal": who, "length": metres, "heading": wrap(angles)}))
        others.append(other_columns(table, [*names, owner], decimal))
        record.note(
            f"{table.name}: {len(angles):,} rows; heading from {names[0]!r}; length from {names[1]!r}, in units "
            f"of {length_unit:g} m; " + (f"animal from {owner!r}." if owner else "one animal.")
        )
    moves = pd.concat(parts, ignore_index=True).sort_values("animal", kind="stable")
    extras = pd.concat(others, ignore_index=True).loc[moves.index]
    whole = moves["animal"].notna() & ((moves["length"] == 0) | moves[["length", "heading"]].notna().all(axis=1))
    record.drop("rows_incomplete", (~whole).sum(), "Dropped # [row|rows] with no heading, length or animal.", warn=True)
    joined = whole.shift(fill_value=False) & (moves["animal"] == moves["animal"].shift())
    steps, extras = link_moves(step_table(dict(moves[whole].items())), extras[whole], joined[whole].to_numpy(), record)
    return Steps(steps, extras, check_unit(step_unit), record)
