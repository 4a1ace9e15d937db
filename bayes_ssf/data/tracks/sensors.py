"""Readings on their own schedule, such as activity every five minutes, averaged over each step."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.animals import animals_of, file_names
from bayes_ssf.data.tracks.cleaning.rollover import without_rollover
from bayes_ssf.data.tracks.deployments import assign_animals, collars_of, plain_names
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import numbers, other_columns
from bayes_ssf.files.tables.sheets import read_sheet, sources_of
from bayes_ssf.files.tables.times import TimeOptions, find_time, read_times
from bayes_ssf.record import Record

_SHIFTS = 3600 * np.arange(-14, 15)
_FEWEST_STEPS, _CLEAR_GAIN = 100, 0.1  # in the correlation of a reading with the length of the step
type Sensors = dict[str, pd.DataFrame]  # for each animal, in order of the index: seconds since 1970


def read_sensors(
    source: Any,
    fixes: pd.DataFrame,
    deployments: pd.DataFrame | None,
    when: TimeOptions,
    encoding: str | None,
    decimal: str | None,
    record: Record,
) -> Sensors:
    """Of the animals that have ``fixes``.

    A file that names no animal must be of the only one, or be named after one.
    """
    tables, parts = [read_sheet(each, record, encoding) for each in sources_of(source)], []
    tracked = pd.Series(fixes["animal"].unique())
    by_name = dict(zip(plain_names(tracked), tracked, strict=True))
    for table, file_name in zip(tables, file_names(tables), strict=True):
        if not (time_columns := find_time(table, None)):
            raise InputError(
                f"{table.name}: `sensors=` needs a column of times. It has: {', '.join(table.frame.columns)}."
            )
        animals, column = animals_of(table, None, file_name, record)
        rows = pd.DataFrame({"animal": animals, "time": read_times(table, time_columns, when, record)})
        rows["time"] = without_rollover(rows, record)
        if deployments is not None:
            rows["collar"] = collars_of(table, animals, file_name, deployments)
            rows["animal"] = assign_animals(rows.assign(x=0.0, y=0.0), deployments, Record(silent=True))["animal"]
        owner = plain_names(rows["animal"].astype(str)).map(by_name)
        if column is None and deployments is None and len(tracked) == len(tables) == 1:
            owner = pd.Series(tracked[0], rows.index)
        if owner.isna().all():
            raise InputError(
                f"{table.name} is of {', '.join(animals.dropna().unique()[:5])}, and the track of "
                f"{', '.join(tracked[:5])}: `sensors=` matches no animal. Name them alike, or give `deployments=`."
            )
        unused = owner.isna() | rows["time"].isna()
        record.drop(
            "readings_unmatched",
            unused.sum(),
            f"{table.name}: left out # [reading|readings] with no time or no tracked animal.",
        )
        values = other_columns(table, [*time_columns, column], decimal, record)
        if len(values.columns) == 1 and values.select_dtypes(["number", "boolean"]).columns.empty:
            numbers(table, values.columns[0], decimal)  # which names the cell at fault
        parts.append(values.assign(**{"": owner}).set_axis(seconds_of(rows["time"]))[~unused.to_numpy()])
    readings = pd.concat(parts).sort_index(kind="stable")
    owners = readings.pop("")
    if not len((numeric := readings.select_dtypes(["number", "boolean"]).astype(float)).columns):
        raise InputError(
            f"`sensors=` has no column that is all numbers. It has: {', '.join(readings.columns) or 'none'}."
        )
    for name in readings.columns.difference(numeric.columns):
        record.note(f"The sensors' column {name!r} is not all numbers, and is left out.")
    return {str(animal): own for animal, own in numeric.groupby(owners.to_numpy())}


def _means(sensors: Sensors, table: pd.DataFrame, shifts: np.ndarray) -> np.ndarray:
    """``[shift, step, column]``: from each step's start to just before its end, with the sensors' clock put back."""
    found = np.full((len(shifts), len(table), next(iter(sensors.values())).shape[1]), np.nan)
    start, end = (seconds_of(table[name]) for name in ("start_time", "end_time"))
    for animal, rows in table.groupby("animal").indices.items():
        if (own := sensors.get(str(animal))) is not None:
            totals, counts = (
                np.pad(each.to_numpy(float).cumsum(axis=0), ((1, 0), (0, 0))) for each in (own.fillna(0), own.notna())
            )
            first, last = (np.searchsorted(own.index, times[rows] + shifts[:, None]) for times in (start, end))
            n = counts[last] - counts[first]
            found[:, rows] = ((totals[last] - totals[first]) / np.where(n > 0, n, np.nan)).round(9)
    return found


def with_sensors(sensors: Sensors, table: pd.DataFrame, extras: pd.DataFrame, record: Record) -> pd.DataFrame:
    """The steps' ``extras``, with the sensors' means. A reading takes the place of the track's column of its name."""
    names = next(iter(sensors.values())).columns
    means = pd.DataFrame(_means(sensors, table, np.zeros(1))[0], columns=names)
    if not (has_any := means.notna().any(axis=1)).any():
        times = np.concatenate([own.index for own in sensors.values()])
        raise InputError(
            "No reading of `sensors=` falls within a step. They run from "
            f"{pd.Timestamp(times.min(), unit='s'):%Y-%m-%d} to {pd.Timestamp(times.max(), unit='s'):%Y-%m-%d}, and "
            f"the steps from {table['start_time'].min():%Y-%m-%d} to {table['end_time'].max():%Y-%m-%d}."
        )
    record.note(
        f"Averaged the sensors' {', '.join(names)} over each step. Steps with a reading: {has_any.sum():,} of "
        f"{len(table):,}."
    )
    if lacking := sorted(set(table["animal"]) - set(table["animal"][has_any])):
        record.warn("animals_without_sensors", f"No step of {', '.join(lacking)} has a reading of the sensors.")
    _check_clock(sensors, table[has_any].iloc[:: has_any.sum() // 5000 + 1], record)
    return extras.drop(columns=names, errors="ignore").join(means)


def _check_clock(sensors: Sensors, table: pd.DataFrame, record: Record) -> None:
    """An animal's activity goes with the length of the same step, more than with that of one some hours off."""
    if len(table) < _FEWEST_STEPS:
        return
    length, shifted = table["length"].rank().reset_index(drop=True), _means(sensors, table, _SHIFTS)
    with np.errstate(all="ignore"):
        by_shift = np.nan_to_num([pd.DataFrame(each).rank().corrwith(length) for each in shifted])
    own = by_shift[:, by_shift.max(axis=0).argmax()]
    best, as_read = own.argmax(), own[len(own) // 2]
    if own[best] > max(as_read + _CLEAR_GAIN, 3 * _CLEAR_GAIN):
        hours = _SHIFTS[best] // 3600
        record.warn(
            "sensor_clock",
            f"The sensors' clock seems to be {abs(hours)} h {'ahead of' if hours > 0 else 'behind'} the fixes': "
            f"shifted by that, the readings' correlation with step length goes from {as_read:.2f} to {own[best]:.2f}. "
            "One file may be in local time. Write the zone in its times, or in their column's name.",
            serious=True,
        )
