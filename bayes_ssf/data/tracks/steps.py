"""Steps: consecutive moves at a regular interval, grouped into segments."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import true_east
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.fine_intervals import doubt_fine_interval
from bayes_ssf.data.tracks.intervals import (
    DEFAULT_TOLERANCE,
    commonest_interval,
    format_duration,
    parse_duration,
    resample,
)
from bayes_ssf.data.tracks.past import Past
from bayes_ssf.data.tracks.rounding import grid_cell, off_the_grid
from bayes_ssf.data.tracks.schedules import rank_intervals
from bayes_ssf.data.tracks.sensors import with_sensors
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.data.tracks.trips import radius_of_stays
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, as_html, counted
from bayes_ssf.settings.recording import recorded

POSITIONS = ["x_start", "y_start", "x_end", "y_end"]
COLUMNS = ["animal", "segment", "start_time", "end_time", *POSITIONS, "length", "heading", "turn"]
GAPS = ("restart", "bridge", "use")
USUAL_ERROR = 5.0  # of a GPS fix: the sd of each coordinate, in metres
STRETCH = 0.75  # see Choices.stretch
LONGEST_STEP = 6  # in intervals; a longer one says little


@dataclass(frozen=True, eq=False, repr=False)
class Steps:
    """The steps that a model explains. Made by ``make_steps`` or ``read_steps``.

    Attributes
    ----------
    table : DataFrame
        A row a step: ``animal``, ``segment``, ``start_time``, ``end_time`` (UTC), ``x_start``, ``y_start``,
        ``x_end``, ``y_end``, ``length`` (metres), ``heading`` and ``turn`` (radians anticlockwise, heading
        from true east). What the source does not tell is empty. ``n_intervals`` is how many intervals a step spans, and
        ``previous_length`` and ``previous_n_intervals`` describe the move before it.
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
    gaps: str | None = None
    past: Past = field(default_factory=Past)
    seasons: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def _repr_html_(self) -> str:
        return as_html("Steps", self.record.notes, self.record.warnings)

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
    """Seconds per step of one interval, NaN if there are no times."""
    return float(((steps.table["end_time"] - steps.table["start_time"]).dt.total_seconds() / n_intervals(steps)).mean())


def n_intervals(steps: Steps, column: str = "n_intervals") -> np.ndarray:
    return steps.table[column].to_numpy(int) if column in steps.table else np.ones(len(steps), int)


def is_regular(steps: Steps) -> np.ndarray:
    """Whether each step, and the move before it, lasts one interval."""
    return np.asarray((n_intervals(steps) == 1) & (n_intervals(steps, "previous_n_intervals") == 1))


def from_true_east(table: pd.DataFrame, crs: str | None) -> pd.DataFrame:
    """Headings from the plane's x axis, to ones from true east. ``east`` keeps the angle between the two."""
    east = true_east(table["x_start"].to_numpy(), table["y_start"].to_numpy(), crs)
    return table.assign(heading=wrap(table["heading"] - east), east=east)


def east_of(steps: Steps) -> np.ndarray:
    """Add it to a heading to get the direction on the plane."""
    return steps.table["east"].to_numpy() if "east" in steps.table else np.zeros(len(steps))


def past_of(table: pd.DataFrame) -> Past:
    """From the ends of steps, where the fixes themselves are not known."""
    seconds = np.append(seconds_of(table["start_time"]), seconds_of(table["end_time"]))
    x, y = (np.append(table[f"{axis}_start"], table[f"{axis}_end"]) for axis in "xy")
    return Past.of(np.tile(table["animal"], 2), seconds, x, y)


def resolution_of(steps: Steps) -> float:
    """Metres, if some moves were too short to show at all, and otherwise 0."""
    return float(steps.table["resolution"].max()) if "resolution" in steps.table else 0.0


def check_gaps(gaps: str | None) -> None:
    if gaps not in (None, *GAPS):
        raise InputError(f"`gaps=` must be restart, bridge or use, not {gaps!r}.")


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


@recorded
def make_steps(
    track: Track, interval: Any = "auto", tolerance: Any = None, step_unit: float = 1.0, *, gaps: str | None = None
) -> Steps:
    """Turn fixes into steps of equal duration.

    Gaps split the track into segments. A step needs the move before it for its turn, so a run of n fixes
    gives n - 2 steps.

    Parameters
    ----------
    interval : str, Timedelta or None
        A duration such as ``"1h"``; ``"auto"`` for the commonest, unless another covers far more time or animals;
        ``"none"`` or None to take every pair
        of consecutive fixes. Finer data are resampled to the nearest fix.
    tolerance : str or Timedelta, optional
        How far a step's duration may be from the interval. By default a tenth of it.
    step_unit : float
        Metres per unit of ``step`` in formulas. It rescales coefficients and changes nothing else.
    gaps : {"restart", "bridge", "use"}, optional
        After missed fixes the chain of states restarts, or is bridged through them. ``"use"`` also takes in steps of
        up to six intervals. By default it is bridged, unless switching is constant and gaps are rare.

    Examples
    --------
    >>> steps = make_steps(track, interval="6h", tolerance="10min", step_unit=1000)
    """
    if not isinstance(track, Track):
        raise InputError(f"make_steps needs a Track, not a {type(track).__name__}: pass it through read_track first.")
    record = track.record.copy()
    fixes = track.fixes
    check_gaps(gaps)
    ends, seconds, slack = _pair_fixes(fixes, interval, tolerance, LONGEST_STEP if gaps == "use" else 1, record)
    if gaps in ("bridge", "use") and seconds is None:
        raise InputError(f"`gaps={gaps!r}` needs times and an interval, to tell how long each gap is.")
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
    if seconds:
        spans = (moves["end_time"] - moves["start_time"]).dt.total_seconds() / seconds
        moves["n_intervals"] = spans.round().clip(lower=1).astype(int) if gaps == "use" else 1
    n_unused = len(fixes) - len(np.union1d(starts, ends[starts]))
    record.drop(
        "fixes_not_in_a_step",
        n_unused,
        "Left out # [fix that begins or ends|fixes that begin or end] no step of this interval.",
    )
    joined = np.append(False, starts[1:] == ends[starts[:-1]])[: len(starts)]
    table, extras = link_moves(moves, track.extras.iloc[starts], joined, record, partial(grid_cell, track))
    if seconds and "fixes_between_trips" not in record.dropped and (radius := radius_of_stays(fixes)):
        record.warn(
            "central_place",
            "The track is made of trips from one place, with long stays there between them. Stays that were logged "
            "take a state for themselves, and those that were not count as missed fixes. To fit the trips alone, pass "
            f"`trips={radius:.0f}`, which leaves out all within so many metres of that place.",
            serious=True,
            retry={"trips": int(radius)},
        )
    elif seconds:
        _describe_use(fixes, table, 1 - n_unused / len(fixes), gaps, record)
    if seconds:
        doubt_fine_interval(fixes, ends, seconds, record)
    if lost := sorted(set(fixes["animal"]) - set(table["animal"])):
        record.warn("animals_without_steps", f"No steps at this interval for: {', '.join(lost)}.")
    if track.sensors:
        extras = with_sensors(track.sensors, table, extras, record)
    unit = check_unit(step_unit)
    table = from_true_east(table, track.crs)
    past = Past.of(fixes["animal"], seconds_of(fixes["time"]), fixes["x"], fixes["y"], (seconds or 0) - (slack or 0))
    return Steps(
        table,
        extras,
        unit,
        record,
        seconds,
        len(fixes),
        track.crs,
        track.source_crs,
        track.timezone,
        slack,
        gaps,
        past,
        track.seasons,
    )


def _describe_use(
    fixes: pd.DataFrame, table: pd.DataFrame, share_of_fixes: float, gaps: str | None, record: Record
) -> None:
    tracked = (
        fixes.groupby("run" if "fixes_between_trips" in record.dropped else "animal")["time"]
        .agg(np.ptp)
        .dt.total_seconds()
        .sum()
    )
    share_of_time = (table["end_time"] - table["start_time"]).dt.total_seconds().sum() / tracked
    if n_long := int((table["n_intervals"] > 1).sum()):
        record.note(f"Steps that span 2 to {LONGEST_STEP} intervals: {n_long:,}. Estimates are those of one interval.")
    if share_of_time < 0.85 and len(fixes) > 50:
        advice = "" if gaps == "use" else "`gaps='use'`, which takes in steps that span a gap, or "
        (partial(record.warn, "few_fixes_used") if max(share_of_fixes, share_of_time) < 0.6 else record.note)(
            f"The steps use {share_of_fixes:.0%} of the fixes, and cover {share_of_time:.0%} of the time tracked. "
            f"For more, try {advice}a longer `interval=`."
        )


def link_moves(
    moves: pd.DataFrame,
    extras: pd.DataFrame,
    joined: np.ndarray,
    record: Record,
    find_grid: Callable[[], np.ndarray | None] = lambda: None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep the moves that are ``joined`` to the one before, with their turns and segments."""
    if not joined.any():
        raise InputError(
            "Too few steps: there are none. A step needs three fixes in a row at the interval. Try another "
            "`interval=`, a wider `tolerance=`, or `interval='none'`."
        )
    if (moves["length"] == 0).any():
        moves = off_the_grid(moves, find_grid(), record)
    moves = moves.assign(turn=wrap(moves["heading"].diff()), previous_length=moves["length"].shift())
    if "n_intervals" in moves:
        moves["previous_n_intervals"] = moves["n_intervals"].shift(fill_value=1)
    table = moves.assign(segment=np.cumsum(~joined))[joined]
    table = table.assign(segment=pd.factorize(table["segment"])[0]).reset_index(drop=True)
    n_segments = table["segment"].nunique()
    record.note(f"Made {counted(len(table), 'step')} in {counted(n_segments, 'segment')}.")
    record.drop("moves_without_turn", int((~joined).sum()), "Moves used only for the next step's turn: #.")
    longest = table["length"].max()
    usual = table["length"].quantile(0.99, interpolation="lower")
    if len(table) >= 50 and longest > 20 * usual > 0:
        record.warn(
            "false_fix",
            f"The longest step is {longest:,.0f} m, where 99% are under {usual:,.0f} m. If it comes from a "
            "false fix, drop that with `max_speed=`.",
            serious=True,
            retry={"max_speed": "SPEED"},
        )
    return table, extras[joined].reset_index(drop=True)


def _pair_fixes(
    fixes: pd.DataFrame, interval: Any, tolerance: Any, longest: int, record: Record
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

    given = None if tolerance is None else parse_duration(tolerance, "`tolerance=`")
    ranked = rank_intervals(seconds, run, fixes["animal"].to_numpy(), given) if keyword == "auto" else []
    wanted = ranked[0].interval if ranked else parse_duration(interval, "`interval=`")
    slack = DEFAULT_TOLERANCE * wanted if given is None else given
    if slack >= wanted:
        raise InputError(f"`tolerance=` must be shorter than the interval, {format_duration(wanted)}.")
    why = ", the commonest" if wanted == commonest_interval(gaps) else ", which covers far more than the commonest does"
    record.note(f"Interval: {format_duration(wanted)} +- {format_duration(slack)}{why * bool(ranked)}.")
    if len(ranked) > 1:
        described = (each.describe(len(set(owners)) > 1) for each in ranked)
        record.note(f"Of the intervals tried, {'; '.join(described)} (see `interval=`).")
    if ranked and (schedules := _differing_schedules(gaps, owners)):
        record.warn(
            "schedules_differ",
            f"The animals were fixed at different intervals ({schedules}). Only steps of {format_duration(wanted)} are "
            "used: see `interval=`.",
        )
    return resample(seconds.copy(), run, wanted, slack, longest), wanted, slack


def _differing_schedules(gaps: np.ndarray, owners: np.ndarray) -> str:
    usual = pd.Series(gaps).groupby(owners).agg(lambda of_animal: commonest_interval(of_animal.to_numpy()))
    if usual.max() <= usual.min() * (1 + DEFAULT_TOLERANCE):
        return ""
    if len(usual) > 6:
        return ", ".join(f"{n} at {format_duration(cast(float, gap))}" for gap, n in usual.value_counts().items())
    return ", ".join(f"{animal}: {format_duration(gap)}" for animal, gap in usual.items())


def _describe_gaps(gaps: np.ndarray, owners: np.ndarray, record: Record) -> None:
    usual = commonest_interval(gaps)
    other = np.mean(np.abs(gaps - usual) > DEFAULT_TOLERANCE * usual)
    record.note(
        f"Every pair of consecutive fixes is a move, whatever its duration: {other:.0%} are not "
        f"{format_duration(usual)}, and the longest is {format_duration(gaps.max())}."
    )
    if schedules := _differing_schedules(gaps, owners):
        record.warn(
            "durations_pooled",
            f"Steps of different durations are pooled ({schedules}). Set `interval=` to avoid that.",
            serious=True,
            retry={"interval": "DURATION"},
        )
