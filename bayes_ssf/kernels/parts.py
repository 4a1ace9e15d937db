"""Parts of an emission that are linear in some statistics of each step: see ``model.emissions.parts``."""

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def add_parts(
    logp: np.ndarray, natural: np.ndarray, statistics: np.ndarray, constant: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """``logp[step, state] + statistics[step] @ natural[group, state] + constant[step, state]``."""
    total = np.empty(logp.shape)
    for t in range(len(logp)):
        for k in range(logp.shape[1]):
            value = logp[t, k] + constant[t, k]
            for s in range(statistics.shape[1]):
                value += statistics[t, s] * natural[group[t], k, s]
            total[t, k] = value
    return total


@kernel
def sum_statistics(smoothed: np.ndarray, natural: np.ndarray, statistics: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The gradient in ``natural``, from ``smoothed[state, step]``."""
    sums = np.zeros(natural.shape)
    for k in range(len(smoothed)):
        for t in range(len(statistics)):
            for s in range(statistics.shape[1]):
                sums[group[t], k, s] += smoothed[k, t] * statistics[t, s]
    return sums
