"""What a file says of its own rows: the sensor, outliers, failed fixes, tests before deployment, and mortality."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.cleaning import argos
from bayes_ssf.data.tracks.cleaning.faults import Positions
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, flags, labels
from bayes_ssf.files.tables.layouts import key, layout_of
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.record import Record, counted

KINDS = ("sensor", "outlier", "failed", "predeployment", "mortality")
_YES = r"^(?:true|t|yes|y|x|1|1\.0|wahr|vrai|verdadero)$"
_NO = r"^(?:false|f|no|n|0|0\.0|falsch|faux|falso)$"
_FAILED = r"no[ _-]?(?:fix|sat|gps|pos)|fail|not ?enough|invalid|time[d ]*out|unresolved|unsuccess"
_GPS = r"gps|gnss|fastloc|^653$"  # Movebank's number for GPS
_NOT_GPS = r"argos|doppler|iridium|vhf|radio|geolocat|sigfox"
_DEAD = r"^mort|dead"
_ALIVE = r"normal|alive|^no|low activity|^active"
_STILL_METRES = (15, 100)
_LONGEST_DELAY = pd.Timedelta(hours=48)


@dataclass(frozen=True)
class Mark:
    """A row has the mark if a column whose key matches ``columns`` has a value that matches ``values``."""

    rule: str
    columns: str
    values: str


_MARKS = (
    Mark("fixes_marked_outlier", r"(manually|algorithm|import)?(marked|is)?outlier", _YES),
    Mark(
        "fixes_failed", r"(gps)?(fix(attempt|status|type|quality|result)?|nav(igation)?)|gpsstatus", f"{_FAILED}|^no$"
    ),
    Mark("fixes_failed", r"status", _FAILED),
    Mark("fixes_failed", r"(gps)?(fix)?(valid|success)", _NO),
    Mark("fixes_failed", r"eobsstatus", r"^[bcd]$"),
    Mark("fixes_before_deployment", r"predeploy(ment|ed)?(data)?", _YES),
    Mark("fixes_before_deployment", r"(is)?deployed", _NO),
)
# For each rule: its kind, and what to call its fixes. A row with several marks counts under the first.
_RULES = {
    "fixes_other_sensor": ("sensor", "from a sensor other than GPS"),
    "fixes_marked_outlier": ("outlier", "marked as [an outlier|outliers]"),
    "fixes_not_visible": ("outlier", "marked not visible"),
    "fixes_failed": ("failed", "marked as failed"),
    "fixes_argos_invalid": ("failed", "of Argos's invalid class Z"),
    "fixes_before_deployment": ("predeployment", "marked as before deployment"),
}


def kinds_to_keep(keep_marked: str | Iterable[str] | None) -> set[str]:
    asked = [keep_marked] if isinstance(keep_marked, str) else list(keep_marked or [])
    kinds = {kind.strip().lower() for each in asked for kind in each.split(",")}
    if unknown := sorted(kinds - {*KINDS, "all"}):
        raise InputError(f"`keep_marked=` takes {', '.join(KINDS)} or all, not {unknown[0]!r}.")
    return set(KINDS) if "all" in kinds else kinds


def _matches(column: pd.Series, pattern: str) -> pd.Series:
    return labels(column).str.strip().str.lower().str.contains(pattern).fillna(False).astype(bool)


def marked_rows(table: Sheet, keep: set[str], record: Record) -> pd.Series:
    """Which rows the file itself rules out. They are counted."""
    frame = table.frame
    found = {rule: pd.Series(False, frame.index) for rule in _RULES}
    for mark in _MARKS:
        for name in frame:
            if re.fullmatch(mark.columns, key(name)):
                found[mark.rule] |= _matches(frame[name], mark.values)
    if valid := find(table, ["manuallymarkedvalid"]):
        found["fixes_marked_outlier"] &= ~_matches(frame[valid], _YES)
    if visible := find(table, ["visible"]):
        found["fixes_not_visible"] = flags(table, visible) == 0
    classes = argos.classes_of(table)
    found["fixes_argos_invalid"] = classes.isin(argos.INVALID)
    found["fixes_other_sensor"] = _other_sensors(table) | (
        classes.notna() & (classes != argos.GPS) & (classes == argos.GPS).any()
    )
    marked = pd.Series(False, frame.index)
    for rule, (kind, why) in _RULES.items():
        if kind not in keep:
            sentence = f"{table.name}: dropped # [fix|fixes] {why} (see `keep_marked={kind!r}`)."
            record.drop(rule, (found[rule] & ~marked).sum(), sentence, warn=True)
            marked |= found[rule]
    return marked


def _other_sensors(table: Sheet) -> pd.Series:
    """Only where there is GPS too. In a column that may be about something else, only the sensors we know."""
    frame = table.frame
    sure = (*layout_of(frame).sensor, "sensortype", "sensortypeid")
    for name in frame:
        possible = key(name) in (*sure, "sensor", "type", "source", "loctype", "locationtype", "fixtype")
        if possible and (is_gps := _matches(frame[name], _GPS)).any():
            return ~is_gps & (frame[name].notna() if key(name) in sure else _matches(frame[name], _NOT_GPS))
    return pd.Series(False, frame.index)


def mortality(table: Sheet, placed: pd.Series, record: Record) -> pd.Series:
    """1 where the collar reports mortality, 0 where it reports life, and NaN where it says nothing."""
    frame = table.frame
    for name in frame:
        if re.fullmatch(r"(is|id)?(mort(ality)?|dead)(status|state|flag|signal|sensor|mode)?", key(name)):
            if key(name).startswith("id") or _matches(frame[name], r"^[2-9]$").any():
                _doubt_codes(table, name, record)
                continue
            dead = _matches(frame[name], f"{_YES}|{_DEAD}")
            alive = _matches(frame[name], f"{_NO}|{_ALIVE}")
            # Where fixes carry the signal and life is never reported, an empty cell reports it.
            blank_is_alive = (dead & placed).any() and not alive.any()
            status = dead.astype(float).where(dead | alive | blank_is_alive)
            # A report on a row of its own applies to the next fix.
            return status.groupby(placed.shift(fill_value=False).cumsum()).ffill().where(placed)
    return pd.Series(np.nan, frame.index)


def _doubt_codes(table: Sheet, name: str, record: Record) -> None:
    if len(codes := sorted(labels(table.frame[name]).dropna().unique())) > 1:
        record.warn(
            "mortality_kept",
            f"{table.name}: {name!r} has the codes {', '.join(codes[:8])}, whose meaning is not known, so no fix was "
            "dropped for it. If one means mortality, end the track with `deployments=` or `before=`.",
        )


def without_final_mortality(fixes: pd.DataFrame, lonlat: bool, record: Record) -> pd.DataFrame:
    """Drop each animal's last run of mortality. ``dead`` is as ``mortality`` gives it."""
    if not (fixes["dead"] == 1).any():
        return fixes
    final, still = [], []
    passing = 0
    for animal, own in fixes.sort_values("time", kind="stable", na_position="first").groupby("animal"):
        dead = own["dead"].ffill() == 1
        run = dead[::-1].cummin()[::-1]
        placed = own["x"].notna() & own["y"].notna()
        if placed.any() and run[placed].all():
            record.warn(
                "mortality_kept",
                f"Every fix of {animal} is marked as mortality. That may be its fate, so all were kept.",
            )
            continue
        passing += int((dead & ~run & placed).sum())
        final += list(own.index[run & placed])
        still += _already_still(own[placed], int((~run & placed).sum()), lonlat)
    advice = "(see `keep_marked='mortality'`)"
    record.drop(
        "fixes_mortality", len(final), f"Dropped # [fix|fixes] in a final run of mortality {advice}.", warn=True
    )
    sentence = f"Dropped # [fix|fixes] before the mortality signal, when the collar already lay there {advice}."
    record.drop("fixes_before_mortality", len(still), sentence, warn=True)
    if passing:
        record.warn(
            "mortality_kept",
            f"Kept {counted(passing, 'fix')} marked as mortality, because the signal ended. If the collar was "
            "picked up or used again, pass `deployments=` or `before=`.",
        )
    return fixes.drop(final + still)


def _already_still(fixes: pd.DataFrame, first_dead: int, lonlat: bool) -> list[int]:
    """The signal comes hours after the collar stops. Of the fixes in between, only the arrival is the animal's."""
    lying = np.arange(first_dead, min(first_dead + 20, len(fixes)))
    if len(lying) < 3:
        return []
    x, y = (np.append(fixes[axis], fixes[axis].iloc[lying].median()) for axis in "xy")
    distance = Positions(x, y, lonlat).distance(np.arange(len(fixes)), np.full(len(fixes), -1))
    near = distance <= np.clip(3 * np.median(distance[lying]), *_STILL_METRES)
    recent = fixes["time"].iloc[first_dead] - fixes["time"] <= _LONGEST_DELAY
    there = (recent & near).iloc[:first_dead][::-1].cummin()
    return list(there.index[there][:-1])
