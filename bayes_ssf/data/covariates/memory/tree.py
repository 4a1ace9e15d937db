"""One animal's fixes, laid out for ``kernels.recall``."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_ssf.data.tracks.past import Fixes
from bayes_ssf.kernels.recall import BLUR, LEAF, remember

# Weights are float32. They start this high, and fixes this many half-lives older than the newest are left out.
HEAVIEST, FORGOTTEN = 2.0**40, 45


@dataclass(frozen=True, eq=False)
class Tree:
    """``slots[fix]`` is where each of the ``fixes`` lies among the ``places``. Those are in units of the scale."""

    fixes: Fixes
    slots: np.ndarray
    places: np.ndarray
    origins: np.ndarray

    @classmethod
    def of(cls, fixes: Fixes, scale: float) -> "Tree":
        """Each node is halved across its longer side."""
        n_leaves = 2 ** math.ceil(math.log2(max(len(fixes) / LEAF, 1)))
        per_leaf = max(-(-len(fixes) // n_leaves), 1)
        points = np.resize(fixes[:, 1:] / scale, (n_leaves * per_leaf, 2))  # the padding never gets a weight
        order = np.arange(len(points))[None]
        while len(order) < n_leaves:
            axis = np.ptp(points[order], axis=1).argmax(axis=1)
            halves = np.argpartition(points[order, axis[:, None]], order.shape[1] // 2, axis=1)
            order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
        origins = points[order].mean(axis=1)
        places = np.zeros((n_leaves, 2, LEAF), np.float32)
        places[..., :per_leaf] = (points[order] - origins[:, None]).transpose(0, 2, 1)
        slots = np.empty(len(points), np.int64)
        slots[order] = LEAF * np.arange(n_leaves)[:, None] + np.arange(per_leaf)
        return cls(fixes, slots[: len(fixes)], places, origins)

    def weighed(self, fewest: int, most: int, half_life: float) -> tuple[int, np.ndarray]:
        """The first fix that counts once ``fewest`` are known, and the weights from there to the ``most``."""
        seconds = self.fixes[:most, 0]
        first = int(np.searchsorted(seconds, seconds[fewest - 1] - FORGOTTEN * half_life)) if fewest else 0
        return first, HEAVIEST * 0.5 ** ((seconds[-1:] - seconds[first:]) / half_life)

    def filled(self, first: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What ``add_from_tree`` takes."""
        nodes, by_slot = np.zeros((2 * len(self.places), BLUR + 1)), np.zeros((len(self.places), LEAF), np.float32)
        remember(nodes, by_slot, self.places, self.origins, self.slots[first : first + len(weights)], weights)
        return nodes, by_slot, self.places, self.origins
