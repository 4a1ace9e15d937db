"""The log-likelihood with the states summed out, and its gradient, from one pass over the data.

By Fisher's identity, the gradient is the complete-data one averaged over the smoothed states. An emission has two
kernels. ``emit(beta, group, data)`` gives ``logp[step, state]``, and whatever it keeps for
``pull(beta, group, data, kept, smoothed)``, which gives the gradient in beta. To *pull* is
always to carry a gradient back through one stage of the calculation, as reverse-mode differentiation does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ssf.kernels.choices.choice import choice_terms
from bayes_ssf.kernels.compiling.jit import kernel, summing_kernel
from bayes_ssf.kernels.parts import add_parts, sum_statistics
from bayes_ssf.kernels.walk import walk_terms

type Arrays = tuple[np.ndarray, ...]


def compose(emit: Any, pull: Any, sum_states: Any, wrap: Callable[[Any], Any] = lambda each: each) -> Any:
    """A function of ``thetas[group, entry]`` and the model's arrays, which returns the value and the gradient.

    It only hands results from one kernel to the next, so it runs as Python, compiled, or on Numba's types, according
    to how the kernels are ``wrap``ped.
    """
    emit, pull, sum_states, to_coefficients, to_theta = map(wrap, (emit, pull, sum_states, coefficients, pull_theta))

    def forward_loglik(thetas: Any, *arrays: Any) -> Any:
        exponent, to_beta, to_switch, group, covariates, row_group, row, first, slot, shown = arrays[:10]
        beta, switch, features = to_coefficients(thetas, exponent, to_beta, to_switch)
        logp, kept = emit(beta, group, arrays[10:])
        value, smoothed, d_switch = sum_states(logp, switch, covariates, row_group, row, first, slot, shown)
        d_beta = pull(beta, group, arrays[10:], kept, smoothed)
        return value, to_theta(d_beta, d_switch, features, exponent, to_beta, to_switch)

    return forward_loglik


def compose_with_parts(emit: Any, pull: Any, sum_states: Any, wrap: Callable[[Any], Any] = lambda each: each) -> Any:
    """``compose``, for an emission with more parts. It also gives a gradient in their ``natural`` parameters."""
    emit, pull, sum_states, to_coefficients, to_theta = map(wrap, (emit, pull, sum_states, coefficients, pull_theta))
    add, pull_parts = wrap(add_parts), wrap(sum_statistics)

    def forward_loglik(thetas: Any, natural: Any, statistics: Any, constant: Any, *arrays: Any) -> Any:
        exponent, to_beta, to_switch, group, covariates, row_group, row, first, slot, shown = arrays[:10]
        beta, switch, features = to_coefficients(thetas, exponent, to_beta, to_switch)
        logp, kept = emit(beta, group, arrays[10:])
        total = add(logp, natural, statistics, constant, group)
        value, smoothed, d_switch = sum_states(total, switch, covariates, row_group, row, first, slot, shown)
        d_thetas = to_theta(
            pull(beta, group, arrays[10:], kept, smoothed), d_switch, features, exponent, to_beta, to_switch
        )
        return value, d_thetas, pull_parts(smoothed, natural, statistics, group)

    return forward_loglik


@kernel
def coefficients(thetas: np.ndarray, exponent: np.ndarray, to_beta: np.ndarray, to_switch: np.ndarray) -> Arrays:
    """``beta[group, state, term]`` and ``switch[group, from, to, term]``.

    Switch is between hidden states, and is linear in theta and 1. Beta is linear in the features, which are also
    returned: theta, ``exp(theta @ exponent)`` and 1.
    """
    n_groups, size = thetas.shape
    n_features, n_states, n_terms = to_beta.shape
    features = np.empty((n_groups, n_features))
    beta, switch = np.zeros((n_groups, n_states, n_terms)), np.empty((n_groups, *to_switch.shape[1:]))
    n_beta, n_switch = n_states * n_terms, to_switch.size // (size + 1)
    for g in range(n_groups):
        for i in range(n_switch):
            switch.flat[g * n_switch + i] = to_switch.flat[size * n_switch + i]
        for f in range(n_features):
            power = 0.0
            for i in range(size if size <= f < n_features - 1 else 0):
                power += thetas[g, i] * exponent[i, f - size]
            features[g, f] = thetas[g, f] if f < size else np.exp(power)
            for i in range(n_beta):
                beta.flat[g * n_beta + i] += features[g, f] * to_beta.flat[f * n_beta + i]
            for i in range(n_switch if f < size else 0):
                switch.flat[g * n_switch + i] += thetas[g, f] * to_switch.flat[f * n_switch + i]
    return beta, switch, features


@kernel
def pull_theta(
    d_beta: np.ndarray,
    d_switch: np.ndarray,
    features: np.ndarray,
    exponent: np.ndarray,
    to_beta: np.ndarray,
    to_switch: np.ndarray,
) -> np.ndarray:
    """Gradients in the ``coefficients`` as one in ``thetas[group, entry]``."""
    n_groups, size = len(features), len(exponent)
    n_beta, n_switch = d_beta.size // n_groups, d_switch.size // n_groups
    gradient = np.zeros((n_groups, size))
    for g in range(n_groups):
        for f in range(len(to_beta) - 1):
            slope = 0.0
            for i in range(n_beta):
                slope += d_beta.flat[g * n_beta + i] * to_beta.flat[f * n_beta + i]
            if f < size:
                for i in range(n_switch):
                    slope += d_switch.flat[g * n_switch + i] * to_switch.flat[f * n_switch + i]
                gradient[g, f] += slope
            else:
                for i in range(size):
                    gradient[g, i] += slope * features[g, f] * exponent[i, f - size]
    return gradient


@summing_kernel
def weighted_score(weights: np.ndarray, score: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """Sum ``weights[state, step] * score[state, term, step]`` into ``[group, state, term]``."""
    n_states, n_terms, _ = score.shape
    result, start = np.zeros((n_groups, n_states, n_terms)), 0
    while start < len(group):
        end = start
        while end < len(group) and group[end] == group[start]:
            end += 1
        for k in range(n_states):
            for p in range(n_terms):
                total = 0.0
                for t in range(np.uint64(start), np.uint64(end)):
                    total += weights[k, t] * score[k, p, t]
                result[group[start], k, p] += total
        start = end
    return result


@kernel
def emit_choices(beta: np.ndarray, group: np.ndarray, data: Arrays) -> Arrays:
    return choice_terms(data[0], beta.astype(np.float32), group, np.empty((0, 0)), np.int64(1))[:2]


@kernel
def emit_walk(beta: np.ndarray, group: np.ndarray, data: Arrays) -> Arrays:
    return walk_terms(data[0], beta, group, np.empty((0, 0)), np.int64(1))[:2]


@kernel
def pull_scores(
    beta: np.ndarray, group: np.ndarray, data: Arrays, score: np.ndarray, smoothed: np.ndarray
) -> np.ndarray:
    return weighted_score(smoothed, score, group, len(beta))
