"""What simulated walkers remember: a real animal's past, and then their own steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.covariates.memory.tree import FORGOTTEN, HEAVIEST, Tree
from bayes_ssf.data.covariates.moves import History, Moves
from bayes_ssf.data.tracks.past import Fixes
from bayes_ssf.files.rasters.grids import groups_of
from bayes_ssf.kernels.recall import add_from_tree, sum_over_lists

SLACK = 1e-3  # seconds, so that a fix of exactly the lag's age counts
_TOLERANCE = 0.1  # looser than in a fit, since picking among candidates is noisier still
_MOST_AHEAD = 20  # half-lives


@dataclass(frozen=True, eq=False)
class _Inherited:
    """The real fixes that some ``walkers`` know at their start. The newest was made at ``seconds``."""

    walkers: np.ndarray
    seconds: float
    fixes: Fixes
    cumulative: np.ndarray
    tree: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Recall:
    """Real fixes that are not yet old enough to count lead each walker's own list.

    ``lists[walker, (x, y, weight), fix]`` are in units of the scale, from the walker's start. A fix made at the
    ``epoch[walker]`` weighs ``HEAVIEST``.
    """

    def __init__(
        self, history: History, trees: Callable[[str], Tree], scale: float, half_life: float, lag: float
    ) -> None:
        self.scale, self.half_life, self.lag = scale, half_life, lag
        self.now, self.start = history.seconds.copy(), np.column_stack([history.x, history.y])
        self.epoch, self.count = self.now - lag, np.zeros(len(history), int)
        self.lists, self.seconds = np.zeros((len(history), 3, 1), np.float32), np.full((len(history), 1), np.inf)
        self.inherited: list[_Inherited] = []
        starts = pd.DataFrame({"animal": history.animal, "seconds": history.seconds})
        for walkers in starts.groupby(["animal", "seconds"]).indices.values():
            tree, now = trees(history.animal[walkers[0]]), history.seconds[walkers[0]]
            n_old, n_made = np.searchsorted(tree.fixes[:, 0], [now - lag + SLACK, now + SLACK])
            if n_old:
                first, weights = tree.weighed(n_old, n_old, half_life)
                known = tree.fixes[first:n_old]
                self.epoch[walkers] = known[-1, 0]
                self.inherited.append(
                    _Inherited(walkers, known[-1, 0], known, weights.cumsum(), tree.filled(first, weights))
                )
            self.extend(walkers, tree.fixes[None, n_old:n_made])

    def extend(self, walkers: np.ndarray, fixes: np.ndarray) -> None:
        """With ``fixes[walker, fix, (seconds, x, y)]``."""
        if (needed := self.count[walkers].max() + fixes.shape[1]) > self.seconds.shape[1]:
            self.lists = np.pad(self.lists, ((0, 0), (0, 0), (0, needed)))
            self.seconds = np.pad(self.seconds, ((0, 0), (0, needed)), constant_values=np.inf)
        rows, at = walkers[:, None], self.count[walkers, None] + np.arange(fixes.shape[1])
        self.seconds[rows, at] = fixes[..., 0]
        for axis in (0, 1):
            self.lists[rows, axis, at] = (fixes[..., 1 + axis] - self.start[rows, axis]) / self.scale
        self.count[walkers] += fixes.shape[1]
        ahead = (self.seconds[rows, at] - self.epoch[rows]) / self.half_life
        if (ahead > _MOST_AHEAD).any():
            self.epoch[walkers] += np.maximum(ahead.max(axis=1) - 1, 0) * self.half_life
            at, ahead = (
                np.arange(self.seconds.shape[1])[None],
                (self.seconds[walkers] - self.epoch[rows]) / self.half_life,
            )
        # Weights stay normal numbers, since a processor is slow with smaller ones.
        self.lists[rows, 2, at] = HEAVIEST * 2.0 ** ahead.clip(-2 * FORGOTTEN, _MOST_AHEAD)

    def advance(self, taken: Moves) -> None:
        """By its own clock, since a walker that replays the observed times may go back to their start."""
        self.now = self.now + taken.duration
        self.extend(np.arange(len(self.now)), np.column_stack([self.now, *taken.at()])[:, None])

    def _own(self, owner: np.ndarray, now: np.ndarray) -> np.ndarray:
        """``[row, fix]``: the weights of those that count."""
        return np.asarray(self.lists[owner, 2] * (self.seconds[owner] <= now[:, None] - self.lag + SLACK))

    def _faded(self, old: _Inherited, owner: np.ndarray) -> np.ndarray:
        return np.asarray(0.5 ** np.minimum((self.epoch[owner] - old.seconds) / self.half_life, 900))

    def mean_at(self, x: np.ndarray, y: np.ndarray, owner: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Of the kernel at ``[row, point]``, for each row's walker and time. NaN where that knows no fix."""
        own = self._own(owner, now)
        xs, ys = ((values - self.start[owner, axis, None]) / self.scale for axis, values in enumerate((x, y)))
        totals, weight = sum_over_lists(xs, ys, self.lists, owner, (own > 0).sum(axis=1)), own.sum(axis=1, dtype=float)
        which = np.full(len(self.now), -1)
        for number, old in enumerate(self.inherited):
            which[old.walkers] = number
        for rows in groups_of(which[owner]):
            if (number := which[owner[rows[0]]]) >= 0:
                old = self.inherited[number]
                faded = self._faded(old, owner[rows])[:, None]
                sums = totals[rows] / faded
                add_from_tree(
                    sums.reshape(-1), x[rows].ravel() / self.scale, y[rows].ravel() / self.scale, _TOLERANCE, *old.tree
                )
                totals[rows] = sums * faded
                weight[rows] += old.cumulative[-1] * faded[:, 0]
        return np.asarray(totals / np.where(weight > 0, weight, np.nan)[:, None])

    def draw_fixes(self, n_fixes: int, rng: np.random.Generator) -> np.ndarray:
        """``[walker, fix, x or y]``, each in proportion to its weight. NaN for a walker that knows none."""
        each = np.arange(len(self.now))
        cumulative = np.column_stack([0 * each, self._own(each, self.now)]).astype(float)
        for old in self.inherited:
            cumulative[old.walkers, 0] = old.cumulative[-1] * self._faded(old, old.walkers)
        cumulative = cumulative.cumsum(axis=1)
        knows = cumulative[:, -1] > 0
        cumulative[knows] /= cumulative[knows, -1:]
        marks = (np.arange(n_fixes) + rng.random((len(each), 1))) / n_fixes
        picked = np.searchsorted((cumulative + each[:, None]).ravel(), marks + each[:, None])
        picked = (picked - cumulative.shape[1] * each[:, None]).clip(0, cumulative.shape[1] - 1)
        found = self.start[:, None] + self.scale * self.lists[each[:, None], :2, picked - 1]
        for old in self.inherited:
            share = marks[old.walkers] / np.maximum(cumulative[old.walkers, :1], 1e-300)
            real = old.fixes[np.searchsorted(old.cumulative, np.minimum(share, 1) * old.cumulative[-1]), 1:]
            found[old.walkers] = np.where((picked[old.walkers] == 0)[..., None], real, found[old.walkers])
        return np.where(knows[:, None, None], found, np.nan)
