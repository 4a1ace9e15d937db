"""From settings to data."""

import glob
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.ready_tables import read_choices
from bayes_ssf.data.choices.strata import is_choice_table
from bayes_ssf.data.tracks.reading import read_steps, read_track
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.tracks.track import DEFAULT_MAX_SPEED, Track
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.sheets import Sheet, preview, sources_of
from bayes_ssf.settings.options import changed, named, numbers, refuse
from bayes_ssf.settings.reading import Reading


def read_data(files: Sequence[Path], reading: Reading, step_unit: float | None = None) -> Track | Steps | Choices:
    """A track, steps from headings and lengths, or a ready choice table: the header and the options tell which."""
    files = [match for file in files for match in _matching(file)]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("The same file is given twice.")
    source = reading.source
    sheets = [preview(each, source.encoding, source.sheet) for each in sources_of(files, source.sheet)]
    names_columns = reading.fixes.x or reading.fixes.y or reading.lengths.heading
    if reading.table.stratum or reading.table.case or (not names_columns and any(map(is_choice_table, sheets))):
        return _ready_table(sheets, reading, step_unit)
    refuse("with a track, only with a ready choice table (see --stratum and --case)", reading.table)
    return _steps(sheets, reading, step_unit) if changed(reading.lengths) else _track(sheets, reading)


def _matching(pattern: Path) -> list[Path]:
    """Windows' shells leave *.csv to the program."""
    matches = [] if pattern.exists() else sorted(glob.glob(str(pattern)))
    return [Path(match) for match in matches] or [pattern]


def _track(sheets: list[Sheet], reading: Reading) -> Track:
    when, fixes = reading.place_and_time, reading.fixes
    return read_track(
        sheets,
        when.crs,
        x=fixes.x,
        y=fixes.y,
        time=when.time,
        animal=reading.source.animal,
        start=fixes.start,
        before=fixes.before,
        timezone=when.timezone,
        date_order=when.date_order,
        repeated_hour=when.repeated_hour,
        decimal=reading.source.decimal,
        max_speed=DEFAULT_MAX_SPEED if fixes.max_speed is None else fixes.max_speed,
        keep_distant=fixes.keep_distant,
        encoding=reading.source.encoding,
        deployments=fixes.deployments,
        keep_marked=fixes.keep_marked or None,
        coordinate_unit=fixes.coordinate_unit,
        animals=fixes.animals,
        trips=fixes.trips,
        drop_still=fixes.drop_still,
        sensors=[match for file in fixes.sensors for match in _matching(file)] or None,
        seasons=None if fixes.seasons is None else named(fixes.seasons.split(","), "seasons", "NAME=MONTH-DAY"),
    )


def _steps(sheets: list[Sheet], reading: Reading, step_unit: float | None) -> Steps:
    lengths = reading.lengths
    if lengths.heading is None or lengths.length is None:
        raise InputError("Steps with no positions need both --heading and --length.")
    refuse("with --heading and --length", reading.fixes, reading.place_and_time)
    return read_steps(
        sheets,
        heading=lengths.heading,
        length=lengths.length,
        animal=reading.source.animal,
        length_unit=_or_one(lengths.length_unit),
        step_unit=_or_one(step_unit),
        decimal=reading.source.decimal,
    )


def _or_one(metres: float | None) -> float:
    return 1.0 if metres is None else metres


def _ready_table(sheets: list[Sheet], reading: Reading, step_unit: float | None) -> Choices:
    if len(sheets) > 1:
        raise InputError("A ready choice table is fitted alone. Join the tables, with a column for the animal.")
    refuse("with a ready choice table", reading.fixes, heading=reading.lengths.heading)
    when, table = reading.place_and_time, reading.table
    gamma: Any = None if table.tentative_gamma is None else numbers(table.tentative_gamma) or ()
    return read_choices(
        sheets[0],
        stratum=table.stratum,
        case=table.case,
        animal=reading.source.animal,
        time=when.time,
        length=reading.lengths.length,
        turn=table.turn,
        offset=table.offset,
        length_unit=reading.lengths.length_unit,
        step_unit=step_unit,
        tentative_gamma=gamma,
        tentative_kappa=table.tentative_kappa,
        switch_lag=table.switch_lag,
        crs=when.crs,
        timezone=when.timezone,
        date_order=when.date_order,
        repeated_hour=when.repeated_hour,
        decimal=reading.source.decimal,
    )
