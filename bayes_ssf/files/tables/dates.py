"""Dates and times of day as people write them."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import labels
from bayes_ssf.files.tables.layouts import key
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.files.tables.swapped_dates import unswapped
from bayes_ssf.record import Record

DAY_OF_YEAR = ("julianday", "julian", "juliandate", "jday", "dayofyear", "doy", "yday")
HOUR = ("hour", "hr", "hh", "hours", "hora", "heure", "stunde")
# How each begins in English, Spanish, French, German and Portuguese.
MONTHS = (
    "jan|ene|jän", "feb|fev|fév", "mar|mär|mrz|mae", "apr|abr|avr", "may|mai", "jun|juin", "jul|juil",
    "aug|ago|aou|aoû", "sep|set", "oct|okt|out", "nov", "dec|dic|déc|dez",
)  # fmt: skip
_ISO = r"(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,3})?)?Z?"
_TIME = (
    r"^(?P<date>.*?)(?:[T ,_]+(?P<hour>\d{1,2})(?:[:.H](?P<minute>\d{2})(?:[:.](?P<second>\d{2}(?:[.,]\d+)?))?|"
    r"(?P<bare> ?[AP]M))\s*(?P<half>[AP]\.?M\.?)?\s*(?P<zone>[A-Z]{1,5})?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d{1,2}?):?(?P<minutes>\d{2})?)?(?: [A-Z]{3,5})?)?$"
)


def joined(sheet: Sheet, columns: list[str]) -> pd.Series:
    """One text for each row, from a time that may be spread over several columns."""
    cells = [labels(sheet.frame[name]).str.strip() for name in columns]
    if len(cells) == 1:
        return _spelled_out(cells[0])
    if len(cells) > 6:
        raise InputError("`time=` takes one column, DATE,TIME, or YEAR,MONTH,DAY,HOUR,MINUTE,SECOND.")
    whole = [cell.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True) for cell in cells]
    year = whole[0].mask(whole[0].str.len() <= 2, "20" + whole[0].str.zfill(2))
    if not year.dropna().str.fullmatch(r"\d{4}").any():
        date = _spelled_out(_from_excel_days(whole[0])).str.replace(
            r"[ T](00:00(:00(\.0+)?)?Z?|0:00(:00)?|12:00(:00)? AM)$", "", regex=True
        )
        n_date = 1
    elif key(columns[1]) in DAY_OF_YEAR or len(cells) == 2:
        date, n_date = _from_day_of_year(year, whole[1]), 2
    else:
        date, n_date = year + "-" + whole[1] + "-" + whole[2], 3
    if len(cells) == n_date:
        return date
    return date + " " + _clock(columns[n_date], whole[n_date:])


def _spelled_out(text: pd.Series) -> pd.Series:
    """20131101T183600 with its punctuation, and 18:36:00 01-Nov-2013 with the date first."""
    compact = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
    text = text.str.replace(compact + r"[T _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6", regex=True)
    text = text.str.replace(compact + r"[T _]?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5", regex=True)
    text = text.str.replace(compact + "$", r"\1-\2-\3", regex=True)
    return text.str.replace(
        r"^(\d{1,2}:\d\d[\d:.]*(?: ?[AaPp][Mm])?(?: UTC| GMT)?),? +(\w+[-/. ].*\d)$", r"\2 \1", regex=True
    )


def _from_excel_days(text: pd.Series) -> pd.Series:
    if not text.dropna().str.fullmatch(r"[2-6][0-9]{4}").all():
        return text
    return pd.to_datetime(text.astype(float), unit="D", origin="1899-12-30").dt.strftime("%Y-%m-%d").astype(str)


def _from_day_of_year(year: pd.Series, day: pd.Series) -> pd.Series:
    dates = pd.to_datetime(year + "-" + day, format="%Y-%j", errors="coerce")
    text = dates.dt.strftime("%Y-%m-%d").astype(str)
    return text.where(text.str[:4] == year, "day " + day + " of " + year)


def _clock(name: str, cells: list[pd.Series]) -> pd.Series:
    """From 18:36 itself, from 1836 or 183600, from Excel's 0.775, or from the hour, minute and second."""
    first = cells[0].str.replace(r"^(?:1899|1900|1970)-\d\d-\d\d[ T]", "", regex=True)  # a spreadsheet's day zero
    digits = first.dropna()
    if len(cells) == 1 and digits.str.fullmatch(r"0|0[.,][0-9]+").all() and key(name) not in HOUR:
        seconds = (86_400 * first.str.replace(",", ".").astype(float)).round().clip(upper=86_399)
        return pd.to_datetime(seconds, unit="s").dt.strftime("%H:%M:%S").astype(str)
    if not digits.str.fullmatch(r"\d+").all():
        half = len(cells) == 2 and cells[1].str.fullmatch(r"(?i)[ap]\.?m\.?").any()
        return first + " " + cells[1] if half and not first.str.contains("[Mm]").any() else first
    longest = digits.str.len().max()
    if len(cells) == 1 and longest > 2 and key(name) not in HOUR:
        padded = first.str.zfill(6) if longest > 4 else first.str.zfill(4) + "00"
        return padded.str[:2] + ":" + padded.str[2:4] + ":" + padded.str[4:]
    minute, second = [*(cell.str.replace(r"^(\d)\b", r"0\1", regex=True) for cell in cells[1:]), "00", "00"][:2]
    return first + ":" + minute + ":" + second


def read_text(sheet: Sheet, text: pd.Series, order: str | None, record: Record) -> pd.DataFrame:
    """The ``local`` time of each text, and its ``offset`` from UTC in minutes or its zone's ``abbreviation``."""
    if text.str.fullmatch(_ISO).all():
        local = pd.to_datetime(text.str.removesuffix("Z"), format="ISO8601", errors="coerce").dt.as_unit("us")
        if local.notna().all():
            offset = np.where(text.str.endswith("Z"), 0, np.nan)
            local = unswapped(sheet, local, local.notna(), record)
            return pd.DataFrame({"local": local, "offset": offset, "abbreviation": None})
    tidy = text.str.upper().str.replace("[\xa0\u202f]", " ", regex=True).str.replace("\u2212", "-")
    # Arrow's regular expressions are several times quicker than Python's. They give "" for a part that is absent.
    parts = tidy.astype(pd.ArrowDtype(pa.string())).str.extract(_TIME).astype(str).replace("", None)
    hour, minute, second, hours, minutes = (
        parts[name].str.replace(",", ".").astype("float64[pyarrow]").astype(float)
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    half = parts["half"].fillna(parts["bare"]).str.strip().str[0]
    impossible = (hour > 24) | (minute > 59) | (second >= 61) | (half.notna() & (hour > 12)) | (hours > 14)
    hour = hour.mask(half.notna(), hour % 12 + 12 * (half == "P"))
    clock = pd.to_timedelta(3600 * hour.fillna(0) + 60 * minute.fillna(0) + second.fillna(0), unit="s")
    days = parts["date"].fillna("").drop_duplicates()
    dates = parts["date"].map(_dates(sheet, days, order, record).set_axis(days))
    local = (dates + clock).mask(impossible).dt.round("ms").dt.as_unit("us")
    if local.isna().any():
        row = local.isna().idxmax()
        raise InputError(f"{sheet.where(row)}: {text[row]!r} is not a date and time, such as 2013-11-01 18:30:00.")
    local = unswapped(sheet, local, parts["date"].str.match(r"\d{4}-"), record) if _only_digits(days) else local
    offset = (60 * hours + minutes.fillna(0)) * np.where(parts["sign"] == "-", -1, 1)
    offset = offset.mask(offset.isna() & parts["zone"].isin(["Z", "UTC", "GMT", "UT"]), 0)
    return pd.DataFrame({"local": local, "offset": offset, "abbreviation": parts["zone"].where(offset.isna())})


def _only_digits(dates: pd.Series) -> bool:
    return not dates.str.contains("[A-Z]").any()


def _month(field: pd.Series) -> pd.Series:
    begins = [field.str.lower().str.match(f"(?:{month})").to_numpy(bool, na_value=False) for month in MONTHS]
    return pd.Series(np.select(begins, range(1, 13), np.nan), field.index)


def _dates(sheet: Sheet, text: pd.Series, order: str | None, record: Record) -> pd.Series:
    """Midnight of each date; empty where it cannot be read."""
    text = text.str.replace(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ", "", regex=True).str.strip(" ,.")
    text = text.str.replace(r"(\d)(?:ST|ND|RD|TH)\b", r"\1", regex=True).str.replace(" DE ", " ")
    fields = text.str.extract(r"^(\d{1,4}|[A-Z]{3,9})[-/., ]*(\d{1,2}|[A-ZÄÇÉÛ]{3,10})[-/., ]*(\d{1,4})$")
    named = fields.apply(_month)
    value = fields.apply(pd.to_numeric, errors="coerce").fillna(named.astype(float))

    def read(order: str) -> pd.Series:
        year, month, day = (value[order.index(letter)] for letter in "ymd")
        year = year.mask(year < 100, year + np.where(year < 70, 2000, 1900))
        stamp = (10_000 * year + 100 * month + day).where(
            month.between(1, 12) & day.between(1, 31) & year.between(1900, 2200)
        )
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
    if order is None:
        failures = {name: reading[unsure].isna().sum() for name, reading in readings.items()}
        fitting = [name for name in readings if failures[name] == min(failures.values())]
        if fields[2].str.fullmatch(r"\d{4}").any() and len(fitting) > 1:
            fitting = [name for name in fitting if name != "ymd"]
        spans = {name: readings[name].max() - readings[name].min() for name in fitting}
        # A two-digit year almost always reads as a day too; that is no rival if it stretches the track.
        if "ymd" in fitting and spans["ymd"] > min(spans.values()):
            fitting.remove("ymd")
        elif "ymd" in fitting and all(spans[name] > 50 * spans["ymd"] for name in fitting if name != "ymd"):
            fitting = ["ymd"]  # any other way, each day of the track would fall in a different year
        order = fitting[0]
        if any(not readings[name][unsure].equals(readings[order][unsure]) for name in fitting):
            raise InputError(
                f"{sheet.where(unsure.idxmax())}: in dates such as {text[unsure].iloc[0]!r}, the day or the "
                f"month may come first. Pass {' or '.join(f'`date_order={name!r}`' for name in fitting)}."
            )
    record.note(f"{sheet.name}: read dates as {'-'.join({'d': 'day', 'm': 'month', 'y': 'year'}[c] for c in order)}.")
    return dates.mask(unsure, readings[order])
