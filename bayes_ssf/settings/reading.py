"""Reading the files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from bayes_ssf.settings import COLUMNS, TABLE, TRACK
from bayes_ssf.settings.options import Option


@dataclass(frozen=True)
class Source:
    """For any file."""

    animal: Annotated[str | None, Option(COLUMNS, "COLUMN", "Which animal a row belongs to, or none.")] = None
    decimal: Annotated[str | None, Option(COLUMNS, ".|,", "The decimal mark, where it is ambiguous.")] = None
    encoding: Annotated[str | None, Option(COLUMNS, "NAME", "Such as cp1250.")] = None
    sheet: Annotated[str | None, Option(COLUMNS, "NAME", "Of a workbook; also a layer, or a file in a zip.")] = None


@dataclass(frozen=True)
class PlaceAndTime:
    """For tracks and ready tables."""

    crs: Annotated[str | None, Option(COLUMNS, "CRS", "Such as EPSG:3035. Longitude and latitude need none.")] = None
    time: Annotated[
        str | None, Option(COLUMNS, "COLUMN", "One column, DATE,TIME, YEAR,MONTH,DAY,HOUR,... or none.")
    ] = None
    timezone: Annotated[str | None, Option(COLUMNS, "ZONE", "Of times that state none. Default UTC.")] = None
    date_order: Annotated[str | None, Option(COLUMNS, "dmy|mdy|ymd", "Where the dates are ambiguous.")] = None
    repeated_hour: Annotated[
        str | None, Option(COLUMNS, "RULE", "When clocks go back: first, second, order or drop.")
    ] = None


@dataclass(frozen=True)
class Fixes:
    x: Annotated[str | None, Option(COLUMNS, "COLUMN", "Longitude or easting.")] = None
    y: Annotated[str | None, Option(COLUMNS, "COLUMN", "Latitude or northing.")] = None
    coordinate_unit: Annotated[float | None, Option(COLUMNS, "METRES", "Of projected positions: 1000 for km.")] = None
    deployments: Annotated[Path | None, Option(TRACK, "FILE", "A table of animal, collar, start and end.")] = None
    animals: Annotated[Path | None, Option(TRACK, "FILE", "A row for each animal, with columns such as sex.")] = None
    seasons: Annotated[str | None, Option(TRACK, "winter=12-01,...", "The month and day on which each starts.")] = None
    sensors: Annotated[
        tuple[Path, ...], Option(TRACK, "FILE", "Readings on their own schedule, such as activity.")
    ] = ()
    keep_marked: Annotated[
        tuple[str, ...], Option(TRACK, "KIND", "Keep sensor, outlier, failed, predeployment, mortality or all.")
    ] = ()
    start: Annotated[str | None, Option(TRACK, "DATE", "Keep fixes from this date.")] = None
    before: Annotated[str | None, Option(TRACK, "DATE", "Keep fixes before this date.")] = None
    max_speed: Annotated[float | None, Option(TRACK, "M_PER_S", "Drop fixes that imply more. Default 60.")] = None
    keep_distant: Annotated[bool, Option(TRACK, "", "Keep stray fixes far off the track.")] = False
    drop_still: Annotated[bool, Option(TRACK, "", "Leave out a collar that lies still at a track's end or start.")] = (
        False
    )
    trips: Annotated[float | None, Option(TRACK, "METRES", "Keep only fixes this far from the colony or den.")] = None


@dataclass(frozen=True)
class Lengths:
    """For ready tables, and for steps with no positions."""

    heading: Annotated[str | None, Option(TABLE, "COLUMN", "Radians from east, for steps with no positions.")] = None
    length: Annotated[str | None, Option(TABLE, "COLUMN", "Step lengths.")] = None
    length_unit: Annotated[float | None, Option(TABLE, "METRES", "The unit of the length column.")] = None


@dataclass(frozen=True)
class ReadyTable:
    stratum: Annotated[str | None, Option(TABLE, "COLUMN", "Which choice set a row belongs to.")] = None
    case: Annotated[str | None, Option(TABLE, "COLUMN", "Marks the observed step.")] = None
    turn: Annotated[str | None, Option(TABLE, "COLUMN", "A choice table's turns, in radians.")] = None
    offset: Annotated[str | None, Option(TABLE, "COLUMN", "Minus the log density of the controls.")] = None
    tentative_gamma: Annotated[str | None, Option(TABLE, "SHAPE,SCALE", "amt's tentative step lengths.")] = None
    tentative_kappa: Annotated[float | None, Option(TABLE, "KAPPA", "amt's tentative turns.")] = None
    switch_lag: Annotated[
        int | None,
        Option(TABLE, "0|1", "A row drives the switch into its own step (0) or, as in hmmSSF, the next (1)."),
    ] = None


@dataclass(frozen=True)
class Reading:
    """From files to a track, steps or a ready table."""

    source: Source = field(default_factory=Source)
    place_and_time: PlaceAndTime = field(default_factory=PlaceAndTime)
    fixes: Fixes = field(default_factory=Fixes)
    table: ReadyTable = field(default_factory=ReadyTable)
    lengths: Lengths = field(default_factory=Lengths)
