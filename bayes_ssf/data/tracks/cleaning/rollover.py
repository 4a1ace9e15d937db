"""GPS counts weeks in ten bits, so an old receiver's date jumps by 1,024 weeks."""

import pandas as pd

from bayes_ssf.record import Record

_CYCLE = pd.Timedelta(weeks=1024)
_LONGEST_SILENCE = pd.Timedelta(days=90)


def without_rollover(rows: pd.DataFrame, record: Record) -> pd.Series:
    """The ``time`` of each row, mended where an ``animal`` has two spells that join once one is moved by a cycle."""
    times = rows["time"].copy()
    if not times.max() - times.min() > _CYCLE / 2:
        return times
    for animal, own in rows["time"].dropna().groupby(rows["animal"]):
        if (early := _before_silence(own)) is None or not _join(own[early], own[~early]):
            continue
        in_future = own.max() > pd.Timestamp.now("UTC") + _LONGEST_SILENCE
        wrong = own.index[~early if in_future else early]
        times[wrong] += -_CYCLE if in_future else _CYCLE
        record.warn(
            "week_rollover",
            f"The clock of {animal} jumps by 1,024 weeks, a GPS week rollover. Moved {len(wrong):,} of its times, "
            f"the first from {own[wrong[0]]:%Y-%m-%d} to {times[wrong[0]]:%Y-%m-%d}.",
        )
    known = times.dropna()
    if (early := _before_silence(known)) is not None and _join(known[early], known[~early]):
        record.warn(
            "week_rollover",
            f"The times of {', '.join(rows['animal'][known.index[early]].dropna().unique()[:5])} lie about 1,024 "
            "weeks before the others'. If that is a GPS week rollover, their seasons are wrong: add 7,168 days.",
            serious=True,
        )
    return times


def _before_silence(times: pd.Series) -> pd.Series | None:
    """Which come before the last silence of many years, if there is one."""
    ordered = times.sort_values()
    resumed = ordered[ordered.diff() > _CYCLE / 2]
    return times < resumed.iloc[-1] if len(resumed) else None


def _join(early: pd.Series, late: pd.Series) -> bool:
    moved = early + _CYCLE
    near = moved.max() > late.min() - _LONGEST_SILENCE and moved.min() < late.max() + _LONGEST_SILENCE
    return bool(near)
