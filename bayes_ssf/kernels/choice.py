"""Conditional logit probabilities for every step and state, in one pass over the design.

The packed design is float32 ``[block, tile, term + 1, DEPTH, LANES]``. A block is ``LANES`` consecutive
steps, a tile ``DEPTH`` of their controls, and the last "term" the offset. Every value is the control's
minus the observed step's, so the observed step itself is all zeros and is not stored. A masked or padding
control has offset ``-inf``; a step whose controls are all masked has probability 1 in every state.
"""

import math

import numpy as np

from bayes_ssf.kernels.jit import kernel
from bayes_ssf.kernels.simd import (
    DEPTH,
    LANES,
    TILE,
    any_above,
    exp,
    fold_max,
    fold_sum,
    load_row,
    load_tile,
    prefetch,
    store_row,
)

_PREFETCH_AHEAD = 16 * TILE
_HEADROOM = 12.0  # weights may reach exp of this before the sums are rescaled, which is then rare


def packed_shape(n_steps: int, n_controls: int, n_terms: int) -> tuple[int, ...]:
    return (-(-n_steps // LANES), -(-n_controls // DEPTH), n_terms + 1, DEPTH, LANES)


def empty_design(n_steps: int, n_controls: int, n_terms: int) -> np.ndarray:
    """An unfilled packed design that starts on a cache line."""
    shape = packed_shape(n_steps, n_controls, n_terms)
    spare = np.empty(math.prod(shape) + LANES, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + math.prod(shape)].reshape(shape)


def pack(design: np.ndarray, first_step: int, x: np.ndarray, offset: np.ndarray) -> None:
    """Write ``x[term, step, choice]`` and ``offset[step, choice]`` into ``design``.

    Choice 0 is the observed step. ``first_step`` is a multiple of ``LANES``. An offset of ``-inf`` masks
    a control, or the whole set where it is the observed step's.
    """
    n_terms, n_steps, n_choices = x.shape
    blocks, tiles = packed_shape(n_steps, n_choices - 1, n_terms)[:2]
    target = design[first_step // LANES :][:blocks]
    usable = np.isfinite(offset[:, 1:]) & np.isfinite(offset[:, :1])
    for p, values in enumerate([*x, offset]):
        plane = np.full((blocks * LANES, tiles * DEPTH), 0 if p < n_terms else -np.inf, np.float32)
        np.subtract(values[:, 1:], values[:, :1], out=plane[:n_steps, : n_choices - 1], where=usable)
        target[:, :, p] = plane.reshape(blocks, LANES, tiles, DEPTH).transpose(0, 2, 3, 1)


@kernel
def choice_terms(
    design: np.ndarray, beta: np.ndarray, group: np.ndarray, weights: np.ndarray, order: int | np.integer
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log probability of each observed step, and its derivatives up to ``order``.

    ``beta`` is ``[group, state, term]``, and its dtype sets the working precision. ``group[step]`` picks
    each step's coefficients. ``weights[step, state]`` is read only at order 2.

    Returns ``logp[step, state]``, its gradient ``score[step, state, term]`` (order 1), and the weighted
    sum over steps of minus its Hessian, ``information[state, term, term]`` (order 2).
    """
    n_steps = len(group)
    n_blocks, n_tiles = design.shape[:2]
    _, n_states, n_terms = beta.shape
    logp = np.empty((n_steps, n_states))
    score = np.empty((n_steps if order > 0 else 0, n_states, n_terms), beta.dtype)
    information = np.zeros((n_states, n_terms, n_terms))

    # For each state: the coefficients, then a running softmax (a linear predictor near the largest so far,
    # and the sums of weight, of weight * x and of weight * x * x relative to it). One row each.
    first_at = (n_terms + 2) * LANES
    second_at = first_at + n_terms * LANES
    size = second_at + (n_terms * (n_terms + 1) // 2 * LANES if order > 1 else 0)
    top_at, total_at = first_at - 2 * LANES, first_at - LANES
    spare = np.zeros(n_states * size + LANES, beta.dtype)
    work = spare[(64 - np.int64(spare.ctypes.data) % 64) % 64 // spare.itemsize :]

    # Requests for a later tile are spread evenly through the arithmetic on this one, so that the two overlap: one
    # for each term in each loop, and the rest in a burst before exp.
    rows_per_state = -(-(n_terms + 1) * DEPTH // n_states)
    n_bursts = max(0, rows_per_state - n_terms * min(order + 1, 2) + 1) // 2

    loaded = -1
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
            for i in range(top_at, size):
                work[k * size + i] = 0
            for lane in range(LANES):
                work[k * size + total_at + lane] = 1

        for tile in range(n_tiles):
            at = (block * n_tiles + tile) * (n_terms + 1) * TILE
            ahead = at + _PREFETCH_AHEAD
            for k in range(n_states):
                here = k * size
                eta = load_tile(design, at + n_terms * TILE, beta)
                for p in range(n_terms):
                    prefetch(design, ahead + p * LANES)
                    eta = eta + load_tile(design, at + p * TILE, beta) * load_row(work, here + p * LANES)
                ahead += n_terms * LANES
                top = load_row(work, here + top_at)
                largest = fold_max(eta, top)
                if any_above(largest - top, _HEADROOM):
                    shrink, top = exp(top - largest), largest
                    store_row(work, here + top_at, top)
                    for i in range(here + total_at, here + size, LANES):
                        store_row(work, i, load_row(work, i) * shrink)
                for _ in range(n_bursts):
                    prefetch(design, ahead)
                    prefetch(design, ahead + LANES)
                    ahead += 2 * LANES
                weight = exp(eta - top)
                store_row(work, here + total_at, fold_sum(weight, load_row(work, here + total_at)))
                if order > 0:
                    for p in range(n_terms):
                        prefetch(design, ahead + p * LANES)
                        i = here + first_at + p * LANES
                        store_row(work, i, fold_sum(weight * load_tile(design, at + p * TILE, beta), load_row(work, i)))
                    ahead += n_terms * LANES
                if order > 1:
                    i = here + second_at
                    for p in range(n_terms):
                        weighted = weight * load_tile(design, at + p * TILE, beta)
                        for q in range(p + 1):
                            product = weighted * load_tile(design, at + q * TILE, beta)
                            store_row(work, i, fold_sum(product, load_row(work, i)))
                            i += LANES

        for lane in range(n_lanes):
            t = start + lane
            for k in range(n_states):
                here = k * size + lane
                total = np.float64(work[here + total_at])
                logp[t, k] = -work[here + top_at] - math.log(total)
                share = 1 / total
                if order > 0:
                    for p in range(n_terms):
                        score[t, k, p] = -work[here + first_at + p * LANES] * share
                if order > 1:
                    i = here + second_at
                    for p in range(n_terms):
                        for q in range(p + 1):
                            covariance = work[i] * share - np.float64(score[t, k, p]) * score[t, k, q]
                            information[k, p, q] += weights[t, k] * covariance
                            information[k, q, p] = information[k, p, q]
                            i += LANES
    return logp, score, information


def choice_probabilities(design: np.ndarray, rows: slice, beta: np.ndarray, n_choices: int) -> np.ndarray:
    """``[step, choice]`` for some ``rows`` that start a block, each with its own ``beta[step, term]``."""
    part = design[rows.start // LANES : -(-rows.stop // LANES)]
    padded = np.ones((len(part) * LANES, part.shape[2]), np.float32)
    padded[: len(beta), :-1] = beta
    by_lane = padded.reshape(len(part), LANES, -1).transpose(0, 2, 1).copy()
    eta = np.zeros((len(part), LANES, n_choices), np.float32)
    controls = np.einsum("btpdl,bpl->btdl", part, by_lane).reshape(len(part), -1, LANES)
    eta[..., 1:] = controls[:, : n_choices - 1].transpose(0, 2, 1)
    eta = eta.reshape(-1, n_choices)[: len(beta)]
    eta -= eta.max(axis=1, keepdims=True)
    weights = np.exp(eta, out=np.zeros_like(eta), where=eta > -60)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random column of each row of ``weights``, never one of zero weight."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative < (1 - rng.random((len(weights), 1))) * cumulative[:, -1:]).sum(axis=1))


def unpack(design: np.ndarray, rows: slice) -> np.ndarray:
    """``[step, term + 1, choice]`` for some ``rows`` that start a block, with the observed step's zeros last."""
    part = design[rows.start // LANES : -(-rows.stop // LANES)]
    n_blocks, n_tiles, n_values = part.shape[:3]
    result = np.zeros((n_blocks, LANES, n_values, n_tiles + 1, DEPTH), np.float32)
    result[:, :, :, :-1] = part.transpose(0, 4, 2, 1, 3)
    return result.reshape(n_blocks * LANES, n_values, -1)[: rows.stop - rows.start, :, : n_tiles * DEPTH + 1]


def pick_in_rows(chances: np.ndarray, rows: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """``pick`` for some ``rows``, which may repeat, each with a number in (0, 1]."""
    cumulative = chances.cumsum(axis=1, dtype=float)
    in_one_run = cumulative / cumulative[:, -1:] + 2 * np.arange(len(chances))[:, None]
    return np.searchsorted(in_one_run.ravel(), 2 * rows + uniforms) - rows * chances.shape[1]
