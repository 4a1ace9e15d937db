"""The states that movement alone gives: whether a model's other terms change them, and holding them if so."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayes_ssf.caution import Caution
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.errors import InputError, SSFError
from bayes_ssf.formula.terms import Term
from bayes_ssf.inference.advice import for_better_states
from bayes_ssf.inference.cautions.of_estimates import about_search, beats_one_state
from bayes_ssf.inference.fits.estimate import PosteriorMode
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.refits import agreement, mode_dividing_as, mode_near_or_by_length, model_without
from bayes_ssf.inference.search.optima import search
from bayes_ssf.model.emissions.held import SURE, Held, with_held
from bayes_ssf.model.ingredients import Ingredients
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.prior_text import parse_priors
from bayes_ssf.model.structure import resolve_priors
from bayes_ssf.record import Record

_sources: WeakKeyDictionary[Fit, Fit] = WeakKeyDictionary()
_N_CONTROLS = 88
_LEAST_RATIO = 1.5  # of mean steps. States that are closer than that were never told apart by their lengths.


def _is_of_place(model: Model, term: Term) -> bool:
    """Whether it describes habitat, a target or memory, and not just how or when the animal moves."""
    columns = list(zip(model.structure.encoder.columns, model.structure.movement.kind, strict=True))
    of_movement = {name for column, kind in columns if kind != "habitat" for name in column.term.variables}
    of_choices = set(model.choices.values) - of_movement  # such as a ready table's habitat
    kinds = {name: model.covariates[name] for name in term.variables if not model.covariates[name].scales_steps}
    return any(column.term.key == term.key and kind == "habitat" for column, kind in columns) or any(
        kind.source or kind.start_of or kind.describes == "end" or name in of_choices for name, kind in kinds.items()
    )


def movement_alone(model: Model) -> Model | None:
    """The model without its terms of place or its phases, and with its animals pooled. None if it has no such terms."""
    if not any(_is_of_place(model, term) for formula in model.typed for term in formula.terms):
        return None
    return model_without(_with_few_controls(model), lambda term: _is_of_place(model, term), hold_states=False, phases=1)


def _with_few_controls(model: Model) -> Model:
    """Movement needs far fewer than habitat does."""
    choices = model.choices
    if choices.scheme is None or choices.scheme.name != "lattice" or choices.n_controls <= _N_CONTROLS:
        return model
    light = make_choices(replace(choices.steps, record=Record(silent=True)), n_controls=_N_CONTROLS)
    return model.with_choices(replace(light, added=choices.added), light.record)


def with_states_held(model: Model, seed: int, n_starts: int | None = None) -> Model:
    """The model itself, unless it asks for its states to be held and they are still to be found."""
    wanted = model.structure.specification
    if wanted.is_held or not wanted.hold_states:
        return model
    try:
        moving = _model_of_movement(model)
    except InputError as error:
        raise InputError(f"`hold_states=` fits movement alone first, and that model is refused. {error}") from None
    found = search(Fit.objective_for(moving), seed, n_starts)
    return held_to(model, PosteriorMode(moving, seed, [], found.optima[0].converged, found))


def _model_of_movement(model: Model) -> Model:
    return movement_alone(model) or model_without(model, lambda term: False, hold_states=False, phases=1)


def source_of_states(fit: Fit) -> Fit:
    """The fit itself, or the fit of movement alone to which it is held. Held labels would make poor probabilities."""
    if (held := fit.model.structure.held) is None:
        return fit
    if fit not in _sources:
        chances = held.probabilities(fit.model.choices.steps)
        _sources[fit] = mode_dividing_as(_model_of_movement(fit.model), [chances], fit.seed)
    return _sources[fit]


def held_to(model: Model, moving: Fit) -> Model:
    """Any doubt about which states movement gives is a doubt about the held fit too."""
    chances, record = moving.objective.smoothed(moving.centre()), model.record.copy()
    record.note(
        f"The states are held to those of movement alone, which is {SURE:.0%} sure of "
        f"{(chances.max(axis=1) >= SURE).mean():.0%} of the steps. The intervals take those steps' states as known."
    )
    for caution in about_search(moving):
        if caution.code in ("several_modes", "no_better_than_one"):
            retry = {name: value for name, value in caution.retry.items() if name == "n_states"}
            text = f"Before the states were held: {caution.text}"
            record.warn(caution.code, text, caution.serious, for_better_states(model) or retry)
    if not moving.converged:
        record.warn("not_converged", "The fit of movement alone, to which the states are held, did not converge.", True)
    wanted = replace(model.structure.specification, hold_states=True, is_held=True)
    structure = replace(model.structure, specification=wanted, parts=(*model.structure.parts, Held()))
    choices = replace(model.choices, steps=with_held(model.choices.steps, chances))
    priors = resolve_priors(structure, parse_priors(model.specification.prior))
    return model.from_ingredients(
        Ingredients(structure, priors, choices, record, replace(model.emission, choices=choices))
    )


def about_changed_states(fit: Fit) -> list[Caution]:
    model = fit.model
    if model.n_states == 1 or model.structure.held or model.structure.known or not model.emission.takes_any_term:
        return []
    if model.choices.steps.table["length"].isna().any():
        return []
    try:
        if (moving := movement_alone(model)) is None:
            return []
        other = mode_near_or_by_length(moving, fit)
    except SSFError:  # movement alone has no such states to compare with
        return []
    share, are_same = agreement(fit, other)
    before, now = np.sort(other.mean_steps_taken), fit.mean_steps_taken
    if are_same or (before[1:] < _LEAST_RATIO * before[:-1]).any() or not beats_one_state(other):
        return []
    listed = [" and ".join(f"{mean:,.0f} m" for mean in means) for means in (before, now)]
    text = (
        f"The terms for habitat or memory change what the states are. With movement alone their steps average "
        f"{listed[0]}, and here {listed[1]}, and {share:.0%} of the steps keep their state. So these states may be "
        "ways of using places, and not behaviours. To keep those of movement, pass `hold_states=True`."
    )
    return [Caution("states_changed", text, True, for_better_states(model) | {"hold_states": True})]
