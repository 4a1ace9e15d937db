"""A clean track: fixes in order, in metres, with every fault counted."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.projection import (
    LONLAT,
    MAX_DISTORTION,
    crs_name,
    distortion,
    is_lonlat,
    is_mirrored,
    local_crs,
    reproject,
)
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.cleaning.faults import Positions, distant_fixes, speeding_fixes, wild_fixes
from bayes_ssf.data.tracks.cleaning.mixing import check_not_mixed
from bayes_ssf.data.tracks.cleaning.still import is_kept
from bayes_ssf.errors import InputError
from bayes_ssf.record import Record, as_html, counted

DEFAULT_MAX_SPEED = 60.0


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """GPS fixes of one or more animals. Made by ``read_track`` or a simulator.

    Attributes
    ----------
    fixes : DataFrame
        ``animal``, ``time`` (UTC; empty if the rows are regular steps), ``x`` and ``y`` in metres, and
        ``run``: no step joins fixes of different runs.
    extras : DataFrame
        The source's other columns, row for row.
    crs, source_crs : str or None
        The coordinate system of ``x`` and ``y``, and the one the positions came in.
    timezone : str
        The zone in which the source's times were read.
    record : Record
        What was decided and dropped.
    dropped : DataFrame or None
        The ``animal``, ``x`` and ``y`` of fixes that were dropped as faulty or as not the animal's.
    """

    fixes: pd.DataFrame
    extras: pd.DataFrame
    crs: str | None
    source_crs: str | None
    timezone: str
    record: Record
    dropped: pd.DataFrame | None = None
    sensors: dict[str, pd.DataFrame] = field(default_factory=dict)  # see ``sensors``
    seasons: dict[str, int] = field(default_factory=dict)  # the calendar of the column season: see ``season_at``

    def __len__(self) -> int:
        return len(self.fixes)

    def _repr_html_(self) -> str:
        return as_html("Track", self.record.notes, self.record.warnings)

    def __repr__(self) -> str:
        return "\n  ".join(["Track", *self.record.notes, *self.record.warnings])


def build_track(
    fixes: pd.DataFrame,
    extras: pd.DataFrame,
    *,
    crs: str | None,
    record: Record,
    timezone: str = "UTC",
    start: Any = None,
    before: Any = None,
    max_speed: float = DEFAULT_MAX_SPEED,
    keep_distant: bool = False,
    animals_named: bool = True,
    as_read: pd.DataFrame | None = None,
) -> Track:
    """Clean and project ``fixes`` (``animal, time, x, y``), whose index matches ``extras``.

    A ``position`` column counts each animal's rows, if some were already dropped. ``file`` is where each came from.
    """
    if not max_speed > 0:
        raise InputError(f"`max_speed=` must be a positive number of metres a second, not {max_speed}.")
    timed = bool(fixes["time"].notna().any())
    if "position" not in fixes:
        fixes = fixes.assign(position=fixes.groupby("animal").cumcount())
    as_read = fixes if as_read is None else as_read
    outside_dates = fixes.index
    fixes = _within_dates(fixes, start, before, timezone, record)
    outside_dates = outside_dates.difference(fixes.index)
    fixes = _usable(fixes, timed, is_lonlat(crs), record)
    fixes = _in_order(fixes, record) if timed else fixes.sort_values("animal", kind="stable")
    _require_seconds(fixes)
    check_not_mixed(fixes, extras, _positions(fixes, crs), seconds_of(fixes["time"]), animals_named, record)
    fixes = _without_duplicates(fixes, record) if timed else fixes
    fixes, jumped = _plausible(fixes, crs, max_speed if timed else np.inf, keep_distant, record)

    apart = jumped | (fixes["animal"] != fixes["animal"].shift())
    if not timed:
        apart |= fixes["position"].diff() != 1
    x, y, plane = _to_metres(fixes["x"].to_numpy(), fixes["y"].to_numpy(), crs, record)
    clean = fixes[["animal", "time"]].assign(x=x, y=y, run=apart.cumsum() - 1).reset_index(drop=True)
    n_animals = clean["animal"].nunique()
    span = f", {clean['time'].min():%Y-%m-%d %H:%M} to {clean['time'].max():%Y-%m-%d %H:%M} UTC" if timed else ""
    record.note(f"Kept {counted(len(clean), 'fix')} of {counted(n_animals, 'animal')}{span}.")
    dropped = as_read.drop(fixes.index.union(outside_dates))[["animal", "x", "y"]].dropna(subset=["x", "y"])
    dropped["x"], dropped["y"] = reproject(dropped["x"], dropped["y"], crs, plane)
    return Track(clean, extras.loc[fixes.index].reset_index(drop=True), plane, crs, timezone, record, dropped)


def without_still(track: Track) -> Track:
    """Without the fixes of a collar that lies still at the end or the start of its track."""
    if track.fixes["time"].isna().all():
        raise InputError("`drop_still=` needs times, and this track has none.")
    record = track.record.copy()
    record.cautions = [each for each in record.cautions if each.code != "still_collar"]
    kept = is_kept(track.fixes, record)
    fixes, extras = (each[kept].reset_index(drop=True) for each in (track.fixes, track.extras))
    dropped = pd.concat([track.dropped, track.fixes.loc[~kept, ["animal", "x", "y"]]])
    return replace(track, fixes=fixes, extras=extras, record=record, dropped=dropped)


def _within_dates(fixes: pd.DataFrame, start: Any, before: Any, zone: str, record: Record) -> pd.DataFrame:
    times = fixes["time"]
    outside = pd.Series(False, fixes.index)
    for setting, date in (("`start=`", start), ("`before=`", before)):
        if date is None:
            continue
        if times.isna().all():
            raise InputError(f"{setting} needs times, and this track has none.")
        try:
            limit = pd.to_datetime(date, format="ISO8601")
            limit = limit.tz_localize(zone) if limit.tzinfo is None else limit
        except ValueError:
            limit = pd.NaT
        if pd.isna(limit):
            raise InputError(f"{setting} {date!r} is not a date. Write it as 2013-11-01 or '2013-11-01 18:00'.")
        outside |= times < limit if setting == "`start=`" else times >= limit
    if outside.any() and (outside | times.isna()).all():
        raise InputError(
            f"No fix lies between `start=` and `before=`: the track runs from {times.min():%Y-%m-%d} to "
            f"{times.max():%Y-%m-%d}."
        )
    record.drop("fixes_outside_dates", outside.sum(), "Left out # [fix|fixes] outside the dates asked for.")
    return fixes[~outside]


def _usable(fixes: pd.DataFrame, timed: bool, lonlat: bool, record: Record) -> pd.DataFrame:
    rules = [
        ("fixes_without_position", fixes[["x", "y"]].isna().any(axis=1), "with empty coordinates"),
        ("fixes_at_zero", (fixes["x"] == 0) & (fixes["y"] == 0) & lonlat, "at longitude 0, latitude 0"),
        ("fixes_without_time", fixes["time"].isna() & timed, "with no time"),
        ("fixes_without_animal", fixes["animal"].isna(), "with no animal"),
    ]
    keep = pd.Series(True, fixes.index)
    for rule, fault, why in rules:
        record.drop(rule, (fault & keep).sum(), f"Dropped # [fix|fixes] {why}.", warn=True)
        keep &= ~fault
    if not keep.any():
        raise InputError(" ".join(["The track has no usable fix.", *record.warnings]))
    return fixes[keep]


def _in_order(fixes: pd.DataFrame, record: Record) -> pd.DataFrame:
    backwards = (fixes.groupby("animal")["time"].diff() < pd.Timedelta(0)).sum()
    if backwards:
        record.note(f"Sorted the fixes by time: time went backwards at {counted(backwards, 'row')}.")
    return fixes.sort_values(["animal", "time"], kind="stable")


def _require_seconds(fixes: pd.DataFrame) -> None:
    """Fixes seconds apart, saved by a spreadsheet that showed only minutes."""
    seconds = seconds_of(fixes["time"])
    gaps = np.diff(seconds)[(fixes["animal"] == fixes["animal"].shift()).to_numpy()[1:]]
    if not (gaps > 0).any() or (seconds % 60 != 0).any() or np.median(gaps[gaps > 0]) != 60:
        return
    shared = (fixes.duplicated(["animal", "time"]) & ~fixes.duplicated(["animal", "time", "x", "y"])).sum()
    if shared > max(0.02 * len(fixes), 5):
        raise InputError(
            f"{shared:,} of {len(fixes):,} fixes share their minute with another at a different place, and no time has "
            "seconds. A spreadsheet cuts the seconds off when it saves a CSV: use the logger's own file, or format the "
            "column as yyyy-mm-dd hh:mm:ss. If instead these are several animals, name their column with `animal=`."
        )


def _without_duplicates(fixes: pd.DataFrame, record: Record) -> pd.DataFrame:
    repeated = fixes.duplicated(["animal", "time"])
    conflicts = (repeated & ~fixes.duplicated(["animal", "time", "x", "y"])).sum()
    if conflicts > max(0.2 * len(fixes), 5):
        raise InputError(
            f"{conflicts:,} of {len(fixes):,} fixes share their time with another fix of the same animal at a "
            "different place. If the file holds several animals, name their column with `animal=`. If the "
            "time of day is in a column of its own, name both with `time=[DATE, TIME]`."
        )
    record.drop(
        "fixes_duplicate_time",
        repeated.sum(),
        f"Dropped # [fix|fixes] with a duplicate time, keeping the first of each ({conflicts:,} differed in place).",
        warn=True,
    )
    return fixes[~repeated]


def _positions(fixes: pd.DataFrame, crs: str | None) -> Positions:
    x, y = reproject(fixes["x"], fixes["y"], crs, LONLAT)
    if not np.isfinite([x, y]).all():
        bad = fixes[~np.isfinite(x + y)].iloc[0]
        raise InputError(f"The position ({bad['x']}, {bad['y']}) does not exist in {crs}. Check `crs=`.")
    return Positions(x, y, crs is not None)


def _plausible(
    fixes: pd.DataFrame, crs: str | None, max_speed: float, keep_distant: bool, record: Record
) -> tuple[pd.DataFrame, np.ndarray]:
    """Drop distant fixes and spikes. Also returns which of the rest were reached by an impossible jump."""
    positions = _positions(fixes, crs)
    seconds = seconds_of(fixes["time"])
    seconds = np.where(np.isnan(seconds), np.arange(len(fixes)), seconds)
    distant, spike, jumped, wild = np.zeros((4, len(fixes)), bool)
    for of_animal in fixes.groupby("animal").indices.values():
        if not keep_distant:
            distant[distant_fixes(positions, of_animal)] = True
        if np.isfinite(max_speed):
            spikes, jumps = speeding_fixes(positions, seconds, of_animal[~distant[of_animal]], max_speed)
            spike[spikes], jumped[jumps] = True, True
        if not keep_distant:
            wild[wild_fixes(positions, seconds, of_animal[~(distant | spike)[of_animal]])] = True
    for rule, fault, sentence in [
        ("fixes_distant", distant, "Dropped # stray [fix|fixes] over 1,000 km from the rest (see `keep_distant=`)."),
        (
            "fixes_too_fast",
            spike,
            f"Dropped # [fix that implies|fixes that imply] a speed over {max_speed:g} m/s (`max_speed=`).",
        ),
        (
            "fixes_far_off_track",
            wild,
            "Dropped # false [fix|fixes] far off the track, by moves over ten times the animal's long ones "
            f"({_first(fixes[wild])}see `keep_distant=`).",
        ),
        ("moves_too_fast", jumped, f"Split the track at # [move|moves] faster than {max_speed:g} m/s (`max_speed=`)."),
    ]:
        record.drop(rule, int(fault.sum()), sentence, warn=True)
    kept = ~(distant | spike | wild)
    return fixes[kept], jumped[kept]


def _first(fixes: pd.DataFrame) -> str:
    return f"first at {fixes['time'].min():%Y-%m-%d %H:%M}; " if fixes["time"].notna().any() else ""


def _to_metres(
    x: np.ndarray, y: np.ndarray, crs: str | None, record: Record
) -> tuple[np.ndarray, np.ndarray, str | None]:
    if crs is None:
        record.note("No `crs=` was given, so the coordinates are taken to be metres.", "no_crs")
        return x, y, None
    if is_lonlat(crs):
        why = ""
    elif is_mirrored(x, y, crs):
        why = ", whose axes swap left and right,"
    elif distortion(x, y, crs) > MAX_DISTORTION:
        why = ", whose units are not true metres here,"
    else:
        return x, y, crs
    plane = local_crs(*reproject(x, y, crs, LONLAT))
    x, y = reproject(x, y, crs, plane)
    record.note(f"Projected from {crs_name(crs)}{why} to {crs_name(plane)}.")
    if (error := distortion(x, y, plane)) > MAX_DISTORTION:
        record.warn(
            "distortion",
            f"The fixes cover so wide an area that lengths are distorted by up to {error:.0%}. Fit distant "
            "animals or seasons separately.",
        )
    return x, y, plane
