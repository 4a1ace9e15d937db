"""``forward`` and ``backward`` in one, for two states. Everything stays in registers, and few logarithms are taken."""

import math

import numpy as np

from bayes_ssf.kernels.jit import kernel


@kernel
def smooth_two_states(
    logp: np.ndarray, matrices: np.ndarray, row: np.ndarray, first: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, then ``smoothed``, ``switches`` and ``starts`` as ``backward`` gives them.

    All are by slot, as in ``gaps``. The animal is ``slow`` or ``fast``, or has ``slowed`` since its step began.
    """
    n_slots, n_matrices = len(logp), len(matrices)
    smoothed, update, filtered = np.empty((n_slots, 2)), np.empty((n_slots, 2)), np.empty((n_slots, 3))
    loglik = 0.0
    for t in range(n_slots):
        apart = logp[t, 1] - logp[t, 0]
        lesser = math.exp(-abs(apart)) if apart else 1.0
        update[t, 0], update[t, 1] = (lesser, 1.0) if apart > 0 else (1.0, lesser)
        loglik += max(logp[t, 0], logp[t, 1])

    slow, fast, slowed, product = 0.0, 0.0, 0.0, 1.0
    for t in range(n_slots):
        continues = row[t] >= n_matrices
        m = row[t] - n_matrices * continues
        if first[t]:
            leaving = matrices[m, 0, 1] + matrices[m, 1, 0]
            slow, fast, slowed = matrices[m, 1, 0] / leaving, matrices[m, 0, 1] / leaving, 0.0
        else:
            slowing = slowed * matrices[m, 0, 0] + fast * matrices[m, 1, 0]
            fast = (slow + slowed) * matrices[m, 0, 1] + fast * matrices[m, 1, 1]
            slow *= matrices[m, 0, 0]
            slow, slowed = (slow, slowing) if continues else (slow + slowing, 0.0)
        total = slow * update[t, 0] + (fast + slowed) * update[t, 1]
        scale = 1 / total
        update[t, 0] *= scale
        update[t, 1] *= scale
        slow, fast, slowed = slow * update[t, 0], fast * update[t, 1], slowed * update[t, 1]
        filtered[t, 0], filtered[t, 1], filtered[t, 2] = slow, fast, slowed
        product *= total
        if product < 1e-150:
            loglik, product = loglik + math.log(product), 1.0

    switches, starts = np.zeros(matrices.shape), np.zeros(matrices.shape[:2])
    slow, fast, slowed = 1.0, 1.0, 1.0  # now the likelihood of the later steps, from each
    for t in range(n_slots - 1, -1, -1):
        continues = row[t] >= n_matrices
        m = row[t] - n_matrices * continues
        smoothed[t, 0] = filtered[t, 0] * slow
        smoothed[t, 1] = filtered[t, 1] * fast + filtered[t, 2] * slowed
        if first[t]:
            starts[m, 0] += smoothed[t, 0]
            starts[m, 1] += smoothed[t, 1]
            slow, fast, slowed = 1.0, 1.0, 1.0
            continue
        to_slow, to_fast = update[t, 0] * slow, update[t, 1] * fast
        to_slowed = update[t, 1] * slowed if continues else to_slow
        stays_slow, stays_slowed = matrices[m, 0, 0] * to_slow, matrices[m, 0, 0] * to_slowed
        speeds_up = matrices[m, 0, 1] * to_fast
        slows_down, stays_fast = matrices[m, 1, 0] * to_slowed, matrices[m, 1, 1] * to_fast
        switches[m, 0, 0] += filtered[t - 1, 0] * stays_slow + filtered[t - 1, 2] * stays_slowed
        switches[m, 0, 1] += (filtered[t - 1, 0] + filtered[t - 1, 2]) * speeds_up
        switches[m, 1, 0] += filtered[t - 1, 1] * slows_down
        switches[m, 1, 1] += filtered[t - 1, 1] * stays_fast
        slow, fast, slowed = stays_slow + speeds_up, slows_down + stays_fast, stays_slowed + speeds_up
    return loglik + math.log(product), smoothed, switches, starts
