"""Quick fits of other models to the same choice sets, to set beside a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.formula.terms import Formula, Term
from bayes_ssf.inference.fits.estimate import PosteriorMode
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.search.optima import Search, search, search_near
from bayes_ssf.inference.search.ordering import order_like
from bayes_ssf.inference.search.smoothness import with_smoothness_learned
from bayes_ssf.model.design.long_steps import as_typed
from bayes_ssf.model.model import Model
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.record import Record

_SAME_STEPS, _SAME_LENGTHS = 0.8, 2.0  # the least share of steps, and the greatest ratio of mean steps


def another_model(old: Model, **changes: Any) -> Model:
    """On the same choice sets, with some fields of its specification changed, and with the default priors."""
    wanted = replace(old.structure.specification, exact_walk=False, **changes)
    if wanted.states != old.n_states or not wanted.hold_states:
        wanted = replace(wanted, hold_states=False, is_held=False)
    names = (*wanted.state_names, *[""] * wanted.states)[: wanted.states]
    return model_for(replace(wanted, state_names=names), replace(old.choices, record=Record(silent=True)))


def model_without(
    model: Model, is_dropped: Callable[[Term], bool], *, keep_animals: bool = False, **changes: Any
) -> Model:
    """The model without some terms of both formulas, and by default with no effects that vary by animal.

    It loses its phases if it is told to, or if nothing is left to differ between them.
    """
    left = [replace(each, terms=tuple(term for term in each.terms if not is_dropped(term))) for each in model.typed]
    if not any(formula.has_phases for formula in left):
        changes["phases"] = 1
    has_phases = changes.get("phases", model.n_phases) > 1

    def kept(formula: Formula, shares: bool) -> str:
        def unphased(term: Term) -> Term:
            return replace(term, by_phase=False, by_state=True, shared=term.shared or (shares and not term.by_state))

        terms = [each for term in formula.terms for each in as_typed(term if has_phases else unphased(term))]
        terms += ["phase(1)"] * (has_phases and formula.intercept_by_phase)
        terms += [f"({term.name or 1} | animal)" for term in formula.random if keep_animals and not is_dropped(term)]
        offsets = [offset for offset in formula.offsets if not is_dropped(Term((offset,)))]
        return " + ".join([*terms, *(f"offset({offset})" for offset in offsets)]) or "1"

    return another_model(model, formula=kept(left[0], True), transition_formula=kept(left[1], False), **changes)


def mode_near(model: Model, near: Fit) -> PosteriorMode:
    """The posterior mode that divides the steps as another fit does, with its labels. A herd's animals are pooled."""
    divide = near.objective.weights if model.n_phases == near.model.n_phases else near.objective.smoothed
    return mode_dividing_as(model, [divide(near.centre())], near.seed)


def mode_near_or_by_length(model: Model, near: Fit) -> PosteriorMode:
    """The better of ``mode_near`` and the mode that divides the steps by length, which a term may have hidden."""
    length = model.choices.steps.table["length"].to_numpy()
    if model.n_phases > 1 or np.isnan(length).any():
        return mode_near(model, near)
    by_length = np.eye(model.n_states)[np.argsort(np.argsort(length)) * model.n_states // len(length)]
    guesses = [near.objective.smoothed(near.centre()), 0.98 * by_length + 0.02 / model.n_states]
    return mode_dividing_as(model, guesses, near.seed)


def mode_dividing_as(model: Model, guesses: list[np.ndarray], seed: int) -> PosteriorMode:
    """The best mode that is reached from some ``guesses[step, regime]``, with the labels of the first."""
    objective, divided = Fit.objective_for(model), guesses[0].reshape(len(guesses[0]), -1, model.n_states).sum(axis=1)
    found = search_near(objective, [(each, 1) for each in guesses])
    if objective.exchangeable:
        order = order_like(objective.smoothed(found.optima[0].theta), divided)
        found = replace(found, optima=[found.optima[0].relabelled(objective.layout, order)])
    return _as_fit(objective, found, seed)


def _as_fit(objective: Objective, found: Search, seed: int) -> PosteriorMode:
    objective, found = with_smoothness_learned(objective, found)
    return PosteriorMode(objective.model, seed, [], found.optima[0].converged, found)


def best_mode(model: Model, seed: int, starts_per_state: int = 4, tolerance: float = 0.01) -> PosteriorMode:
    objective = Fit.objective_for(model.with_smoothness(None))
    return _as_fit(objective, search(objective, seed, starts_per_state * model.n_states, tolerance=tolerance), seed)


def agreement(first: Fit, second: Fit) -> tuple[float, bool]:
    """The share of steps that two fits put in the same state, and whether their states mean the same."""
    ones, others = (fit.objective.smoothed(fit.centre()).argmax(axis=1) for fit in (first, second))
    share = float(np.mean(ones == others))
    ratio = np.divide(*(fit.mean_steps_taken + 1e-9 for fit in (first, second)))
    return share, share >= _SAME_STEPS and bool((np.abs(np.log(ratio)) < np.log(_SAME_LENGTHS)).all())
