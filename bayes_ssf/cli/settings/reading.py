"""Reading the files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from bayes_ssf.cli.options import option, switch
from bayes_ssf.cli.settings import COLUMNS, TABLE, TRACK
from bayes_ssf.cli.settings.ready_table import ReadyTable


@dataclass(frozen=True)
class Source:
    """For any file."""

    animal: Annotated[str | None, option(COLUMNS, "COLUMN", "Which animal a row belongs to, or none.")] = None
    decimal: Annotated[str | None, option(COLUMNS, ".|,", "The decimal mark, where it is ambiguous.")] = None
    encoding: Annotated[str | None, option(COLUMNS, "NAME", "Such as cp1250.")] = None
    sheet: Annotated[str | None, option(COLUMNS, "NAME", "Of a workbook; also a layer, or a file in a zip.")] = None


@dataclass(frozen=True)
class PlaceAndTime:
    """For tracks and ready tables."""

    crs: Annotated[
        str | None, option(COLUMNS, "CRS", "Such as EPSG:3035. Longitude and latitude need none.", "--crs")
    ] = None
    time: Annotated[
        str | None, option(COLUMNS, "COLUMN", "One column, DATE,TIME, YEAR,MONTH,DAY,HOUR,... or none.")
    ] = None
    timezone: Annotated[str | None, option(COLUMNS, "ZONE", "Of times that state none. Default UTC.")] = None
    date_order: Annotated[str | None, option(COLUMNS, "dmy|mdy|ymd", "Where the dates are ambiguous.")] = None
    repeated_hour: Annotated[
        str | None, option(COLUMNS, "RULE", "When clocks go back: first, second, order or drop.")
    ] = None


@dataclass(frozen=True)
class Fixes:
    x: Annotated[str | None, option(COLUMNS, "COLUMN", "Longitude or easting.")] = None
    y: Annotated[str | None, option(COLUMNS, "COLUMN", "Latitude or northing.")] = None
    coordinate_unit: Annotated[float | None, option(COLUMNS, "METRES", "Of projected positions: 1000 for km.")] = None
    deployments: Annotated[Path | None, option(TRACK, "FILE", "A table of animal, collar, start and end.")] = None
    animals: Annotated[Path | None, option(TRACK, "FILE", "A row for each animal, with columns such as sex.")] = None
    seasons: Annotated[str | None, option(TRACK, "winter=12-01,...", "The month and day on which each starts.")] = None
    sensors: Annotated[
        list[Path] | None, option(TRACK, "FILE", "Readings on their own schedule, such as activity.")
    ] = None
    keep_marked: Annotated[
        list[str] | None, option(TRACK, "KIND", "Keep sensor, outlier, failed, predeployment, mortality or all.")
    ] = None
    start: Annotated[str | None, option(TRACK, "DATE", "Keep fixes from this date.", "--from")] = None
    before: Annotated[str | None, option(TRACK, "DATE", "Keep fixes before this date.")] = None
    max_speed: Annotated[float | None, option(TRACK, "M_PER_S", "Drop fixes that imply more. Default 60.")] = None
    keep_distant: Annotated[bool, switch(TRACK, "--keep-distant", "Keep stray fixes far off the track.")] = False
    trips: Annotated[float | None, option(TRACK, "METRES", "Keep only fixes this far from the colony or den.")] = None


@dataclass(frozen=True)
class Lengths:
    """For ready tables, and for steps with no positions."""

    heading: Annotated[str | None, option(TABLE, "COLUMN", "Radians from east, for steps with no positions.")] = None
    length: Annotated[str | None, option(TABLE, "COLUMN", "Step lengths.")] = None
    length_unit: Annotated[float | None, option(TABLE, "METRES", "The unit of the length column.")] = None


@dataclass(frozen=True)
class Reading:
    """From files to a track, steps or a ready table."""

    source: Source = field(default_factory=Source)
    place_and_time: PlaceAndTime = field(default_factory=PlaceAndTime)
    fixes: Fixes = field(default_factory=Fixes)
    table: ReadyTable = field(default_factory=ReadyTable)
    lengths: Lengths = field(default_factory=Lengths)
