"""``sum_over_paths`` for three states and steps that span no gap, in the manner of ``two_states``."""

import math
from typing import Any

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import exp_in_place
from bayes_ssf.kernels.states.chain import (
    SMALLEST,
    path_score,
    pull_switch,
    row_logits,
    stationary,
    transition_matrices,
)


@kernel
def sum_over_three_states(
    logp: np.ndarray,
    switch: np.ndarray,
    covariates: np.ndarray,
    row_group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
    shown: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """``a``, ``b`` and ``c`` are in proportion to the probabilities of the states."""
    n_steps, n_slots = len(slot), len(row)
    moves = transition_matrices(row_logits(switch, covariates, row_group))
    m: Any  # unsigned, which saves Numba a test for negative indices
    t: Any
    update, loglik = np.zeros((n_slots, 3)), 0.0
    for step in range(n_steps):
        top, t = max(logp[step, 0], logp[step, 1], logp[step, 2]), np.uint32(slot[step])
        update[t, 0], update[t, 1], update[t, 2] = logp[step, 0] - top, logp[step, 1] - top, logp[step, 2] - top
        loglik += top
    exp_in_place(update)

    forward = np.empty((n_slots, 3))
    a, b, c = 1.0, 0.0, 0.0
    for t in range(n_slots):
        m = np.uint32(row[t])
        if first[t]:
            share, total = stationary(moves[row[t] : row[t] + 1]), a + b + c
            a, b, c = total * share[0, 0], total * share[0, 1], total * share[0, 2]
        else:
            a, b, c = (
                a * moves[m, 0, 0] + b * moves[m, 1, 0] + c * moves[m, 2, 0],
                a * moves[m, 0, 1] + b * moves[m, 1, 1] + c * moves[m, 2, 1],
                a * moves[m, 0, 2] + b * moves[m, 1, 2] + c * moves[m, 2, 2],
            )
        a, b, c = a * update[t, 0], b * update[t, 1], c * update[t, 2]
        total = a + b + c
        if total < SMALLEST:
            loglik += math.log(total)
            a, b, c = a / total, b / total, c / total
            for k in range(3):
                update[t, k] /= total
        forward[t, 0], forward[t, 1], forward[t, 2] = a, b, c
    total = a + b + c

    switches, starts = np.zeros(moves.shape), np.zeros((len(moves), 3))
    smoothed, step = np.empty((3, n_steps)), n_steps - 1
    a = b = c = 1 / total  # now the likelihood of the later steps, from each
    for back in range(n_slots):
        t, before = np.uint32(n_slots - 1 - back), np.uint32(max(n_slots - 2 - back, 0))
        m, now = np.uint32(row[t]), (forward[t, 0] * a, forward[t, 1] * b, forward[t, 2] * c)
        if step >= 0 and slot[step] == t:
            smoothed[0, step], smoothed[1, step], smoothed[2, step] = now
            step -= 1
        if first[t]:
            for k in range(3):
                starts[m, k] += now[k]
            a = b = c = 1 / (forward[before, 0] + forward[before, 1] + forward[before, 2])
            continue
        a, b, c = a * update[t, 0], b * update[t, 1], c * update[t, 2]
        for i in range(3):
            earlier = forward[before, i]
            switches[m, i, 0] += earlier * a
            switches[m, i, 1] += earlier * b
            switches[m, i, 2] += earlier * c
        a, b, c = (
            moves[m, 0, 0] * a + moves[m, 0, 1] * b + moves[m, 0, 2] * c,
            moves[m, 1, 0] * a + moves[m, 1, 1] * b + moves[m, 1, 2] * c,
            moves[m, 2, 0] * a + moves[m, 2, 1] * b + moves[m, 2, 2] * c,
        )
    for i in range(moves.size):
        switches.flat[i] *= moves.flat[i]
    d_logits = path_score(moves, switches, starts)[1]
    return loglik + math.log(total), smoothed, pull_switch(d_logits, switch, covariates, row_group)
