"""The straight edges of some shapes, arranged for ``kernels.edges``."""

import numpy as np
import shapely

from bayes_ssf.kernels.edges import LEAF


def edges_of(parts: np.ndarray) -> np.ndarray:
    """``[edge, (x, y, x, y)]``. A point is an edge of no length."""
    kind = shapely.get_dimensions(parts)
    lines = np.concatenate([parts[kind == 1], shapely.get_rings(parts[kind == 2])])
    corners, owner = shapely.get_coordinates(lines, return_index=True)
    edges = np.hstack([corners[:-1], corners[1:]])[owner[:-1] == owner[1:]]
    return np.vstack([edges, np.tile(shapely.get_coordinates(parts[kind == 0]), 2)])


def as_tree(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges in order, and the boxes over them. Each node is halved across its wider side."""
    n_leaves = 1 << max(-(-len(edges) // LEAF) - 1, 0).bit_length()
    size = n_leaves * LEAF
    while size > LEAF:
        middles, starts = edges[:, :2] + edges[:, 2:], np.arange(0, len(edges), size)
        wider = (np.maximum.reduceat(middles, starts) - np.minimum.reduceat(middles, starts)).argmax(axis=1)
        node = np.arange(len(edges)) // size
        edges, size = edges[np.lexsort([middles[np.arange(len(edges)), wider[node]], node])], size // 2
    # With the far sides negated, the box of several is their minimum.
    sides = np.full((n_leaves * LEAF, 4), np.inf)
    sides[: len(edges)] = np.hstack([np.minimum(edges[:, :2], edges[:, 2:]), -np.maximum(edges[:, :2], edges[:, 2:])])
    levels = [sides.reshape(-1, LEAF, 4).min(axis=1)]
    while len(levels[0]) > 1:
        levels.insert(0, levels[0].reshape(-1, 2, 4).min(axis=1))
    return np.ascontiguousarray(edges), np.vstack([levels[0], *levels]) * [1, 1, -1, -1]
