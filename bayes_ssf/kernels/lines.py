"""The cells of a grid that straight lines pass through. Positions are in columns and rows."""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def count_cells(ends: np.ndarray, most: int) -> np.ndarray:
    """For each of ``ends[line, (column, row, column, row)]``, but no more than ``most``."""
    counts = np.empty(len(ends), np.int64)
    for i in range(len(ends)):
        across = abs(math.floor(ends[i, 2]) - math.floor(ends[i, 0]))
        counts[i] = min(1 + across + abs(math.floor(ends[i, 3]) - math.floor(ends[i, 1])), most)
    return counts


@kernel
def cut_at_cells(ends: np.ndarray, counts: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column and row of the middle of each piece, line after line, and its share of its line.

    A line of the ``most`` pieces is cut evenly instead.
    """
    n_pieces = counts.sum()
    column, row, share = np.empty(n_pieces), np.empty(n_pieces), np.empty(n_pieces)
    at = 0
    for i in range(len(ends)):
        x, y = ends[i, 0], ends[i, 1]
        dx, dy = ends[i, 2] - x, ends[i, 3] - y
        # How far along the line it next leaves a column, and a row.
        next_x = (math.floor(x) + (dx > 0) - x) / dx if dx else math.inf
        next_y = (math.floor(y) + (dy > 0) - y) / dy if dy else math.inf
        done = 0.0
        for piece in range(counts[i]):
            if counts[i] == most or piece == counts[i] - 1:
                until = (piece + 1) / counts[i]
            elif next_x < next_y:
                until, next_x = min(next_x, 1.0), next_x + 1 / abs(dx)
            else:
                until, next_y = min(next_y, 1.0), next_y + 1 / abs(dy)
            middle = (done + until) / 2
            column[at], row[at], share[at] = x + middle * dx, y + middle * dy, until - done
            done, at = until, at + 1
    return column, row, share


@kernel
def mean_by_line(values: np.ndarray, share: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A cell that a line only touches does not count, even if it has no data."""
    means, at = np.zeros(len(counts)), 0
    for i in range(len(counts)):
        for piece in range(at, at + counts[i]):
            if share[piece] > 1e-12:
                means[i] += share[piece] * values[piece]
        at += counts[i]
    return means


@kernel
def classes_by_line(values: np.ndarray, share: np.ndarray, counts: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """``[line, n]``: the codes that each line meets, and their shares. Spare places repeat the first, with no share.

    A line that meets more keeps the ``n`` that it is longest in.
    """
    codes, shares = np.empty((len(counts), n), values.dtype), np.zeros((len(counts), n), np.float32)
    met, lengths, at = np.empty(counts.max(), values.dtype), np.empty(counts.max()), 0
    for i in range(len(counts)):
        n_met, is_known = 0, True
        for piece in range(at, at + counts[i]):
            if share[piece] <= 1e-12:
                continue
            if math.isnan(values[piece]):
                is_known = False
                break
            k = 0
            while k < n_met and met[k] != values[piece]:
                k += 1
            if k == n_met:
                met[k], lengths[k], n_met = values[piece], 0.0, n_met + 1
            lengths[k] += share[piece]
        at += counts[i]
        if not is_known:
            codes[i], shares[i, 0] = math.nan, 1
            continue
        while n_met > n:
            k, n_met = int(lengths[:n_met].argmin()), n_met - 1
            met[k], lengths[k] = met[n_met], lengths[n_met]
        total = lengths[:n_met].sum()
        for k in range(n):
            codes[i, k], shares[i, k] = met[k if k < n_met else 0], lengths[k] / total if k < n_met else 0.0
    return codes, shares
