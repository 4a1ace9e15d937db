"""Which animal wore which collar, and when."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import collar_names, find, labels, without_none
from bayes_ssf.files.tables.layouts import ANIMAL, COLLAR, NAME
from bayes_ssf.files.tables.sheets import Sheet, read_sheet
from bayes_ssf.files.tables.times import TimeOptions, read_times
from bayes_ssf.record import Record

_SUFFIXES = ("", "timestamp", "datetime", "date", "time")
_START = (
    "deployon",
    "start",
    "deploymentstart",
    "deploystart",
    "from",
    "begin",
    "deploy",
    "deployment",
    "capture",
    "on",
    *("inicio", "fechainicio", "desde", "debut", "datedebut", "beginn", "anfang", "von", "datainicio"),
)
_END = (
    "deployoff",
    "end",
    "deploymentend",
    "deployend",
    "to",
    "until",
    "stop",
    "off",
    *("fin", "fechafin", "hasta", "datefin", "ende", "bis", "fim", "datafim"),
)


def read_deployments(source: Any, options: TimeOptions, encoding: str | None, record: Record) -> pd.DataFrame:
    """``animal``, ``collar`` if the table has one, and ``start`` and ``end`` in UTC, empty where they are open."""
    table = read_sheet(source, record, encoding)
    animal = find(table, (*ANIMAL, *NAME))
    collar = find(table, COLLAR)
    start, end = (_time_columns(table, stems) for stems in (_START, _END))
    if animal is None or not ((start and end) or table.frame.columns.str.match("(?i)deploy.on").any()):
        raise InputError(
            f"{table.name}: `deployments=` needs the columns animal, collar, start and end, or Movebank's reference "
            f"data. It has: {', '.join(table.frame.columns)}."
        )
    deployments = pd.DataFrame({"animal": labels(table.frame[animal]).str.strip()})
    deployments["collar"] = plain_names(labels(table.frame[collar or animal]))
    deployments["start"], deployments["end"] = (_limits(table, names, options, record) for names in (start, end))
    incomplete = deployments[["animal", "collar"]].isna().any(axis=1)
    record.drop(
        "deployments_incomplete",
        incomplete.sum(),
        f"{table.name}: skipped # [row|rows] with no animal or no collar.",
        warn=True,
    )
    _require_consistent(table, deployments[~incomplete])
    if len(end) == 1 and (whole_day := _dates_alone(table.frame[end[0]])).any():
        record.note(f"{table.name}: an end with no time of day includes that whole day.")
        deployments.loc[whole_day, "end"] += pd.Timedelta(days=1, microseconds=-1)
    return deployments[~incomplete].drop(columns=[] if collar else "collar")


def _dates_alone(column: pd.Series) -> pd.Series:
    """Which cells give no time of day. Among Excel's day numbers with fractions, a whole one is a midnight."""
    text = labels(without_none(column)).str.strip()
    if text.dropna().str.fullmatch(r"\d+(?:[.,]\d+)?").all():
        return text.notna() & text.dropna().str.fullmatch(r"\d{5}(?:[.,]0+)?|(?:19|20)\d{6}").all()
    return text.notna() & ~text.str.contains(
        r"(?i):|\d ?[ap]\.?m|\d[T_ ]\d{4,6}Z?$|\d[T ]\d\d?[.h]\d\d"
    ) | text.str.fullmatch(r"\d\d? \d\d? \d{4}")


def _time_columns(table: Sheet, stems: Iterable[str]) -> list[str]:
    for stem in stems:
        found = {suffix: find(table, [stem + suffix + zone for zone in ("", "utc", "gmt")]) for suffix in _SUFFIXES}
        if found["date"] and found["time"]:
            return [found["date"], found["time"]]
        if names := [name for name in found.values() if name]:
            return names[:1]
    return []


def _limits(table: Sheet, columns: list[str], options: TimeOptions, record: Record) -> pd.Series:
    given = without_none(table.frame[columns[0]]).notna() if columns else pd.Series(False, table.frame.index)
    if not given.any():
        return pd.Series(pd.NaT, table.frame.index, "datetime64[us, UTC]")
    times = read_times(table, columns, options, record)
    if (lost := given & times.isna()).any():
        raise InputError(f"{table.where(lost.idxmax())}: {' and '.join(columns)} do not give a whole time.")
    return times


def plain_names(collars: pd.Series) -> pd.Series:
    """Spreadsheets strip a serial number's leading zeros, and pandas gives it a decimal."""
    plain = collars.str.strip().str.lower().str.replace(r"^0+(\d)", r"\1", regex=True)
    return plain.str.replace(r"^(\d+)[.,]0$", r"\1", regex=True)


def _require_consistent(table: Sheet, deployments: pd.DataFrame) -> None:
    if (backwards := deployments["end"] < deployments["start"]).any():
        raise InputError(f"{table.where(backwards.idxmax())}: the deployment ends before it starts.")
    for collar, own in deployments.sort_values("start", na_position="first").groupby("collar"):
        clear = own["start"] >= own["end"].shift()
        clash = ~clear & (own["animal"] != own["animal"].shift())
        if clash.iloc[1:].any():
            raise InputError(
                f"{table.where(clash.iloc[1:].idxmax())}: collar {collar} is on two animals at once. Give the "
                "earlier deployment an end before this one starts."
            )


def collars_of(table: Sheet, animals: pd.Series, file_name: str, deployments: pd.DataFrame) -> pd.Series:
    """Each row's name in the deployments: from a collar column, the animal column, or else the file's name."""
    by_collar = "collar" in deployments
    known = set(deployments["collar"] if by_collar else plain_names(deployments["animal"]))
    columns = [name for usual in collar_names(table) if by_collar and (name := find(table, [usual]))]
    offers = [*(labels(table.frame[name]) for name in columns), animals]
    if not columns:
        words = plain_names(
            pd.Series([file_name, *re.findall(r"[^\W_]+", file_name), *re.findall(r"\d{3,}", file_name)])
        )
        if len(named := known.intersection(words)) == 1 and animals.nunique() == 1:
            offers.append(pd.Series(named.pop(), animals.index))
    plain = [plain_names(offer) for offer in offers]
    return next((offer for offer in plain if offer.isin(known).any()), plain[0])


def assign_animals(fixes: pd.DataFrame, deployments: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Keep the fixes whose ``collar`` was on an animal, and name it."""
    if fixes["time"].isna().all():
        raise InputError("`deployments=` needs times, and this track has none.")
    listed = deployments["collar"] if "collar" in deployments else plain_names(deployments["animal"])
    unlisted = ~fixes["collar"].isin(listed)
    strangers = ", ".join(fixes["collar"][unlisted].dropna().unique()[:10])
    if unlisted.all():
        raise InputError(
            f"`deployments=` lists {', '.join(listed.unique()[:10]) or 'no collar'}, but the fixes are of "
            f"{strangers}. Name the fixes' collar column with `animal=`."
        )
    animals = pd.Series(None, fixes.index, str)
    rows_of = fixes.groupby("collar").groups
    for row, worn in deployments.sort_values("start", na_position="first").iterrows():
        times = fixes["time"][rows_of.get(listed[row], [])]
        inside = times.notna() & ~(times < worn["start"]) & ~(times > worn["end"])
        animals[inside.index[inside]] = worn["animal"]
        if len(times) and not inside.any():
            record.warn(
                "deployment_empty", f"No fix of collar {listed[row]} lies within its deployment on {worn['animal']}."
            )
    if animals.isna().all():
        raise InputError("No fix lies within the dates of `deployments=`.")
    placed = fixes["x"].notna() | fixes["y"].notna()
    outside = animals.isna() & ~unlisted & fixes["time"].notna()
    sentence = f"`deployments=` does not list {strangers or 'an empty collar'}: dropped # [fix|fixes]."
    record.drop("fixes_of_unlisted_collar", (unlisted & placed).sum(), sentence, warn=True)
    record.drop("fixes_outside_deployment", (outside & placed).sum(), "Left out # [fix|fixes] outside the deployments.")
    return fixes.assign(animal=animals)[~((unlisted | outside) & placed)]
