"""Making an expansion of the likelihood, and measuring it against the exact one.

The sd, over the posterior, of the exact less the expanded log-likelihood bounds the error of any posterior mean, in its
own sds. That sd is what is called the error here.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_ssf.inference.expansion.by_class import ByClass, assemble_by_class, differentiate_by_class
from bayes_ssf.inference.expansion.taylor import Derivatives, Expansion, assemble, differentiate, differentiate_in_part
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import Piece, map_pieces
from bayes_ssf.threads import n_cores, thread_map

MOST_ERROR = 0.1
MOST_TO_REWEIGHT = 0.6
_MANY_CLASSES = 5


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Exact, or with ``expansions``, one for each mode. Thetas are ``[draw, entry]`` or ``[draw, animal, entry]``."""

    objective: Objective
    executor: Executor | None
    expansions: tuple[Expansion, ...] = ()
    share_exact: float = 1.0
    centres: np.ndarray = field(default_factory=lambda: np.empty(0))
    by_class: bool = False  # whether a factor's classes stay exact

    def exact(self, thetas: np.ndarray, pointwise: bool = False) -> np.ndarray:
        """``[draw]``, or the one-step-ahead terms ``[draw, step]``."""
        pieces = map_pieces(_logliks, self.objective, lambda piece: (piece.own(thetas), pointwise), self.executor)
        return np.concatenate(list(pieces), axis=1) if pointwise else np.sum(list(pieces), axis=0)

    def sampled(self, thetas: np.ndarray, modes: np.ndarray, pointwise: bool = False) -> np.ndarray:
        """As ``exact``, but from the expansion round each draw's mode."""
        if not self.expansions:
            return self.exact(thetas, pointwise)
        objective = self.objective

        def logp(draw: int) -> np.ndarray:
            return self.expansions[modes[draw]].logp(objective.beta(thetas[draw]), objective.model.chain.group)

        return _logliks(objective, thetas, pointwise, logp)

    def expanded(self, centres: np.ndarray, by_class: bool = False) -> "Likelihood":
        """Round each of the ``centres``. The classes stay exact if asked, or if there are many."""
        by_class = by_class or len(self.objective.model.class_columns) >= _MANY_CLASSES
        made = (self._by_class(each) if by_class else self._expanded_at(each, None) for each in centres)
        return replace(self, centres=centres, expansions=tuple(made), share_exact=0.0, by_class=by_class)

    def _by_class(self, centre: np.ndarray) -> Expansion:
        objective, classes = self.objective, self.objective.model.class_table
        pieces = map_pieces(
            _derivatives_by_class,
            objective,
            lambda piece: (piece.own(centre[None])[0], classes),
            self.executor,
            True,
        )
        return assemble_by_class(
            objective.beta(centre).astype(np.float32), objective.model.chain.group, pieces, classes
        )

    def in_part(self, sd: np.ndarray, exact: np.ndarray, n_merged: int) -> "Likelihood":
        """Round the same centres, from which beta moves by ``sd[group, state, term]``. Some steps stay ``exact``."""
        model, steps = self.objective.model, np.flatnonzero(exact)
        pieces: list[Any] = [self._expanded_at(centre, (sd, exact, n_merged)) for centre in self.centres]
        expansions = tuple(each.exact_for(steps, model.emission.data, model.chain.group) for each in pieces)
        return replace(self, expansions=expansions, share_exact=float(exact.mean()), by_class=False)

    def _expanded_at(self, centre: np.ndarray, in_part: tuple[np.ndarray, np.ndarray, int] | None) -> Expansion:
        objective = self.objective

        def arguments(piece: Piece) -> tuple[Any, ...]:
            own = (in_part[0][piece.group or 0], in_part[1][piece.rows], in_part[2]) if in_part else ()
            return piece.own(centre[None])[0], *own

        pieces = map_pieces(_derivatives, objective, arguments, self.executor, by_group=True)
        return assemble(objective.beta(centre).astype(np.float32), objective.model.chain.group, pieces)

    def quick_objective(self) -> Objective:
        """For thetas in the posterior's range, however their states are labelled."""
        group = self.objective.model.chain.group

        def logp(beta: np.ndarray) -> np.ndarray:
            distances = [np.nan_to_num(each.distances(beta)) for each in self.expansions]
            matches = [linear_sum_assignment(each) for each in distances]
            nearest = int(np.argmin([each[match].sum() for each, match in zip(distances, matches, strict=True)]))
            order = matches[nearest][1]
            return np.ascontiguousarray(self.expansions[nearest].logp(beta[:, np.argsort(order)], group)[:, order])

        return replace(self.objective, stand_in=logp if self.expansions else None)


def error_of(differences: np.ndarray) -> float:
    return float(np.std(differences)) if np.isfinite(differences).all() else np.inf


def resampled(differences: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """The draws to keep, in order, weighted by the exact less the expanded log-likelihood. None if that wastes many.

    ``differences`` is ``[chain, draw]``. Each chain keeps its own draws, so that the diagnostics still compare them.
    """
    weights = np.exp(differences - differences.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    n_chains, n_draws = differences.shape
    if not (1 / (weights**2).sum(axis=1) > 0.6 * n_draws).all():
        return None
    marks = (np.arange(n_draws) + rng.random((n_chains, 1))) / n_draws
    kept = [np.searchsorted(each.cumsum()[:-1], own) for each, own in zip(weights, marks, strict=True)]
    return np.ravel(kept + n_draws * np.arange(n_chains)[:, None])


def _logliks(
    objective: Objective, thetas: np.ndarray, pointwise: bool, logp: Callable[[int], np.ndarray] | None = None
) -> np.ndarray:
    n_steps = len(objective.model.choices)
    terms = np.empty((len(thetas), n_steps), np.float32) if pointwise else np.empty(len(thetas))

    def fill(draws: np.ndarray) -> None:
        for i, known in zip(draws, map(logp, draws) if logp else objective.logps(thetas[draws]), strict=True):
            terms[i] = objective.filter(thetas[i], known).loglik if pointwise else objective.loglik(thetas[i], known)

    thread_map(
        fill,
        np.array_split(np.arange(len(thetas)), max(min(16, len(thetas) // 8), n_cores())),
        worthwhile=n_steps > 5000 or objective.threaded,
    )
    return terms


def _at_centre(objective: Objective, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    emission, beta = objective.model.emission, objective.beta(theta).astype(np.float32)
    logp = emission.terms(beta, objective.model.chain.group, precise=True)[0]
    return emission.data, beta[0], logp, objective.filter(theta, logp).weights()


def _derivatives(objective: Objective, theta: np.ndarray, *in_part: Any) -> Derivatives:
    at_centre = _at_centre(objective, theta)
    return differentiate_in_part(*at_centre, *in_part) if in_part else differentiate(*at_centre)


def _derivatives_by_class(objective: Objective, theta: np.ndarray, classes: np.ndarray) -> ByClass:
    return differentiate_by_class(*_at_centre(objective, theta), classes)
