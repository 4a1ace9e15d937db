"""Starting points for phases, and their order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import Steps, has_positions
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.em import maximise_emission
from bayes_ssf.inference.search.starts import switching_along

N_STARTS = 8
_DAY = 86_400.0
_WINDOWS = (7, 3, 21)  # days


def daily_travel(steps: Steps) -> np.ndarray:
    """``[step]``: how far apart the animal's positions are two days before and after. With none, the step's length."""
    table = steps.table
    if not has_positions(steps):
        return np.nan_to_num(table["length"].to_numpy())
    seconds, place = seconds_of(table["start_time"]), table["x_start"].to_numpy() + 1j * table["y_start"].to_numpy()
    travel = np.zeros(len(table))
    for own in table.groupby("animal", sort=False).indices.values():
        before, after = (np.interp(seconds[own] + shift, seconds[own], place[own]) for shift in (-2 * _DAY, 2 * _DAY))
        travel[own] = np.abs(after - before)
    return np.nan_to_num(travel)


def phases_in_order(objective: Objective, theta: np.ndarray) -> np.ndarray | None:
    """``weights[step, regime]`` with the phases ranked by how far the animal travels. None if they already are."""
    if (process := objective.layout.process).n_phases == 1:
        return None
    weights = process.split(objective.weights(theta))
    of_phases = weights.sum(axis=-1) + 1e-300
    order = np.argsort(daily_travel(objective.model.choices.steps) @ of_phases / of_phases.sum(axis=0), kind="stable")
    return None if (np.diff(order) > 0).all() else weights[:, order].reshape(len(weights), -1)


@dataclass(frozen=True, eq=False)
class PhaseStarts:
    """Each is a guess at the phases, laid over ``states[step, state]``. ``traits[step, trait]`` may tell them apart."""

    objective: Objective
    base: np.ndarray
    states: np.ndarray
    traits: np.ndarray

    @classmethod
    def around(cls, objective: Objective, base: np.ndarray, states: np.ndarray) -> "PhaseStarts":
        """The traits are the scores of the terms that differ by phase, the states themselves, and the travel."""
        layout = objective.layout
        weights = np.tile(states, layout.process.n_phases) / layout.process.n_phases
        base = maximise_emission(objective, base, weights, enough=0.5, max_steps=100)[0]
        scores = np.einsum("kpt,tk->tp", objective.terms(base, 1)[1][:, layout.by_phase, : len(states)], weights)
        of_switching = states[:, 1:] if (layout.phases.switching < layout.size).any() else states[:, :0]
        traits = np.column_stack([scores, of_switching, np.log1p(daily_travel(objective.model.choices.steps))])
        return cls(objective, base, states, (traits - traits.mean(axis=0)) / (traits.std(axis=0) + 1e-300))

    def theta(self, number: int, rng: np.random.Generator) -> np.ndarray:
        """A trait, or later a mix of them, is averaged over some days and cut at a quantile."""
        steps, n_phases, n_traits = (
            self.objective.model.choices.steps,
            self.objective.model.n_phases,
            self.traits.shape[1],
        )
        mix = rng.standard_normal(n_traits) if number % 4 == 3 else np.eye(n_traits)[0 if number % 4 == 0 else -1]
        if number % 4 == 2:
            mix = np.eye(n_traits)[rng.integers(n_traits - 1)]
        window = max(round(_WINDOWS[number % 3] * _DAY / (steps.interval or _DAY)), 1)
        trait = pd.Series(self.traits @ mix).groupby(steps.table["animal"].to_numpy(), sort=False)
        trait = trait.transform(lambda own: own.rolling(window, min_periods=1, center=True).mean()).to_numpy()
        cuts = np.sort([(0.5, 0.85, 0.3, 0.7, 0.15)[number % 5], *rng.uniform(0.1, 0.9, n_phases - 2)])
        phase = 0.98 * np.eye(n_phases)[np.searchsorted(np.quantile(trait, cuts), trait)] + 0.02 / n_phases
        weights = (phase[..., None] * self.states[:, None]).reshape(len(phase), -1)
        theta = maximise_emission(self.objective, self.base, weights, enough=2)[0]
        return switching_along(weights.argmax(axis=1), self.objective, theta, 3)
