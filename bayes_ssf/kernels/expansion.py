"""The log-likelihood from an expansion of each step's log probability round a centre. No control is read.

``data`` is float32. For each state it holds every step's log probability at the centre, then every step's coefficients
of the *features* of the distance from the centre: that distance, and the products of its pairs of entries. Then, for
each group and state: the centre, and the second, third and fourth cumulants summed over the steps.
"""

import math

import numpy as np

from bayes_ssf.kernels.jit import kernel
from bayes_ssf.kernels.likelihood import ValueAndGradients, sum_over_paths

_REACH = 12.0  # in standard errors, were the states known


@kernel
def views(data: np.ndarray, n_steps: int, n_groups: int, n_states: int, n_terms: int) -> tuple[np.ndarray, ...]:
    """``at_centre[state, step]``, ``slopes[state, step, feature]`` and ``totals[group, state, value]``."""
    n_features = n_terms + n_terms * (n_terms + 1) // 2
    first, second = n_states * n_steps, n_states * n_steps * (1 + n_features)
    return (
        data[:first].reshape(n_states, n_steps),
        data[first:second].reshape(n_states, n_steps, n_features),
        data[second:].reshape(n_groups, n_states, -1),
    )


@kernel
def _features(beta: np.ndarray, totals: np.ndarray) -> np.ndarray:
    n_terms = len(beta)
    features = np.empty(n_terms + n_terms * (n_terms + 1) // 2)
    i = n_terms
    for p in range(n_terms):
        features[p] = beta[p] - totals[p]
        for q in range(p + 1):
            features[i] = features[p] * features[q] * (1 if p == q else 2)
            i += 1
    return features


@kernel
def _higher_orders(features: np.ndarray, totals: np.ndarray, n_terms: int, gradient: np.ndarray) -> float:
    """The third and fourth orders. Their gradient in the features is written to ``gradient``.

    They are unbounded, so they are held to half the size of the second. Far from the centre even the second misleads,
    so there the log-likelihood is pulled steeply down, and no false peak can arise.
    """
    n_pairs = len(features) - n_terms
    third, fourth = n_terms + n_pairs, n_terms + n_pairs * (1 + n_terms)
    value, limit = 0.0, 1.0
    gradient[:] = 0
    for i in range(n_pairs):
        pair = features[n_terms + i]
        limit += totals[n_terms + i] * pair / 4
        by_third = by_fourth = 0.0
        for p in range(n_terms):
            by_third += totals[third + i * n_terms + p] * features[p]
            gradient[p] -= totals[third + i * n_terms + p] * pair / 6
        for j in range(n_pairs):
            by_fourth += totals[fourth + i * n_pairs + j] * features[n_terms + j]
        value -= pair * (by_third / 6 + by_fourth / 24)
        gradient[n_terms + i] = -by_third / 6 - by_fourth / 12
    held = math.tanh(value / limit)
    for i in range(len(features)):
        gradient[i] *= 1 - held**2
        if i >= n_terms:
            gradient[i] += (held - value / limit * (1 - held**2)) * totals[i] / 4
    reach = (_REACH + math.sqrt(n_terms)) ** 2
    beyond = max(4 * (limit - 1) - reach, 0.0)
    for i in range(n_terms, len(features)):
        gradient[i] -= 2 * beyond / reach * totals[i]
    return limit * held - beyond**2 / reach


@kernel
def _runs(group: np.ndarray, n_groups: int) -> np.ndarray:
    """Where each group's steps start, and where the last end. The groups are in order."""
    edges = np.zeros(n_groups + 1, np.int64)
    for t in range(len(group)):
        edges[group[t] + 1] = t + 1
    return edges


@kernel
def expanded_logp(beta: np.ndarray, data: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """``logp[step, state]`` to second order; the higher orders' total, and its gradient ``[group, state, feature]``."""
    n_groups, n_states, n_terms = beta.shape
    at_centre, slopes, totals = views(data, len(group), n_groups, n_states, n_terms)
    edges, logp = _runs(group, n_groups), np.empty((len(group), n_states))
    higher, gradient = 0.0, np.empty((n_groups, n_states, slopes.shape[2]))
    for g in range(n_groups):
        for k in range(n_states):
            features = _features(beta[g, k], totals[g, k])
            higher += _higher_orders(features, totals[g, k], n_terms, gradient[g, k])
            change = np.dot(slopes[k][edges[g] : edges[g + 1]], features.astype(np.float32))
            for t in range(edges[g], edges[g + 1]):
                logp[t, k] = np.float64(at_centre[k, t]) + change[t - edges[g]]
    return logp, higher, gradient


@kernel
def expansion_loglik(
    beta: np.ndarray,
    logits: np.ndarray,
    data: np.ndarray,
    group: np.ndarray,
    row: np.ndarray,
    first: np.ndarray,
    slot: np.ndarray,
) -> ValueAndGradients:
    """``choice_loglik`` for the expansion."""
    n_groups, n_states, n_terms = beta.shape
    logp, higher, gradient = expanded_logp(beta, data, group)
    value, smoothed, d_logits = sum_over_paths(logp, logits, row, first, slot)
    _, slopes, totals = views(data, len(group), n_groups, n_states, n_terms)
    edges, weights, d_beta = _runs(group, n_groups), np.empty(len(group), np.float32), np.empty(beta.shape)
    for k in range(n_states):
        for t in range(len(group)):
            weights[t] = smoothed[t, k]
        for g in range(n_groups):
            summed = np.dot(weights[edges[g] : edges[g + 1]], slopes[k][edges[g] : edges[g + 1]])
            i = n_terms
            for p in range(n_terms):
                d_beta[g, k, p] = summed[p] + gradient[g, k, p]
                for q in range(p + 1):
                    by_pair = (summed[i] + gradient[g, k, i]) * (1 if p == q else 2)
                    d_beta[g, k, p] += by_pair * (beta[g, k, q] - totals[g, k, q])
                    d_beta[g, k, q] += by_pair * (beta[g, k, p] - totals[g, k, p])
                    i += 1
    return value + higher, d_beta, d_logits
