"""The EM algorithm of the paper's appendix C, for the likelihood or the posterior density."""

from dataclasses import dataclass, field

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optimise import inverse_root
from bayes_ssf.kernels.likelihood import weighted_score
from bayes_ssf.model.chains.filtering import Filtered, PathCounts
from bayes_ssf.model.emissions.emission import Terms
from bayes_ssf.model.newton import newton

_MANY_TERMS, _HESSIAN_EVERY, _SMALL_GAIN = 5, 5, 10.0  # with so many terms, a Hessian costs two gradients or more
_CRAWLING, _LONGEST_LEAP = 3.0, 16.0  # the gain of an iteration, and a number of iterations
_NEGLIGIBLE_GAIN = 1e-4  # below this, float32 rounding decides whether a step looks like a gain


@dataclass
class Run:
    """An EM run. ``history`` is the objective before each iteration and after the last; ``counts`` are the
    expected numbers of steps in each state, and ``profile`` the regimes' probabilities at a sample of steps."""

    theta: np.ndarray
    history: list[float] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    profile: np.ndarray = field(default_factory=lambda: np.zeros(0))


def selection_curvature(objective: Objective, theta: np.ndarray, information: np.ndarray) -> np.ndarray:
    jacobian = objective.layout.jacobian(theta)
    return np.asarray((jacobian.transpose(0, 2, 1) @ information @ jacobian).sum(axis=0))


def switching_curvature(objective: Objective, matrices: np.ndarray, counts: PathCounts) -> np.ndarray:
    return objective.layout.switch_information(objective.model.chain.path_information(matrices, counts))


def _newton_step(information: np.ndarray, gradient: np.ndarray, entries: slice) -> tuple[np.ndarray, float]:
    """The Newton step in some entries, and the gain that it promises."""
    step = np.zeros(len(gradient))
    if np.isfinite(information).all():
        root = inverse_root(information[entries, entries])
        with np.errstate(over="ignore", invalid="ignore"):
            step[entries] = root @ (root.T @ gradient[entries])
    return step, float(np.nan_to_num(step @ gradient / 2))


def parts_curvature(objective: Objective, theta: np.ndarray, weights: np.ndarray) -> np.ndarray | float:
    if not (parts := objective.parts):
        return 0.0
    thetas = objective.by_group(theta)
    return parts.derivatives(thetas, parts.sums(weights.T, thetas, objective.model.chain.group))[1]


def _maximise_parts(objective: Objective, theta: np.ndarray, weights: np.ndarray, enough: float) -> np.ndarray:
    """The M-step for the emission's other parts. It needs only their weighted statistics."""
    entries = slice(objective.layout.of_switching.stop, None)
    if not (parts := objective.parts) or not theta[entries].size:
        return theta
    sums = parts.sums(weights.T, theta[None], np.zeros(len(weights), np.int32))

    def evaluate(at: np.ndarray) -> tuple[float, None]:
        return float((sums * parts.natural(at[None])).sum()) + objective.prior(at)[0], None

    def next_step(at: np.ndarray, _: None) -> tuple[np.ndarray, float]:
        (gradient,), information = parts.derivatives(at[None], sums)
        prior_gradient, precision = objective.prior(at)[1:]
        information = information + np.diag(precision + objective.ridge)
        step, promise = _newton_step(information, gradient + prior_gradient, entries)
        return step / max(1, np.abs(step).max()), promise

    return newton(evaluate, next_step, theta, max_steps=50, max_halvings=20, enough=enough)[0]


def maximise_emission(
    objective: Objective,
    theta: np.ndarray,
    weights: np.ndarray,
    terms: Terms | None = None,
    *,
    enough: float = 0.5,
    max_steps: int = 20,
    keep_hessian: bool = False,
) -> tuple[np.ndarray, Terms]:
    """The M-step for the coefficients: a conditional logit in each regime, with ``weights[step, regime]``.

    Newton's method, halving any step that does not gain, until a step promises less than ``enough``. ``terms``
    from the last M-step spare a pass: their slightly stale Hessian only steers. With ``keep_hessian`` it also serves
    the next steps, as long as they are small and gain.
    """
    layout = objective.layout
    theta = _maximise_parts(objective, theta, weights, enough)
    everyone = np.zeros(len(weights), np.int32)
    by_state = np.ascontiguousarray(weights.T)
    reusable: list[np.ndarray] = []  # a Hessian that may serve the next trial

    def with_value(at: np.ndarray, found: Terms) -> tuple[float, Terms]:
        return np.einsum("tk,tk->", weights, found[0]) + objective.prior(at)[0], found

    def evaluate(at: np.ndarray) -> tuple[float, Terms]:
        found = (*objective.terms(at, 1)[:2], reusable.pop()) if reusable else objective.terms(at, 2, weights)
        return with_value(at, found)

    def next_step(at: np.ndarray, found: Terms) -> tuple[np.ndarray, float]:
        _, gradient, precision = objective.prior(at)
        gradient = gradient + np.einsum(
            "kp,kpn->n", weighted_score(by_state, found[1], everyone, 1)[0], layout.jacobian(at)
        )
        information = selection_curvature(objective, at, found[2]) + np.diag(precision + objective.ridge)
        step, promise = _newton_step(information, gradient, slice(layout.n_selection))
        reusable[:] = [found[2]] if keep_hessian and promise < _SMALL_GAIN else []
        return step, promise

    return newton(
        evaluate,
        next_step,
        theta,
        max_steps=max_steps,
        max_halvings=40,
        enough=enough,
        negligible=_NEGLIGIBLE_GAIN,
        at_start=with_value(theta, terms) if terms else None,
    )


def maximise_switching(objective: Objective, theta: np.ndarray, counts: PathCounts) -> np.ndarray:
    """The M-step for the chain. The paper's closed form ignores that segments start from the stationary
    distribution, and so can lower the likelihood; Newton's method does not, and takes covariates too."""
    layout, chain = objective.layout, objective.model.chain
    barriers = objective.logits(np.zeros(len(theta)))

    def evaluate(at: np.ndarray) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
        value, gradient = chain.path_loglik(matrices := objective.matrices(at), counts)
        return value + objective.prior(at)[0], (gradient, matrices)

    def next_step(at: np.ndarray, found: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, float]:
        _, gradient, precision = objective.prior(at)
        information = switching_curvature(objective, found[1], counts) + np.diag(precision)
        step, promise = _newton_step(information, gradient + layout.pull_switch(found[0]), layout.of_switching)
        return step / max(1, np.abs(objective.logits(step) - barriers).max() / 3), promise

    return newton(evaluate, next_step, theta, max_steps=20, max_halvings=10, enough=0.5)[0]


def _leap(points: list[np.ndarray], scale: np.ndarray, longest: float) -> tuple[np.ndarray, float]:
    """Where three iterates in a row are heading, by SQUAREM (Varadhan and Roland 2008), and in how many steps."""
    step, bend = points[1] - points[0], points[2] - 2 * points[1] + points[0]
    reach = float(np.clip(np.linalg.norm(step / scale) / (np.linalg.norm(bend / scale) + 1e-300), 1, longest))
    return points[0] + 2 * reach * step + reach**2 * bend, reach


def run_em(objective: Objective, run: Run, max_iter: int, tolerance: float) -> Run:
    """Iterate until one iteration gains less than ``tolerance``. Where EM crawls it leaps ahead, if that gains."""
    theta = run.theta
    terms = None
    history = run.history[:-1]
    evidence = objective.model.emission.evidence
    in_a_row: list[np.ndarray] = []
    longest = 4.0

    def filtered_at(at: np.ndarray, found: Terms | None) -> tuple[Filtered, float]:
        filtered = objective.filter(at, None if found is None else found[0])
        return filtered, float(filtered.loglik.sum()) + objective.prior(at)[0]

    for iteration in range(max_iter + 1):
        filtered, value = filtered_at(theta, terms)
        gain = value - history[-1] if iteration else np.inf
        in_a_row = [*in_a_row[-2:], theta]
        if terms and len(in_a_row) == 3 and tolerance <= gain < _CRAWLING:
            ahead, reach = _leap(in_a_row, objective.scale, longest)
            if reach > 1.5:
                with np.errstate(all="ignore"):
                    there = (*objective.terms(ahead, 1)[:2], terms[2])
                    if has_gained := (tried := filtered_at(ahead, there))[1] > value:
                        theta, terms, (filtered, value) = ahead, there, tried
                in_a_row, longest = [], min(2 * longest, _LONGEST_LEAP) if has_gained else max(reach / 2, 2)
        smoothed = filtered.weights()
        history.append(value)
        if iteration == max_iter or not np.isfinite(value) or gain < tolerance:
            break
        keep_hessian = len(objective.model.terms) >= _MANY_TERMS and (iteration + 1) % _HESSIAN_EVERY > 0
        theta, terms = maximise_emission(objective, theta, smoothed, terms, max_steps=1, keep_hessian=keep_hessian)
        if objective.layout.process.n_regimes > 1:
            theta = maximise_switching(objective, theta, filtered.counts())
    return Run(
        theta,
        history,
        objective.layout.process.states_from(evidence @ smoothed),
        smoothed[:: len(smoothed) // 5000 + 1].copy(),
    )
