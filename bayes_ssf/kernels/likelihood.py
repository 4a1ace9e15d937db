"""The log-likelihood with the states summed out, and every gradient, in one call."""

import numpy as np

from bayes_ssf.kernels.chain import backward, forward, path_score, transition_matrices
from bayes_ssf.kernels.choice import choice_terms
from bayes_ssf.kernels.gaps import pair_matrices, state_pairs, state_switches, to_slots, to_steps
from bayes_ssf.kernels.jit import kernel
from bayes_ssf.kernels.two_states import smooth_two_states
from bayes_ssf.kernels.walk import walk_terms

type ValueAndGradients = tuple[float, np.ndarray, np.ndarray]


@kernel
def weighted_score(weights: np.ndarray, score: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """Sum ``weights[step, state] * score[step, state, term]`` into ``[group, state, term]``."""
    n_steps, n_states, n_terms = score.shape
    total = np.zeros((n_groups, n_states, n_terms))
    for t in range(n_steps):
        for k in range(n_states):
            for p in range(n_terms):
                total[group[t], k, p] += weights[t, k] * score[t, k, p]
    return total


@kernel
def sum_over_paths(
    logp: np.ndarray, logits: np.ndarray, row: np.ndarray, first: np.ndarray, slot: np.ndarray
) -> ValueAndGradients:
    """The log-likelihood, and its gradients in ``logp`` (the smoothed states) and in the ``logits``."""
    if logp.shape[1] == 1:
        return logp.sum(), np.ones(logp.shape), np.zeros(logits.shape)
    matrices = transition_matrices(logits)
    n_states, has_gaps, with_memory = logp.shape[1], len(slot) < len(row), False
    for m in row if n_states > 2 else row[:0]:  # the kernel for two states keeps its own memory
        with_memory |= m >= len(matrices)
    now, highest = state_pairs(n_states, with_memory)
    moves = pair_matrices(matrices, now, highest) if with_memory else matrices
    emitted = to_slots(logp, slot, len(row), highest) if has_gaps else logp
    if n_states == 2:
        value, smoothed, switches, starts = smooth_two_states(emitted, moves, row, first)
    else:
        predicted, update, loglik = forward(emitted, moves, row, first)
        smoothed, _, switches, starts = backward(predicted, update, moves, row, first)
        value = loglik.sum()
    if has_gaps:
        smoothed = to_steps(smoothed, slot, highest, n_states)
    if with_memory:
        switches, starts = state_switches(switches, starts, now, len(matrices), n_states)
    return value, smoothed, path_score(matrices, switches, starts)[1]


@kernel
def sum_out(
    logp: np.ndarray,
    score: np.ndarray,
    group: np.ndarray,
    n_groups: int,
    logits: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
) -> ValueAndGradients:
    """By Fisher's identity, each gradient is the complete-data one averaged over the smoothed states.

    ``row`` and ``first`` are by slot: see ``gaps``.
    """
    value, smoothed, d_logits = sum_over_paths(logp, logits, row, first, slot)
    return value, weighted_score(smoothed, score, group, n_groups), d_logits


@kernel
def choice_loglik(
    beta: np.ndarray,
    logits: np.ndarray,
    design: np.ndarray,
    group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
) -> ValueAndGradients:
    """The value, and its gradients in ``beta[group, state, term]`` and ``logits[matrix, from, to]``."""
    logp, score, _ = choice_terms(design, beta.astype(np.float32), group, np.empty((0, 0)), np.int64(1))
    return sum_out(logp, score, group, len(beta), logits, row, first, slot)


@kernel
def walk_loglik(
    beta: np.ndarray,
    logits: np.ndarray,
    walk: np.ndarray,
    group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
) -> ValueAndGradients:
    """``choice_loglik`` for the exact random walk."""
    logp, score, _ = walk_terms(walk, beta, group, np.empty((0, 0)), np.int64(1))
    return sum_out(logp, score, group, len(beta), logits, row, first, slot)
