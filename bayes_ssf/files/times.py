"""Dates and times as people write them, to UTC."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.columns import find, labels, numbers
from bayes_ssf.files.sheets import Sheet
from bayes_ssf.record import Record, counted

_STAMP = (
    "timestamp", "datetime", "t", "timestamputc", "datetimeutc", "utcdatetime", "datetimegmt", "gmtdatetime",
    "acquisitiontime", "fixtime", "gpsfixtime", "time", "date", "utcdate", "gmtdate", "dategmt", "dateutc",
)  # fmt: skip
_CLOCK = ("utctime", "gmttime", "timeutc", "timegmt", "time", "timeofday", "fixtime")
_PARTS = [
    ("year", "yr", "yyyy"), ("month", "mon", "mo"), ("day", "dd"),
    ("hour", "hr", "hh"), ("minute", "min", "minutes"), ("second", "sec", "seconds"),
]  # fmt: skip
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ]?[A-Za-z]{3,9}[-/ ]?\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
_TIME = (
    r"^(?P<date>.*?)(?:[T ,_]+(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d{2})(?:[:.](?P<second>\d{2}(?:[.,]\d+)?))?|"
    r"(?P<bare> ?[AP]M))\s*(?P<half>[AP]\.?M\.?)?\s*(?P<zone>[A-Z]{1,5})?\s*(?P<offset>[+-]\d{1,2}(?::?\d{2})?)?)?$"
)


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


def find_time(sheet: Sheet, requested: str | list[str] | None) -> list[str]:
    """The time's columns: one, a date and a time of day, the parts from year downwards, or none."""
    frame = sheet.frame
    if requested is not None:
        if isinstance(requested, str) and requested.lower() == "none":
            return []
        names = (
            requested if not isinstance(requested, str) else [requested] if requested in frame else requested.split(",")
        )
        return [str(find(sheet, (), name.strip(), "`time=`")) for name in names]

    def holds(name: str, pattern: str) -> bool:
        head = frame[name].dropna().head(20).astype(str)
        return bool(len(head) and head.str.contains(pattern).mean() > 0.5)

    parts = [find(sheet, usual, setting="`time=`") for usual in _PARTS]
    named = [name for usual in _STAMP if (name := find(sheet, [usual], setting="`time=`"))]
    dated = [name for name in named if holds(name, _DATE)] or [name for name in frame if holds(name, _DATE)]
    clocks = [name for usual in _CLOCK if (name := find(sheet, [usual], setting="`time=`"))] + list(frame.columns)
    clock = next((name for name in clocks if holds(name, r"^\d{1,2}:\d{2}")), None)
    stamped = [name for name in dated if holds(name, r"\d[T ,_]+\d{1,2}[:.h]\d{2}")]
    if all(parts[:3]) and not stamped and not (dated and clock):
        leading = [name for name in parts[: parts.index(None) if None in parts else 6] if name]
        return [*leading, clock] if clock and len(leading) == 3 else leading
    if len(stamped or dated) > 1 and not set(dated) & set(named):
        raise InputError(f"{sheet.name}: which of {', '.join(dated)} is the fix's time? Choose with `time=`.")
    if stamped and not (clock and not holds(stamped[0], r"[1-9]\d?:\d\d|:[1-9]|:\d[1-9]")):
        return stamped[:1]
    if dated:
        return [dated[0], clock] if clock else dated[:1]
    return named[:1]


def read_times(sheet: Sheet, columns: list[str], options: TimeOptions, record: Record) -> pd.Series:
    """UTC times, empty where the columns are. A time that cannot be read is an error naming its line."""
    frame = sheet.frame
    first = frame[columns[0]]
    if len(columns) == 1 and isinstance(first.dtype, pd.DatetimeTZDtype):
        return first.dt.tz_convert("UTC").dt.as_unit("us")
    if len(columns) == 1 and first.dtype.kind == "M":
        return _localise(sheet, first.dt.as_unit("us"), options, record)
    text = _joined(sheet, columns).dropna()
    if text.empty:
        raise InputError(f"{sheet.name}: the time column {columns[0]!r} is empty. For no times, pass `time='none'`.")
    # Compact ISO: 20131101T183600.
    text = text.str.replace(
        r"^((?:19|20)\d\d)(\d\d)(\d\d)[T _]?(\d\d):?(\d\d):?(\d\d)?", r"\1-\2-\3 \4:\5:\6", regex=True
    )
    text = text.str.rstrip(":").str.replace(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$", r"\1-\2-\3", regex=True)
    if text.str.fullmatch(r"[\d.,]+").all() and not text.str.contains(r"\..*\.").any():
        return _from_numbers(sheet, columns[0], options, record)

    parts = text.str.upper().str.replace("[\xa0\u202f]", " ", regex=True).str.extract(_TIME)
    hour, minute, second = (parts[name].str.replace(",", ".").astype(float) for name in ("hour", "minute", "second"))
    half = parts["half"].fillna(parts["bare"]).str.strip().str[0]
    impossible = (hour > 24) | (minute > 59) | (second >= 61) | (half.notna() & (hour > 12))
    hour = hour.mask(half.notna(), hour % 12 + 12 * (half == "P"))
    clock = pd.to_timedelta(3600 * hour.fillna(0) + 60 * minute.fillna(0) + second.fillna(0), unit="s")
    local = (_dates(sheet, parts["date"], options, record) + clock).mask(impossible).dt.round("ms").dt.as_unit("us")
    if local.isna().any():
        _unreadable(sheet, text, local.isna().idxmax())

    foreign = parts["zone"].notna() & ~parts["zone"].isin(["Z", "UTC", "GMT", "UT"]) & parts["offset"].isna()
    if foreign.any() and options.timezone is None:
        raise InputError(
            f"{sheet.where(foreign.idxmax())}: an abbreviation such as {parts['zone'][foreign].iloc[0]} can "
            "mean several zones. Name the zone with `timezone=`, for example America/Regina."
        )
    stated = (parts["zone"].notna() | parts["offset"].notna()) & ~foreign
    shift = parts["offset"].str.extract(r"^([+-])(\d{1,2}?):?(\d\d)?$")
    minutes = (60 * shift[1].astype(float).fillna(0) + shift[2].astype(float).fillna(0)) * np.where(
        shift[0] == "-", -1, 1
    )
    times = (local - pd.to_timedelta(minutes, unit="min")).dt.tz_localize("UTC").dt.as_unit("us")
    if not stated.all():
        if stated.any() and options.timezone is None:
            raise InputError(
                f"{sheet.where(stated.idxmin())}: this time has no zone, and others have. Say which zone it "
                "is in with `timezone=`."
            )
        times[~stated] = _localise(sheet, local[~stated], options, record)
    return times.reindex(frame.index)


def _unreadable(sheet: Sheet, text: pd.Series, row: int) -> NoReturn:
    raise InputError(f"{sheet.where(row)}: {text[row]!r} is not a date and time, such as 2013-11-01 18:30:00.")


def _joined(sheet: Sheet, columns: list[str]) -> pd.Series:
    cells = [labels(sheet.frame[name]).str.strip() for name in columns]
    if len(cells) == 1:
        return cells[0]
    if len(cells) == 2:
        return cells[0].str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + cells[1]
    if len(cells) > 6:
        raise InputError("`time=` takes one column, DATE,TIME, or YEAR,MONTH,DAY,HOUR,MINUTE,SECOND.")
    cells = [cell.str.replace(r"[.,]0+$", "", regex=True) for cell in cells]
    year = cells[0].mask(cells[0].str.len() <= 2, "20" + cells[0].str.zfill(2))
    date = year + "-" + cells[1] + "-" + cells[2]
    if len(cells) == 3:
        return date
    if cells[3].str.contains(":").any():
        return date + " " + cells[3]
    minute, second = [*(cell.str.replace(r"^(\d)\b", r"0\1", regex=True) for cell in cells[4:]), "00", "00"][:2]
    return date + " " + cells[3] + ":" + minute + ":" + second


def _from_numbers(sheet: Sheet, name: str, options: TimeOptions, record: Record) -> pd.Series:
    values = numbers(sheet, name)
    if values.min() > 20_000 and values.max() < 70_000:
        record.note(f"Read {name!r} as Excel's day numbers.")
        local = pd.to_datetime(values, unit="D", origin="1899-12-30").dt.round("s").dt.as_unit("us")
        return _localise(sheet, local, options, record)
    for unit, size in (("seconds", 1), ("milliseconds", 1000)):
        if values.min() / size > 1e8 and values.max() / size < 5e9:
            record.note(f"Read {name!r} as {unit} since 1970.")
            return pd.to_datetime(values / size, unit="s", utc=True).dt.round("ms").dt.as_unit("us")
    raise InputError(
        f"{sheet.name}: {name!r} holds numbers, not dates. Name the right column with `time=`, or pass "
        "`time='none'` if the rows are regular steps."
    )


def _dates(sheet: Sheet, text: pd.Series, options: TimeOptions, record: Record) -> pd.Series:
    """Midnight of each date; empty where it cannot be read."""
    text = text.str.replace(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ", "", regex=True).str.strip(" ,.")
    text = text.str.replace(r"(\d)(?:ST|ND|RD|TH)\b", r"\1", regex=True)
    fields = text.str.extract(r"^(\d{1,4}|[A-Z]{3,9})[-/., ]*(\d{1,2}|[A-Z]{3,9})[-/., ]*(\d{1,4})$")
    named = fields.apply(lambda field: field.str[:3].str.lower().map(dict(zip(_MONTHS, range(1, 13), strict=True))))
    value = fields.apply(pd.to_numeric, errors="coerce").fillna(named.astype(float))

    def read(order: str) -> pd.Series:
        year, month, day = (value[order.index(letter)] for letter in "ymd")
        year = year.mask(year < 100, year + np.where(year < 70, 2000, 1900))
        stamp = (10_000 * year + 100 * month + day).where(month.between(1, 12) & day.between(1, 31))
        return pd.to_datetime(stamp.astype("Int64").astype(str), format="%Y%m%d", errors="coerce")

    readings = {order: read(order) for order in ("dmy", "mdy", "ymd")}
    plain = {
        "ymd": fields[0].str.fullmatch(r"\d{4}"),
        "mdy": named[0].notna(),
        "dmy": named[1].notna() & ~fields[0].str.fullmatch(r"\d{4}"),
    }
    dates = readings["ymd"].where(plain["ymd"])
    dates = dates.mask(plain["mdy"], readings["mdy"]).mask(plain["dmy"], readings["dmy"])
    unsure = ~(plain["ymd"] | plain["mdy"] | plain["dmy"]) & value.notna().all(axis=1)
    if not unsure.any():
        return dates
    order = options.date_order
    if order is None:
        failures = {name: reading[unsure].isna().sum() for name, reading in readings.items()}
        fitting = [name for name in readings if failures[name] == min(failures.values())]
        spans = {name: readings[name].max() - readings[name].min() for name in fitting}
        # A two-digit year almost always reads as a day too; that is no rival if it stretches the track.
        if "ymd" in fitting and spans["ymd"] > min(spans.values()):
            fitting.remove("ymd")
        order = fitting[0]
        if any(not readings[name][unsure].equals(readings[order][unsure]) for name in fitting):
            raise InputError(
                f"{sheet.where(unsure.idxmax())}: in dates such as {text[unsure].iloc[0]!r}, the day or the "
                f"month may come first. Pass {' or '.join(f'`date_order={name!r}`' for name in fitting)}."
            )
    record.note(f"{sheet.name}: read dates as {'-'.join({'d': 'day', 'm': 'month', 'y': 'year'}[c] for c in order)}.")
    return dates.mask(unsure, readings[order])


def _localise(sheet: Sheet, local: pd.Series, options: TimeOptions, record: Record) -> pd.Series:
    zone = options.timezone
    if zone is None:
        record.note("Times that state no zone are taken to be UTC (see `timezone=`).")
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
