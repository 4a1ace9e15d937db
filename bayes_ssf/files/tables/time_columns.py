"""Choosing among a table's dates and times. A date goes only with the time of day of its own zone."""

import re
from dataclasses import dataclass

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.dates import DAY_OF_YEAR, HOUR, MONTHS
from bayes_ssf.files.tables.layouts import TIME, key, layout_of
from bayes_ssf.files.tables.sheets import Sheet

LOCAL = "local"
_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/. ]*(?:de )?{0}[-/. ]*(?:de )?\d{2,4}|{0}\.? \d{1,2},? \d{4}".replace(
        "{0}", f"(?i:{'|'.join(MONTHS)})[A-Za-zç]*"
    )
)
_COMPACT = r"^(?:19|20)\d\d[01]\d[0-3]\d"
_STAMP = r"\d[T ,_]+\d{1,2}[:.h]\d{2}|^\d{1,2}:\d\d.* \w+[-/. ]|\d [AaPp][Mm]$"
_CLOCK = r"^(?:(?:1899|1900|1970-01-01)[-\d]*[ T])?\d{1,2}:\d{2}"
_DAY = [
    ("year", "yr", "yyyy", "ano", "annee", "jahr"),
    ("month", "mon", "mo", "mes", "mois", "monat"),
    ("day", "dd", "dia", "jour", "tag"),
]
_TIME_OF_DAY = [
    HOUR,
    ("minute", "min", "minutes", "minuto"),
    ("second", "sec", "seconds", "segundo", "seconde", "sekunde"),
]
_TIMELY = r"time|date|fecha|datum|zeit|^data$|epoch|unix|posix|^ts?$|^dt$|^$"
_OTHER_EVENT = (
    r"scts|sms|init|upload|download|recei|recep|transmi|deploy|captur|releas|mort|birth|creat|modif|sunrise|sunset"
)
_SAYS_ZONE = r"(?im)(?:time ?zone|times? (?:are |is )?(?:in|given in)|all times(?: are)?)\W*((?:utc|gmt).*)$"


def zone_of(sheet: Sheet, name: str) -> str | None:
    """UTC, a fixed offset or ``LOCAL``, if the column's name, its unit, the preamble or the layout says so."""
    own = f"{name} {sheet.column_units.get(name, '')}".lower()
    if re.search(r"local|lokal|ortszeit|(?<![a-z])(lmt|mes?z)|lmt(?![a-z])", own):
        return LOCAL
    declared = re.search(_SAYS_ZONE, sheet.preamble)
    for text in (own, declared[1].lower() if declared else ""):
        if offset := re.search(r"(?:utc|gmt) ?([+-]) ?(1[0-4]|0?\d):?([0-5]\d)?(?!\d)", text):
            zone = f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"
            return "UTC" if zone[1:] == "00:00" else zone
        if re.search(r"(?<!o)utc|(?<!m)gmt|zulu", text):
            return "UTC"
    return "UTC" if key(name) in layout_of(sheet.frame).utc else None


def _stem(name: str) -> str:
    return re.sub(r"utc|gmt|lmt|local", "", key(name))


@dataclass(frozen=True)
class _Column:
    name: str
    stem: str
    zone: str | None
    holds: str  # stamp, midnight, date, clock, count (of seconds or days), digits, half (AM or PM) or other


def _describe(sheet: Sheet, name: str) -> _Column:
    column = sheet.frame[name].dropna()
    head = pd.concat([column.head(25), column.iloc[:: max(1, len(column) // 25)]]).astype(str)
    texts = head.tolist()

    def holds(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, text)) for text in texts) > len(texts)

    timely = bool(re.search(_TIMELY, _stem(name)))
    if holds(_CLOCK) and not holds(r"^\d{1,2}:\d\d.* \w+[-/. ]"):
        kind = "clock"
    elif holds(_DATE) and holds(_STAMP):
        midnight = head.str.contains(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? AM)$").all()
        kind = "midnight" if midnight else "stamp"
    elif holds(_DATE) or (timely and holds(_COMPACT + "$")):
        kind = "date"
    elif holds(_COMPACT + r"[T _]\d\d:?\d\d") or (timely and holds(_COMPACT + r"\d{4}(?:\d\d)?$")):
        kind = "stamp"
    elif _counts_time(name, column, timely):
        kind = "date" if head.str.fullmatch(r"\d{5}(?:\.0)?").all() else "count"
    elif holds(r"(?i)^[ap]\.?m\.?$"):
        kind = "half"
    else:
        kind = "digits" if holds(r"^\d{1,6}$|^0[.,]\d+$") and _stem(name) == "time" else "other"
    return _Column(name, _stem(name), zone_of(sheet, name), kind)


def _counts_time(name: str, column: pd.Series, timely: bool) -> bool:
    """Seconds since 1970, or Excel's days. Under an unknown name they must also advance as a clock does."""
    values = pd.to_numeric(column.head(200).astype(str).str.replace(",", "."), errors="coerce")
    if timely and len(values) and values.between(20_000, 70_000).all() and _stem(name) != "time":
        return True
    for size in (1, 1e3, 1e6, 1e9):
        if len(values) and (values / size).between(6e8, 2.5e9).all():
            gaps = values.diff().dropna().abs() / size
            return timely or (not re.search(r"^id|id$", key(name)) and gaps.between(5, 3e6).mean() > 0.8)
    return False


def _are_words(column: pd.Series) -> bool:
    """Such as day and night."""
    return (
        0 < len(values := column.dropna().drop_duplicates()) <= 12
        and not values.astype(str).str.contains(r"[\d#]").any()
    )


def choose_time(sheet: Sheet) -> list[str]:
    """The columns that best give the time of a row, if any do."""
    columns = [_describe(sheet, name) for name in sheet.frame]
    usual = (*layout_of(sheet.frame).time, *TIME)
    offers = [[column] for column in columns if column.holds in ("stamp", "count")]
    dates = [[column] for column in columns if column.holds in ("date", "midnight")] + _split_dates(columns)
    offers += [date + _time_of_day(date[0], columns) for date in dates]
    if not offers:
        named = [column.name for stem in usual for column in columns if column.stem == stem]
        return [name for name in named if not _are_words(sheet.frame[name])][:1]

    def rank(offer: list[_Column]) -> tuple[int, ...]:
        first, last = offer[0], offer[-1]
        has_clock = any(each.holds in ("stamp", "count", "clock", "digits") or each.stem in HOUR for each in offer)
        zone = first.zone or last.zone
        named = first.stem in (*usual, *_DAY[0], *_DAY[2]) or zone == "UTC"
        return (
            bool(re.search(_OTHER_EVENT, first.stem)),
            not has_clock,
            not named,
            first.zone != last.zone,
            2 if zone == LOCAL else zone is None,
            first.holds == "count",
            usual.index(first.stem) if first.stem in usual else len(usual),
        )

    best, *others = sorted(offers, key=rank)
    values = sheet.frame[best[0].name]
    rivals = [
        each[0].name for each in others if rank(each) == rank(best) and not sheet.frame[each[0].name].equals(values)
    ]
    if rivals:
        raise InputError(
            f"{sheet.name}: which of {', '.join([best[0].name, *rivals])} is the fix's time? Choose with `time=`."
        )
    return [column.name for column in best]


def _in_a_row(columns: list[_Column], parts: list[tuple[str, ...]], zone: str | None) -> list[_Column]:
    """A column for each of the parts, until one is lacking."""
    found = []
    for stems in parts:
        matches = [column for column in columns if column.stem in stems and column.zone == zone]
        if not matches:
            break
        found.append(matches[0])
    return found


def _split_dates(columns: list[_Column]) -> list[list[_Column]]:
    dates = []
    for zone in dict.fromkeys(column.zone for column in columns):
        for parts in (_DAY, [_DAY[0], DAY_OF_YEAR]):
            if len(found := _in_a_row(columns, list(parts), zone)) == len(parts):
                dates.append(found)
                break
    return dates


def _time_of_day(date: _Column, columns: list[_Column]) -> list[_Column]:
    """Of the date's own zone if there is one. Another zone's is offered last, and reading it is then checked."""
    family = date.stem.replace("date", "time")
    clocks = [column for column in columns if column.holds == "clock" and not re.search("dur|ttf", column.stem)]
    clocks = [each for each in clocks if each.stem == family or not re.search(_OTHER_EVENT, each.stem)]
    clocks.sort(key=lambda clock: (clock.stem != family, clock.stem not in TIME))
    for zone in dict.fromkeys([date.zone, None, *(column.zone for column in columns)]):
        own = [clock for clock in clocks if clock.zone == zone]
        digits = [column for column in columns if column.holds == "digits" and column.zone == zone]
        if own:
            return own[:1] + [column for column in columns if column.holds == "half"][:1]
        if found := _in_a_row(columns, list(_TIME_OF_DAY), zone) or digits[:1]:
            return found
    return []
