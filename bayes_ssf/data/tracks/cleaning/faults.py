"""The rules for fixes that cannot be right. Each takes one animal's fixes in time order."""

from dataclasses import dataclass

import numpy as np

from bayes_ssf.data.projection import GEOD

DISTANT_METRES = 1_000_000
_DISTANT_SHARE = 0.1
_LONGEST_SPIKE = 3
_WILD = 10  # times the animal's 98th percentile
_STRAIGHT_BACK = 0.2  # of the way out
_FEWEST_FOR_HABITS = 30
_METRES_A_DEGREE = 111_195


@dataclass(frozen=True)
class Positions:
    """Longitude and latitude if ``lonlat``, and otherwise metres."""

    x: np.ndarray
    y: np.ndarray
    lonlat: bool

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Metres between the fixes with indices ``a`` and ``b``."""
        if self.lonlat:
            return np.asarray(GEOD.inv(self.x[a], self.y[a], self.x[b], self.y[b])[2])
        return np.hypot(self.x[a] - self.x[b], self.y[a] - self.y[b])

    def nearly_metres(self) -> tuple[np.ndarray, np.ndarray]:
        """On a plane that is only good for comparing nearby distances."""
        if not self.lonlat:
            return self.x, self.y
        east = np.unwrap(self.x, period=360) * np.cos(np.radians(np.median(self.y)))
        return _METRES_A_DEGREE * east, _METRES_A_DEGREE * self.y


def distant_fixes(positions: Positions, fixes: np.ndarray) -> np.ndarray:
    """Those in small runs that lie over 1,000 km from every large run, such as a collar's factory test."""
    jumps = positions.distance(fixes[:-1], fixes[1:]) > DISTANT_METRES
    runs = np.split(fixes, np.flatnonzero(jumps) + 1)
    few = min(max(_DISTANT_SHARE * len(fixes), _LONGEST_SPIKE), max(len(run) for run in runs) - 1)
    main = np.concatenate([run for run in runs if len(run) > few])
    distant = [
        run
        for run in runs
        if len(run) <= few and positions.distance(np.full(len(main), run[0]), main).min() > DISTANT_METRES
    ]
    return np.concatenate(distant) if distant else fixes[:0]


def wild_fixes(positions: Positions, seconds: np.ndarray, fixes: np.ndarray) -> np.ndarray:
    """Runs of up to three that are far off and straight back, by moves far longer and faster than the animal's others.

    At either end of the track there is one move to judge by, which must be twice as wild.
    """
    if len(fixes) < _FEWEST_FOR_HABITS:
        return fixes[:0]
    moves = positions.distance(fixes[:-1], fixes[1:])
    speeds = moves / np.diff(seconds[fixes])
    long = np.flatnonzero(moves > np.quantile(moves, 0.8))
    excursions, ordinary = [], np.ones(len(moves), bool)
    for size in range(1, _LONGEST_SPIKE + 1):
        out = long[long + size < len(moves)]
        bypass = positions.distance(fixes[out], fixes[out + size + 1])
        out = out[bypass < _STRAIGHT_BACK * np.minimum(moves[out], moves[out + size])]
        excursions.append((size, out))
        ordinary[out] = ordinary[out + size] = False  # or a few false fixes would hide each other
    ordinary[[moves[:_LONGEST_SPIKE].argmax(), -1 - moves[::-1][:_LONGEST_SPIKE].argmax()]] = False
    if not (usual := np.quantile(moves[ordinary], 0.98)) > 0:
        return fixes[:0]
    wildness = np.minimum(moves / usual, speeds / np.quantile(speeds[ordinary], 0.98))
    wild, explained = np.zeros(len(fixes), bool), np.zeros(len(moves), bool)
    for size, out in excursions:
        # One of the two moves may span a gap, and so be slow.
        far = np.minimum(moves[out], moves[out + size]) > _WILD * usual
        for start in out[far & (np.maximum(wildness[out], wildness[out + size]) > _WILD)]:
            if not explained[start : start + size + 1].any():
                wild[start + 1 : start + size + 1] = explained[start : start + size + 1] = True
    for move in np.flatnonzero((wildness > 2 * _WILD) & ~explained):
        wild[: move + 1] |= move < _LONGEST_SPIKE
        wild[move + 1 :] |= move >= len(moves) - _LONGEST_SPIKE
    return fixes[wild]


def speeding_fixes(
    positions: Positions, seconds: np.ndarray, fixes: np.ndarray, max_speed: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the spikes to drop, and the fixes that are still reached too fast without them.

    A spike is a run of up to three fixes that is entered and left too fast, where the fixes on either side
    of it agree with each other; or such a run at either end of the track.
    """

    def too_fast(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return positions.distance(a, b) > max_speed * (seconds[b] - seconds[a])

    def edges(kept: np.ndarray) -> np.ndarray:
        return np.flatnonzero(too_fast(kept[:-1], kept[1:])) + 1

    kept = fixes
    cuts = edges(fixes)
    for size in range(1, _LONGEST_SPIKE + 1):
        if not len(cuts):
            break
        spike = np.zeros(len(kept), bool)
        cut_at = set(cuts)
        free_from = 0
        for start in cuts:
            end = start + size
            if start > free_from and end in cut_at and not too_fast(kept[[start - 1]], kept[[end]])[0]:
                spike[start:end], free_from = True, end
        kept = kept[~spike]
        cuts = edges(kept)
    if len(cuts) and len(kept) > 2 * _LONGEST_SPIKE:
        start = cuts[0] if cuts[0] <= _LONGEST_SPIKE else 0
        kept = kept[start : cuts[-1] if len(kept) - cuts[-1] <= _LONGEST_SPIKE else None]
    return np.setdiff1d(fixes, kept), kept[edges(kept)]
