"""Reading tracks, and steps given as headings and lengths."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import is_lonlat, parse_crs, reproject
from bayes_ssf.data.tracks.animals import animals_of, file_names
from bayes_ssf.data.tracks.cleaning.argos import doubt_argos
from bayes_ssf.data.tracks.cleaning.marks import kinds_to_keep, marked_rows, mortality, without_final_mortality
from bayes_ssf.data.tracks.cleaning.rollover import without_rollover
from bayes_ssf.data.tracks.cleaning.still import doubt_still
from bayes_ssf.data.tracks.deployments import assign_animals, collars_of, read_deployments
from bayes_ssf.data.tracks.grouping import with_seasons, with_traits
from bayes_ssf.data.tracks.intervals import check_timezone
from bayes_ssf.data.tracks.positions import PlaceOptions, read_places
from bayes_ssf.data.tracks.sensors import read_sensors
from bayes_ssf.data.tracks.steps import Steps, check_unit, link_moves, step_table, wrap
from bayes_ssf.data.tracks.track import DEFAULT_MAX_SPEED, Track, build_track, without_still
from bayes_ssf.data.tracks.trips import on_trips
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, find_animal, labels, numbers, other_columns
from bayes_ssf.files.tables.sheets import Sheet, read_sheet, sources_of
from bayes_ssf.files.tables.times import TimeOptions, find_time, read_times
from bayes_ssf.record import Record
from bayes_ssf.settings.recording import recorded

_PLANE = ("metres", "meters", "m")


@recorded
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
    deployments: Any = None,
    keep_marked: str | Iterable[str] | None = None,
    coordinate_unit: float | None = None,
    animals: Any = None,
    seasons: Mapping[str, str] | None = None,
    sensors: Any = None,
    trips: float | None = None,
    drop_still: bool = False,
) -> Track:
    """Read GPS fixes, clean them and project them to metres.

    Columns are recognised by their usual names. Print the track to see what was chosen and dropped.

    Parameters
    ----------
    source : path, frame of pandas, GeoPandas, Polars or Arrow, or a list of them
        CSV, TSV, Excel, Parquet, R's files, NMEA, GPX, KML, shapefile, GeoPackage, GeoJSON, or a zip of those.
        A file with no animal column is one animal, named after the file.
    crs : optional
        The coordinate system of the positions. Longitude and latitude need none. ``"metres"`` declares a
        plane with no place on the map.
    x, y, time, animal : str, optional
        Column names. ``time`` may also be ``[date, time]`` or ``[year, month, day, hour, ...]``. ``"none"``
        for ``time`` makes the rows regular steps, and for ``animal`` one animal.
    start, before : date, optional
        Keep fixes from ``start`` and before ``before``, both in ``timezone``.
    timezone : str, optional
        The zone of times for which the file gives none. By default UTC.
    date_order : {"dmy", "mdy", "ymd"}, optional
    repeated_hour : {"first", "second", "order", "drop"}, optional
    decimal : {".", ","}, optional
    encoding, sheet : str, optional
        These five settle what a file leaves ambiguous; an error asks for them where needed. ``sheet`` also
        names a layer, an object in an R workspace, or a file in a zip.
    max_speed : float
        Metres a second. Fixes that imply more are dropped.
    keep_distant : bool
        Keep stray fixes: those over 1,000 km from the rest, and those far off the track and straight back.
    deployments : path or DataFrame, optional
        With the columns animal, collar, start and end, or Movebank's reference data. Each fix goes to the
        animal that wore its collar then, and the others are dropped.
    keep_marked : str or list of str, optional
        Keep fixes that the file marks: "sensor" (not GPS), "outlier", "failed", "predeployment",
        "mortality", or "all".
    coordinate_unit : float, optional
        Metres per unit of projected positions: 1000 for kilometres.
    animals : path or DataFrame, optional
        A row for each animal. Its other columns, such as sex, join the track's.
    seasons : dict, optional
        The month and day on which each starts, such as ``{"winter": "12-01", "summer": "05-01"}``. It gives ``season``.
    sensors : path or DataFrame, or a list of them, optional
        Readings on their own schedule, with their animal and time. ``make_steps`` averages each column over each step.
    trips : float, optional
        Metres. Keep only the fixes that are further than this from the animal's colony, nest or den.
    drop_still : bool
        Leave out the fixes of a collar that lies still for days at the end or the start of its track.

    Examples
    --------
    >>> track = read_track("deer.csv", crs="EPSG:3035")
    """
    record = Record()
    timezone = timezone and check_timezone(timezone, "`timezone=`")
    when = TimeOptions(timezone, date_order, repeated_hour)
    on_plane = str(crs).lower() in _PLANE
    unit = None if coordinate_unit is None else check_unit(coordinate_unit, "`coordinate_unit=`")
    where = PlaceOptions(x, y, None if crs is None or on_plane else parse_crs(crs), on_plane, unit, decimal)
    worn = None if deployments is None else read_deployments(deployments, when, encoding, record)
    request = _Request(where, when, time, animal, kinds_to_keep(keep_marked), worn)
    tables = _tables(source, record, encoding, sheet)
    parts = [_read_part(table, name, request, record) for table, name in zip(tables, file_names(tables), strict=True)]
    fixes, system = _together(parts)
    fixes["time"] = without_rollover(fixes, record)
    as_read = fixes
    if worn is not None:
        fixes = assign_animals(fixes, worn, record)
    if "mortality" not in request.keep:
        fixes = without_final_mortality(fixes, is_lonlat(system), record)
    track = build_track(
        fixes,
        pd.concat([part.extras for part in parts], ignore_index=True),
        crs=system,
        record=record,
        timezone=timezone or "UTC",
        start=start,
        before=before,
        max_speed=max_speed,
        keep_distant=keep_distant,
        animals_named=animal is not None or worn is not None,
        as_read=as_read,
    )
    if drop_still:
        track = without_still(track)
    elif trips is None:
        doubt_still(track.fixes, record)
    if trips is not None:
        runs = on_trips(track.fixes, trips, track.record)
        kept, extras = (each.loc[runs.index].reset_index(drop=True) for each in (track.fixes, track.extras))
        track = replace(track, fixes=kept.assign(run=runs.to_numpy()), extras=extras)
    if sensors is not None:
        if track.fixes["time"].isna().all():
            raise InputError("`sensors=` needs times, and this track has none.")
        track = replace(track, sensors=read_sensors(sensors, track.fixes, worn, when, encoding, decimal, track.record))
    track = track if animals is None else with_traits(track, animals, encoding, decimal)
    return track if seasons is None else with_seasons(track, seasons)


@dataclass(frozen=True)
class _Request:
    where: PlaceOptions
    when: TimeOptions
    time: str | list[str] | None
    animal: str | None
    keep: set[str]
    deployments: pd.DataFrame | None


@dataclass(frozen=True)
class _Part:
    """One table's fixes, in ``crs``, and its other columns."""

    fixes: pd.DataFrame
    extras: pd.DataFrame
    crs: str | None
    timed: bool


def _tables(source: Any, record: Record, encoding: str | None, sheet: str | None) -> list[Sheet]:
    tables = [read_sheet(item, record, encoding, sheet) for item in sources_of(source, sheet)]
    for archive in {table.archive for table in tables} - {None}:
        inside = [table for table in tables if table.archive == archive]
        if len({frozenset(table.frame.columns) for table in inside}) > 1:
            names = ", ".join(table.name for table in inside)
            raise InputError(f"{archive} holds tables with different columns. Choose with `sheet=`: {names}.")
    return tables


def _read_part(table: Sheet, file_name: str, request: _Request, record: Record) -> _Part:
    n_rows = len(table.frame)
    animals, animal_column = animals_of(table, request.animal, file_name, record)
    fixes = pd.DataFrame({"animal": animals, "file": file_name})
    fixes["position"] = fixes.groupby("animal").cumcount()
    if request.deployments is not None:
        fixes["collar"] = collars_of(table, animals, file_name, request.deployments)
    # Marked rows go first, because a failed fix may hold anything where its position should be.
    table = table.rows(~marked_rows(table, request.keep, record))
    doubt_argos(table, record)
    places = read_places(table, request.where, record)
    fixes = fixes.loc[table.frame.index].join(places.points)
    # A row with no position may be a footer, and need not have a readable time.
    placed = fixes["x"].notna() | fixes["y"].notna()
    placed &= ~((fixes["x"] == 0) & (fixes["y"] == 0) & is_lonlat(places.crs))
    fixes["dead"] = mortality(table, placed, record)
    time_columns = find_time(table.rows(placed) if placed.any() else table, request.time)
    fixes["time"] = pd.Series(pd.NaT, fixes.index, "datetime64[us, UTC]")
    if time_columns and placed.any():
        fixes["time"] = read_times(table.rows(placed), time_columns, request.when, record)
    elif request.time is None and placed.any():
        _doubt_no_times(table, record)
    record.note(
        f"{table.name}: {n_rows:,} rows; position from {places.columns[0]!r} and {places.columns[1]!r}; "
        + (
            f"time from {', '.join(map(repr, time_columns))}; "
            if time_columns
            else "no times, so rows are regular steps; "
        )
        + (f"animal from {animal_column!r}." if animal_column else "one animal.")
    )
    used = [*places.columns, *time_columns, animal_column, find(table, ["visible"])]
    return _Part(fixes, other_columns(table, used, request.where.decimal, record), places.crs, bool(time_columns))


def _doubt_no_times(table: Sheet, record: Record) -> None:
    if suspects := [name for name in table.frame if re.search(r"(?i)time|date|epoch|hour", name)]:
        record.warn(
            "times_missing",
            f"{table.name}: found no times, so the rows are taken as regular steps. If {suspects[0]!r} gives them, "
            "name it with `time=`; if not, pass `time='none'`.",
            serious=True,
            retry={"time": suspects[0]},
        )


def _together(parts: list[_Part]) -> tuple[pd.DataFrame, str | None]:
    """All the fixes, in the coordinate system of the first table that has any."""
    filled = [part for part in parts if part.fixes["x"].notna().any()] or parts
    if len({part.timed for part in filled}) > 1:
        raise InputError(f"Of the {len(parts)} files, some have times and some do not. Fit them separately.")
    if len({part.crs is None for part in filled}) > 1:
        raise InputError("Some files are in longitude and latitude, and others need a `crs=`.")
    crs = filled[0].crs
    moved = []
    for part in parts:
        x, y = reproject(part.fixes["x"], part.fixes["y"], part.crs, crs)
        moved.append(part.fixes.assign(x=x, y=y))
    return pd.concat(moved, ignore_index=True), crs


@recorded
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
    tables = _tables(source, record, encoding, sheet)
    for table, file_animal in zip(tables, file_names(tables), strict=True):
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
        who = labels(table.frame[owner]) if owner else file_animal
        metres = lengths * check_unit(length_unit, "`length_unit=`")
        parts.append(pd.DataFrame({"animal": who, "length": metres, "heading": wrap(angles)}))
        others.append(other_columns(table, [*names, owner], decimal, record))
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
