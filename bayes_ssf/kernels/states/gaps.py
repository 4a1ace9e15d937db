"""Carrying the recursions of ``chain`` across missed fixes.

The chain runs over *slots*, one an interval. ``slot[step]`` is the last of each step, and the others emit nothing.
A step of several slots is emitted by the highest state visited, so the chain then runs on pairs: the state now, and the
highest since the step began. A slot that continues a step has its ``row`` raised by the number of matrices.
"""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def state_pairs(n_states: int, with_memory: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's state ``now`` and ``highest`` state. Those in which the two are equal come first."""
    n_pairs = n_states * (n_states + 1) // 2 if with_memory else n_states
    now, highest = np.empty(n_pairs, np.int64), np.empty(n_pairs, np.int64)
    pair = 0
    for apart in range(n_states if with_memory else 1):
        for k in range(n_states - apart):
            now[pair], highest[pair] = k, k + apart
            pair += 1
    return now, highest


@kernel
def pair_matrices(matrices: np.ndarray, now: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The matrices of slots that begin a step and then of those that continue one."""
    n_matrices, n_pairs = len(matrices), len(now)
    result = np.zeros((2 * n_matrices, n_pairs, n_pairs))
    for m in range(len(result)):
        for a in range(n_pairs):
            for b in range(n_pairs):
                if highest[b] == (now[b] if m < n_matrices else max(highest[a], now[b])):
                    result[m, a, b] = matrices[m % n_matrices, now[a], now[b]]
    return result


@kernel
def to_slots(logp: np.ndarray, slot: np.ndarray, n_slots: int, highest: np.ndarray) -> np.ndarray:
    """``[slot, pair]`` from ``logp[step, state]``."""
    result = np.zeros((n_slots, len(highest)))
    for t in range(len(slot)):
        for pair in range(len(highest)):
            result[slot[t], pair] = logp[t, highest[pair]]
    return result


@kernel
def to_steps(chances: np.ndarray, slot: np.ndarray, state: np.ndarray, n_states: int) -> np.ndarray:
    """``[step, state]`` from ``chances[slot, pair]``, where each pair counts for its ``state``."""
    result = np.zeros((len(slot), n_states))
    for t in range(len(slot)):
        for pair in range(len(state)):
            result[t, state[pair]] += chances[slot[t], pair]
    return result


@kernel
def state_switches(
    switches: np.ndarray, starts: np.ndarray, now: np.ndarray, n_matrices: int, n_states: int
) -> tuple[np.ndarray, np.ndarray]:
    """The counts of ``backward`` for pairs, as counts for states."""
    between, begun = np.zeros((n_matrices, n_states, n_states)), np.zeros((n_matrices, n_states))
    for m in range(len(switches)):
        for a in range(len(now)):
            begun[m % n_matrices, now[a]] += starts[m, a]
            for b in range(len(now)):
                between[m % n_matrices, now[a], now[b]] += switches[m, a, b]
    return between, begun
