"""The moments of each choice set's columns, from which the Taylor expansion is made."""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import LANES, TILE, fold_sum, load_row, load_tile, store


@kernel
def moments(design: np.ndarray, chances: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under the packed ``chances``: the means ``[block, term, lane]``, the covariances ``[block, pair, lane]``, and the
    higher central moments ``[1, moment, lane]``, summed over blocks with the ``weight`` of each step.

    Those run over terms p >= q >= r. The third moment of each is followed by the fourth ones with each s <= r.
    """
    n_blocks, n_tiles, n = len(design), design.shape[1], design.shape[2] - 1
    n_pairs = n * (n + 1) // 2
    n_triples = n_pairs * (n + 2) // 3
    mean = np.zeros((n_blocks, n, LANES), np.float32)
    covariance = np.zeros((n_blocks, n_pairs, LANES), np.float32)
    higher = np.zeros((1, n_triples + n_triples * (n + 3) // 4, LANES), np.float32)
    apart, observed = np.empty((1, n, TILE), np.float32), np.zeros((1, 1, TILE), np.float32)
    for block in range(n_blocks):
        for tile in range(n_tiles):
            chance = load_tile(chances, (block * (n_tiles + 1) + tile + 1) * TILE, mean)
            for p in range(n):
                x = load_tile(design, ((block * n_tiles + tile) * (n + 1) + p) * TILE, mean)
                store(mean, (block * n + p) * LANES, fold_sum(chance * x, load_row(mean, (block * n + p) * LANES)))
        for tile in range(-1, n_tiles):
            chance = load_tile(chances, (block * (n_tiles + 1) + tile + 1) * TILE, mean)
            for p in range(n):
                x = load_tile(observed, 0, mean)
                if tile >= 0:
                    x = load_tile(design, ((block * n_tiles + tile) * (n + 1) + p) * TILE, mean)
                store(apart, p * TILE, x - load_row(mean, (block * n + p) * LANES))
            pair, at = block * n_pairs * LANES, 0
            for p in range(n):
                for q in range(p + 1):
                    second = chance * load_tile(apart, p * TILE, mean) * load_tile(apart, q * TILE, mean)
                    store(covariance, pair, fold_sum(second, load_row(covariance, pair)))
                    pair += LANES
                    second = second * load_row(weight, block * LANES)
                    for r in range(q + 1):
                        third = second * load_tile(apart, r * TILE, mean)
                        store(higher, at, fold_sum(third, load_row(higher, at)))
                        at += LANES
                        for s in range(r + 1):
                            store(higher, at, fold_sum(third * load_tile(apart, s * TILE, mean), load_row(higher, at)))
                            at += LANES
    return mean, covariance, higher
