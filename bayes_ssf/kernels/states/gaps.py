"""Running the recursions of ``chain`` across missed fixes, and over more hidden states than there are behaviours.

The chain runs over *slots*, one for each interval. ``slot[step]`` is the last of each step, and the others emit
nothing. A hidden state emits as the behavioural state ``shown[hidden]`` does. A step of several slots is emitted by the
highest behavioural state visited, so the chain then runs on pairs: the hidden state now, and the highest behavioural
state since the step began. A slot that continues a step has its ``row`` raised by the number of matrices.
"""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def state_pairs(shown: np.ndarray, spans_gaps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's hidden state ``now`` and ``highest`` state. Those that are now in their highest come first."""
    n_hidden, n_states = len(shown), 0
    for state in shown:
        n_states = max(n_states, state + 1)
    now, highest = np.empty(n_hidden * n_states, np.int64), np.empty(n_hidden * n_states, np.int64)
    n_pairs = 0
    for apart in range(n_states if spans_gaps else 1):
        for hidden in range(n_hidden):
            if shown[hidden] + apart < n_states:
                now[n_pairs], highest[n_pairs] = hidden, shown[hidden] + apart
                n_pairs += 1
    return now[:n_pairs], highest[:n_pairs]


@kernel
def pair_matrices(matrices: np.ndarray, shown: np.ndarray, now: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The matrices of slots that begin a step and then of those that continue one."""
    n_matrices, n_pairs = len(matrices), len(now)
    result = np.zeros((2 * n_matrices, n_pairs, n_pairs))
    for m in range(len(result)):
        for a in range(n_pairs):
            for b in range(n_pairs):
                if highest[b] == (shown[now[b]] if m < n_matrices else max(highest[a], shown[now[b]])):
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
    """The counts of ``backward`` for pairs, as counts for hidden states."""
    between, begun = np.zeros((n_matrices, n_states, n_states)), np.zeros((n_matrices, n_states))
    for m in range(len(switches)):
        for a in range(len(now)):
            begun[m % n_matrices, now[a]] += starts[m, a]
            for b in range(len(now)):
                between[m % n_matrices, now[a], now[b]] += switches[m, a, b]
    return between, begun
