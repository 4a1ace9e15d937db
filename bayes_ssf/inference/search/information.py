"""The curvature of the objective at one theta, from one pass over the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.em import parts_curvature, selection_curvature, switching_curvature
from bayes_ssf.inference.search.optimise import curvature
from bayes_ssf.model.chains.filtering import Filtered
from bayes_ssf.model.emissions.emission import Terms


@dataclass(frozen=True, eq=False)
class Information:
    objective: Objective
    theta: np.ndarray

    @cached_property
    def _filtered(self) -> Filtered:
        return self.objective.filter(self.theta)

    @cached_property
    def _terms(self) -> Terms:
        return self.objective.terms(self.theta, 2, self._filtered.weights(), precise=True)

    @cached_property
    def complete(self) -> np.ndarray:
        """If the states were seen. It is never indefinite, so it sets scales anywhere."""
        objective, filtered = self.objective, self._filtered
        information = selection_curvature(objective, self.theta, self._terms[2])
        information += switching_curvature(objective, filtered.matrices, filtered.counts())
        information += parts_curvature(objective, self.theta, filtered.weights())
        return np.asarray(information + np.diag(objective.prior(self.theta)[2]))

    @property
    def bounded(self) -> np.ndarray:
        """``complete``, but keeping trial steps finite along directions that the data leave free."""
        return np.asarray(self.complete + np.diag(self.objective.scale**-2.0))

    @cached_property
    def observed(self) -> np.ndarray:
        """Minus the Hessian, kept from being singular."""
        information = curvature(self.nearby, self.theta, self._steps, self.objective.threaded)
        return information if self.objective.priors else information + np.diag(self.objective.ridge)

    @property
    def is_peak(self) -> bool:
        return bool(np.linalg.eigvalsh(self.observed * np.outer(self._steps, self._steps))[0] > -1e-9)

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.asarray(0.01 / np.sqrt(np.diag(self.bounded)))

    def nearby(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient, right to first order in the distance from ``self.theta``."""
        objective, layout = self.objective, self.objective.layout
        logp, score, information = self._terms
        change = layout.regime_beta(theta) - layout.regime_beta(self.theta)
        moved = logp + (change[:, None] @ score)[:, 0, : len(logp)].T
        value, gradient = objective.loglik_by_group(theta, (np.ascontiguousarray(moved), score, information))
        bend = np.einsum("kpq,kq,kpn->n", information, change, layout.jacobian(theta))
        log_prior, prior_gradient, _ = objective.prior(theta)
        return value + log_prior, gradient.sum(axis=0) - bend + prior_gradient
