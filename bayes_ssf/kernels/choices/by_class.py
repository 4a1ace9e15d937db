"""An expansion that is exact in the coefficients of one factor's classes: see ``expansion``.

A step's normaliser is the sum over classes of exp(coefficient) x that class's own sum, so its controls are merged into
one for each class, and only the variation within classes is expanded, in the other terms. After the five arrays of that
expansion, ``data`` has
- ``merged[state]``: a packed design of the other terms. Its last row is each class's log chance at the centre;
- ``own[step]``: the class of the observed step. The last class is the reference;
- ``others`` and ``classes``: which terms those are;
- ``centre[group, state, class]``: the classes' coefficients there.
"""

import numpy as np

from bayes_ssf.kernels.choices.expansion import emit_expansion, pull_expansion
from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import (
    DEPTH,
    LANES,
    TILE,
    at_most,
    exp,
    fold_sum,
    load_row,
    load_tile,
    log_in_place,
    row_of,
    store,
)
from bayes_ssf.kernels.likelihood import Arrays

_MOST_EXPONENT = 60.0


@kernel
def merge_by_class(
    design: np.ndarray, chances: np.ndarray, others: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A design of each class's mean values and, last, its chance; and ``own``. ``chances`` are those of
    ``packed_chances``.

    The design holds differences from the observed step. Where no control leaves its class, any class will do as its
    own.
    """
    n_blocks, n_controls, n, reference = len(design), design.shape[1] * DEPTH, len(others), len(classes)
    merged = np.zeros((n_blocks, reference // DEPTH + 1, n + 1, DEPTH, LANES), np.float32)
    own, entered = np.full(n_blocks * LANES, reference), np.empty((n_controls, LANES), np.int64)
    sums = np.empty((LANES, reference + 1, n + 1))
    for block in range(n_blocks):
        entered[:] = -1
        for j in range(n_controls):
            for c in range(reference):
                for lane in range(LANES):
                    apart = design[block, j // DEPTH, classes[c], j % DEPTH, lane]
                    if apart > 0.5:
                        entered[j, lane] = c
                    elif apart < -0.5:
                        own[block * LANES + lane] = c
                        entered[j, lane] = reference if entered[j, lane] < 0 else entered[j, lane]
        sums[:] = 0
        for lane in range(LANES):
            observed = own[block * LANES + lane]
            sums[lane, observed, n] = chances[block, DEPTH - 1, lane]
            for j in range(n_controls):
                c, chance = observed if entered[j, lane] < 0 else entered[j, lane], chances[block, DEPTH + j, lane]
                sums[lane, c, n] += chance
                for p in range(n):
                    sums[lane, c, p] += chance * design[block, j // DEPTH, others[p], j % DEPTH, lane]
            for c in range(reference + 1):
                for p in range(n + 1 if sums[lane, c, n] > 0 else 0):
                    merged[block, c // DEPTH, p, c % DEPTH, lane] = sums[lane, c, p] / (
                        sums[lane, c, n] if p < n else 1
                    )
    return merged, own


@kernel
def of_others(beta: np.ndarray, others: np.ndarray) -> np.ndarray:
    taken = np.empty((beta.shape[0], beta.shape[1], len(others)))
    for g in range(beta.shape[0]):
        for k in range(beta.shape[1]):
            for p in range(len(others)):
                taken[g, k, p] = beta[g, k, others[p]]
    return taken


@kernel
def _weigh(merged: np.ndarray, moves: np.ndarray, first: int, last: int, kept: np.ndarray) -> None:
    """Fill ``kept[block, row, lane]`` for some blocks of one state: each class's weight, then the weighted sum of each
    other term, and last the total. The rows of ``moves`` say how far each class and each other term has moved."""
    n_tiles, n = merged.shape[1], merged.shape[2] - 1
    of_others, size, zero = n_tiles * TILE, kept.shape[1] * LANES, row_of(0, kept)
    for block in range(first, last):
        total, here = zero, block * size
        for tile in range(n_tiles):
            at = (block * n_tiles + tile) * (n + 1) * TILE
            eta = load_tile(merged, at + n * TILE, kept) + load_tile(moves, tile * TILE, kept)
            for p in range(n):
                eta = eta + load_tile(merged, at + p * TILE, kept) * load_row(moves, of_others + p * LANES)
            weight = exp(at_most(eta, _MOST_EXPONENT))
            store(kept, here + tile * TILE, weight)
            total = fold_sum(weight, total)
        for p in range(n):
            summed = zero
            for tile in range(n_tiles):
                values = load_tile(merged, ((block * n_tiles + tile) * (n + 1) + p) * TILE, kept)
                summed = fold_sum(load_tile(kept, here + tile * TILE, kept) * values, summed)
            store(kept, here + of_others + p * LANES, summed)
        store(kept, here + size - LANES, total)


@kernel
def emit_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays) -> tuple[np.ndarray, Arrays]:
    edges, totals, merged, own, others, classes, centre = data[3], data[4], data[5], data[6], data[7], data[8], data[9]
    logp, gradient = emit_expansion(of_others(beta, others), group, data[:5])
    n_groups, n_states, _ = beta.shape
    n_blocks, n_slots, n = merged.shape[1], merged.shape[2] * DEPTH, len(others)
    kept, moves = (
        np.empty((n_states, n_blocks, n_slots + n + 1, LANES), np.float32),
        np.zeros((n_slots + n, LANES), np.float32),
    )
    move, logs = np.zeros(n_slots + n, np.float32), np.empty(len(group))
    for k in range(n_states):
        for g in range(n_groups):
            top = 0.0  # with this taken from every class, no weight can overflow
            for c in range(len(classes)):
                top = max(top, beta[g, k, classes[c]] - centre[g, k, c])
            for c in range(len(classes)):
                move[c] = beta[g, k, classes[c]] - centre[g, k, c] - top
            move[len(classes)] = -top
            for p in range(n):
                move[n_slots + p] = beta[g, k, others[p]] - totals[g, k, p]
            # The first block may begin with the last group's steps, whose lanes keep their moves.
            start, end = edges[g], edges[g + 1]
            for row in range(len(move)):
                for lane in range(start % LANES, LANES):
                    moves[row, lane] = move[row]
            _weigh(merged[k], moves, start // LANES, start // LANES + 1, kept[k])
            if end > (start // LANES + 1) * LANES:
                for row in range(len(move)):
                    store(moves, row * LANES, row_of(move[row], moves))
                _weigh(merged[k], moves, start // LANES + 1, -(-end // LANES), kept[k])
            for t in range(np.uint64(start), np.uint64(end)):
                logp[t, k] += move[np.uint64(own[t])]
        for block in range(n_blocks):
            for lane in range(min(LANES, len(group) - block * LANES)):
                logs[np.uint64(block * LANES + lane)] = kept[k, block, n_slots + n, lane]
        log_in_place(logs)
        for step in range(len(group)):
            logp[step, k] -= logs[step]
    return logp, (gradient, kept)


@kernel
def pull_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays, kept: Arrays, smoothed: np.ndarray) -> np.ndarray:
    edges, own, others, classes, rows = data[3], data[6], data[7], data[8], kept[1]
    within = pull_expansion(of_others(beta, others), group, data[:5], kept[0], smoothed)
    n_states, n_blocks, n_rows, _ = rows.shape
    d_beta, weights, n_slots = np.empty(beta.shape), np.zeros(n_blocks * LANES, np.float32), n_rows - len(others) - 1
    for k in range(n_states):
        for g in range(len(beta)):
            sums, seen = np.zeros((n_rows, LANES), np.float32), np.zeros(n_slots)
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                weights[t] = smoothed[k, t]
                seen[np.uint64(own[t])] += smoothed[k, t]
            for block in range(edges[g] // LANES, -(-edges[g + 1] // LANES)):
                at = (k * n_blocks + block) * n_rows * LANES
                share = load_row(weights, block * LANES) / load_row(rows, at + (n_rows - 1) * LANES)
                for i in range(0, (n_rows - 1) * LANES, LANES):
                    store(sums, i, load_row(rows, at + i) * share + load_row(sums, i))
                store(weights, block * LANES, row_of(0, weights))
            for c in range(len(classes)):
                d_beta[g, k, classes[c]] = seen[c] - sums[c].sum()
            for p in range(len(others)):
                d_beta[g, k, others[p]] = within[g, k, p] - sums[n_slots + p].sum()
    return d_beta
