"""Searching the straight edges of lines and polygons: the nearest to a point, and whether a step meets any.

``edges[edge, (x, y, x, y)]`` are sorted so that each ``LEAF`` of them in a row lie together. Over those runs stands a
full binary tree of ``boxes[node, (left, bottom, right, top)]``, whose root is node 1. An empty box has its sides
crossed.
"""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel

LEAF = 4


@kernel
def _squared_gap(boxes: np.ndarray, node: int, x: float, y: float) -> float:
    dx, dy = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0), max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return dx * dx + dy * dy


@kernel
def to_nearest(x: np.ndarray, y: np.ndarray, edges: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """``[axis, point]``: the vector to the nearest edge."""
    found, waiting, n_leaves = np.full((2, len(x)), np.nan), np.empty(64, np.int64), len(boxes) // 2
    for i in range(len(x)):
        least, waiting[0], n_waiting = math.inf, 1, 1 if math.isfinite(x[i] + y[i]) else 0
        while n_waiting:
            n_waiting -= 1
            node = waiting[n_waiting]
            if not _squared_gap(boxes, node, x[i], y[i]) < least:
                continue
            if node < n_leaves:
                nearer = _squared_gap(boxes, 2 * node + 1, x[i], y[i]) < _squared_gap(boxes, 2 * node, x[i], y[i])
                waiting[n_waiting], waiting[n_waiting + 1] = 2 * node + 1 - nearer, 2 * node + nearer
                n_waiting += 2
                continue
            for e in range((node - n_leaves) * LEAF, min((node - n_leaves + 1) * LEAF, len(edges))):
                ax, ay = edges[e, 0] - x[i], edges[e, 1] - y[i]
                dx, dy = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
                along = min(max(-(ax * dx + ay * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
                ax, ay = ax + along * dx, ay + along * dy
                if ax * ax + ay * ay < least:
                    least, found[0, i], found[1, i] = ax * ax + ay * ay, ax, ay
    return found


@kernel
def meets_any(steps: np.ndarray, edges: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """For each of ``steps[step, (x, y, x, y)]``. Touching counts."""
    met, waiting, n_leaves = np.zeros(len(steps), np.bool_), np.empty(64, np.int64), len(boxes) // 2
    for i in range(len(steps)):
        x, y, dx, dy = steps[i, 0], steps[i, 1], steps[i, 2] - steps[i, 0], steps[i, 3] - steps[i, 1]
        left, right, bottom, top = min(x, steps[i, 2]), max(x, steps[i, 2]), min(y, steps[i, 3]), max(y, steps[i, 3])
        waiting[0], n_waiting = 1, 1 if math.isfinite(dx + dy) else 0
        while n_waiting and not met[i]:
            n_waiting -= 1
            node = waiting[n_waiting]
            west, south, east, north = boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3]
            if west > right or east < left or south > top or north < bottom:
                continue
            aside = dx * (south + north - 2 * y) - dy * (west + east - 2 * x)
            if abs(aside) > abs(dx) * (north - south + 1e-6) + abs(dy) * (east - west + 1e-6):
                continue
            if node < n_leaves:
                waiting[n_waiting], waiting[n_waiting + 1] = 2 * node, 2 * node + 1
                n_waiting += 2
                continue
            for e in range((node - n_leaves) * LEAF, min((node - n_leaves + 1) * LEAF, len(edges))):
                ax, ay, bx, by = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
                if min(ax, bx) > right or max(ax, bx) < left or min(ay, by) > top or max(ay, by) < bottom:
                    continue
                ends = (dx * (ay - y) - dy * (ax - x)) * (dx * (by - y) - dy * (bx - x))
                before = (bx - ax) * (y - ay) - (by - ay) * (x - ax)
                after = (bx - ax) * (steps[i, 3] - ay) - (by - ay) * (steps[i, 2] - ax)
                met[i] |= ends <= 0 and before * after <= 0
    return met
