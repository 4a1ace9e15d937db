"""Sums of weight / (1 + distance^2)^2 over an animal's fixes. Distances are in units of the kernel's scale.

The fixes lie in the leaves of a binary tree, whose node ``i`` has the children ``2 i`` and ``2 i + 1``. A node that is
far away, or weighs little, stands for all its fixes by their mean and covariance. So a sum costs about the logarithm of
the track's length. ``places[leaf, x or y, slot]`` are float32, from the ``origins[leaf]``.
"""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel, summing_kernel

LEAF = 32
WEIGHT, X, Y, XX, XY, YY, LEFT, RIGHT, BOTTOM, TOP, BLUR = range(11)
_TOLERANCE = 0.02  # for one node's error at its worst, as a share of the sum


@summing_kernel
def _direct(x: float, y: float, xs: np.ndarray, ys: np.ndarray, weights: np.ndarray, count: int) -> float:
    total, one = np.float32(0), np.float32(1)
    here_x, here_y = np.float32(x), np.float32(y)
    for i in range(np.uint64(count)):
        dx, dy = xs[i] - here_x, ys[i] - here_y
        spread = one + dx * dx + dy * dy
        total += weights[i] / (spread * spread)
    return float(total)


@kernel
def _absorb(node: np.ndarray, other: np.ndarray) -> None:
    if other[WEIGHT] == 0:
        return
    if node[WEIGHT] == 0:
        for i in range(BLUR + 1):
            node[i] = other[i]
        return
    node[WEIGHT] += other[WEIGHT]
    share, dx, dy = other[WEIGHT] / node[WEIGHT], other[X] - node[X], other[Y] - node[Y]
    node[X] += share * dx
    node[Y] += share * dy
    node[XX] += share * (other[XX] - node[XX] + (1 - share) * dx * dx)
    node[XY] += share * (other[XY] - node[XY] + (1 - share) * dx * dy)
    node[YY] += share * (other[YY] - node[YY] + (1 - share) * dy * dy)
    node[LEFT], node[RIGHT] = min(node[LEFT], other[LEFT]), max(node[RIGHT], other[RIGHT])
    node[BOTTOM], node[TOP] = min(node[BOTTOM], other[BOTTOM]), max(node[TOP], other[TOP])
    node[BLUR] = (
        2 * (node[XX] + node[YY]) * math.sqrt((node[RIGHT] - node[LEFT]) ** 2 + (node[TOP] - node[BOTTOM]) ** 2)
    )


@kernel
def remember(
    nodes: np.ndarray, weights: np.ndarray, places: np.ndarray, origins: np.ndarray, slots: np.ndarray, new: np.ndarray
) -> None:
    """Give the fixes in these ``slots`` their ``new`` weights, in ``weights[leaf, slot]`` and in the ``nodes``."""
    fix, n_leaves = np.zeros(BLUR + 1), len(places)
    is_many = len(slots) > n_leaves
    for i in range(len(slots)):
        leaf, slot = slots[i] // LEAF, slots[i] % LEAF
        weights[leaf, slot] = fix[WEIGHT] = new[i]
        fix[X] = fix[LEFT] = fix[RIGHT] = origins[leaf, 0] + places[leaf, 0, slot]
        fix[Y] = fix[BOTTOM] = fix[TOP] = origins[leaf, 1] + places[leaf, 1, slot]
        node = n_leaves + leaf
        while node:
            _absorb(nodes[node], fix)
            node = 0 if is_many else node // 2
    for node in range(n_leaves - 1 if is_many else 0, 0, -1):
        nodes[node, WEIGHT] = 0
        _absorb(nodes[node], nodes[2 * node])
        _absorb(nodes[node], nodes[2 * node + 1])


@summing_kernel
def add_from_tree(
    totals: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    tolerance: float,
    nodes: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    origins: np.ndarray,
) -> None:
    """Add to the ``totals`` at each point. The nearer child comes first, so that the farther is seldom opened."""
    n_leaves, waiting, one = len(places), np.empty(64, np.int64), np.float32(1)
    for point in range(len(xs)):
        x, y, total = xs[point], ys[point], totals[point]
        waiting[0], n_waiting = 1, 1
        while n_waiting:
            n_waiting -= 1
            i = np.uint64(waiting[n_waiting])
            if nodes[i, WEIGHT] == 0:
                continue
            dx, dy = (
                max(nodes[i, LEFT] - x, x - nodes[i, RIGHT], 0.0),
                max(nodes[i, BOTTOM] - y, y - nodes[i, TOP], 0.0),
            )
            nearest = 1 / (1 + dx * dx + dy * dy)
            most = nodes[i, WEIGHT] * nearest * nearest
            dx, dy = nodes[i, X] - x, nodes[i, Y] - y
            near = 1 / (1 + dx * dx + dy * dy)
            value = nodes[i, WEIGHT] * near * near
            if most * min(1.0, nodes[i, BLUR] * nearest * math.sqrt(nearest)) < tolerance * (total + value):
                along = nodes[i, XX] * dx * dx + 2 * nodes[i, XY] * dx * dy + nodes[i, YY] * dy * dy
                bend = near * (12 * near * along - 2 * (nodes[i, XX] + nodes[i, YY]))
                total += min(value * max(1 + bend, 0.1), most)
            elif i >= n_leaves:
                leaf, part = i - np.uint64(n_leaves), np.float32(0)
                here_x, here_y = np.float32(x - origins[leaf, 0]), np.float32(y - origins[leaf, 1])
                for slot in range(LEAF):
                    across, up = places[leaf, 0, slot] - here_x, places[leaf, 1, slot] - here_y
                    spread = one + across * across + up * up
                    part += weights[leaf, slot] / (spread * spread)
                total += part
            else:
                first, second = np.int64(2 * i), np.int64(2 * i + 1)
                to_first = (nodes[first, X] - x) ** 2 + (nodes[first, Y] - y) ** 2
                swap = to_first > (nodes[second, X] - x) ** 2 + (nodes[second, Y] - y) ** 2
                waiting[n_waiting], waiting[n_waiting + 1] = second - swap, first + swap
                n_waiting += 2
        totals[point] = total


@kernel
def sum_as_it_walks(
    xs: np.ndarray,
    ys: np.ndarray,
    n_known: np.ndarray,
    slots: np.ndarray,
    new: np.ndarray,
    places: np.ndarray,
    origins: np.ndarray,
) -> np.ndarray:
    """The weighted mean at ``[step, point]``, over the first ``n_known[step]`` fixes. That never falls. 1 with none."""
    nodes, weights = np.zeros((2 * len(places), BLUR + 1)), np.zeros((len(places), LEAF), np.float32)
    totals, done = np.zeros(xs.shape), 0
    for step in range(len(xs)):
        remember(nodes, weights, places, origins, slots[done : n_known[step]], new[done : n_known[step]])
        done = n_known[step]
        add_from_tree(totals[step], xs[step], ys[step], _TOLERANCE, nodes, weights, places, origins)
        for point in range(xs.shape[1]):
            totals[step, point] = totals[step, point] / nodes[1, WEIGHT] if done else 1.0
    return totals


@kernel
def sum_over_lists(
    xs: np.ndarray, ys: np.ndarray, lists: np.ndarray, owner: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """At ``[row, point]``, over the first ``count[row]`` fixes of ``lists[owner[row], (x, y, weight), fix]``."""
    totals = np.empty(xs.shape)
    for row in range(len(xs)):
        own_x, own_y, weights = lists[owner[row], 0], lists[owner[row], 1], lists[owner[row], 2]
        for point in range(xs.shape[1]):
            totals[row, point] = _direct(xs[row, point], ys[row, point], own_x, own_y, weights, count[row])
    return totals
