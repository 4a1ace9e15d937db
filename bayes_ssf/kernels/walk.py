"""The exact density of the biased correlated random walk: gamma lengths, consensus von Mises headings.

``walk[step]`` holds the step's length (0 where it gives no evidence), then the cosine and the sine of its
angle to each reference direction. ``beta[..., :]`` is shape - 1, rate, and one kappa for each direction.
"""

import math

import numpy as np

from bayes_ssf.kernels.compiling.jit import kernel


@kernel
def _polygamma(x: float) -> tuple[float, float]:
    """Digamma and trigamma. SciPy's would stop Numba from caching the caller."""
    first, second = 0.0, 0.0
    while x < 20:
        first, second, x = first - 1 / x, second + 1 / x**2, x + 1
    r = 1 / x**2
    first += math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    second += 1 / x + r / 2 + r / x * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))
    return first, second


@kernel
def _bessel(x: float) -> tuple[float, float]:
    """``log I0(x)`` and ``I1(x) / (x I0(x))``, from the power series or, for large x, the asymptotic one."""
    zeroth, first, term, n = 1.0, 1.0, 1.0, 0
    if x < 20:
        while term > 1e-17 * zeroth:
            n += 1
            term *= x * x / (4 * n * n)
            zeroth, first = zeroth + term, first + term / (n + 1)
        return math.log(zeroth), first / (2 * zeroth)
    other = 1.0
    for n in range(1, 21):
        term *= (2 * n - 1) ** 2 / (8 * n * x)
        other *= ((2 * n - 1) ** 2 - 4) / (8 * n * x)
        zeroth, first = zeroth + term, first + other
    return x + math.log(zeroth) - 0.5 * math.log(2 * math.pi * x), first / (x * zeroth)


@kernel
def walk_terms(
    walk: np.ndarray, beta: np.ndarray, group: np.ndarray, weights: np.ndarray, order: int | np.integer
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counterpart of ``choice_terms``, with the same arguments and results."""
    n_steps = len(group)
    _, n_states, n_terms = beta.shape
    logp, score = np.zeros((n_steps, n_states)), np.zeros((n_states, n_terms, n_steps))
    information = np.zeros((n_states, n_terms, n_terms))
    along = np.empty(n_terms)
    for k in range(n_states):
        loaded = -1
        shape = rate = constant = digamma = trigamma = 0.0
        for t in range(n_steps):
            g, length = group[t], walk[t, 0]
            if g != loaded:
                loaded, shape, rate = g, beta[g, k, 0] + 1, beta[g, k, 1]
                constant = np.nan
                if shape > 0 and rate > 0:
                    constant = shape * math.log(rate) - math.lgamma(shape) - math.log(2 * math.pi)
                    digamma, trigamma = _polygamma(shape)
            if length == 0:
                continue
            ahead, aside = 0.0, 0.0
            for p in range(2, n_terms):
                ahead += beta[g, k, p] * walk[t, 2 * p - 3]
                aside += beta[g, k, p] * walk[t, 2 * p - 2]
            concentration = math.hypot(ahead, aside)
            log_i0, ratio = _bessel(concentration)
            logp[t, k] = constant + (shape - 1) * math.log(length) - rate * length + ahead - log_i0
            score[k, 0, t] = math.log(length * rate) - digamma
            score[k, 1, t] = shape / rate - length
            for p in range(2, n_terms):
                along[p] = ahead * walk[t, 2 * p - 3] + aside * walk[t, 2 * p - 2]
                score[k, p, t] = walk[t, 2 * p - 3] - ratio * along[p]
            if order < 2:
                continue
            weight = weights[t, k]
            information[k, 0, 0] += weight * trigamma
            information[k, 0, 1] -= weight / rate
            information[k, 1, 0] -= weight / rate
            information[k, 1, 1] += weight * shape / rate**2
            bend = (1 - 2 * ratio) / concentration**2 - ratio**2 if concentration > 1e-4 else -0.125
            for p in range(2, n_terms):
                for q in range(2, n_terms):
                    cosine = walk[t, 2 * p - 3] * walk[t, 2 * q - 3] + walk[t, 2 * p - 2] * walk[t, 2 * q - 2]
                    information[k, p, q] += weight * (ratio * cosine + bend * along[p] * along[q])
    return logp, score, information
