"""The EM algorithm of the paper's appendix C, for the likelihood or the posterior density."""

from dataclasses import dataclass, field

import numpy as np

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optimise import inverse_root
from bayes_ssf.kernels.likelihood import weighted_score
from bayes_ssf.kernels.states.chain import path_score, transition_matrices
from bayes_ssf.model.emissions.emission import Terms

_HALVINGS = 40
_MANY_TERMS, _HESSIAN_EVERY, _SMALL_GAIN = 10, 5, 10.0  # with so many terms, a Hessian costs several gradients
_NEGLIGIBLE_GAIN = 1e-4  # below this, float32 rounding decides whether a step looks like a gain


@dataclass
class Run:
    """An EM run. ``history`` is the objective before each iteration and after the last; ``counts`` are the
    expected numbers of steps in each state, and ``profile`` the state probabilities of a sample of steps."""

    theta: np.ndarray
    history: list[float] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    profile: np.ndarray = field(default_factory=lambda: np.zeros(0))


def selection_curvature(objective: Objective, theta: np.ndarray, information: np.ndarray) -> np.ndarray:
    jacobian = objective.layout.jacobian(theta)
    return np.asarray((jacobian.transpose(0, 2, 1) @ information @ jacobian).sum(axis=0))


def switching_curvature(
    objective: Objective, matrices: np.ndarray, switches: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The multinomial logit's information, counting a segment's start as one more switch."""
    layout, covariates = objective.layout, objective.model.chain.covariates
    result = np.zeros((layout.size + 1,) * 2)
    n = layout.switch_index[0].size
    for i, entries in enumerate(layout.switch_index):
        chance = matrices[:, i]
        trials = switches[:, i].sum(axis=1) + starts[:, i]
        variance = (np.eye(layout.n_states) - chance[:, None, :]) * (chance * trials[:, None])[:, :, None]
        block = np.tensordot(variance[..., None] * covariates[:, None, None, :], covariates, (0, 0))
        result[np.ix_(entries.ravel(), entries.ravel())] = block.transpose(0, 2, 1, 3).reshape(n, n)
    return np.asarray(layout.uncentre @ result[:-1, :-1] @ layout.uncentre.T)


def _newton(information: np.ndarray, gradient: np.ndarray, entries: slice) -> tuple[np.ndarray, float]:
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

    def value_at(at: np.ndarray) -> float:
        return float((sums * parts.natural(at[None])).sum()) + objective.prior(at)[0]

    for _ in range(50):
        (gradient,), information = parts.derivatives(theta[None], sums)
        _, pull, precision = objective.prior(theta)
        step, promise = _newton(information + np.diag(precision + objective.ridge), gradient + pull, entries)
        step, value = step / max(1, np.abs(step).max()), value_at(theta)
        theta = next((trial for n in range(20) if value_at(trial := theta + step / 2**n) >= value), theta)
        if promise < enough:
            break
    return theta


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
    """The M-step for the coefficients: a conditional logit in each state, weighted by ``weights[step, state]``.

    Newton's method, halving any step that does not gain, until a step promises less than ``enough``. ``terms``
    from the last M-step spare a pass: their slightly stale Hessian only steers. With ``keep_hessian`` it also serves
    the next steps, as long as they are small and gain.
    """
    layout = objective.layout
    theta = _maximise_parts(objective, theta, weights, enough)
    everyone = np.zeros(len(weights), np.int32)
    by_state = np.ascontiguousarray(weights.T)
    terms = terms or objective.terms(theta, 2, weights)
    value = np.einsum("tk,tk->", weights, terms[0]) + objective.prior(theta)[0]
    for _ in range(max_steps):
        _, gradient, precision = objective.prior(theta)
        gradient = gradient + np.einsum(
            "kp,kpn->n", weighted_score(by_state, terms[1], everyone, 1)[0], layout.jacobian(theta)
        )
        information = selection_curvature(objective, theta, terms[2]) + np.diag(precision + objective.ridge)
        step, promise = _newton(information, gradient, slice(layout.n_selection))
        for halving in range(_HALVINGS):
            if promise / 2**halving < _NEGLIGIBLE_GAIN:
                return theta, terms
            trial = theta + step / 2**halving
            if keep_hessian and not halving and promise < _SMALL_GAIN:
                trial_terms = (*objective.terms(trial, 1)[:2], terms[2])
            else:
                trial_terms = objective.terms(trial, 2, weights)
            trial_value = np.einsum("tk,tk->", weights, trial_terms[0]) + objective.prior(trial)[0]
            if trial_value >= value:
                theta, terms, value = trial, trial_terms, trial_value
                break
        else:
            break
        if promise < enough:
            break
    return theta, terms


def maximise_switching(objective: Objective, theta: np.ndarray, switches: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The M-step for the chain. The paper's closed form ignores that segments start from the stationary
    distribution, and so can lower the likelihood; Newton's method does not, and takes covariates too."""
    layout, covariates = objective.layout, objective.model.chain.covariates

    def evaluate(at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        matrices = transition_matrices(objective.logits(at))
        value, d_logits = path_score(matrices, switches, starts)
        return value + objective.prior(at)[0], d_logits, matrices

    value, d_logits, matrices = evaluate(theta)
    for _ in range(20):
        _, gradient, precision = objective.prior(theta)
        gradient = gradient + layout.pull_switch(np.einsum("mij,mq->ijq", d_logits, covariates))
        information = switching_curvature(objective, matrices, switches, starts) + np.diag(precision)
        step, promise = _newton(information, gradient, layout.of_switching)
        step /= max(1, np.abs(objective.logits(step)).max() / 3)
        for halving in range(10):
            if (trial := evaluate(theta + step / 2**halving))[0] >= value:
                theta = theta + step / 2**halving
                (value, d_logits, matrices) = trial
                break
        if promise < 0.5:
            break
    return theta


def run_em(objective: Objective, run: Run, max_iter: int, tolerance: float) -> Run:
    """Iterate until one iteration gains less than ``tolerance``."""
    theta = run.theta
    terms = None
    history = run.history[:-1]
    evidence = objective.model.emission.evidence
    for iteration in range(max_iter + 1):
        filtered = objective.filter(theta, None if terms is None else terms[0])
        smoothed, _, switches, starts = filtered.backward()
        history.append(float(filtered.loglik.sum()) + objective.prior(theta)[0])
        if (
            iteration == max_iter
            or not np.isfinite(history[-1])
            or (iteration and history[-1] - history[-2] < tolerance)
        ):
            break
        keep_hessian = len(objective.model.terms) >= _MANY_TERMS and (iteration + 1) % _HESSIAN_EVERY > 0
        theta, terms = maximise_emission(objective, theta, smoothed, terms, keep_hessian=keep_hessian)
        if objective.layout.n_states > 1:
            theta = maximise_switching(objective, theta, switches, starts)
    return Run(theta, history, evidence @ smoothed, smoothed[:: len(smoothed) // 5000 + 1].copy())
