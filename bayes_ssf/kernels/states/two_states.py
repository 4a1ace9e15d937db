"""``sum_over_paths`` for two states. Everything stays in registers, and there is no division or logarithm a step."""

import math
from typing import Any

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import exp_in_place
from bayes_ssf.kernels.states.chain import LOWEST_LOGIT, SMALLEST


@kernel
def sum_over_two_states(
    logp: np.ndarray,
    switch: np.ndarray,
    covariates: np.ndarray,
    row_group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
    shown: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The animal is ``slow`` or ``fast``, or has ``slowed`` since its step began: see ``gaps``."""
    n_steps, n_slots, (n_rows, n_terms) = len(slot), len(row), covariates.shape
    moves = np.empty((n_rows, 4))  # staying slow and speeding up; staying fast and slowing down
    m: Any  # unsigned where it can be, which saves Numba a test for negative indices
    t: Any
    for m in range(n_rows):
        for i in range(2):
            logit = 0.0
            for q in range(n_terms):
                logit += (switch[row_group[m], i, 1 - i, q] - switch[row_group[m], i, i, q]) * covariates[m, q]
            moves[m, 2 * i] = max(min(-logit, 0.0), LOWEST_LOGIT)
            moves[m, 2 * i + 1] = max(min(logit, 0.0), LOWEST_LOGIT)
    exp_in_place(moves)
    for m in range(n_rows):
        for i in range(0, 4, 2):
            share = 1 / (moves[m, i] + moves[m, i + 1])
            moves[m, i] *= share
            moves[m, i + 1] *= share

    update, loglik = np.zeros((n_slots, 2)), 0.0
    for step in range(n_steps):
        top, at = logp[step, 0] if logp[step, 0] > logp[step, 1] else logp[step, 1], np.uint32(slot[step])
        update[at, 0], update[at, 1] = logp[step, 0] - top, logp[step, 1] - top
        loglik += top
    exp_in_place(update)

    forward = np.empty((n_slots, 3))
    slow, fast, slowed = 1.0, 0.0, 0.0
    for t in range(n_slots):
        continues = row[t] >= n_rows
        m = np.uint32(row[t] - n_rows * continues)
        stays_slow, speeds_up, stays_fast, slows_down = moves[m, 0], moves[m, 1], moves[m, 2], moves[m, 3]
        if first[t]:
            total = (slow + fast + slowed) / (speeds_up + slows_down)
            slow, fast, slowed = total * slows_down * update[t, 0], total * speeds_up * update[t, 1], 0.0
        elif continues:
            slow, fast, slowed = (
                slow * stays_slow * update[t, 0],
                ((slow + slowed) * speeds_up + fast * stays_fast) * update[t, 1],
                (slowed * stays_slow + fast * slows_down) * update[t, 1],
            )
        else:
            slow, fast, slowed = (
                (slow + slowed) * (stays_slow * update[t, 0]) + fast * (slows_down * update[t, 0]),
                (slow + slowed) * (speeds_up * update[t, 1]) + fast * (stays_fast * update[t, 1]),
                0.0,
            )
        total = slow + fast + slowed
        if total < SMALLEST:
            loglik += math.log(total)
            slow, fast, slowed = slow / total, fast / total, slowed / total
            update[t, 0] /= total
            update[t, 1] /= total
        forward[t, 0], forward[t, 1], forward[t, 2] = slow, fast, slowed
    total = slow + fast + slowed

    # The gradient in each row's logits of leaving, but for the factor (chance of leaving) x (chance of staying).
    gains, smoothed, step = np.zeros((n_rows, 2)), np.empty((2, n_steps)), n_steps - 1
    slow = fast = slowed = 1 / total  # now the likelihood of the later steps, from each
    for back in range(n_slots):
        t, before = np.uint32(n_slots - 1 - back), np.uint32(max(n_slots - 2 - back, 0))
        continues = row[t] >= n_rows
        m = np.uint32(row[t] - n_rows * continues)
        stays_slow, speeds_up, stays_fast, slows_down = moves[m, 0], moves[m, 1], moves[m, 2], moves[m, 3]
        is_slow, is_fast = forward[t, 0] * slow, forward[t, 1] * fast + forward[t, 2] * slowed
        if step >= 0 and slot[step] == t:
            smoothed[0, step], smoothed[1, step] = is_slow, is_fast
            step -= 1
        to_slow, to_fast = update[t, 0] * slow, update[t, 1] * fast
        if first[t]:
            surplus = (is_fast * slows_down - is_slow * speeds_up) / (speeds_up + slows_down)
            gains[m, 0] += surplus / speeds_up
            gains[m, 1] -= surplus / slows_down
            slow = fast = slowed = (slows_down * to_slow + speeds_up * to_fast) / (speeds_up + slows_down)
            continue
        to_slowed = update[t, 1] * slowed if continues else to_slow
        gains[m, 0] += forward[before, 0] * (to_fast - to_slow) + forward[before, 2] * (to_fast - to_slowed)
        gains[m, 1] += forward[before, 1] * (to_slowed - to_fast)
        slow = stays_slow * to_slow + speeds_up * to_fast
        fast = slows_down * to_slowed + stays_fast * to_fast
        slowed = stays_slow * to_slowed + speeds_up * to_fast

    d_switch = np.zeros(switch.shape)
    for m in range(n_rows):
        for i in range(2):
            gain = gains[m, i] * moves[m, 2 * i] * moves[m, 2 * i + 1]
            for q in range(n_terms):
                d_switch[row_group[m], i, 1 - i, q] += gain * covariates[m, q]
                d_switch[row_group[m], i, i, q] -= gain * covariates[m, q]
    return loglik + math.log(total), smoothed, d_switch
