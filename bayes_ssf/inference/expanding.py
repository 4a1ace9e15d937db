"""Making an expansion of the likelihood, and measuring it against the exact one.

The sd, over the posterior, of the exact less the expanded log-likelihood bounds the error of any posterior mean, in its
own sds. That sd is what is called the error here.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_ssf.data.memory import is_comfortable
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import map_pieces
from bayes_ssf.model.emissions.expansion import Derivatives, Expansion, assemble, differentiate
from bayes_ssf.threads import thread_map

MOST_ERROR = 0.1
MOST_TO_REWEIGHT = 0.6
_MARGIN = 0.7  # on an error that is only foreseen
_SHARES_EXACT = (0.03, 0.12, 0.35)
_N_DIRECTIONS = 6


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Exact, or with ``expansions``, one for each mode. Thetas are ``[draw, entry]`` or ``[draw, animal, entry]``."""

    objective: Objective
    executor: Executor | None
    expansions: tuple[Expansion, ...] = ()
    share_exact: float = 1.0

    def exact(self, thetas: np.ndarray, pointwise: bool = False) -> np.ndarray:
        """``[draw]``, or the one-step-ahead terms ``[draw, step]``."""
        parts = map_pieces(_logliks, self.objective, lambda piece: (piece.own(thetas), pointwise), self.executor)
        return np.concatenate(list(parts), axis=1) if pointwise else np.sum(list(parts), axis=0)

    def sampled(self, thetas: np.ndarray, modes: np.ndarray, pointwise: bool = False) -> np.ndarray:
        """As ``exact``, but from the expansion round each draw's mode."""
        if not self.expansions:
            return self.exact(thetas, pointwise)
        objective = self.objective

        def logp(draw: int) -> np.ndarray:
            return self.expansions[modes[draw]].logp(objective.beta(thetas[draw]), objective.model.chain.group)

        return _logliks(objective, thetas, pointwise, logp)

    def expanded(self, centres: np.ndarray, exact_steps: np.ndarray | None = None) -> "Likelihood":
        """Round each of the ``centres``, apart from the steps for which ``exact_steps`` is true."""
        objective, group = self.objective, self.objective.model.chain.group
        exact = np.zeros(len(group), bool) if exact_steps is None else exact_steps

        def round_one(centre: np.ndarray) -> Expansion:
            parts = map_pieces(
                _derivatives,
                objective,
                lambda piece: (piece.own(centre[None])[0], exact[piece.rows]),
                self.executor,
                by_group=True,
            )
            expansion = assemble(objective.beta(centre).astype(np.float32), group, parts)
            return expansion.exact_for(np.flatnonzero(exact), objective.model.emission.data, group)

        return replace(self, expansions=tuple(map(round_one, centres)), share_exact=float(exact.mean()))

    def mended(self, centres: np.ndarray, thetas: np.ndarray, modes: np.ndarray) -> tuple["Likelihood", float]:
        """The quickest likelihood that promises to do, to judge by some trial ``thetas``, and the error foreseen.

        If this one is not close, ever more of the steps that are furthest from quadratic are made exact.
        """
        exact = self.exact(thetas)
        tried = [(self, error_of(exact - self.sampled(thetas, modes)))]
        if tried[0][1] <= _MARGIN * MOST_ERROR:
            return tried[0]
        apart = (thetas - centres[modes])[:_N_DIRECTIONS]
        parts = map_pieces(
            _bends, self.objective, lambda piece: (piece.own(centres), piece.own(apart)), self.executor, by_group=True
        )
        bends = np.nan_to_num(np.concatenate(list(parts)), nan=np.inf)
        for share in _SHARES_EXACT:
            # Reweighting costs less than the last share does.
            can_reweight = share == _SHARES_EXACT[-1] and tried[-1][1] <= _MARGIN * MOST_TO_REWEIGHT
            if can_reweight or not is_comfortable(
                int(share * len(centres) * self.objective.model.emission.data.nbytes)
            ):
                break
            likelihood = self.expanded(centres, bends > np.quantile(bends, 1 - share, method="lower"))
            tried.append((likelihood, error_of(exact - likelihood.sampled(thetas, modes))))
            if tried[-1][1] <= _MARGIN * MOST_ERROR:
                return tried[-1]
        usable = (each for each in tried if each[1] <= _MARGIN * MOST_TO_REWEIGHT)
        return next(usable, (Likelihood(self.objective, self.executor), min(error for _, error in tried)))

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


def error_of(gaps: np.ndarray) -> float:
    return float(np.std(gaps)) if np.isfinite(gaps).all() else np.inf


def resampled(gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """The draws to keep, in order, so that each counts in proportion to exp of its gap. None if that would waste many.

    ``gaps`` is ``[chain, draw]``, and each chain keeps its own draws, so that the diagnostics still compare them.
    """
    weights = np.exp(gaps - gaps.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    n_chains, n_draws = gaps.shape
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
        for i in draws:
            known = logp(i) if logp else None
            terms[i] = objective.filter(thetas[i], known).loglik if pointwise else objective.loglik(thetas[i], known)

    thread_map(fill, np.array_split(np.arange(len(thetas)), 16), worthwhile=n_steps > 5000 or objective.threaded)
    return terms


def _derivatives(objective: Objective, theta: np.ndarray, exact: np.ndarray) -> Derivatives:
    emission, beta = objective.model.emission, objective.beta(theta).astype(np.float32)
    logp = emission.terms(beta, objective.model.chain.group, precise=True)[0]
    found = differentiate(emission.data, beta[0], logp, objective.filter(theta, logp).smoothed() * ~exact[:, None])
    found.slopes[..., exact] = 0
    return found


def _bends(objective: Objective, centres: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """``[step]``: how far each one's log probability is from quadratic, from its odd part in some directions."""
    emission, group = objective.model.emission, objective.model.chain.group
    total = np.zeros(len(group))
    for centre in centres:
        beta = objective.beta(centre)
        logp, score, _ = objective.terms(centre, 1)
        weight = objective.filter(centre, logp).smoothed() + 0.01
        for direction in apart:
            change = objective.beta(centre + direction) - beta
            odd = (emission.terms(beta + change, group)[0] - emission.terms(beta - change, group)[0]) / 2
            total += ((odd - np.einsum("kpt,kp->tk", score[..., : len(group)], change[0])) ** 2 * weight).sum(axis=1)
    return total
