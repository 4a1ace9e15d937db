"""Whole state sequences: the likeliest one, and random ones. Shapes are those of ``chain``."""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def viterbi(
    logp: np.ndarray, log_matrices: np.ndarray, log_shares: np.ndarray, row: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """The likeliest ``state[step]``. ``log_shares[matrix, state]`` is the log stationary distribution."""
    n_steps, n_states = logp.shape
    best = np.empty((n_steps, n_states))
    origin = np.zeros((n_steps, n_states), np.int32)
    for t in range(n_steps):
        for k in range(n_states):
            top = log_shares[row[t], k] if first[t] else -np.inf
            for i in range(0 if first[t] else n_states):
                score = best[t - 1, i] + log_matrices[row[t], i, k]
                if score > top:
                    top, origin[t, k] = score, i
            best[t, k] = top + logp[t, k]
    path = np.empty(n_steps, np.int32)
    for t in range(n_steps - 1, -1, -1):
        path[t] = np.argmax(best[t]) if t == n_steps - 1 or first[t + 1] else origin[t + 1, path[t + 1]]
    return path


@kernel
def _draw(weights: np.ndarray, uniform: float) -> int:
    left = uniform * weights.sum()
    for k in range(len(weights) - 1):
        left -= weights[k]
        if left < 0:
            return k
    return len(weights) - 1


@kernel
def sample_path(
    filtered: np.ndarray, matrices: np.ndarray, row: np.ndarray, first: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Draw ``state[step]`` backwards from ``filtered[step, state]``, using one uniform number a step."""
    n_steps, n_states = filtered.shape
    path, weights = np.empty(n_steps, np.int32), np.empty(n_states)
    for t in range(n_steps - 1, -1, -1):
        last = t == n_steps - 1 or first[t + 1]
        for k in range(n_states):
            weights[k] = filtered[t, k] * (1.0 if last else matrices[row[t + 1], k, path[t + 1]])
        path[t] = _draw(weights, uniforms[t])
    return path
