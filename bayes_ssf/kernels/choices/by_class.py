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
from bayes_ssf.kernels.likelihood import Arrays, weighted_score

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
def _of_others(beta: np.ndarray, others: np.ndarray) -> np.ndarray:
    taken = np.empty((beta.shape[0], beta.shape[1], len(others)))
    for g in range(beta.shape[0]):
        for k in range(beta.shape[1]):
            for p in range(len(others)):
                taken[g, k, p] = beta[g, k, others[p]]
    return taken


@kernel
def emit_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays) -> tuple[np.ndarray, Arrays]:
    totals, merged, own, others, classes, centre = data[4], data[5], data[6], data[7], data[8], data[9]
    logp, gradient = emit_expansion(_of_others(beta, others), group, data[:5])
    n_groups, n_states, n_terms = beta.shape
    n_blocks, n_tiles, n, n_classes = merged.shape[1], merged.shape[2], len(others), len(classes)
    score, sums = np.empty((n_states, n_terms, n_blocks * LANES), np.float32), np.empty(n_blocks * LANES, np.float32)
    # Rows for each lane: how far each class's coefficient and each other has moved; then weights, and weighted values.
    moves = np.zeros((n_tiles * DEPTH + n, LANES), np.float32)
    work = np.zeros(moves.shape, np.float32)
    first, shift, logs = n_tiles * TILE, np.zeros((n_groups, n_classes + 1)), np.empty(len(group))
    for k in range(n_states):
        for g in range(n_groups):
            top = 0.0
            for c in range(n_classes):
                top = max(top, beta[g, k, classes[c]] - centre[g, k, c])
            for c in range(n_classes):
                shift[g, c] = beta[g, k, classes[c]] - centre[g, k, c] - top
            shift[g, n_classes] = -top
        loaded = -1
        for block in range(n_blocks):
            start = block * LANES
            end = min(start + LANES, len(group))
            if not loaded == group[start] == group[end - 1]:
                loaded = group[start] if group[start] == group[end - 1] else -1
                for t in range(start, end):
                    for c in range(n_classes + 1):
                        moves[c, t - start] = shift[group[t], c]
                    for p in range(n):
                        moves[n_tiles * DEPTH + p, t - start] = beta[group[t], k, others[p]] - totals[group[t], k, p]
            total = row_of(0, work)
            for p in range(n):
                store(work, first + p * LANES, total)
            for tile in range(n_tiles):
                at = ((k * n_blocks + block) * n_tiles + tile) * (n + 1) * TILE
                eta = load_tile(merged, at + n * TILE, work) + load_tile(moves, tile * TILE, work)
                for p in range(n):
                    eta = eta + load_tile(merged, at + p * TILE, work) * load_row(moves, first + p * LANES)
                weight = exp(at_most(eta, _MOST_EXPONENT))
                store(work, tile * TILE, weight)
                total = fold_sum(weight, total)
                for p in range(n):
                    i = first + p * LANES
                    store(work, i, fold_sum(weight * load_tile(merged, at + p * TILE, work), load_row(work, i)))
            store(sums, start, total)
            share = row_of(-1, work) / total
            for c in range(n_classes):
                store(score, (k * n_terms + classes[c]) * len(sums) + start, load_row(work, c * LANES) * share)
            for p in range(n):
                store(score, (k * n_terms + others[p]) * len(sums) + start, load_row(work, first + p * LANES) * share)
            for t in range(start, end):
                logs[t] = sums[t]
                logp[t, k] += shift[group[t], own[t]]
                if own[t] < n_classes:
                    score[k, classes[own[t]], t] += 1
        log_in_place(logs)
        for t in range(len(group)):
            logp[t, k] -= logs[t]
    return logp, (gradient, score)


@kernel
def pull_by_class(beta: np.ndarray, group: np.ndarray, data: Arrays, kept: Arrays, smoothed: np.ndarray) -> np.ndarray:
    others = data[7]
    d_beta = weighted_score(smoothed, kept[1], group, len(beta))
    within = pull_expansion(_of_others(beta, others), group, data[:5], kept[0], smoothed)
    for g in range(beta.shape[0]):
        for k in range(beta.shape[1]):
            for p in range(len(others)):
                d_beta[g, k, others[p]] += within[g, k, p]
    return d_beta
