"""Columns that put fixes in groups: the animals' traits, and the seasons."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.deployments import plain_names
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, labels, other_columns
from bayes_ssf.files.tables.layouts import ANIMAL, COLLAR, NAME, key
from bayes_ssf.files.tables.sheets import read_sheet
from bayes_ssf.record import counted


def with_traits(track: Track, source: Any, encoding: str | None, decimal: str | None) -> Track:
    """From a table with a row for each animal."""
    table = read_sheet(source, track.record, encoding)
    tracked = pd.Series(track.fixes["animal"].unique())
    usual = find(table, (*ANIMAL, *NAME, *COLLAR))
    n_listed = {
        name: plain_names(tracked).isin(plain_names(labels(table.frame[name]).dropna())).sum() for name in table.frame
    }
    is_key = [name for name, n in n_listed.items() if n == len(tracked)]
    if (column := usual if usual in is_key or len(is_key) != 1 else is_key[0]) is None:
        raise InputError(
            f"{table.name}: `animals=` needs a column named animal. It has: {', '.join(table.frame.columns)}."
        )
    names, traits = plain_names(labels(table.frame[column])), other_columns(table, [column], decimal, track.record)
    rows = traits.assign(**{column: names}).dropna(subset=column).drop_duplicates()
    if rows[column].duplicated().any() and any(
        key(name).startswith("deploy") or key(name) in COLLAR for name in traits
    ):
        changing = [name for name in rows if (rows.groupby(column)[name].nunique() > 1).any()]
        rows = rows.drop(columns=changing).groupby(column, as_index=False).first()
        said = f"{table.name} has a row for each deployment. Left out # [column|columns] that [differs|differ] between "
        track.record.drop(
            "traits_by_deployment", len(changing), f"{said}an animal's: {', '.join(changing)}.", warn=True
        )
    if (twice := rows[column].duplicated()).any():
        raise InputError(
            f"{table.where(twice.idxmax())}: {table.frame[column][twice.idxmax()]} is listed again, differently."
        )
    if not (is_listed := plain_names(tracked).isin(names)).all():
        raise InputError(f"{table.name} has no row for {', '.join(tracked[~is_listed][:10])}. Every animal needs one.")
    joined = rows.set_index(column).loc[plain_names(track.fixes["animal"])].reset_index(drop=True)
    for name in joined.columns.intersection(track.extras.columns):
        track.record.note(f"The column {name!r} is that of {table.name}, not the track's own.")
    track.record.note(
        f"{table.name}: joined {', '.join(joined.columns) or 'no column'} to {counted(len(tracked), 'animal')}."
    )
    return replace(track, extras=track.extras.drop(columns=joined.columns, errors="ignore").join(joined))


def with_seasons(track: Track, seasons: Mapping[str, str]) -> Track:
    """Each lasts from its date until the next one's, in the zone that the track was read in."""
    if not isinstance(seasons, Mapping) or len(seasons) < 2:
        raise InputError("`seasons=` names two or more, each with the month and day on which it starts: winter=12-01.")
    if track.fixes["time"].isna().all():
        raise InputError("`seasons=` needs times, and this track has none.")
    if "season" in track.extras:
        raise InputError("The track has a column named season already. Use that, or rename it to give `seasons=`.")
    starts = np.array([_month_and_day(name, date) for name, date in seasons.items()])
    if len(same := [name for name, start in zip(seasons, starts, strict=True) if (starts == start).sum() > 1]):
        raise InputError(f"The seasons {' and '.join(same)} overlap: they start on the same day.")
    calendar = dict(zip(map(str, seasons), starts.tolist(), strict=True))
    season = season_at(track.fixes["time"], calendar, track.timezone)
    counts = (f"{name} {n:,}" for name, n in pd.Series(season).value_counts(sort=False).items())
    track.record.note(f"Fixes in each season: {', '.join(counts)}.")
    return replace(track, extras=track.extras.assign(season=season), seasons=calendar)


def season_at(times: pd.Series, calendar: Mapping[str, int], zone: str) -> pd.Categorical:
    """The ``calendar`` has each season's first day, as 100 times its month plus its day."""
    local, starts = times.dt.tz_convert(zone), np.array(list(calendar.values()))
    order = np.argsort(starts)
    number = order[np.searchsorted(starts[order], 100 * local.dt.month + local.dt.day, "right") - 1]
    return pd.Categorical.from_codes(number, pd.Index(calendar))


def _month_and_day(name: str, date: str) -> int:
    is_written_so = re.fullmatch(r"\d\d?-\d\d?", str(date).strip())
    if not is_written_so or pd.isna(day := pd.to_datetime(f"2000-{date.strip()}", format="%Y-%m-%d", errors="coerce")):
        raise InputError(
            f"Season {name!r}: {date!r} is not a month and day, such as 12-01. Give only its start: it lasts until the "
            "next begins, so that seasons cannot overlap."
        )
    return int(100 * day.month + day.day)
