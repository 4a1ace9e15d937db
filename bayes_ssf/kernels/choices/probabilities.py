"""The chance of every choice in a set, and picking among them. The design is that of ``choice``."""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import (
    DEPTH,
    LANES,
    TILE,
    exp,
    fold_max,
    fold_sum,
    load_row,
    load_tile,
    positive_part,
    row_of,
    store,
)

_NEGLIGIBLE = 1e-17  # of the likeliest choice's chance


@kernel
def _chances(design: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """``beta`` is ``[block, term, lane]``."""
    n_blocks, n_tiles, n_terms = len(design), design.shape[1], beta.shape[1]
    chances = np.zeros((n_blocks, (n_tiles + 1) * DEPTH, LANES), np.float32)
    zero, least = row_of(0, beta), row_of(_NEGLIGIBLE, beta)
    for block in range(n_blocks):
        start = (block * (n_tiles + 1) + 1) * TILE
        end = start + n_tiles * TILE
        top = zero
        for tile in range(n_tiles):
            at = (block * n_tiles + tile) * (n_terms + 1) * TILE
            eta = load_tile(design, at + n_terms * TILE, beta)
            for p in range(n_terms):
                eta = eta + load_tile(design, at + p * TILE, beta) * load_row(beta, (block * n_terms + p) * LANES)
            store(chances, start + tile * TILE, eta)
            top = fold_max(eta, top)
        total = exp(zero - top)
        store(chances, start - LANES, total)
        for at in range(start, end, TILE):
            weight = positive_part(exp(load_tile(chances, at, beta) - top) - least)
            store(chances, at, weight)
            total = fold_sum(weight, total)
        share = row_of(1, beta) / total
        for at in range(start - TILE, end, TILE):
            store(chances, at, load_tile(chances, at, beta) * share)
    return chances


def packed_chances(design: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """``[block, choice, lane]`` under ``beta[step, term]``. The observed step ends an otherwise empty first tile."""
    padded = np.zeros((len(design) * LANES, beta.shape[1]), np.float32)
    padded[: len(beta)] = beta
    return _chances(design, padded.reshape(len(design), LANES, -1).transpose(0, 2, 1).copy())


def choice_probabilities(design: np.ndarray, rows: slice, beta: np.ndarray, n_choices: int) -> np.ndarray:
    """``[step, choice]`` for some ``rows`` that start a block, each with its own ``beta[step, term]``."""
    chances = packed_chances(design[rows.start // LANES : -(-rows.stop // LANES)], beta)
    return chances[:, DEPTH - 1 :][:, :n_choices].transpose(0, 2, 1).copy().reshape(-1, n_choices)[: len(beta)]


def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random column of each row of ``weights``, never one of zero weight."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative < (1 - rng.random((len(weights), 1))) * cumulative[:, -1:]).sum(axis=1))


@kernel
def pick_in_rows(chances: np.ndarray, rows: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """``pick`` for some ``rows``, which may repeat, each with a uniform number. A row of ``chances`` sums to one."""
    picked = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        left = uniforms[i]
        for choice in range(chances.shape[1]):
            chance = chances[rows[i], choice]
            picked[i] = choice if chance > 0 else picked[i]
            left -= chance
            if left < 0:
                break
    return picked
