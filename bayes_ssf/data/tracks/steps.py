"""Steps: consecutive moves at a regular interval, grouped into segments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.intervals import (
    DEFAULT_TOLERANCE,
    commonest_interval,
    format_duration,
    parse_duration,
    resample,
)
from bayes_ssf.data.tracks.track import Track, seconds_of
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, counted

POSITIONS = ["x_start", "y_start", "x_end", "y_end"]
COLUMNS = ["animal", "segment", "start_time", "end_time", *POSITIONS, "length", "heading", "turn"]


@dataclass(frozen=True, eq=False, repr=False)
class Steps:
    """The steps that a model explains. Made by ``make_steps`` or ``read_steps``.

    Attributes
    ----------
    table : DataFrame
        A row a step: ``animal``, ``segment``, ``start_time``, ``end_time`` (UTC), ``x_start``, ``y_start``,
        ``x_end``, ``y_end``, ``length`` (metres), ``heading`` and ``turn`` (radians anticlockwise, heading
        from east). What the source does not tell is empty.
    extras : DataFrame
        The track's other columns, at the start of each step.
    step_unit : float
        Metres per unit of ``step`` in formulas.
    interval, tolerance : float or None
        In seconds, if the steps were made at a set interval.
    n_fixes : int or None
        The number of clean fixes that the steps were made from.
    """

    table: pd.DataFrame
    extras: pd.DataFrame
    step_unit: float
    record: Record
    interval: float | None = None
    n_fixes: int | None = None
    crs: str | None = None
    source_crs: str | None = None
    timezone: str = "UTC"
    tolerance: float | None = None

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return "\n  ".join(["Steps", *self.record.notes, *self.record.warnings])

    @property
    def n_segments(self) -> int:
        return int(self.table["segment"].nunique())

    @property
    def animals(self) -> list[str]:
        return list(self.table["animal"].unique())


def wrap(angle: Any) -> np.ndarray:
    """Into -pi..pi."""
    return np.asarray(angle - 2 * np.pi * np.rint(angle / (2 * np.pi)))


def has_positions(steps: Steps) -> bool:
    return bool(steps.table["x_start"].notna().any())


def mean_duration(steps: Steps) -> float:
    """Seconds per step, NaN if there are no times."""
    return float((steps.table["end_time"] - steps.table["start_time"]).dt.total_seconds().mean())


def check_unit(metres: float, setting: str = "`step_unit=`") -> float:
    if not 0 < metres < np.inf:
        raise InputError(f"{setting} must be a positive number of metres, not {metres}.")
    return float(metres)


def step_table(columns: dict[str, Any]) -> pd.DataFrame:
    """A table with every one of ``COLUMNS``; those not given are empty."""
    table = pd.DataFrame(columns).reset_index(drop=True).reindex(columns=COLUMNS)
    for name in ("start_time", "end_time"):
        table[name] = pd.to_datetime(table[name], utc=True).dt.as_unit("us")
    return table.astype({"animal": str})


def make_steps(track: Track, interval: Any = "auto", tolerance: Any = None, step_unit: float = 1.0) -> Steps:
    """Turn fixes into steps of equal duration.

    Gaps split the track into segments. A step needs the move before it for its turn, so a run of n fixes
    gives n - 2 steps.

    Parameters
    ----------
    interval : str, Timedelta or None
        A duration such as ``"1h"``; ``"auto"`` for the commonest one; ``"none"`` or None to take every pair
        of consecutive fixes. Finer data are resampled to the nearest fix.
    tolerance : str or Timedelta, optional
        How far a step's duration may be from the interval. By default a tenth of it.
    step_unit : float
        Metres per unit of ``step`` in formulas. It rescales coefficients and changes nothing else.

    Examples
    --------
    >>> steps = make_steps(track, interval="6h", tolerance="10min", step_unit=1000)
    """
    if not isinstance(track, Track):
        raise InputError(f"make_steps needs a Track, not a {type(track).__name__}: pass it through read_track first.")
    record = track.record.copy()
    fixes = track.fixes
    ends, seconds, slack = _pair_fixes(fixes, interval, tolerance, record)
    starts = np.flatnonzero(ends >= 0)
    start = fixes.iloc[starts].reset_index(drop=True)
    end = fixes.iloc[ends[starts]].reset_index(drop=True)
    dx = end["x"] - start["x"]
    dy = end["y"] - start["y"]
    moves = step_table(
        {
            "animal": start["animal"],
            "start_time": start["time"],
            "end_time": end["time"],
            **dict(zip(POSITIONS, [start["x"], start["y"], end["x"], end["y"]], strict=True)),
            "length": np.hypot(dx, dy),
            "heading": np.arctan2(dy, dx),
        }
    )
    n_unused = len(fixes) - len(np.union1d(starts, ends[starts]))
    record.drop(
        "fixes_not_in_a_step",
        n_unused,
        "Left out # [fix that begins or ends|fixes that begin or end] no step of this interval.",
    )
    joined = np.append(False, starts[1:] == ends[starts[:-1]])[: len(starts)]
    table, extras = link_moves(moves, track.extras.iloc[starts], joined, record)
    if lost := sorted(set(fixes["animal"]) - set(table["animal"])):
        record.warn(f"No steps at this interval for: {', '.join(lost)}.")
    unit = check_unit(step_unit)
    return Steps(table, extras, unit, record, seconds, len(fixes), track.crs, track.source_crs, track.timezone, slack)


def link_moves(
    moves: pd.DataFrame, extras: pd.DataFrame, joined: np.ndarray, record: Record
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep the moves that are ``joined`` to the one before, with their turns and segments."""
    if not joined.any():
        raise InputError(
            "Too few steps: there are none. A step needs three fixes in a row at the interval. Try another "
            "`interval=`, a wider `tolerance=`, or `interval='none'`."
        )
    heading = moves["heading"].where(moves["length"] > 0)
    table = moves.assign(heading=heading, turn=wrap(heading.diff()), segment=np.cumsum(~joined))[joined]
    table = table.assign(segment=pd.factorize(table["segment"])[0]).reset_index(drop=True)
    n_segments = table["segment"].nunique()
    record.note(f"Made {counted(len(table), 'step')} in {counted(n_segments, 'segment')}.")
    record.drop("moves_without_turn", int((~joined).sum()), "Moves used only for the next step's turn: #.")
    still = table["length"] == 0
    record.drop(
        "steps_zero_length",
        still.sum(),
        "Steps of zero length, which keep their place in the chain but give no evidence: #.",
        warn=True,
    )
    record.drop(
        "steps_after_zero_length",
        (table["turn"].isna() & ~still).sum(),
        "Steps that follow one of zero length, so have no turn and give no evidence either: #.",
    )
    longest = table["length"].max()
    usual = table["length"].quantile(0.99, interpolation="lower")
    if len(table) >= 50 and longest > 20 * usual > 0:
        record.warn(
            f"The longest step is {longest:,.0f} m, where 99% are under {usual:,.0f} m. If it comes from a "
            "false fix, drop that with `max_speed=`."
        )
    return table, extras[joined].reset_index(drop=True)


def _pair_fixes(
    fixes: pd.DataFrame, interval: Any, tolerance: Any, record: Record
) -> tuple[np.ndarray, float | None, float | None]:
    """For each fix the index of the fix that ends its move (or -1), and the interval and tolerance in seconds."""
    seconds = seconds_of(fixes["time"])
    run = fixes["run"].to_numpy(copy=True)
    continues = run[1:] == run[:-1]
    gaps = np.diff(seconds)[continues]
    owners = fixes["animal"].to_numpy()[1:][continues]
    keyword = str(interval).lower()
    timed = not np.isnan(seconds).all()
    if not timed and keyword not in ("auto", "none"):
        raise InputError("`interval=` needs times, and this track has none. Name their column with `time=`.")
    if keyword == "none" and tolerance is not None:
        raise InputError("`tolerance=` has no meaning with `interval='none'`.")
    if keyword == "none" or not timed or not len(gaps):
        if timed and len(gaps):
            _describe_gaps(gaps, owners, record)
        return np.append(np.where(continues, np.arange(1, len(run)), -1), -1), None, None

    wanted = commonest_interval(gaps) if keyword == "auto" else parse_duration(interval, "`interval=`")
    slack = DEFAULT_TOLERANCE * wanted if tolerance is None else parse_duration(tolerance, "`tolerance=`")
    if slack >= wanted:
        raise InputError(f"`tolerance=` must be shorter than the interval, {format_duration(wanted)}.")
    chosen = ", the commonest" if keyword == "auto" else ""
    record.note(f"Interval: {format_duration(wanted)} +- {format_duration(slack)}{chosen}.")
    if keyword == "auto" and (schedules := _differing_schedules(gaps, owners)):
        record.warn(
            f"The animals were fixed at different intervals ({schedules}). Only steps of "
            f"{format_duration(wanted)} are used; choose an `interval=` that suits them all."
        )
    return resample(seconds.copy(), run, wanted, slack), wanted, slack


def _differing_schedules(gaps: np.ndarray, owners: np.ndarray) -> str:
    usual = pd.Series(gaps).groupby(owners).agg(lambda of_animal: commonest_interval(of_animal.to_numpy()))
    if usual.max() <= usual.min() * (1 + DEFAULT_TOLERANCE):
        return ""
    return ", ".join(f"{animal}: {format_duration(gap)}" for animal, gap in usual.items())


def _describe_gaps(gaps: np.ndarray, owners: np.ndarray, record: Record) -> None:
    usual = commonest_interval(gaps)
    other = np.mean(np.abs(gaps - usual) > DEFAULT_TOLERANCE * usual)
    record.note(
        f"Every pair of consecutive fixes is a move, whatever its duration: {other:.0%} are not "
        f"{format_duration(usual)}, and the longest is {format_duration(gaps.max())}."
    )
    if schedules := _differing_schedules(gaps, owners):
        record.warn(f"Steps of different durations are pooled ({schedules}). Set `interval=` to avoid that.")
