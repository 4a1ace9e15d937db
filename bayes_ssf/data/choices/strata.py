"""Sorting the rows of a long table into choice sets, in order of time and in segments."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.table_shape import sets_by_shape
from bayes_ssf.data.room import require_room
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.intervals import commonest_interval
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.columns import find, find_animal, flags, labels
from bayes_ssf.files.tables.layouts import key
from bayes_ssf.files.tables.sheets import Sheet
from bayes_ssf.files.tables.times import TimeOptions, find_time, read_times
from bayes_ssf.record import Record, counted

_STRATUM = ("stepid", "stratum", "strata", "stratumid", "strataid", "choiceset", "choiceid", "setid")
_CASE = ("case", "obs", "used", "observed", "chosen", "choice")
_ANIMAL_ENDINGS = ("animal", "animalid", "individual", "individualid")
_BURST = ("burst", "segment", "burstid", "segmentid")


@dataclass(frozen=True, eq=False)
class Strata:
    """``rows[step, choice]`` are positions in the table, the observed one first and -1 past a set's end.

    ``steps`` has each set's animal, segment and times. ``columns`` are those that were read to find all that.
    """

    rows: np.ndarray
    steps: pd.DataFrame
    columns: list[str]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """``[step, choice]`` from a value for each row."""
        return np.append(values.astype(float), np.nan)[self.rows]

    def varies(self, spread: np.ndarray) -> bool:
        same = (spread == spread[:, :1]) | (np.isnan(spread) & np.isnan(spread[:, :1]))
        return not same[self.rows >= 0].all()

    def previous(self, values: np.ndarray) -> np.ndarray:
        """The value of the step before, in the same segment."""
        return np.asarray(pd.Series(values).groupby(self.steps["segment"]).shift())


def is_choice_table(sheet: Sheet) -> bool:
    """By the names of its columns, or else by its shape."""
    stratum = any(key(name) in _STRATUM for name in sheet.frame)
    case = find(sheet, _CASE, setting="`case=`") if stratum else None
    try:
        return bool(case or sets_by_shape(sheet, None, None, _find_owner(sheet, None)))
    except InputError:
        return False  # a fault that the track's reader will name


def _find_owner(sheet: Sheet, requested: str | None) -> str | None:
    if requested is not None:
        return find_animal(sheet, requested)
    alike = (name for name in sheet.frame.columns if key(name).endswith(_ANIMAL_ENDINGS))
    return find_animal(sheet, None) or next(alike, None)


def _one_of_like_strata(sheet: Sheet, owner: str | None) -> str | None:
    """amt's step_id_ often has a step_id beside it, which adds the animal's name and makes the same sets."""
    names = next((found for usual in _STRATUM if (found := [name for name in sheet.frame if key(name) == usual])), [])
    within = [name for name in (owner, find(sheet, _BURST)) if name and name not in names]
    if len(names) < 2:
        return None
    n_sets = {len(sheet.frame[[*within, *each]].drop_duplicates()) for each in (names, *([name] for name in names))}
    return str(max(names, key=lambda name: name.endswith("_"))) if len(n_sets) == 1 else None


def _find_sets(sheet: Sheet, stratum: str | None, case: str | None, owner: str | None) -> tuple[str, str]:
    stratum = find(sheet, _STRATUM, stratum or _one_of_like_strata(sheet, owner), "`stratum=`")
    case = find(sheet, _CASE, case, "`case=`")
    if stratum and case:
        return stratum, case
    found = sets_by_shape(sheet, stratum, case, owner)
    if len(found) == 1:
        return found[0]
    problem = f"found no {'case' if stratum else 'stratum'} column among {', '.join(sheet.frame.columns)}"
    if found:
        problem = f"the observed step could be marked by {' or '.join(repr(case) for _, case in found)}"
    raise InputError(
        f"{sheet.name}: {problem}. "
        "Name the choice set's column with `stratum=`, and the one that marks the observed step with `case=`."
    )


def find_strata(
    sheet: Sheet,
    stratum: str | None,
    case: str | None,
    animal: str | None,
    time: str | None,
    options: TimeOptions,
    record: Record,
) -> Strata:
    frame = sheet.frame
    owner = _find_owner(sheet, animal)
    stratum, case = _find_sets(sheet, stratum, case, owner)
    if owner == stratum and animal is None:
        owner = None  # a column called id that numbers the sets
    burst = find(sheet, _BURST)
    for name in (stratum, case, owner, burst):
        if name and frame[name].isna().any():
            raise InputError(f"{sheet.where(frame[name].isna().idxmax())}: {name} is empty.")
    keys = pd.DataFrame({"stratum": labels(frame[stratum])})
    keys["animal"] = labels(frame[owner]) if owner else Path(sheet.name).stem
    keys["burst"] = labels(frame[burst]) if burst else ""
    number = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    is_case = flags(sheet, case).to_numpy() == 1
    _require_one_case(sheet, keys, number, is_case, named=owner is not None)
    said = "Left out # [set|sets] with no observed row, as R's na.omit leaves them."
    record.drop("sets_without_case", number.max() + 1 - is_case.sum(), said, warn=True)

    cases = Sheet(sheet.name, frame[is_case], sheet.unit)
    ends = [name] if time is None and (name := find(cases, ["t2"])) else find_time(cases, time)
    starts = [name] if ends and (name := find(cases, ["t1"])) and name not in ends else []
    steps = keys[is_case].assign(number=number[is_case])
    for role, names in (("start_time", starts), ("end_time", ends)):
        steps[role] = (
            read_times(cases, names, options, record) if names else pd.Series(pd.NaT, steps.index, "M8[us, UTC]")
        )
    steps = _in_segments(steps, record)

    sizes = np.bincount(number)
    require_room(len(steps), int(sizes.max()) - 1, 2 * len(frame.columns))
    order = np.lexsort((~is_case, number))
    rows = np.full((len(sizes), sizes.max()), -1)
    rows[number[order], np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)] = order
    if sizes.max() == 1:
        raise InputError(f"{sheet.name}: no stratum has a control. Is {stratum!r} the right column (`stratum=`)?")
    span = f"{sizes.min() - 1} to " * bool(sizes.min() < sizes.max()) + f"{sizes.max() - 1}"
    record.note(
        f"{sheet.name}: {len(frame):,} rows; sets from {stratum!r}; the observed step from {case!r}; "
        + (f"time from {', '.join(map(repr, starts + ends))}; " if ends else "no times; ")
        + (f"animal from {owner!r}." if owner else "one animal.")
    )
    segments = counted(steps["segment"].nunique(), "segment")
    record.note(f"Read {counted(len(steps), 'step')} in {segments}. Controls a step: {span}.")
    # A column such as hour may be part of the time and a covariate too.
    used = [stratum, case, *starts, *(ends if len(ends) <= 2 else [])]
    return Strata(rows[steps["number"]], steps[["animal", "segment", "start_time", "end_time"]], used)


def _require_one_case(sheet: Sheet, keys: pd.DataFrame, number: np.ndarray, is_case: np.ndarray, named: bool) -> None:
    n_cases = np.bincount(number, is_case).astype(int)
    if len(wrong := np.flatnonzero(n_cases != 1)) and (n_cases.max() > 1 or len(wrong) > len(n_cases) / 2):
        first = keys.iloc[(number == wrong[0]).argmax()]
        count = n_cases[wrong[0]]
        raise InputError(
            f"{sheet.where(first.name)}: stratum {first['stratum']}{f' of animal {first["animal"]}' * named} has "
            f"{count or 'no'} case{'s' * bool(count)}; each needs exactly one observed step ({len(wrong):,} of "
            f"{len(n_cases):,} do not)."
            + " If strata repeat across animals, name their column with `animal=`."
            * bool(count and not named)
        )


def _in_segments(steps: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Order by time, or else by stratum number, or else as in the file; and split where a step is missing."""
    timed = steps["end_time"].notna().all()
    count = pd.to_numeric(steps["stratum"].str.extract(r"(\d+)(?:[.,]0+)?$")[0]).astype(float)
    numbered = count.notna().all() and not steps.assign(stratum=count).duplicated(["animal", "burst", "stratum"]).any()
    steps = steps.assign(
        at=seconds_of(steps["end_time"]) if timed else count if numbered else np.arange(len(steps)),
        run=steps.groupby(["animal", "burst"], sort=False).ngroup(),
    )
    steps = steps.sort_values(["animal", "at"] if timed else ["animal", "run", "at"], kind="stable")
    steps = steps.reset_index(drop=True)
    joined = steps["run"].diff() == 0
    gaps = steps["at"].diff()
    if timed and (gaps[joined] == 0).any():
        raise InputError(
            f"Stratum {steps['stratum'][joined & (gaps == 0)].iloc[0]} has the same time as another of its animal. "
            "Name the animals with `animal=`, or pass `time='none'` to order the steps by stratum."
        )
    if steps["start_time"].notna().all():
        joined &= (steps["start_time"] - steps["end_time"].shift()).abs() <= pd.Timedelta(seconds=1)
    elif joined.any():
        joined &= gaps < 1.5 * commonest_interval(gaps[joined].to_numpy())
        if timed and joined.any():
            usual = pd.Timedelta(seconds=gaps[joined].median())
            steps["start_time"] = steps["end_time"].shift().where(joined, steps["end_time"] - usual)
    if not timed:
        record.note(
            f"The steps are taken to follow each other in the order of {'their strata' if numbered else 'the file'}."
        )
    return steps.assign(segment=(~joined).cumsum() - 1)
