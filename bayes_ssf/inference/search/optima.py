"""The search for the best optimum: short EM runs from many starts, long runs from the distinct ones."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ssf.errors import FitError, InputError
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search import phases
from bayes_ssf.inference.search.em import Run, maximise_emission, run_em
from bayes_ssf.inference.search.information import Information
from bayes_ssf.inference.search.optimise import climb, inverse_root
from bayes_ssf.inference.search.ordering import groups_in_one_order, state_order
from bayes_ssf.inference.search.starts import Starts, fit_one_state, switching_along
from bayes_ssf.inference.search.thinning import in_stretches, is_large, with_rare_classes_held
from bayes_ssf.model.parameters.layout import Layout
from bayes_ssf.threads import one_blas_thread, thread_map

_SHORT_ITERATIONS = 15
_STARTS_PER_STATE, _LONG_RUNS_PER_STATE = 12, 5
_OUT_OF_THE_RUNNING = 30.0  # an optimum this far below the best holds no mass, whatever its width


@dataclass(frozen=True, eq=False)
class Optimum:
    """``value`` is what was maximised. ``covariance`` is None for an optimum far below the best.

    ``n_starts`` led to it, judged by where their short runs ended.
    """

    theta: np.ndarray
    value: float
    loglik: float
    covariance: np.ndarray | None
    converged: bool
    in_order: bool
    counts: np.ndarray
    n_starts: int
    history: list[float]

    def relabelled(self, layout: Layout, order: np.ndarray) -> "Optimum":
        """State k is the former state ``order[k]``."""
        entries = layout.permutation(order)
        covariance = None if self.covariance is None else self.covariance[np.ix_(entries, entries)]
        return replace(self, theta=self.theta[entries], covariance=covariance, counts=self.counts[order])


@dataclass(frozen=True, eq=False)
class Search:
    """The distinct optima, best first, and the log-likelihood with all states alike."""

    optima: list[Optimum]
    n_starts: int
    n_abandoned: int
    one_state_loglik: float

    @property
    def masses(self) -> np.ndarray:
        """Each optimum's share of the posterior, by Laplace's approximation."""
        log_mass = np.full(len(self.optima), -np.inf)
        for i, each in enumerate(self.optima):
            # A saddle or a ridge has no width to speak of, and a mislabelled optimum is not this model's.
            if each.covariance is not None and (i == 0 or (each.converged and each.in_order)):
                log_mass[i] = each.value + np.linalg.slogdet(each.covariance)[1] / 2
        return np.asarray(np.exp(log_mass - np.logaddexp.reduce(log_mass)))


def resolve_seed(seed: int | None) -> int:
    """A seed to record, so that a fit made without one can still be repeated."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"`seed=` must be a whole number from 0 upwards, not {seed!r}.")
    return int(seed)


def search(
    objective: Objective, seed: int, n_starts: int | None = None, max_iter: int = 500, tolerance: float = 0.01
) -> Search:
    """Long runs of EM stop when an iteration gains less than the ``tolerance``. Quasi-Newton steps then finish them."""
    n_states = objective.layout.n_states
    if (n_starts is not None and n_starts < 1) or max_iter < 1:
        raise InputError("n_starts and max_iter must be at least 1.")
    n_starts = 1 if n_states == 1 else n_starts or _STARTS_PER_STATE * n_states
    if held_states := objective.model.structure.held:  # the starts were those of the model of movement
        return search_near(objective, [(held_states.probabilities(objective.model.choices.steps), n_starts)])
    if objective.model.n_phases > 1:
        model = objective.model.without_phases()
        plain = Objective(model, model.layout, model.priors)
        states = plain.smoothed(search(plain, seed, n_starts, max_iter, tolerance).optima[0].theta)
        return _search_over_phases(objective, states, seed, max_iter, tolerance)
    thinned = in_stretches(objective)
    base = fit_one_state(objective, thinned)
    one_state_loglik = objective.loglik(base)
    _refuse_perfect_separation(objective, base, one_state_loglik)
    thinned, held = with_rare_classes_held(thinned, base)
    starts = Starts.around(thinned, base) if n_states > 1 else None
    groups, n_abandoned = _from_starts(objective, thinned, base, held, starts, n_starts, seed, max_iter, tolerance)
    return _concluded(objective, groups, n_starts, n_abandoned, one_state_loglik)


def _search_over_phases(objective: Objective, states: np.ndarray, seed: int, max_iter: int, tolerance: float) -> Search:
    """From the behaviours that are found without phases. Stretches of the track would be too short to hold any."""
    base, n_starts = fit_one_state(objective, objective), phases.N_STARTS * (objective.model.n_phases - 1)
    starts, held = phases.PhaseStarts.around(objective, base, states), np.empty(0, int)
    groups, n_abandoned = _from_starts(objective, objective, base, held, starts, n_starts, seed, max_iter, tolerance)
    return _concluded(objective, groups, n_starts, n_abandoned, objective.loglik(base))


def _from_starts(
    objective: Objective,
    thinned: Objective,
    base: np.ndarray,
    held: np.ndarray,
    starts: Starts | phases.PhaseStarts | None,
    n_starts: int,
    seed: int,
    max_iter: int,
    tolerance: float,
) -> tuple[list[tuple[Run, int]], int]:
    """The distinct optima with their numbers of starts, and the number of starts that were abandoned."""

    def short(number: int) -> Run:
        theta = starts.theta(number, np.random.default_rng([seed, number])) if starts else base
        run = run_em(thinned, Run(theta), n_short := min(_SHORT_ITERATIONS, max_iter), 0.05)
        return _relabelled(thinned, _in_one_order(thinned, run, base, n_short))

    def long(run: Run) -> Run:
        return _relabelled(thinned, run_em(thinned, run, max_iter, tolerance))

    def finish(run: Run) -> Run:
        if thinned is not objective:
            theta = run.theta.copy()
            theta[held] = base[held]
            run = run_em(objective, Run(theta), max_iter, 0.2)
        run = _in_one_order(objective, run, base, max_iter)
        return _polish(objective, run, max_iter) if np.isfinite(run.history[-1]) else run

    def each(function: Any, items: Any) -> list[Any]:
        with one_blas_thread() if objective.threaded else nullcontext():
            return thread_map(function, items, worthwhile=objective.threaded)

    runs = each(short, range(n_starts))
    groups = _distinct(objective, [(run, 1) for run in runs], 0.02)
    n_abandoned = n_starts - sum(count for _, count in groups)
    # Merging the closest, where keeping the best would spend every long run in one basin.
    distance = 0.02
    while len(groups) > (_LONG_RUNS_PER_STATE if objective.model.n_phases == 1 else 2) * objective.layout.n_states:
        distance *= 1.2
        groups = _distinct(objective, groups, distance)
    finished = list(zip(each(long, [run for run, _ in groups]), (count for _, count in groups), strict=True))
    groups = _distinct(objective, finished, 0.005)
    polished = each(finish, [run for run, _ in groups])
    groups = _distinct(objective, list(zip(polished, (count for _, count in groups), strict=True)), 0.002)
    return groups, n_abandoned


def _concluded(
    objective: Objective, groups: list[tuple[Run, int]], n_starts: int, n_abandoned: int, one_state_loglik: float
) -> Search:
    if not groups:
        raise FitError(
            f"From each of {n_starts} starts, one of the {objective.layout.n_states} states ended up empty: it "
            "explains too few steps to estimate its coefficients. Fit fewer states."
        )
    best = groups[0][0].history[-1]
    optima = [_examine(objective, run, count, best - run.history[-1] < _OUT_OF_THE_RUNNING) for run, count in groups]
    # Terms confined to a state, or priors of its own, mean the state with that rank of step length.
    optima.sort(key=lambda optimum: not (optimum.in_order and optimum.covariance is not None))
    return Search(optima, n_starts, n_abandoned, one_state_loglik)


def search_near(objective: Objective, others: list[tuple[np.ndarray, int]]) -> Search:
    """The optima that divide the steps as another fit did: each ``weights[step, regime]``, with its starts."""
    if others[0][0].shape[1] < objective.layout.process.n_regimes:
        return _search_over_phases(objective, others[0][0], 0, 500, 0.01)
    base = fit_one_state(objective, in_stretches(objective))
    one_state_loglik = objective.loglik(base)
    _refuse_perfect_separation(objective, base, one_state_loglik)

    def climb_from(smoothed: np.ndarray) -> Run:
        return _polish(objective, run_em(objective, _dividing_as(smoothed, objective, base), 500, 0.01), 500)

    runs = thread_map(climb_from, [smoothed for smoothed, _ in others])
    counts = [count for _, count in others]
    groups = _distinct(objective, list(zip(runs, counts, strict=True)), 0.002)
    return _concluded(objective, groups, sum(counts), 0, one_state_loglik)


def climbed_from(objective: Objective, old: Optimum) -> Optimum:
    """The optimum near that of an objective which differs a little."""
    run = _polish(objective, run_em(objective, Run(old.theta), 3, 0.01), 500)
    return _examine(objective, run, old.n_starts, True)


def _dividing_as(smoothed: np.ndarray, objective: Objective, base: np.ndarray) -> Run:
    theta = maximise_emission(objective, base, smoothed, enough=0.01, max_steps=100)[0]
    return Run(switching_along(smoothed.argmax(axis=1), objective, theta, 3 * (smoothed.shape[1] > 1)))


def _in_one_order(objective: Objective, run: Run, base: np.ndarray, max_iter: int) -> Run:
    """Begun again, if the phases are out of order, or a group has its states in another order than the rest."""
    in_order = phases.phases_in_order if objective.model.n_phases > 1 else groups_in_one_order
    mended = in_order(objective, run.theta) if np.isfinite(run.history[-1]) else None
    return run if mended is None else run_em(objective, _dividing_as(mended, objective, base), max_iter, 0.05)


def _refuse_perfect_separation(objective: Objective, theta: np.ndarray, loglik: float) -> None:
    loglik = objective.logp(theta)[:, 0].sum() if objective.parts else loglik
    if objective.priors is None and loglik > objective.model.emission.highest_loglik - 0.5:
        strongest = objective.layout.keys[int(np.abs(theta / objective.scale).argmax())]
        raise FitError(
            f"Separation: {' and '.join(objective.model.structure.separated) or strongest} picks out the "
            "observed step in every choice set, so no maximum likelihood estimate exists. Remove the term."
        )


def _relabelled(objective: Objective, run: Run) -> Run:
    if not (np.isfinite(run.history[-1]) and objective.exchangeable):
        return run
    order = state_order(objective, run.theta[None])[0]
    theta = run.theta[objective.layout.permutation(order)]
    profile = objective.layout.process.split(run.profile)[..., order].reshape(run.profile.shape)
    return Run(theta, run.history, run.counts[order], profile)


def _distinct(objective: Objective, runs: list[tuple[Run, int]], tolerance: float) -> list[tuple[Run, int]]:
    """The best of each group of runs that assign the steps alike, with the groups' sizes.

    Without priors, a state with no more steps than coefficients has no estimate, and its run is abandoned.
    """
    fewest = (
        0
        if objective.priors
        else np.append(~objective.layout.is_penalised, False)[objective.layout.index].sum(axis=1) + 1
    )
    sound = [item for item in runs if np.isfinite(item[0].history[-1]) and (item[0].counts >= fewest).all()]
    groups: list[tuple[Run, int]] = []
    for run, count in sorted(sound, key=lambda item: -item[0].history[-1]):
        for i, (other, size) in enumerate(groups):
            if np.abs(run.profile - other.profile).mean() < tolerance:
                groups[i] = (other, size + count)
                break
        else:
            groups.append((run, count))
    return groups


def _polish(objective: Objective, run: Run, max_iter: int) -> Run:
    """EM slows to a crawl near an optimum, so quasi-Newton steps in float64 finish the climb."""
    near = Information(objective, run.theta)
    # With many steps, the passes that the true curvature saves are worth finding it.
    information = near.observed if is_large(objective) and near.is_peak else near.complete
    root = inverse_root(information + np.diag(objective.scale**-2.0))
    theta = climb(objective.value_and_gradient, run.theta, root, max_iter)
    end = _relabelled(objective, run_em(objective, Run(theta), 0, 0))
    return replace(end, history=[*run.history, objective.value_and_gradient(theta)[0]])


def _examine(objective: Objective, run: Run, n_starts: int, in_the_running: bool) -> Optimum:
    """Measure the observed information, and judge convergence by the gain that a Newton step still promises."""
    theta, covariance = run.theta, None
    near = Information(objective, theta)
    value, gradient = near.nearby(theta)
    information, peak = (near.observed, near.is_peak) if in_the_running else (near.bounded, True)
    root = inverse_root(np.nan_to_num(information))
    if in_the_running:
        covariance = root @ root.T
    converged = peak and float(np.square(root.T @ gradient).sum()) < 1e-3
    in_order = bool(objective.model.structure.known) or bool(
        (np.diff(state_order(objective, theta[None])[0]) > 0).all()
    )
    loglik = value - objective.prior(theta)[0]
    return Optimum(theta, value, loglik, covariance, converged, in_order, run.counts, n_starts, run.history[:-1])
