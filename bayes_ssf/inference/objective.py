"""The log-likelihood, or the log posterior, as a function of theta."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ssf.kernels.likelihood import coefficients, pull_theta, weighted_score
from bayes_ssf.model.chains.filtering import Filtered
from bayes_ssf.model.emissions.emission import Terms
from bayes_ssf.model.emissions.parts import MeasuredParts
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import Layout
from bayes_ssf.model.parameters.priors import Priors, default_priors

# Below this size a pass over the design is shorter than the Python round it.
_BYTES_FOR_THREADS = 4_000_000
_SHARING_A_PASS = 8


@dataclass(frozen=True, eq=False)
class Objective:
    """With ``priors`` the log posterior density of theta, and without them the log-likelihood.

    A theta is ``[entry]`` for all animals alike, or ``[animal, entry]``.
    """

    model: Model
    layout: Layout
    priors: Priors | None = None
    stand_in: Callable[[np.ndarray], np.ndarray] | None = None  # a quicker way from beta to logp, for filtering
    parts_count: np.ndarray | None = None  # the steps at which the emission's other parts count, if not all
    labels_hidden: np.ndarray | None = None  # the steps whose known states are not to be used

    @cached_property
    def parts(self) -> MeasuredParts | None:
        parts = self.model.emission_parts
        if parts is not None and self.labels_hidden is not None:
            parts = parts.unlabelled_at(self.labels_hidden)
        return parts if parts is None or self.parts_count is None else parts.only_at(self.parts_count)

    def with_parts(self, theta: np.ndarray, logp: np.ndarray) -> np.ndarray:
        """Every ``logp`` and ``terms`` here is of the choice of step alone. This adds the rest of the emission."""
        return self.parts.added_to(logp, self.by_group(theta), self.model.chain.group) if self.parts else logp

    @property
    def threaded(self) -> bool:
        return self.model.emission.data.nbytes > _BYTES_FOR_THREADS

    @cached_property
    def scale(self) -> np.ndarray:
        """For each entry of theta, a change that would be large: its default prior's sd."""
        structure, layout = self.model.structure, self.layout
        sigma = default_priors(
            layout, structure.widths, structure.switching.scales, structure.median_step
        ).coefficients.scale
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
        priors = self.priors or (self.model.priors if self.layout.smooths else None)
        alike = priors.exchangeable if priors else self.layout.has_states_alike
        alike = alike and all(part.exchangeable for part in self.layout.parts)
        return alike and self.model.chain.exchangeable

    def by_group(self, theta: np.ndarray) -> np.ndarray:
        """``[group, entry]``."""
        return theta if theta.ndim == 2 else theta[None].repeat(self.model.chain.n_groups, axis=0)

    def beta(self, theta: np.ndarray) -> np.ndarray:
        """``[group, regime, term]``."""
        return self._coefficients(theta)[0]

    def terms(self, theta: np.ndarray, order: int = 0, *weights: np.ndarray, precise: bool = False) -> Terms:
        return self.model.emission.terms(self.beta(theta), self.model.chain.group, order, *weights, precise=precise)

    def logits(self, theta: np.ndarray) -> np.ndarray:
        return self.model.chain.logits(self._coefficients(theta)[1])

    def matrices(self, theta: np.ndarray) -> np.ndarray:
        """``[row of the chain, hidden, hidden]``."""
        return self.model.chain.matrices(self._coefficients(theta)[1])

    def filter(self, theta: np.ndarray, logp: np.ndarray | None = None) -> Filtered:
        logp = self.with_parts(theta, self.logp(theta) if logp is None else logp)
        return self.model.chain.filter(logp, self._coefficients(theta)[1])

    def logp(self, theta: np.ndarray) -> np.ndarray:
        return self.stand_in(self.beta(theta)) if self.stand_in else self.terms(theta)[0]

    def logps(self, thetas: np.ndarray) -> Iterator[np.ndarray]:
        """``logp`` for each. Several share one pass over the design, as if they were more states.

        A state is not scored again while its coefficients stay the same, as most do in finite differences.
        """
        if self.stand_in or not self.threaded:
            yield from map(self.logp, thetas)
            return
        scored: dict[bytes, np.ndarray] = {}
        for batch in itertools.batched(thetas, _SHARING_A_PASS):
            betas = [self.beta(theta).swapaxes(0, 1) for theta in batch]
            wanted = {state.tobytes(): state for beta in betas for state in beta}
            scored = {key: logp for key, logp in scored.items() if key in wanted}
            if new := {key: state for key, state in wanted.items() if key not in scored}:
                logp = self.model.emission.terms(np.stack(list(new.values()), axis=1), self.model.chain.group)[0]
                scored |= zip(new, logp.T, strict=True)
            for beta in betas:
                yield np.column_stack([scored[state.tobytes()] for state in beta])

    def loglik(self, theta: np.ndarray, logp: np.ndarray | None = None) -> float:
        """The sum of the filter's, sooner."""
        logp = self.with_parts(theta, self.logp(theta) if logp is None else logp)
        return self.model.chain.sum_states(logp, self._coefficients(theta)[1])[0]

    def _coefficients(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        return coefficients(np.array(self.by_group(theta), float, order="C"), *self.layout.arrays)

    def smoothed(self, theta: np.ndarray) -> np.ndarray:
        """``[step, state]``: the probability of each state, given all the steps."""
        return self.filter(theta).smoothed()

    def weights(self, theta: np.ndarray) -> np.ndarray:
        """``[step, regime]``: the same for each regime, to go with ``beta`` and ``logp``."""
        return self.filter(theta).weights()

    def step_scores(self, theta: np.ndarray) -> np.ndarray:
        """``[step, entry]``: the gradient of each step's one-step-ahead log-likelihood, in its own animal's theta."""
        thetas = self.by_group(theta)
        group = self.model.chain.group
        logp, score, _ = self.terms(thetas, 1, precise=True)
        jacobians = np.array([self.layout.jacobian(of_group) for of_group in thetas])
        scores = np.empty((len(logp), self.layout.size))
        for entry, shift in enumerate(np.diag(1e-7 * self.scale)):
            change = np.einsum("kpt,tkp->tk", score[..., : len(group)], (jacobians @ shift)[group], order="C")
            above = self.filter(thetas + shift, logp + change).loglik
            below = self.filter(thetas - shift, logp - change).loglik
            scores[:, entry] = (above - below) / (2 * shift[entry])
        return scores

    def prior(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log prior, its gradient, and minus its diagonal Hessian. Penalties count also with no priors."""
        value, gradient, curvature = 0.0, np.zeros(len(theta)), np.zeros(len(theta))
        if slowness := self.model.slowness:
            value, gradient, curvature = slowness.terms(theta)
        if self.priors is None and not self.layout.smooths:
            return value, gradient, curvature
        prior, counts = (self.priors or self.model.priors).coefficients, bool(self.priors) | self.layout.is_penalised
        slope, bend = prior.derivatives(theta)
        return (
            value + float(prior.log_density(theta)[counts].sum()),
            gradient + slope * counts,
            curvature + bend * counts,
        )

    def loglik_by_group(self, theta: np.ndarray, terms: Terms | None = None) -> tuple[float, np.ndarray]:
        """The log-likelihood in float64, and its gradient ``[group, entry]``."""
        chain = self.model.chain
        _, switch, features = self._coefficients(theta)
        logp, score, _ = terms or self.terms(theta, 1, precise=True)
        value, smoothed, d_switch = self.model.chain.sum_states(self.with_parts(theta, logp), switch)
        d_beta = weighted_score(smoothed, np.ascontiguousarray(score), chain.group, chain.n_groups)
        gradient = pull_theta(d_beta, d_switch, features, *self.layout.arrays)
        if self.parts:
            thetas = self.by_group(theta)
            gradient += self.parts.derivatives(thetas, self.parts.sums(smoothed, thetas, chain.group))[0]
        return value, gradient

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.loglik_by_group(theta)
        log_prior, prior_gradient, _ = self.prior(theta)
        return value + log_prior, gradient.sum(axis=0) + prior_gradient
