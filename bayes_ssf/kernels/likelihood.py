"""The log-likelihood with the states summed out, and every gradient, in one call."""

import numpy as np

from bayes_ssf.kernels.chain import backward, forward, path_score, transition_matrices
from bayes_ssf.kernels.choice import choice_terms
from bayes_ssf.kernels.jit import kernel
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
def sum_out(
    logp: np.ndarray,
    score: np.ndarray,
    group: np.ndarray,
    n_groups: int,
    logits: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
) -> ValueAndGradients:
    """By Fisher's identity, each gradient is the complete-data one averaged over the smoothed states."""
    matrices = transition_matrices(logits)
    predicted, update, loglik = forward(logp, matrices, row, first)
    smoothed, _, switches, starts = backward(predicted, update, matrices, row, first)
    d_beta = weighted_score(smoothed, score, group, n_groups)
    return loglik.sum(), d_beta, path_score(matrices, switches, starts)[1]


@kernel
def choice_loglik(
    beta: np.ndarray, logits: np.ndarray, design: np.ndarray, group: np.ndarray, row: np.ndarray, first: np.ndarray
) -> ValueAndGradients:
    """The value, and its gradients in ``beta[group, state, term]`` and ``logits[matrix, from, to]``."""
    logp, score, _ = choice_terms(design, beta.astype(np.float32), group, np.empty((0, 0)), np.int64(1))
    return sum_out(logp, score, group, len(beta), logits, row, first)


@kernel
def walk_loglik(
    beta: np.ndarray, logits: np.ndarray, walk: np.ndarray, group: np.ndarray, row: np.ndarray, first: np.ndarray
) -> ValueAndGradients:
    """``choice_loglik`` for the exact random walk."""
    logp, score, _ = walk_terms(walk, beta, group, np.empty((0, 0)), np.int64(1))
    return sum_out(logp, score, group, len(beta), logits, row, first)
