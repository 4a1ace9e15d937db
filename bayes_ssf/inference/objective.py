"""The log-likelihood, or the log posterior, as a function of theta."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ssf.kernels.chain import transition_matrices
from bayes_ssf.model.chains.timeline import Filtered
from bayes_ssf.model.emissions.emission import Terms
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters import Layout
from bayes_ssf.model.priors import Priors, default_priors

# Below this size a pass over the design is shorter than the Python round it.
_BYTES_FOR_THREADS = 4_000_000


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
        return self.model.emission.data.nbytes > _BYTES_FOR_THREADS

    @cached_property
    def scale(self) -> np.ndarray:
        """For each entry of theta, a change that would be large: its default prior's sd."""
        structure, layout = self.model.structure, self.layout
        sigma = default_priors(layout, structure.widths, structure.switching.sd, structure.median_step).sigma
        if layout.centring is not None:
            return sigma
        centring = layout.centred(structure.slopes, structure.switching.slopes).uncentre
        return np.asarray(np.sqrt(sigma**2 @ centring**2))

    @property
    def ridge(self) -> np.ndarray:
        """Added to a Hessian's diagonal, so that a direction which the data leave free cannot spoil the others."""
        return np.asarray((100 * self.scale) ** -2.0)

    @property
    def exchangeable(self) -> bool:
        """Whether swapping the states' labels changes nothing."""
        alike = self.priors.exchangeable if self.priors else bool((self.layout.index < self.layout.size).all())
        return alike and self.model.chain.timeline.exchangeable

    def by_group(self, theta: np.ndarray) -> np.ndarray:
        """``[group, entry]``."""
        return theta if theta.ndim == 2 else theta[None].repeat(self.model.chain.n_groups, axis=0)

    def beta(self, theta: np.ndarray) -> np.ndarray:
        """``[group, state, term]``."""
        return self.layout.beta(self.by_group(theta))

    def terms(self, theta: np.ndarray, order: int = 0, *weights: np.ndarray, precise: bool = False) -> Terms:
        return self.model.emission.terms(self.beta(theta), self.model.chain.group, order, *weights, precise=precise)

    def logits(self, theta: np.ndarray) -> np.ndarray:
        return self.model.chain.logits(self.layout.switch(self.by_group(theta)))

    def matrices(self, theta: np.ndarray) -> np.ndarray:
        """``[row of the chain, from, to]``."""
        return transition_matrices(self.logits(theta))

    def filter(self, theta: np.ndarray, logp: np.ndarray | None = None) -> Filtered:
        logp = self.terms(theta)[0] if logp is None else logp
        return self.model.chain.timeline.filter(logp, self.matrices(theta))

    def smoothed(self, theta: np.ndarray) -> np.ndarray:
        """``[step, state]``: the probability of each state, given all the steps."""
        return self.filter(theta).smoothed()

    def step_scores(self, theta: np.ndarray) -> np.ndarray:
        """``[step, entry]``: the gradient of each step's one-step-ahead log-likelihood, in its own animal's theta."""
        thetas = self.by_group(theta)
        group = self.model.chain.group
        logp, score, _ = self.terms(thetas, 1, precise=True)
        jacobians = np.array([self.layout.jacobian(of_group) for of_group in thetas])
        scores = np.empty((len(logp), self.layout.size))
        for entry, shift in enumerate(np.diag(1e-7 * self.scale)):
            change = np.einsum("tkp,tkp->tk", score, (jacobians @ shift)[group])
            above = self.filter(thetas + shift, logp + change).loglik
            below = self.filter(thetas - shift, logp - change).loglik
            scores[:, entry] = (above - below) / (2 * shift[entry])
        return scores

    def prior(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log prior, its gradient, and minus its diagonal Hessian."""
        if self.priors is None:
            return 0.0, np.zeros(len(theta)), np.zeros(len(theta))
        precision = self.priors.sigma**-2.0
        return float(self.priors.log_density(theta).sum()), (self.priors.mu - theta) * precision, precision

    def loglik_by_group(self, theta: np.ndarray, terms: Terms | None = None) -> tuple[float, np.ndarray]:
        """The log-likelihood in float64, and its gradient ``[group, entry]``."""
        chain = self.model.chain
        thetas = self.by_group(theta)
        logp, score, _ = terms or self.terms(thetas, 1, precise=True)
        value, d_beta, d_logits = chain.sum_out(logp, score, self.logits(thetas))
        gradient = np.empty(thetas.shape)
        for g, of_group in enumerate(thetas):
            rows = chain.row_group == g
            gradient[g] = np.einsum("kp,kpn->n", d_beta[g], self.layout.jacobian(of_group))
            gradient[g] += self.layout.pull_switch(np.einsum("mij,mq->ijq", d_logits[rows], chain.covariates[rows]))
        return value, gradient

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.loglik_by_group(theta)
        log_prior, prior_gradient, _ = self.prior(theta)
        return value + log_prior, gradient.sum(axis=0) + prior_gradient
