"""Noticing that one animal is really several, whatever their column is called."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.tracks.cleaning.argos import location_classes
from bayes_ssf.data.tracks.cleaning.faults import Positions
from bayes_ssf.errors import InputError
from bayes_ssf.files.tables.layouts import COLLAR, key
from bayes_ssf.record import Record

_FEWEST_SWITCHES = 10
_SURE_GAIN = 3.0
_SUSPECT_GAIN = 1.5
_SHORTEST_JUMP_METRES = 100
_WINDOW = 60
_COMMUTE_SECONDS = 4 * 3600


@dataclass(frozen=True)
class _Path:
    """All the fixes, by animal and time. ``moves[i]`` is from fix i to the next, and NaN between animals."""

    positions: Positions
    seconds: np.ndarray
    animal: np.ndarray
    moves: np.ndarray
    row: np.ndarray  # in the files
    timed: bool


def check_not_mixed(
    fixes: pd.DataFrame, extras: pd.DataFrame, positions: Positions, seconds: np.ndarray, named: bool, record: Record
) -> None:
    """``fixes`` are sorted by animal and time. If the user ``named`` the animals, this only warns."""
    if len(fixes) < 2 * _FEWEST_SWITCHES:
        return
    animal = pd.factorize(fixes["animal"])[0]
    each = np.arange(len(fixes))
    moves = np.where(np.diff(animal) == 0, positions.distance(each[:-1], each[1:]), np.nan)
    timed = not np.isnan(seconds).any()
    path = _Path(positions, seconds if timed else each, animal, moves, fixes.index.to_numpy(), timed)
    coarse = [name for name in extras if location_classes(name, extras[name]) is not None]
    columns = {
        f"`animal={name!r}`": (repr(name), extras[name].loc[fixes.index]) for name in extras if name not in coarse
    }
    if "file" in fixes:
        columns["`animal='none'`"] = ("the file they came from", fixes["file"])
    gains = {setting: _gain(path, column) for setting, (_, column) in columns.items()}
    setting = max(gains, key=lambda each: round(gains[each], 1), default="")
    is_tag = bool(setting) and key(columns[setting][0]) in COLLAR
    if is_tag and gains[setting] >= _SUSPECT_GAIN > _gain(path, columns[setting][1], by_place_alone=True) > 0:
        record.warn(
            "two_tags",
            f"By {columns[setting][0]}, an animal carried two tags at once, and their fixes lie on one track. They are "
            f"pooled. To keep one tag's, pass `deployments=`; if they are animals that travel together, {setting}.",
        )
    elif gains.get(setting, 0) >= _SUSPECT_GAIN:
        said = (
            f"The fixes of one animal seem to be of several: they form separate tracks when split by "
            f"{columns[setting][0]}. If those are different animals, pass {setting}."
        ) + " If one animal carried two tags that disagree, keep one with `deployments=`." * is_tag
        if gains[setting] >= _SURE_GAIN and not named:
            raise InputError(f"{said} If not, confirm that by giving `animal=` the right column, or none.")
        record.warn("animals_mixed", said, serious=True, retry={"animal": "COLUMN"})
    elif not coarse and (at := _to_and_fro(path)) is not None:
        record.warn(
            "animals_mixed",
            f"The track of {fixes['animal'].iloc[at]} jumps to and fro between places, as that of several animals "
            "would. If it is so, name their column with `animal=`, or pass `deployments=`.",
            serious=True,
            retry={"animal": "COLUMN"},
        )


def _gain(path: _Path, column: pd.Series, by_place_alone: bool = False) -> float:
    """How many times shorter the moves at which a column changes become, if each of its values is an animal."""
    label, values = pd.factorize(column)
    if not 2 <= len(values) <= len(label) / _FEWEST_SWITCHES or (label < 0).mean() > 0.5:
        return 0.0
    switch = (np.diff(label) != 0) & ~np.isnan(path.moves)
    if not switch.any():
        return 0.0
    group = path.animal * (len(values) + 1) + label
    order = np.argsort(group, kind="stable")
    same = np.diff(group[order]) == 0
    start, end = order[:-1][same], order[1:][same]
    resumed = switch[start]
    if not resumed.any():
        return _SUSPECT_GAIN * _follow_each_other(path, switch)
    gaps = path.seconds[end] - path.seconds[start]
    # A collar keeps its schedule while another reports. A habitat or a behaviour is left, and resumed later.
    if resumed.sum() < _FEWEST_SWITCHES or np.median(gaps[resumed]) > 1.5 * np.median(gaps):
        return 0.0
    start, end = start[resumed], end[resumed]
    if _one_collar(path, start, True):
        return 0.0
    every = slice(None, None, max(1, len(start) // 2000))
    own = path.positions.distance(start[every], end[every])
    gain = _trimmed_mean(path.moves[start]) / max(_trimmed_mean(own), 1e-9)
    # Animals that travel together gain nothing, but the file still lists them one after another.
    in_file = np.count_nonzero(np.diff(group[np.argsort(path.row)]))
    listed_apart = in_file < len(np.unique(group)) and resumed.mean() > 0.5
    return gain if by_place_alone else max(gain, _SUSPECT_GAIN * listed_apart)


def _trimmed_mean(lengths: np.ndarray) -> float:
    return float(np.minimum(lengths, np.quantile(lengths, 0.9)).mean())


def _follow_each_other(path: _Path, switch: np.ndarray) -> bool:
    """Whether the column changes just where the track makes its few great jumps, with no time to walk them."""
    within = ~switch & ~np.isnan(path.moves)
    speeds = path.moves / np.maximum(np.diff(path.seconds), 1)
    return bool(
        within.any()
        and np.median(path.moves[switch]) > 3 * np.quantile(path.moves[within], 0.99)
        and np.median(speeds[switch]) > np.quantile(speeds[within], 0.99)
    )


def _one_collar(path: _Path, jumps: np.ndarray, in_turn: bool) -> bool:
    """Whether these moves keep to the track's one schedule, as those of an animal that commutes do.

    Collars that take their fixes exactly ``in_turn`` would too, so then there must be hours for each move.
    """
    gaps = np.diff(path.seconds)
    usual = np.median(gaps[(path.animal[1:] == path.animal[jumps[0]]) & ~np.isnan(path.moves)])
    if not (path.timed and usual > 0) or (in_turn and usual < 0.9 * _COMMUTE_SECONDS):
        return False
    spans = gaps[jumps] / usual
    return bool(((np.abs(spans - spans.round()) < 0.1) & (spans > 0.5)).mean() > 0.9)


def _to_and_fro(path: _Path) -> int | None:
    """A fix in a stretch where long moves are soon undone, far more often than by chance within a home range."""
    each = np.arange(len(path.moves))
    nearest = np.full(len(each), np.inf)
    long = each[path.moves > _SHORTEST_JUMP_METRES]
    # A plane is much quicker than the ellipsoid, and true enough for a comparison.
    x, y = path.positions.nearly_metres()
    for lag in range(2, 9):
        start = long[long + lag < len(x)]
        start = start[path.animal[start] == path.animal[start + lag]]
        nearest[start] = np.minimum(nearest[start], np.hypot(x[start + lag] - x[start], y[start + lag] - y[start]))
    lengths = np.hypot(np.diff(x), np.diff(y))
    undone = nearest < 0.2 * lengths
    share = pd.Series(undone).rolling(min(_WINDOW, len(each))).mean()
    if share.max() > 0.5:
        stretch = each[max(int(share.idxmax()) + 1 - _WINDOW, 0) : int(share.idxmax()) + 1]
        return None if _one_collar(path, stretch[undone[stretch]], share.max() > 0.9) else int(share.idxmax())
    # Animals on different schedules, or that overlap briefly, make fewer jumps, but far longer than any other move.
    for own in np.split(each, np.flatnonzero(np.diff(path.animal[:-1])) + 1):
        others = lengths[own[~undone[own]]]
        jumps = own[undone[own] & (lengths[own] > 4 * np.quantile(others, 0.9))] if len(others) else own
        span = _FEWEST_SWITCHES - 1
        if len(close := np.flatnonzero(jumps[span:] - jumps[: max(len(jumps) - span, 0)] < 2 * _WINDOW)):
            return None if _one_collar(path, jumps, False) else int(jumps[close[0]])
    return None
