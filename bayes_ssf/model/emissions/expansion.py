"""Choice sets, expanded round a mode so that sampling need not read their controls.

Over a posterior each step's log normaliser is nearly quadratic in the coefficients. Its derivatives are the cumulants
of the choice set, weighted by the chances at the mode. The first two are kept for each step and state. The third and
fourth are summed over the steps, each weighted by its probability of the state. ``inference.targets`` checks it.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_ssf.kernels.choice import unpack
from bayes_ssf.kernels.expansion import expanded_logp, expansion_loglik, views
from bayes_ssf.kernels.simd import LANES
from bayes_ssf.threads import thread_map

_CHOICES_AT_ONCE = 30_000
_NEGLIGIBLE = 1e-7  # the weight of a control that adds nothing to the higher cumulants


@dataclass(frozen=True, eq=False)
class Expansion:
    """Stands in for an emission behind the PyMC potential. ``data`` is that of ``kernels.expansion``."""

    data: np.ndarray

    name = "expansion"
    loglik_kernel = staticmethod(expansion_loglik)

    def logp(self, beta: np.ndarray, group: np.ndarray) -> np.ndarray:
        """``[step, state]``, with the higher orders shared out evenly."""
        logp, higher, _ = expanded_logp(np.ascontiguousarray(beta), self.data, group)
        return logp + higher / len(group)


def expand(design: np.ndarray, beta: np.ndarray, group: np.ndarray, smoothed: np.ndarray) -> Expansion:
    """Round ``beta[group, state, term]``, where the states have the probabilities ``smoothed[step, state]``."""
    n_groups, n_states, n_terms = beta.shape
    p, q = np.tril_indices(n_terms)
    n_totals = n_terms + len(p) * (1 + n_terms + len(p))
    data = np.empty(n_states * (len(group) * (1 + n_terms + len(p)) + n_groups * n_totals), np.float32)
    at_centre, slopes, totals = views(data, len(group), n_groups, n_states, n_terms)
    centre = beta.astype(np.float32)

    def expand_rows(rows: slice) -> list[tuple[int, int, np.ndarray]]:
        sets = unpack(design, rows)
        x, offset = sets[:, :-1], sets[:, -1]
        parts = []
        for k in range(n_states):
            eta = (centre[group[rows], k, None] @ x)[:, 0] + offset
            top = eta.max(axis=1, keepdims=True)
            chances = np.exp(np.maximum(eta - top, -60)) * (eta - top > -60)
            total = chances.sum(axis=1, keepdims=True)
            chances /= total
            mean = x @ chances[..., None]
            apart = x - mean
            covariance = ((apart * chances[:, None]) @ apart.transpose(0, 2, 1))[:, p, q]
            at_centre[k, rows] = -(top + np.log(total))[:, 0]
            slopes[k, rows] = np.column_stack([-mean[..., 0], -covariance / 2])
            for g in np.unique(group[rows]):
                weight = (smoothed[rows, k] * (group[rows] == g)).astype(np.float32)
                parts.append((g, k, _cumulants(apart, chances, covariance, weight)))
        return parts

    size = max(1, _CHOICES_AT_ONCE // (design.shape[1] * design.shape[3]) // LANES) * LANES
    summed = np.zeros((n_groups, n_states, n_totals - n_terms))
    with threadpool_limits(1):
        results = thread_map(expand_rows, [slice(i, min(i + size, len(group))) for i in range(0, len(group), size)])
    for parts in results:
        for g, k, cumulants in parts:
            summed[g, k] += cumulants
    totals[:] = np.concatenate([centre, summed], axis=-1)
    return Expansion(data)


def _cumulants(apart: np.ndarray, chances: np.ndarray, covariance: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The second to the fourth, summed over steps with their ``weight``, as forms in pairs of terms."""
    p, q = np.tril_indices(apart.shape[1])
    chances = chances * weight[:, None]
    step, choice = np.nonzero(chances > _NEGLIGIBLE)
    kept = np.ascontiguousarray(apart[step, :, choice].T)
    pairs = kept[p] * kept[q]
    weighted = pairs * chances[step, choice]
    fourth = weighted @ pairs.T - 3 * (covariance.T * weight) @ covariance
    return np.concatenate([weight @ covariance, (weighted @ kept.T).ravel(), fourth.ravel()])
