"""Quantities that differ from step to step, and are reported as their average over a state's steps.

Each step counts by its probability of being in the state. The states choose where they are, so an average over all
steps, or the value at the average covariate, would describe none of them.
"""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optimise import probes_around
from bayes_ssf.model.blocks import equal_runs
from bayes_ssf.model.chains.filtering import Filtered
from bayes_ssf.model.design.movement import combine, gamma_mean
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import MEAN, SHAPE
from bayes_ssf.threads import n_cores, thread_map

MEAN_COSINE = "mean_cos_turn"
NAMES = {"shape": SHAPE, "rate": "gamma_rate", "kappa": "kappa", "kappa_sin": "kappa_sin"}
_MOST_IMPROPER, _N_BATCHES = 0.01, 40
_IN_A_RUN = 100  # thetas for one thread at a time, so that Ctrl-C is soon answered

type Averages = dict[str, np.ndarray]


def averaged_names(model: Model) -> list[str]:
    """Which of this model's quantities are such averages."""
    movement, choices = model.structure.movement, model.choices
    varying = {movement.part_of[p] for p in [*movement.interactions, *np.flatnonzero(model.layout.by_phase)]}
    names = [name for part, name in NAMES.items() if part in varying and getattr(movement, part)]
    not_gamma = not movement.shape and choices.length is not None and choices.baseline.shape is not None
    if not_gamma or {SHAPE, "gamma_rate"} & set(names):
        names.append(MEAN)
    if not movement.kappa and choices.baseline.kappa is not None and "turn" in model.structure.encoder.variables:
        names.append(MEAN_COSINE)
    if "population" in model.chain.averaged_for:
        names.append("transition")
    return names


def _movement_by_step(objective: Objective, theta: np.ndarray, part: str) -> np.ndarray:
    """``[regime, step]`` of the gamma's shape or rate, or of kappa."""
    model = objective.model
    beta = objective.beta(theta)
    movement = model.structure.movement
    weights = getattr(movement, part)

    def by_step(of_groups: np.ndarray) -> np.ndarray:
        return of_groups.T if len(of_groups) == 1 else of_groups.T.take(model.chain.group, axis=1)

    values = by_step(combine(weights, beta))
    for i, p in enumerate(movement.interactions):
        if movement.part_of[p] == part:
            values = values + by_step(beta[..., p]) * (model.movement_weights[:, i] - weights[1 + p])
    return np.broadcast_to(values, (len(values), len(model.choices)))


class _ByStep:
    """The quantities at one theta. Steps are the last axis while it works, since NumPy is slow along a short one."""

    def __init__(self, objective: Objective, theta: np.ndarray, filtered: Filtered, regular: np.ndarray) -> None:
        self.objective, self.theta, self.filtered, self.regular = objective, theta, filtered, regular
        self.movement = cache(partial(_movement_by_step, objective, theta))

    @cached_property
    def smoothed(self) -> np.ndarray:
        return np.asarray(np.ascontiguousarray(self.filtered.weights().T) * self.regular)

    def __call__(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Weights and values, both ``[step, state, 1]``; for the transitions, values ``[step, from, to]``."""
        model = self.objective.model
        if name == "transition":
            before, transitions = self.filtered.switches_faced(self.objective.matrices(self.theta))
            return before[..., None], transitions
        smoothed = self.smoothed
        if name == MEAN_COSINE:
            values = np.cos(model.choices.steps.table["turn"].to_numpy()) + 0 * smoothed
        elif name != MEAN:
            values = self.movement(next(part for part in NAMES if NAMES[part] == name))
        elif model.structure.movement.shape:
            shape, rate = self.movement("shape"), self.movement("rate")
            values = gamma_mean(shape, rate)
            improper = (smoothed * (np.isnan(values) & np.isfinite(shape + rate))).sum(axis=1)
            values[improper > _MOST_IMPROPER * smoothed.sum(axis=1)] = np.nan
        else:
            values = model.choices.steps.table["length"].to_numpy() + 0 * smoothed
        known = np.isfinite(values)
        weights, values = ((smoothed + 1e-200) * known).T, np.where(known, values, 0).T
        if model.n_phases > 1:
            by_state = model.layout.process.states_from
            weights, values = by_state(weights), np.nan_to_num(_ratio(by_state(weights * values), by_state(weights)))
        return weights[..., None], values[..., None]


def _mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the steps, a state at a time."""
    by_state = zip(weights[..., 0].T, values.swapaxes(0, 1), strict=True)
    return np.array(
        [_ratio(np.array([np.einsum("s,s", own, to) for to in each.T]), own.sum()) for own, each in by_state]
    )


def _ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def average(objective: Objective, thetas: np.ndarray, by_animal: np.ndarray | None = None) -> Averages:
    """``[sample, state]`` or ``[sample, from, to]`` by name. In a herd the states are decoded ``by_animal``."""
    names, regular = averaged_names(objective.model), is_regular(objective.model.choices.steps)
    decoded = thetas if by_animal is None else by_animal

    def one(sample: int, logp: np.ndarray) -> list[np.ndarray]:
        by_step = _ByStep(objective, thetas[sample], objective.filter(decoded[sample], logp), regular)
        return [_mean(*by_step(name)) for name in names]

    def some(samples: np.ndarray) -> list[list[np.ndarray]]:
        return list(map(one, samples, objective.logps(decoded[samples])))

    runs = np.array_split(np.arange(len(thetas)), min(len(thetas), max(n_cores(), len(thetas) // _IN_A_RUN)))
    found = [each for run in thread_map(some, runs, worthwhile=objective.threaded) for each in run] if names else []
    stacked = {name: np.array([each[i] for each in found]) for i, name in enumerate(names)}
    return {name: values if name == "transition" else values[..., 0] for name, values in stacked.items()}


def average_by_animal(objective: Objective, thetas: np.ndarray, name: str) -> np.ndarray:
    """``[sample, animal, state, 1 or to]`` from ``thetas[sample, animal, entry]``."""
    chain, regular = objective.model.chain, is_regular(objective.model.choices.steps)
    starts = np.searchsorted(chain.group, np.arange(chain.n_groups))

    def one(theta: np.ndarray) -> np.ndarray:
        weights, values = _ByStep(objective, theta, objective.filter(theta), regular)(name)
        return _ratio(np.add.reduceat(weights * values, starts), np.add.reduceat(weights, starts))

    return np.array(thread_map(one, thetas, worthwhile=objective.threaded))


def _unbounded(averages: Averages) -> np.ndarray:
    """``[sample, average]``: mean steps as logarithms, and switches as logits against staying."""
    columns = []
    for name, values in averages.items():
        if name == "transition":
            logits = np.log(values / np.diagonal(values, axis1=1, axis2=2)[..., None])
            columns.append(logits[:, ~np.eye(values.shape[1], dtype=bool)])
        else:
            columns.append(np.log(values) if name == MEAN else values)
    return np.column_stack(columns)


def with_errors(averages: Averages, errors: np.ndarray) -> Averages:
    """Add ``errors[sample, average]``, on the scales of ``_unbounded``."""
    shifted = {}
    for name, values in averages.items():
        n_states = values.shape[1]
        error, errors = np.split(errors, [n_states * (n_states - 1) if name == "transition" else n_states], axis=1)
        if name == "transition":
            odds = values.copy()
            odds[:, ~np.eye(n_states, dtype=bool)] *= np.exp(error)
            shifted[name] = odds / odds.sum(axis=-1, keepdims=True)
        else:
            shifted[name] = values * np.exp(error) if name == MEAN else values + error
    return shifted


@dataclass(frozen=True, eq=False)
class SamplingError:
    """Even with theta known, an average over these steps is not that over all the steps the animal might take.

    ``influence[step, average]`` sums to that error, and ``sd[average]`` is what it adds to the uncertainty of theta.
    """

    influence: np.ndarray
    sd: np.ndarray


def average_with_influence(objective: Objective, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The averages on the scales of ``with_errors``, and each step's ``influence[step, average]`` on them."""
    if not (averages := average(objective, theta[None])):
        return np.empty(0), np.empty((len(objective.model.choices), 0))
    by_step = _ByStep(objective, theta, objective.filter(theta), is_regular(objective.model.choices.steps))
    nudged, nudge = {}, 1e-4
    for name in averages:
        weights, values = by_step(name)
        mean = averages[name][0].reshape(values.shape[1:])
        moved = mean + nudge * _ratio(weights * (values - mean), weights.sum(axis=0))
        nudged[name] = moved if name == "transition" else moved[..., 0]
    centre = _unbounded(averages)[0]
    return centre, np.nan_to_num((_unbounded(nudged) - centre) / nudge)


def sampling_error(objective: Objective, theta: np.ndarray, covariance: np.ndarray) -> SamplingError:
    model, influence = objective.model, average_with_influence(objective, theta)[1]
    if not influence.size:
        return SamplingError(influence, np.empty(0))
    probes, steps = probes_around(theta, covariance)
    at_probes = _unbounded(average(objective, probes))

    # The same steps also move theta, so the two errors are correlated. Runs of steps measure both.
    above, below = np.split(at_probes[1:], 2)
    slopes = np.nan_to_num((above - below) / (2 * steps[:, None]))
    batches = equal_runs(model.emission.evidence, _N_BATCHES)
    direct = batches.sums(influence)
    through_theta = batches.sums(objective.step_scores(theta)) @ covariance @ slopes
    alone = (direct**2).sum(axis=0)
    shared = 2 * (direct * through_theta).sum(axis=0)
    variance = batches.small_sample_factor * np.clip(alone + shared, alone / 4, 9 * alone)
    return SamplingError(influence, np.sqrt(variance + 1e-16))
