"""Recursions over the hidden Markov chain. They know nothing of what the states emit.

Shared shapes: ``logp[step, state]``; ``matrices[matrix, from, to]``; ``row[step]`` picks the matrix that
governs the switch *into* a step; ``first[step]`` marks the start of a segment, where the chain begins from
the stationary distribution of that step's matrix.
"""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel
from bayes_ssf.kernels.compiling.simd import exp_in_place, log_in_place

# No switch is ever quite impossible, so the scaled recursions cannot divide by zero.
LOWEST_LOGIT = -200.0
SMALLEST = 1e-40  # below this, forward probabilities that are not scaled at every step are scaled up


@kernel
def transition_matrices(logits: np.ndarray) -> np.ndarray:
    """Softmax over the last axis of ``logits[matrix, from, to]``."""
    n_matrices, n_states, _ = logits.shape
    matrices = np.empty((n_matrices, n_states, n_states))
    for m in range(n_matrices):
        for i in range(n_states):
            top = -np.inf
            for j in range(n_states):
                top = max(top, logits[m, i, j])
            for j in range(n_states):
                matrices[m, i, j] = max(logits[m, i, j] - top, LOWEST_LOGIT)
    exp_in_place(matrices)
    for m in range(n_matrices):
        for i in range(n_states):
            total = 0.0
            for j in range(n_states):
                total += matrices[m, i, j]
            for j in range(n_states):
                matrices[m, i, j] /= total
    return matrices


@kernel
def row_logits(switch: np.ndarray, covariates: np.ndarray, row_group: np.ndarray) -> np.ndarray:
    """``[row, from, to]`` from the coefficients ``switch[group, from, to, term]`` and ``covariates[row, term]``."""
    _, n_states, _, n_terms = switch.shape
    logits = np.empty((len(covariates), n_states, n_states))
    for m in range(len(covariates)):
        for i in range(n_states):
            for j in range(n_states):
                logit = 0.0
                for q in range(n_terms):
                    logit += switch[row_group[m], i, j, q] * covariates[m, q]
                logits[m, i, j] = logit
    return logits


@kernel
def pull_switch(d_logits: np.ndarray, switch: np.ndarray, covariates: np.ndarray, row_group: np.ndarray) -> np.ndarray:
    """A gradient in the ``row_logits`` as one in ``switch``."""
    _, n_states, _, n_terms = switch.shape
    d_switch = np.zeros(switch.shape)
    for m in range(len(covariates)):
        for i in range(n_states):
            for j in range(n_states):
                for q in range(n_terms):
                    d_switch[row_group[m], i, j, q] += d_logits[m, i, j] * covariates[m, q]
    return d_switch


@kernel
def _eliminate(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grassmann-Taksar-Heyman elimination: no subtraction, so nearly absorbing states stay accurate.

    Returns the reduced matrix, whose diagonal holds the pivots, and the stationary distribution.
    """
    n = len(matrix)
    reduced = matrix.copy()
    for k in range(n - 1, 0, -1):
        pivot = 0.0
        for j in range(k):
            pivot += reduced[k, j]
        reduced[k, k] = pivot
        for i in range(k):
            reduced[i, k] /= pivot
            for j in range(k):
                reduced[i, j] += reduced[i, k] * reduced[k, j]
    share = np.zeros(n)
    share[0] = total = 1.0
    for k in range(1, n):
        for i in range(k):
            share[k] += share[i] * reduced[i, k]
        total += share[k]
    for k in range(n):
        share[k] /= total
    return reduced, share


@kernel
def stationary(matrices: np.ndarray) -> np.ndarray:
    """``[matrix, state]``."""
    shares = np.empty(matrices.shape[:2])
    for m in range(len(matrices)):
        share = _eliminate(matrices[m])[1]
        for k in range(len(share)):
            shares[m, k] = share[k]
    return shares


@kernel
def forward(
    logp: np.ndarray, matrices: np.ndarray, row: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns ``predicted[step, state]`` given earlier steps, the ``update[step, state]`` factor that makes
    it the filtered probability, and the one-step-ahead ``loglik[step]``, which sums to the joint."""
    n_steps, n_states = logp.shape
    predicted, update = np.empty((n_steps, n_states)), np.empty((n_steps, n_states))
    loglik, top = np.empty(n_steps), np.empty(n_steps)
    for t in range(n_steps):
        highest = -np.inf
        for k in range(n_states):
            highest = max(highest, logp[t, k])
        for k in range(n_states):
            update[t, k] = logp[t, k] - highest
        top[t] = highest
    exp_in_place(update)
    share, share_row = np.empty(n_states), -1
    for t in range(n_steps):
        m = row[t]
        if first[t] and m != share_row:
            share, share_row = _eliminate(matrices[m])[1], m
        total = 0.0
        for k in range(n_states):
            chance = 0.0
            if first[t]:
                chance = share[k]
            else:
                for i in range(n_states):
                    chance += predicted[t - 1, i] * matrices[m, i, k] * update[t - 1, i]
            predicted[t, k] = chance
            total += chance * update[t, k]
        for k in range(n_states):
            update[t, k] /= total
        loglik[t] = total
    log_in_place(loglik)
    for t in range(n_steps):
        loglik[t] += top[t]
    return predicted, update, loglik


@kernel
def backward(
    predicted: np.ndarray, update: np.ndarray, matrices: np.ndarray, row: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Returns ``smoothed[step, state]``; ``others[step, state]``, proportional to the state's probability
    given every step but this one; and the expected numbers of ``switches[matrix, from, to]`` and of
    segment ``starts[matrix, state]``."""
    n_steps, n_states = predicted.shape
    smoothed, others = np.empty((n_steps, n_states)), np.empty((n_steps, n_states))
    switches, starts = np.zeros(matrices.shape), np.zeros(matrices.shape[:2])
    later, onward = np.ones(n_states), np.empty(n_states)
    for t in range(n_steps - 1, -1, -1):
        m = row[t]
        for k in range(n_states):
            onward[k] = update[t, k] * later[k]
            others[t, k] = predicted[t, k] * later[k]
            smoothed[t, k] = predicted[t, k] * onward[k]
        for i in range(n_states):
            if first[t]:
                starts[m, i] += smoothed[t, i]
                later[i] = 1.0
                continue
            filtered, total = predicted[t - 1, i] * update[t - 1, i], 0.0
            for k in range(n_states):
                part = matrices[m, i, k] * onward[k]
                switches[m, i, k] += filtered * part
                total += part
            later[i] = total
    return smoothed, others, switches, starts


@kernel
def path_score(matrices: np.ndarray, switches: np.ndarray, starts: np.ndarray) -> tuple[float, np.ndarray]:
    """Log probability of the given switch and start counts, and its gradient in the matrices' logits."""
    n_matrices, n_states, _ = matrices.shape
    value, gradient = 0.0, np.empty(matrices.shape)
    worth = np.empty(n_states)
    for m in range(n_matrices):
        n_starts = 0.0
        for i in range(n_states):
            n_starts += starts[m, i]
            leaving = 0.0
            for j in range(n_states):
                leaving += switches[m, i, j]
            for j in range(n_states):
                value += switches[m, i, j] * math.log(matrices[m, i, j])
                gradient[m, i, j] = switches[m, i, j] - leaving * matrices[m, i, j]
        if n_starts == 0:
            continue
        # The stationary distribution depends on the matrix too. Solve (I - matrix) worth = the centred
        # derivative in that distribution, reusing the elimination.
        reduced, share = _eliminate(matrices[m])
        for k in range(n_states):
            value += starts[m, k] * math.log(share[k])
            worth[k] = starts[m, k] / share[k] - n_starts
        for k in range(n_states - 1, 0, -1):
            for i in range(k):
                worth[i] += reduced[i, k] * worth[k]
        worth[0] = 0.0
        for k in range(1, n_states):
            for j in range(k):
                worth[k] += reduced[k, j] * worth[j]
            worth[k] /= reduced[k, k]
        for i in range(n_states):
            for j in range(n_states):
                gain = 0.0
                for k in range(n_states):
                    gain += matrices[m, i, k] * (worth[j] - worth[k])
                gradient[m, i, j] += share[i] * matrices[m, i, j] * gain
    return value, gradient


@kernel
def expected_flows(matrices: np.ndarray, row: np.ndarray, first: np.ndarray) -> np.ndarray:
    """``[from, to]``: the share of steps that make each switch, before any step is seen."""
    n_states = matrices.shape[1]
    flows, shares, met = np.zeros((n_states, n_states)), np.empty((2, n_states)), np.zeros(matrices.shape[:2])
    for t in range(len(row)):
        m, now, onward = np.uint32(row[t]), np.uint32(t & 1), np.uint32(~t & 1)
        if first[t]:
            share = _eliminate(matrices[m])[1]
            for j in range(n_states):
                shares[now, j] = share[j]
        for j in range(n_states):
            met[m, j] += shares[now, j]
            total = 0.0
            for i in range(n_states):
                total += shares[now, i] * matrices[m, i, j]
            shares[onward, j] = total
    for matrix in range(len(matrices)):
        for i in range(n_states):
            for j in range(n_states):
                flows[i, j] += met[matrix, i] * matrices[matrix, i, j] / len(row)
    return flows
