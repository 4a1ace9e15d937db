"""Sums of weight / (1 + distance^2)^2 over an animal's fixes. Distances are in units of the kernel's scale.

The fixes lie in the leaves of a binary tree, whose node ``i`` has the children ``2 i`` and ``2 i + 1``. A node that is
far away, or weighs little, stands for all its fixes by their mean and covariance. So a sum costs about the logarithm of
the track's length. ``places[leaf, x or y, slot]`` are float32, from the ``origins[leaf]``.
"""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel, summing_kernel
from bayes_ssf.kernels.compiling.simd import LANES, any_above, at_most, fold_max, load_row, positive_part, row_of, store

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
    """Add to the ``totals`` at each point. A row of points goes down together, and opens a node if any must.

    The nearer child comes first, so that the farther is seldom opened.
    """
    n_leaves, waiting, work = len(places), np.empty(64, np.int64), np.empty(3 * LANES, np.float32)
    zero, one = row_of(0, work), row_of(1, work)
    for start in range(0, len(xs), LANES):
        # Float32 needs an origin close by. A missing point may have been put anywhere.
        n_lanes, x0, y0, least = min(LANES, len(xs) - start), 0.0, 0.0, np.inf
        for point in range(start, start + n_lanes):
            apart = abs(xs[point] - nodes[1, X]) + abs(ys[point] - nodes[1, Y])
            if apart < least:
                x0, y0, least = xs[point], ys[point], apart
        for lane in range(LANES):
            point = start + min(lane, n_lanes - 1)
            work[lane], work[LANES + lane], work[2 * LANES + lane] = xs[point] - x0, ys[point] - y0, totals[point]
        x, y, before, added = load_row(work, 0), load_row(work, LANES), load_row(work, 2 * LANES), zero
        waiting[0], n_waiting = 1, 1
        while n_waiting:
            n_waiting -= 1
            i = np.uint64(waiting[n_waiting])
            if nodes[i, WEIGHT] == 0:
                continue
            dx = fold_max(row_of(nodes[i, LEFT] - x0, work) - x, positive_part(x - row_of(nodes[i, RIGHT] - x0, work)))
            dy = fold_max(row_of(nodes[i, BOTTOM] - y0, work) - y, positive_part(y - row_of(nodes[i, TOP] - y0, work)))
            nearest = one / (one + dx * dx + dy * dy)
            dx, dy = row_of(nodes[i, X] - x0, work) - x, row_of(nodes[i, Y] - y0, work) - y
            near, weight = one / (one + dx * dx + dy * dy), row_of(nodes[i, WEIGHT], work)
            value, most = weight * near * near, weight * nearest * nearest
            share, blur = at_most(most / (before + added + value), 1e15), row_of(nodes[i, BLUR], work) * nearest
            doubt = share * share * at_most(blur * blur * nearest, 1)
            is_close = any_above(doubt, tolerance * tolerance)
            if not is_close or i >= n_leaves:
                along = dx * (row_of(nodes[i, XX], work) * dx + row_of(2 * nodes[i, XY], work) * dy)
                along = along + row_of(nodes[i, YY], work) * dy * dy
                bend = near * (row_of(12, work) * near * along - row_of(2 * (nodes[i, XX] + nodes[i, YY]), work))
                part = zero - fold_max(zero - value * fold_max(row_of(0.1, work), one + bend), zero - most)
                if is_close:
                    leaf = i - np.uint64(n_leaves)
                    store(work, 0, part)
                    store(work, LANES, doubt)
                    for lane in range(n_lanes):
                        if work[LANES + lane] > np.float32(tolerance * tolerance):
                            here_x = np.float32(xs[start + lane] - origins[leaf, 0])
                            here_y = np.float32(ys[start + lane] - origins[leaf, 1])
                            total = np.float32(0)
                            for slot in range(LEAF):
                                across, up = places[leaf, 0, slot] - here_x, places[leaf, 1, slot] - here_y
                                spread = np.float32(1) + across * across + up * up
                                total += weights[leaf, slot] / (spread * spread)
                            work[lane] = total
                    part = load_row(work, 0)
                added = added + part
            else:
                first, second = np.int64(2 * i), np.int64(2 * i + 1)
                to_first = (nodes[first, X] - x0) ** 2 + (nodes[first, Y] - y0) ** 2
                swap = to_first > (nodes[second, X] - x0) ** 2 + (nodes[second, Y] - y0) ** 2
                waiting[n_waiting], waiting[n_waiting + 1] = second - swap, first + swap
                n_waiting += 2
        store(work, 0, added)
        for lane in range(n_lanes):
            totals[start + lane] += work[lane]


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
