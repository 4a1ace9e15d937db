"""The log-likelihood, or the log posterior, as a function of theta."""

from dataclasses import dataclass

import numpy as np

from bayes_ssf.kernels.chain import backward, forward, transition_matrices
from bayes_ssf.kernels.likelihood import sum_out
from bayes_ssf.model.design import Terms
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters import Layout
from bayes_ssf.model.priors import Priors

# Below this size a pass over the design is shorter than the Python round it.
_BYTES_FOR_THREADS = 4_000_000


@dataclass(frozen=True, eq=False)
class Filtered:
    """The forward pass for one theta. See ``kernels.chain``."""

    model: Model
    logp: np.ndarray
    matrices: np.ndarray
    predicted: np.ndarray
    update: np.ndarray
    loglik: np.ndarray

    def backward(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        chain = self.model.chain
        return backward(self.predicted, self.update, self.matrices, chain.row, chain.first)


@dataclass(frozen=True, eq=False)
class Objective:
    """With ``priors`` the log posterior density of theta, and without them the log-likelihood.

    A theta is ``[entry]`` for all animals alike, or ``[animal, entry]``.
    """

    model: Model
    layout: Layout
    priors: Priors | None = None

    @property
    def threaded(self) -> bool:
        return self.model.design.data.nbytes > _BYTES_FOR_THREADS

    def _groups(self, theta: np.ndarray) -> np.ndarray:
        return theta if theta.ndim == 2 else theta[None].repeat(self.model.chain.n_groups, axis=0)

    def beta(self, theta: np.ndarray) -> np.ndarray:
        """``[group, state, term]``."""
        return self.layout.beta(self._groups(theta))

    def terms(self, theta: np.ndarray, order: int = 0, *weights: np.ndarray, precise: bool = False) -> Terms:
        return self.model.design.terms(self.beta(theta), self.model.chain.group, order, *weights, precise=precise)

    def logits(self, theta: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.model.chain.logits(self.layout.switch(self._groups(theta))))

    def filter(self, theta: np.ndarray, logp: np.ndarray | None = None) -> Filtered:
        logp = self.terms(theta)[0] if logp is None else logp
        chain, matrices = self.model.chain, transition_matrices(self.logits(theta))
        return Filtered(self.model, logp, matrices, *forward(logp, matrices, chain.row, chain.first))

    def prior(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log prior, its gradient, and minus its diagonal Hessian."""
        if self.priors is None:
            return 0.0, np.zeros(len(theta)), np.zeros(len(theta))
        precision = self.priors.sigma**-2.0
        return float(self.priors.log_density(theta).sum()), (self.priors.mu - theta) * precision, precision

    def loglik_by_group(self, theta: np.ndarray, terms: Terms | None = None) -> tuple[float, np.ndarray]:
        """The log-likelihood in float64, and its gradient ``[group, entry]``."""
        chain, thetas = self.model.chain, self._groups(theta)
        logp, score, _ = terms or self.terms(thetas, 1, precise=True)
        value, d_beta, d_logits = sum_out(
            logp, score, chain.group, chain.n_groups, self.logits(thetas), chain.row, chain.first
        )
        gradient = np.empty(thetas.shape)
        for g, own in enumerate(thetas):
            rows = chain.row_group == g
            gradient[g] = np.einsum("kp,kpn->n", d_beta[g], self.layout.jacobian(own))
            gradient[g] += self.layout.pull_switch(np.einsum("mij,mq->ijq", d_logits[rows], chain.covariates[rows]))
        return value, gradient

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.loglik_by_group(theta)
        log_prior, prior_gradient, _ = self.prior(theta)
        return value + log_prior, gradient.sum(axis=0) + prior_gradient
