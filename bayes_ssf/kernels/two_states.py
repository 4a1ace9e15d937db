"""``forward`` and ``backward`` in one, for two states. Everything stays in registers, and few logarithms are taken."""

import math

import numpy as np

from bayes_ssf.kernels.jit import kernel


@kernel
def smooth_two_states(
    logp: np.ndarray, matrices: np.ndarray, row: np.ndarray, first: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, then ``smoothed``, ``switches`` and ``starts`` as ``backward`` gives them."""
    n_steps = len(logp)
    smoothed, update = np.empty((n_steps, 2)), np.empty((n_steps, 2))
    loglik = 0.0
    for t in range(n_steps):
        apart = logp[t, 1] - logp[t, 0]
        lesser = math.exp(-abs(apart))
        update[t, 0], update[t, 1] = (lesser, 1.0) if apart > 0 else (1.0, lesser)
        loglik += max(logp[t, 0], logp[t, 1])

    a, b, product = 0.0, 0.0, 1.0  # a and b are the filtered probabilities, which ``smoothed`` holds for now
    for t in range(n_steps):
        m = row[t]
        if first[t]:
            a = matrices[m, 1, 0] / (matrices[m, 0, 1] + matrices[m, 1, 0])
            b = matrices[m, 0, 1] / (matrices[m, 0, 1] + matrices[m, 1, 0])
        else:
            a, b = a * matrices[m, 0, 0] + b * matrices[m, 1, 0], a * matrices[m, 0, 1] + b * matrices[m, 1, 1]
        total = a * update[t, 0] + b * update[t, 1]
        scale = 1 / total
        update[t, 0] *= scale
        update[t, 1] *= scale
        a, b = a * update[t, 0], b * update[t, 1]
        smoothed[t, 0], smoothed[t, 1] = a, b
        product *= total
        if product < 1e-150:
            loglik, product = loglik + math.log(product), 1.0

    switches, starts = np.zeros(matrices.shape), np.zeros(matrices.shape[:2])
    later_a, later_b = 1.0, 1.0
    for t in range(n_steps - 1, -1, -1):
        m = row[t]
        smoothed[t, 0] *= later_a
        smoothed[t, 1] *= later_b
        if first[t]:
            starts[m, 0] += smoothed[t, 0]
            starts[m, 1] += smoothed[t, 1]
            later_a, later_b = 1.0, 1.0
            continue
        onward_a, onward_b = update[t, 0] * later_a, update[t, 1] * later_b
        aa, ab = matrices[m, 0, 0] * onward_a, matrices[m, 0, 1] * onward_b
        ba, bb = matrices[m, 1, 0] * onward_a, matrices[m, 1, 1] * onward_b
        switches[m, 0, 0] += smoothed[t - 1, 0] * aa
        switches[m, 0, 1] += smoothed[t - 1, 0] * ab
        switches[m, 1, 0] += smoothed[t - 1, 1] * ba
        switches[m, 1, 1] += smoothed[t - 1, 1] * bb
        later_a, later_b = aa + ab, ba + bb
    return loglik + math.log(product), smoothed, switches, starts
