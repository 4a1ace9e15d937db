"""Merging a step's controls into a few, each of which stands for those that the posterior moves alike."""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel, summing_kernel
from bayes_ssf.kernels.compiling.simd import DEPTH, LANES


@kernel
def merge_controls(design: np.ndarray, n_steps: int, beta: np.ndarray, sd: np.ndarray, n_merged: int) -> np.ndarray:
    """``[step, merged control, term + 1]``, with the offset last, from the packed design of ``kernels.choices.choice``.

    At ``beta[term]`` each has its members' summed weight and their mean values, so the step keeps its probability
    and the gradient of that. ``sd[term]`` is how far the coefficients will move.
    """
    n_terms, n_controls = len(beta), design.shape[1] * DEPTH
    merged = np.zeros((n_steps, n_merged, n_terms + 1), np.float32)
    x, eta = np.empty((n_terms, n_controls), np.float32), np.empty(n_controls)
    for t in range(n_steps):
        for j in range(n_controls):
            eta[j] = design[t // LANES, j // DEPTH, n_terms, j % DEPTH, t % LANES]
            for p in range(n_terms):
                x[p, j] = design[t // LANES, j // DEPTH, p, j % DEPTH, t % LANES]
                eta[j] += x[p, j] * beta[p]
        member = _memberships(x, eta, sd, n_merged)
        tops, totals, sums = np.full(n_merged, -np.inf), np.zeros(n_merged), np.zeros((n_merged, n_terms))
        for j in range(n_controls):
            tops[member[j]] = max(tops[member[j]], eta[j])
        for j in range(n_controls):
            if eta[j] > -np.inf:
                weight = math.exp(eta[j] - tops[member[j]])
                totals[member[j]] += weight
                for p in range(n_terms):
                    sums[member[j], p] += weight * x[p, j]
        for m in range(n_merged):
            offset = -np.inf
            if totals[m] > 0:
                offset = tops[m] + math.log(totals[m])
                for p in range(n_terms):
                    merged[t, m, p] = sums[m, p] / totals[m]
                    offset -= merged[t, m, p] * beta[p]
            merged[t, m, n_terms] = offset
    return merged


@summing_kernel
def _memberships(x: np.ndarray, eta: np.ndarray, sd: np.ndarray, n_merged: int) -> np.ndarray:
    """Each control joins the nearest leader. Distance is the sd of the difference between two linear predictors.

    The likeliest control leads first. Next is whichever a polynomial would serve worst: one that is likely, or far from
    every leader, where its weight can grow exponentially.
    """
    n_terms, n_controls = x.shape
    member, nearest = np.zeros(n_controls, np.int64), np.full(n_controls, np.inf)
    need, squared = eta.copy(), np.empty(n_controls)
    for m in range(n_merged):
        leader = 0
        for j in range(n_controls):
            squared[j] = 0
            leader = j if need[j] > need[leader] else leader
        for p in range(n_terms):
            own, scale = x[p, leader], sd[p]
            for j in range(n_controls):
                apart = (x[p, j] - own) * scale
                squared[j] += apart * apart
        for j in range(n_controls):
            if squared[j] < nearest[j]:
                member[j], nearest[j] = m, squared[j]
                need[j] = eta[j] + 1.5 * math.log(squared[j]) + 2 * math.sqrt(squared[j])
    return member
