"""The kernels of the Taylor expansion, as ``bayes_ssf.kernels.likelihood`` describes them. They read no control.

The expansion is linear in *features*: the distance of beta from the centre, and the products of pairs of its entries.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel, summing_kernel
from bayes_ssf.kernels.compiling.simd import LANES, TILE, fold_sum, load_row, load_tile, row_of, store, tile_of_zeros
from bayes_ssf.kernels.likelihood import Arrays, emit_choices, weighted_score

_REACH = 12.0  # in standard errors, were the states known
_D_HELD, _D_PENALTY, _HELD = range(3)  # the rows that `_higher_orders` keeps; the last has one value


class TaylorArrays(NamedTuple):
    """A tile is ``TILE`` steps. Tiles are read strictly in order, so that the processor fetches them ahead."""

    at_centre: np.ndarray  # [step, state]: the log probability there
    slopes: np.ndarray  # [tile, state, feature, step]: its coefficients, as 16-bit multiples of the units
    units: np.ndarray  # [state, feature]
    edges: np.ndarray  # [group]: where each group's steps start, and where the last end
    totals: np.ndarray  # [group, state, value]: the centre, then the summed second, third and fourth cumulants


class InPartArrays(NamedTuple):
    """These follow the ``TaylorArrays``, which then expand only what these leave out."""

    merged: np.ndarray  # [state]: a design of merged controls
    exact_design: np.ndarray  # all the controls of the exact steps
    exact_steps: np.ndarray
    exact_group: np.ndarray


N_TAYLOR = len(TaylorArrays._fields)


@summing_kernel
def _higher_orders(features: np.ndarray, totals: np.ndarray, n_terms: int, kept: np.ndarray) -> tuple[float, float]:
    """The third and fourth orders, as a multiple of one plus half the size of the second; and a penalty.

    They are unbounded, so that multiple is held within one. Far from the centre even the second order misleads, so
    there the penalty bends the log-likelihood steeply down, and no false peak can arise. ``kept``, which holds zeros,
    is given the gradient of each in the features, and the multiple.
    """
    gradient = kept[_D_HELD]
    n_pairs = len(features) - n_terms
    value, limit = 0.0, 1.0
    for i in range(n_pairs):
        pair = features[n_terms + i]
        limit += totals[n_terms + i] * pair / 4
        # For each pair, the third cumulants and then the fourth lie in the order of the features.
        cumulants = totals[len(features) * (i + 1) :]
        by_third = by_both = 0.0
        for p in range(n_terms):
            by_third += cumulants[p] * features[p]
            gradient[p] -= cumulants[p] * pair / 6
        for f in range(len(features)):
            by_both += cumulants[f] * features[f]
        value -= pair * (by_third / 6 + (by_both - by_third) / 24)
        gradient[n_terms + i] = -by_third / 6 - (by_both - by_third) / 12
    held = math.tanh(value / limit)
    reach = (_REACH + math.sqrt(n_terms)) ** 2
    beyond = max(4 * (limit - 1) - reach, 0.0)
    for f in range(len(features)):
        second = totals[f] if f >= n_terms else 0
        gradient[f] = (gradient[f] - value / limit * second / 4) * (1 - held * held) / limit
        kept[_D_PENALTY, f] = 2 * beyond / reach * second
    kept[_HELD, 0] = held
    return held, beyond * beyond / reach


@kernel
def _steps_in_tile(tile: int, start: int, end: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """A tile's first step, and the places in it of those from ``start`` to ``end``. Unsigned indices vectorise."""
    first = tile * TILE
    return np.uint64(first), np.uint64(max(start - first, 0)), np.uint64(min(end - first, TILE))


@summing_kernel
def emit_expansion(beta: np.ndarray, group: np.ndarray, data: Arrays) -> Arrays:
    """Each step takes a share of its group's higher orders in proportion to its own second order. Their sum then
    follows the steps as they change state."""
    at_centre, slopes, units, edges, totals = TaylorArrays(*data)
    n_groups, n_states, n_terms = beta.shape
    logp, gradient = np.empty(at_centre.shape), np.zeros((n_groups, n_states, 3, units.shape[1]))
    features, change = np.empty((n_states, units.shape[1])), np.empty((n_states, TILE), np.float32)
    n_features, sizes = units.shape[1], np.empty(units.shape, np.float32)
    for g in range(n_groups):
        higher = 0.0
        for k in range(n_states):
            f = n_terms
            for p in range(n_terms):
                features[k, p] = beta[g, k, p] - totals[g, k, p]
                for q in range(p + 1):
                    features[k, f] = features[k, p] * features[k, q] * (1 if p == q else 2)
                    f += 1
            held, penalty = _higher_orders(features[k], totals[g, k], n_terms, gradient[g, k])
            higher += held - penalty
            for f in range(n_features):
                sizes[k, f] = features[k, f] * units[k, f] * (1 if f < n_terms else 1 - held / 2)
        higher /= edges[g + 1] - edges[g]
        for tile in range(edges[g] // TILE, -(-edges[g + 1] // TILE)):
            first, start, end = _steps_in_tile(tile, edges[g], edges[g + 1])
            for k in range(n_states):
                at, total = (tile * n_states + k) * n_features * TILE, tile_of_zeros(sizes)
                for f in range(n_features):
                    total = total + load_tile(slopes, at + f * TILE, sizes) * row_of(sizes[k, f], sizes)
                store(change, k * TILE, total)
                for t in range(start, end):
                    logp[first + t, k] = at_centre[first + t, k] + higher + change[k, t]
    return logp, gradient


@summing_kernel
def pull_expansion(
    beta: np.ndarray, group: np.ndarray, data: Arrays, kept: np.ndarray, smoothed: np.ndarray
) -> np.ndarray:
    _, slopes, units, edges, totals = TaylorArrays(*data)
    n_groups, n_states, n_terms = beta.shape
    d_beta, weights, n_features = np.zeros(beta.shape), np.empty(TILE, np.float32), units.shape[1]
    apart, slope = np.empty(n_terms), np.empty(n_features)
    for g in range(n_groups - 1, -1, -1):  # the last are still in the processor's cache
        sums = np.zeros((n_states, n_features, LANES), np.float32)
        for tile in range(edges[g] // TILE, -(-edges[g + 1] // TILE)):
            first, start, end = _steps_in_tile(tile, edges[g], edges[g + 1])
            for k in range(n_states):
                store(weights, 0, tile_of_zeros(weights))
                for t in range(start, end):
                    weights[t] = smoothed[k, first + t]
                weight, at = load_tile(weights, 0, weights), (tile * n_states + k) * n_features * TILE
                for f in range(n_features):
                    i = (k * n_features + f) * LANES
                    store(sums, i, fold_sum(weight * load_tile(slopes, at + f * TILE, weights), load_row(sums, i)))
        for k in range(n_states):
            for p in range(n_terms):
                apart[p] = beta[g, k, p] - totals[g, k, p]
            for f in range(n_features):
                slope[f] = 0
                for lane in range(LANES):
                    slope[f] += sums[k, f, lane] * units[k, f]
            f, by_held = n_terms, 1.0
            for p in range(n_terms):
                for q in range(p + 1):
                    by_held -= slope[f] * apart[p] * apart[q] * (0.5 if p == q else 1)
                    slope[f] *= 1 - kept[g, k, _HELD, 0] / 2
                    f += 1
            for f in range(n_features):
                slope[f] += by_held * kept[g, k, _D_HELD, f] - kept[g, k, _D_PENALTY, f]
            f = n_terms
            for p in range(n_terms):
                d_beta[g, k, p] += slope[p]
                for q in range(p + 1):
                    by_pair = slope[f] * (1 if p == q else 2)
                    d_beta[g, k, p] += by_pair * apart[q]
                    d_beta[g, k, q] += by_pair * apart[p]
                    f += 1
    return d_beta


@kernel
def emit_in_part(beta: np.ndarray, group: np.ndarray, data: Arrays) -> tuple[np.ndarray, Arrays]:
    logp, gradient = emit_expansion(beta, group, data[:N_TAYLOR])
    merged, exact_design, steps, exact_group = InPartArrays(*data[N_TAYLOR:])
    _, n_states, n_terms = beta.shape
    merged_score = np.empty((n_states if merged.size else 0, n_terms, len(group)), np.float32)
    for k in range(len(merged_score)):
        of_merged, score = emit_choices(beta[:, k : k + 1].copy(), group, (merged[k],))
        for t in range(len(group)):
            logp[t, k] += of_merged[t, 0]
        for p in range(n_terms):
            for t in range(len(group)):
                merged_score[k, p, t] = score[0, p, t]
    exact, exact_score = emit_choices(beta, exact_group, (exact_design,))
    for t in range(len(steps)):
        for k in range(n_states):
            logp[steps[t], k] += exact[t, k]
    return logp, (gradient, merged_score, exact_score)


@kernel
def pull_in_part(beta: np.ndarray, group: np.ndarray, data: Arrays, kept: Arrays, smoothed: np.ndarray) -> np.ndarray:
    _, _, steps, exact_group = InPartArrays(*data[N_TAYLOR:])
    gradient, merged_score, exact_score = kept
    weights = np.empty((len(smoothed), len(steps)))
    for k in range(len(smoothed)):
        for t in range(len(steps)):
            weights[k, t] = smoothed[k, steps[t]]
    d_beta = pull_expansion(beta, group, data[:N_TAYLOR], gradient, smoothed)
    of_exact = weighted_score(weights, exact_score, exact_group, len(beta))
    for i in range(d_beta.size):
        d_beta.flat[i] += of_exact.flat[i]
    if len(merged_score):
        of_merged = weighted_score(smoothed, merged_score, group, len(beta))
        for i in range(d_beta.size):
            d_beta.flat[i] += of_merged.flat[i]
    return d_beta
