"""Starting points for EM, so that the user need give none.

A start is a guess at which steps belong to which state, followed by one M-step. Guesses are easier to vary
sensibly than coefficients are, and they work for any formula.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.em import maximise_emission, maximise_switching
from bayes_ssf.inference.search.ordering import order_like
from bayes_ssf.model.parameters.priors import USUAL_PHASE_DAYS

_NEVER = -30.0


def fit_one_state(objective: Objective, thinned: Objective) -> np.ndarray:
    """The theta at which every state is the ordinary conditional logit fit. Some ``thinned`` steps bring it near."""
    layout, structure = objective.layout, objective.model.structure
    theta = np.zeros(layout.size + 1)
    for owner, index in layout.other_owners:
        theta[index] = [mean for mean, _ in owner.priors.values()]
    theta[layout.phases.slow] = -np.log(USUAL_PHASE_DAYS)
    movement = structure.movement
    # With zero coefficients the far controls swamp each set, so begin from an exponential distribution.
    if layout.movement and layout.movement.pair:
        theta[layout.index[:, layout.movement.pair[1]]] = np.log(structure.median_step)
    elif movement.rate and any(movement.rate[1:]):
        p = movement.pair[1] if movement.pair else int(np.flatnonzero(movement.rate[1:])[0])
        theta[layout.entries_of(p)] = (1 / structure.median_step - movement.rate[0]) / movement.rate[1 + p]
    if objective.priors is None:
        # The likelihood of a class that was never used rises for ever as its coefficient falls.
        for p, column in enumerate(structure.encoder.columns):
            if len(column.picks) == 1 and column.name in objective.model.unused_terms:
                theta[layout.entries_of(p)] = _NEVER
    weights = np.full((len(objective.model.choices), layout.process.n_regimes), 1 / layout.process.n_regimes)
    theta = theta[:-1]
    if thinned is not objective:
        theta = maximise_emission(thinned, theta, weights[: len(thinned.model.choices)], enough=2, max_steps=200)[0]
    return maximise_emission(objective, theta, weights, enough=1e-3, max_steps=200)[0]


@dataclass(frozen=True, eq=False)
class Starts:
    """``traits[step, trait]`` are standardised things in which states may differ; ``length`` is None if the
    steps have none."""

    objective: Objective
    base: np.ndarray
    length: np.ndarray | None
    traits: np.ndarray

    @classmethod
    def around(cls, objective: Objective, base: np.ndarray) -> "Starts":
        def ranked(values: np.ndarray) -> np.ndarray:
            return (np.searchsorted(np.sort(values), values) / len(values) - 0.5).astype(np.float32) * 12**0.5

        length = objective.model.choices.steps.table["length"].to_numpy()
        traits = np.column_stack(
            [ranked(each) for each in objective.terms(base, 1)[1][-1, :, : len(length)] if each.any()]
        )
        if parts := objective.parts:
            traits = np.column_stack([traits, *(ranked(statistic) for statistic in parts.statistics.T)])
        return cls(objective, base, None if np.isnan(length).all() else ranked(np.nan_to_num(length)), traits)

    def theta(self, number: int, rng: np.random.Generator) -> np.ndarray:
        """Two guesses in three split the steps by length, the third by a random mix of the terms. Each is
        smoothed over a random stretch of time, and cut at random quantiles."""
        n_states = self.objective.layout.n_states
        trait = self.traits @ rng.standard_normal(self.traits.shape[1], np.float32)
        if self.length is not None and number % 3 != 2:
            trait = self.length + 0.05 * trait
        trait = uniform_filter1d(trait, int(rng.choice([1, 1, 3, 7])))
        if self.length is not None and trait @ self.length < 0:
            trait = -trait
        # The golden ratio spreads the first cut evenly however few starts there are.
        cuts = np.sort([(number * 0.618 + 0.5) % 1, *rng.random(n_states - 2)])
        shares = 0.85 * np.diff([0, *cuts, 1]) + 0.15 / n_states
        guess = np.searchsorted(np.quantile(trait, np.cumsum(shares)[:-1]), trait)
        if known := self.objective.model.structure.known:
            states, each = known.states_of(self.objective.model.choices.steps), np.eye(n_states)
            renamed = np.argsort(order_like(each[guess[states >= 0]], each[states[states >= 0]]))
            guess = np.where(states >= 0, states, renamed[guess])
        weights = 0.99 * np.eye(n_states)[guess] + 0.01 / n_states

        return switching_along(
            guess, self.objective, maximise_emission(self.objective, self.base, weights, enough=2)[0]
        )


def switching_along(path: np.ndarray, objective: Objective, theta: np.ndarray, n_updates: int = 1) -> np.ndarray:
    """``theta`` with its switching fitted to a path of regimes, to which two switches of each kind are added."""
    counts = objective.model.chain.counts_along(path)
    for _ in range(n_updates):
        theta = maximise_switching(objective, theta, counts)
    return theta
