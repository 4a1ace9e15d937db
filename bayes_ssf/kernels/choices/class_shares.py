"""A lighter ``by_class``, for so many steps that the other terms hardly move. It reads one number a class.

The other terms are expanded as if the classes stood still, and what the two do together is summed over a group's steps.
``data`` is that of ``by_class``, with ``chances[state, block, class, lane]`` at the centre in place of ``merged``. Last
comes ``cross[group, state, class, value]``: the summed covariance of the class with each other term, and then the
class's usual chance where it is chosen.
"""

import math

import numpy as np

from bayes_ssf.kernels.choices.by_class import of_others
from bayes_ssf.kernels.choices.expansion import emit_expansion, pull_expansion
from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import LANES, load_row, log_in_place, row_of, store
from bayes_ssf.kernels.likelihood import Arrays

_LOWEST = -60.0


@kernel
def emit_shares(beta: np.ndarray, group: np.ndarray, data: Arrays) -> tuple[np.ndarray, Arrays]:
    edges, totals, chances, own, others, classes, centre = data[3], data[4], data[5], data[6], data[7], data[8], data[9]
    logp, gradient = emit_expansion(of_others(beta, others), group, data[:5])
    (n_groups, n_states, _), (_, n_blocks, n_slots, _), cross = beta.shape, chances.shape, data[10]
    factors, d_cross = np.empty((n_groups, n_states, n_slots), np.float32), np.zeros(beta.shape)
    sums, rows = np.ones((n_states, n_blocks * LANES), np.float32), np.empty(n_blocks * LANES, np.float32)
    moves, together = np.zeros((n_groups, n_states, n_slots)), np.zeros(n_groups)
    for k in range(n_states):
        for g in range(n_groups):
            move, factor = moves[g, k], factors[g, k]
            for c in range(len(classes)):
                move[c] = beta[g, k, classes[c]] - centre[g, k, c]
                growth, usual = math.exp(min(move[c], -_LOWEST)), cross[g, k, c, len(others)]
                damping = 1 / (1 + usual * (growth - 1))
                for p in range(len(others)):
                    apart = beta[g, k, others[p]] - totals[g, k, p]
                    together[g] -= (growth - 1) * damping * cross[g, k, c, p] * apart
                    d_cross[g, k, others[p]] -= (growth - 1) * damping * cross[g, k, c, p]
                    d_cross[g, k, classes[c]] -= growth * damping**2 * cross[g, k, c, p] * apart
            top = move.max()
            for c in range(n_slots):
                move[c] -= top
                factor[c] = math.exp(max(move[c], _LOWEST))
            for block in range(edges[g] // LANES, -(-edges[g + 1] // LANES)):
                total, at = row_of(0, rows), (k * n_blocks + block) * n_slots * LANES
                for c in range(n_slots):
                    total = load_row(chances, at + c * LANES) * row_of(factor[c], rows) + total
                store(rows, block * LANES, total)
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                sums[k, t] = rows[t]
    logs = sums.astype(np.float64)
    log_in_place(logs)
    for g in range(n_groups):
        share = together[g] / (edges[g + 1] - edges[g])
        for k in range(n_states):
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                logp[t, k] += moves[g, k, np.uint64(own[t])] + share - logs[k, t]
    return logp, (gradient, d_cross, sums, factors)


@kernel
def pull_shares(beta: np.ndarray, group: np.ndarray, data: Arrays, kept: Arrays, smoothed: np.ndarray) -> np.ndarray:
    edges, chances, own, others, classes = data[3], data[5], data[6], data[7], data[8]
    within = pull_expansion(of_others(beta, others), group, data[:5], kept[0], smoothed)
    (n_states, n_blocks, n_slots, _), d_beta, sums, factors = chances.shape, kept[1], kept[2], kept[3]
    weights = np.zeros(n_blocks * LANES, np.float32)
    for k in range(n_states):
        for g in range(len(beta)):
            expected, seen = np.zeros((n_slots, LANES), np.float32), np.zeros(n_slots)
            for t in range(np.uint64(edges[g]), np.uint64(edges[g + 1])):
                weights[t] = smoothed[k, t]
                seen[np.uint64(own[t])] += smoothed[k, t]
            for block in range(edges[g] // LANES, -(-edges[g + 1] // LANES)):
                share = load_row(weights, block * LANES) / load_row(sums, (k * n_blocks + block) * LANES)
                at = (k * n_blocks + block) * n_slots * LANES
                for i in range(0, n_slots * LANES, LANES):
                    store(expected, i, load_row(chances, at + i) * share + load_row(expected, i))
                store(weights, block * LANES, row_of(0, weights))
            for c in range(len(classes)):
                d_beta[g, k, classes[c]] += seen[c] - factors[g, k, c] * expected[c].sum()
            for p in range(len(others)):
                d_beta[g, k, others[p]] += within[g, k, p]
    return d_beta
