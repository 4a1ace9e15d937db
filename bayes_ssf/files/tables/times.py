"""Which columns hold the time, in which zone, and that time in UTC."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, numbers, without_none
from bayes_ssf.files.tables.dates import joined, read_text
from bayes_ssf.files.tables.layouts import key
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.files.tables.time_columns import LOCAL, choose_time, zone_of
from bayes_ssf.record import Record, counted

_CLOCK_NOT_SET = r"(?:\d{1,4}[-/.]00?[-/.]\d|\d{4}[-/.]\d\d?[-/.]00?\b)"  # a month or a day of zero


@dataclass(frozen=True)
class TimeOptions:
    timezone: str | None = None
    date_order: str | None = None
    repeated_hour: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"`date_order=` must be dmy, mdy or ymd, not {self.date_order!r}.")
        if self.repeated_hour not in (None, "first", "second", "order", "drop"):
            raise InputError(f"`repeated_hour=` must be first, second, order or drop, not {self.repeated_hour!r}.")


def with_colon(zone: str) -> str:
    """+0530 and UTC+5:30 as +05:30. pandas would read the first as +05:00."""
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d??):?(\d\d)?", str(zone))
    return f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}" if offset else zone


def find_time(sheet: Sheet, requested: str | list[str] | None) -> list[str]:
    """The time's columns: one, a date and a time of day, the parts from year downwards, or none."""
    if requested is None:
        return [sheet.declared["time"]] if "time" in sheet.declared else choose_time(sheet)
    if isinstance(requested, str):
        if requested.lower() == "none":
            return []
        requested = [requested] if requested in sheet.frame else requested.split(",")
    return [str(find(sheet, (), name.strip(), "`time=`")) for name in requested]


def read_times(sheet: Sheet, columns: list[str], options: TimeOptions, record: Record) -> pd.Series:
    """UTC times, empty where the columns are. A time that cannot be read is an error naming its line."""
    first = sheet.frame[columns[0]]
    if isinstance(first.dtype, pd.ArrowDtype) and first.dtype.kind == "M":
        first = pd.to_datetime(first.astype(object))
    if len(columns) == 1 and isinstance(first.dtype, pd.DatetimeTZDtype):
        return first.dt.tz_convert("UTC").dt.as_unit("us")
    options = _in_own_zone(sheet, columns, options, record)
    if len(columns) == 1 and first.dtype.kind == "M":
        return _localise(sheet, first.dt.as_unit("us"), options, record)
    sheet = replace(sheet, frame=pd.DataFrame({name: without_none(sheet.frame[name]) for name in columns}))
    text = joined(sheet, columns).dropna()
    text = text[~text.str.match(_CLOCK_NOT_SET)]
    if text.empty:
        raise InputError(f"{sheet.name}: the time column {columns[0]!r} is empty. For no times, pass `time='none'`.")
    if text.str.fullmatch(r"\d*[.,]?\d+(?:[eE]\+?\d+)?").all():
        return _from_numbers(sheet, columns[0], options, record)
    written = read_text(sheet, text, options.date_order, record)
    if len(columns) > 1:
        _require_one_zone(sheet, columns, written["local"], record)
    return _to_utc(sheet, written, options, record).reindex(sheet.frame.index)


def _in_own_zone(sheet: Sheet, columns: list[str], options: TimeOptions, record: Record) -> TimeOptions:
    """A zone that the file gives for a column is not the user's to change."""
    zones = {zone_of(sheet, name) for name in columns} - {None}
    names = " and ".join(map(repr, columns))
    if len(zones) > 1:
        raise InputError(f"{sheet.name}: {names} are in different zones. Name a date and its own time with `time=`.")
    if zones == {LOCAL} and options.timezone is None:
        record.warn(
            "time_zone",
            f"{sheet.name}: the time in {names} is local, but is read as UTC. Name its zone with `timezone=`.",
        )
    if not zones and options.timezone is None:
        _doubt_zone(sheet, record)
    if not zones - {LOCAL}:
        return options
    zone = zones.pop()
    if options.timezone not in (None, zone):
        record.note(f"The file gives {names} in {zone}, so `timezone=` does not shift those times.")
    return replace(options, timezone=zone)


def _doubt_zone(sheet: Sheet, record: Record) -> None:
    for name in sheet.frame:
        if key(name) in ("timezone", "tz", "gmtoffset", "utcoffset"):
            zones = sheet.frame[name].dropna().astype(str)
            if len(zones := zones[~zones.str.fullmatch(r"(?i)(utc|gmt|z)?[-+0:.]*")]):
                record.warn(
                    "time_zone",
                    f"{sheet.name}: {name} is {zones.iloc[0]!r}. If the times are in that zone, pass `timezone=`.",
                )


def _require_one_zone(sheet: Sheet, columns: list[str], local: pd.Series, record: Record) -> None:
    """With a date of another zone, each day the clock passes midnight while the date stays."""
    if zone_of(sheet, columns[0]) == zone_of(sheet, columns[-1]):
        return
    record.note(f"{sheet.name}: {columns[0]!r} and {columns[-1]!r} are taken to be in the same zone.")
    hours = local.diff() / pd.Timedelta(hours=1)
    against = (hours * np.sign(hours.median())).between(-24, 0, inclusive="neither")
    if against.sum() >= max(2, 0.3 * local.dt.normalize().nunique()) and against.mean() < 0.4:
        raise InputError(
            f"{sheet.where(against.idxmax())}: time runs backwards here and on most days, so {columns[0]!r} and "
            f"{columns[-1]!r} seem to be in different zones. Name a date and its own time with `time=`."
        )


def _to_utc(sheet: Sheet, written: pd.DataFrame, options: TimeOptions, record: Record) -> pd.Series:
    local, offset, abbreviation = written["local"], written["offset"], written["abbreviation"]
    if abbreviation.notna().any() and options.timezone is None:
        row = abbreviation.first_valid_index()
        raise InputError(
            f"{sheet.where(row)}: an abbreviation such as {abbreviation[row]} can "
            "mean several zones. Name the zone with `timezone=`, for example America/Regina."
        )
    stated = offset.notna()
    if not stated.any():
        return _localise(sheet, local, options, record)
    times = (local - pd.to_timedelta(offset, unit="min")).dt.tz_localize("UTC").dt.as_unit("us")
    if not stated.all():
        if options.timezone is None:
            raise InputError(
                f"{sheet.where(stated.idxmin())}: this time has no zone, and others have. Say which zone it "
                "is in with `timezone=`."
            )
        times[~stated] = _localise(sheet, local[~stated], options, record)
    return times


def _from_numbers(sheet: Sheet, name: str, options: TimeOptions, record: Record) -> pd.Series:
    values = numbers(sheet, name)
    if values.min() > 20_000 and values.max() < 70_000:
        record.note(f"Read {name!r} as Excel's day numbers.")
        local = pd.to_datetime(values, unit="D", origin="1899-12-30").dt.round("s").dt.as_unit("us")
        return _localise(sheet, local, options, record)
    for unit, size in (("seconds", 1), ("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if values.min() / size > 1e8 and values.max() / size < 5e9:
            record.note(f"Read {name!r} as {unit} since 1970.")
            return pd.to_datetime(values / size, unit="s", utc=True).dt.round("ms").dt.as_unit("us")
    gaps = values.diff()
    if re.fullmatch(r"t|.*sec(ond)?s?", key(name)) and values.max() < 5e8 and gaps[gaps > 0].median() >= 30:
        record.warn(
            "no_calendar",
            f"{sheet.name}: {name!r} is read as elapsed seconds, as ctmm writes them. With no calendar they are "
            "counted from 1970-01-01, so dates, the hour and the sun are not the animal's.",
        )
        return pd.to_datetime(values, unit="s", utc=True).dt.round("ms").dt.as_unit("us")
    raise InputError(
        f"{sheet.name}: {name!r} holds numbers, not dates. Name the right column with `time=`, or pass "
        "`time='none'` if the rows are regular steps."
    )


def _localise(sheet: Sheet, local: pd.Series, options: TimeOptions, record: Record) -> pd.Series:
    zone = options.timezone and with_colon(options.timezone)
    if zone is None:
        record.note("Times that state no zone are taken to be UTC (see `timezone=`).")
    if zone in (None, "UTC"):
        return local.dt.tz_localize("UTC")
    early, late = (
        local.dt.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT").dt.tz_convert("UTC")
        for summer in (True, False)
    )
    if (skipped := early.isna() & local.notna()).any():
        raise InputError(
            f"{sheet.where(skipped.idxmax())}: {local[skipped].iloc[0]} never happened in {zone}, where the "
            "clocks went forward. If the collar ignores summer time, give `timezone=` a fixed offset: +01:00."
        )
    repeated = (early != late) & local.notna()
    if not repeated.any():
        return early
    if options.repeated_hour is None:
        raise InputError(
            f"{sheet.where(repeated.idxmax())}: {local[repeated].iloc[0]} happened twice in {zone}, where the "
            "clocks went back. Pass `repeated_hour=` first, second, order (of the rows) or drop."
        )
    record.note(f"{counted(repeated.sum(), 'time')} in a repeated hour; rule: {options.repeated_hour}.")
    if options.repeated_hour == "order":
        stretch = (repeated != repeated.shift()).cumsum()
        turned_back = (local.groupby(stretch).diff() <= pd.Timedelta(0)).groupby(stretch).cummax()
        return early.mask(repeated & turned_back, late)
    return {"first": early, "second": late, "drop": early.mask(repeated)}[options.repeated_hour]
