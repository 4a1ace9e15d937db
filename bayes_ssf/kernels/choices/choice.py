"""Conditional logit probabilities for every step and state, in one pass over the design.

The packed design is float32 ``[block, tile, term + 1, DEPTH, LANES]``. A block is ``LANES`` consecutive
steps, a tile ``DEPTH`` of their controls, and the last "term" the offset. Every value is the control's
minus the observed step's, so the observed step itself is all zeros and is not stored. A masked or padding
control has offset ``-inf``; a step whose controls are all masked has probability 1 in every state.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import (
    DEPTH,
    LANES,
    TILE,
    any_above,
    any_in_tile,
    at_most,
    exp,
    fold_max,
    fold_sum,
    load_row,
    load_tile,
    log_in_place,
    row_of,
    store,
)

# The sums are rescaled only when the weights' total passes this, which is quicker than watching for the largest.
_MOST_TOTAL = 1e12
_MOST_EXPONENT = 30.0  # a weight that is cut off here still passes that total
_MANY_TERMS = 8  # most are then classes, which are zero in most tiles, and it pays to look


def packed_shape(n_steps: int, n_controls: int, n_terms: int) -> tuple[int, ...]:
    return (-(-n_steps // LANES), -(-n_controls // DEPTH), n_terms + 1, DEPTH, LANES)


def empty_design(n_steps: int, n_controls: int, n_terms: int, empty: Callable[..., Any] = np.empty) -> np.ndarray:
    """An unfilled packed design that starts on a cache line."""
    shape = packed_shape(n_steps, n_controls, n_terms)
    spare: np.ndarray = empty((math.prod(shape) + LANES,), np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + math.prod(shape)].reshape(shape)


def pack(design: np.ndarray, first_step: int, x: np.ndarray, offset: np.ndarray) -> None:
    """Write ``x[term, step, choice]`` and ``offset[step, choice]`` into ``design``.

    Choice 0 is the observed step. ``first_step`` is a multiple of ``LANES``. An offset of ``-inf`` masks
    a control, or the whole set where it is the observed step's.
    """
    target = design[first_step // LANES :][: -(-len(offset) // LANES)]
    target[:, :, :-1], target[:, :, -1] = 0, -np.inf
    _pack(target, np.ascontiguousarray(x, float), np.ascontiguousarray(offset, float))


@kernel
def _pack(design: np.ndarray, x: np.ndarray, offset: np.ndarray) -> None:
    n_terms, n_steps, n_choices = x.shape
    for t in range(n_steps):
        for j in range(n_choices - 1):
            difference = offset[t, j + 1] - offset[t, 0]
            if math.isfinite(difference):
                design[t // LANES, j // DEPTH, n_terms, j % DEPTH, t % LANES] = difference
                for p in range(n_terms):
                    design[t // LANES, j // DEPTH, p, j % DEPTH, t % LANES] = x[p, t, j + 1] - x[p, t, 0]


@kernel
def _rescale(design: np.ndarray, at: int, work: np.ndarray, here: int, n_terms: int, size: int) -> None:
    """Make one state's sums in ``work`` relative to the largest linear predictor, with those of the tile ``at``."""
    eta = load_tile(design, at + n_terms * TILE, work)
    for p in range(n_terms):
        eta = eta + load_tile(design, at + p * TILE, work) * load_row(work, here + p * LANES)
    top_at = here + n_terms * LANES
    top = fold_max(eta, load_row(work, top_at))
    shrink = exp(load_row(work, top_at) - top)
    store(work, top_at, top)
    for i in range(top_at + LANES, here + size, LANES):
        store(work, i, load_row(work, i) * shrink)


@kernel
def choice_terms(
    design: np.ndarray, beta: np.ndarray, group: np.ndarray, weights: np.ndarray, order: int | np.integer
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log probability of each observed step, and its derivatives up to ``order``.

    ``beta`` is ``[group, state, term]``, and its dtype sets the working precision. ``group[step]`` picks
    each step's coefficients. ``weights[step, state]`` is read only at order 2.

    Returns ``logp[step, state]``, its gradient ``score[state, term, step]`` (order 1), whose steps are padded to whole
    blocks; and the weighted sum over steps of minus its Hessian, ``information[state, term, term]`` (order 2).
    """
    n_steps = len(group)
    n_blocks, n_tiles = design.shape[:2]
    _, n_states, n_terms = beta.shape
    logp, totals = np.empty((n_steps, n_states)), np.empty((n_steps, n_states))
    score = np.empty((n_states, n_terms, n_blocks * LANES if order > 0 else 0), beta.dtype)
    information = np.zeros((n_states, n_terms, n_terms))

    # For each state: the coefficients, then a running softmax (a linear predictor near the largest so far,
    # and the sums of weight, of weight * x and of weight * x * x relative to it). One row each.
    first_at = (n_terms + 2) * LANES
    second_at = first_at + n_terms * LANES
    size = second_at + (n_terms * (n_terms + 1) // 2 * LANES if order > 1 else 0)
    top_at, total_at = first_at - 2 * LANES, first_at - LANES
    spare = np.zeros(n_states * size + LANES, beta.dtype)
    work = spare[(64 - np.int64(spare.ctypes.data) % 64) % 64 // spare.itemsize :]

    loaded, present, n_present = -1, np.arange(n_terms), np.uint64(n_terms)
    for block in range(n_blocks):
        start = block * LANES
        n_lanes = min(LANES, n_steps - start)
        for lane in range(n_lanes):
            if group[start + lane] != loaded:
                loaded = -1
        if loaded < 0:
            loaded = group[start]
            for lane in range(n_lanes):
                if group[start + lane] != loaded:
                    loaded = -1
                for k in range(n_states):
                    for p in range(n_terms):
                        work[k * size + p * LANES + lane] = beta[group[start + lane], k, p]

        for k in range(n_states):
            for i in range(top_at, size, LANES):
                store(work, k * size + i, row_of(i == total_at, work))

        for tile in range(n_tiles):
            at = (block * n_tiles + tile) * (n_terms + 1) * TILE
            if n_terms >= _MANY_TERMS:
                n_present = np.uint64(0)
                for p in range(n_terms):
                    present[n_present] = p
                    n_present += np.uint64(any_in_tile(design, at + p * TILE))
            for k in range(n_states):
                here = k * size
                for _ in range(2):  # again after rescaling
                    eta = load_tile(design, at + n_terms * TILE, beta) - load_row(work, here + top_at)
                    for a in range(n_present):
                        p = present[a]
                        eta = eta + load_tile(design, at + p * TILE, beta) * load_row(work, here + p * LANES)
                    weight = exp(at_most(eta, _MOST_EXPONENT))
                    total = fold_sum(weight, load_row(work, here + total_at))
                    if not any_above(total, _MOST_TOTAL):
                        break
                    _rescale(design, at, work, here, n_terms, size)
                store(work, here + total_at, total)
                if order > 0:
                    for a in range(n_present):
                        p = present[a]
                        i = here + first_at + p * LANES
                        weighted = weight * load_tile(design, at + p * TILE, beta)
                        store(work, i, fold_sum(weighted, load_row(work, i)))
                if order > 1:
                    for a in range(n_present):
                        p = present[a]
                        weighted = weight * load_tile(design, at + p * TILE, beta)
                        for b in range(a + np.uint64(1)):
                            i = here + second_at + (p * (p + 1) // 2 + present[b]) * LANES
                            product = weighted * load_tile(design, at + present[b] * TILE, beta)
                            store(work, i, fold_sum(product, load_row(work, i)))

        for k in range(n_states):
            here = k * size
            for lane in range(n_lanes):
                logp[start + lane, k] = -work[here + top_at + lane]
                totals[start + lane, k] = work[here + total_at + lane]
            if order > 0:
                share = row_of(-1, work) / load_row(work, here + total_at)
                for p in range(n_terms):
                    at = (k * n_terms + p) * n_blocks * LANES + start
                    store(score, at, load_row(work, here + first_at + p * LANES) * share)
            if order > 1:
                i = here + second_at
                for p in range(n_terms):
                    for q in range(p + 1):
                        summed = information[k, p, q]
                        for lane in range(n_lanes):
                            t = start + lane
                            covariance = work[i + lane] / totals[t, k] - np.float64(score[k, p, t]) * score[k, q, t]
                            summed += weights[t, k] * covariance
                        information[k, p, q] = information[k, q, p] = summed
                        i += LANES
    log_in_place(totals)
    for i in range(logp.size):
        logp.flat[i] -= totals.flat[i]
    return logp, score, information


@kernel
def copy_steps(design: np.ndarray, steps: np.ndarray, target: np.ndarray) -> None:
    """Fill the design ``target`` with some ``steps`` of another. The last one also fills the spare lanes."""
    size = design.size // len(design)
    source = np.empty(LANES, np.int64)
    for block in range(len(target)):
        for lane in range(LANES):
            step = steps[min(block * LANES + lane, len(steps) - 1)]
            source[lane] = step // LANES * size + step % LANES
        for at in range(0, size, LANES):
            for lane in range(LANES):
                target.flat[block * size + at + lane] = design.flat[source[lane] + at]
