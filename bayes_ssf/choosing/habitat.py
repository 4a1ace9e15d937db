"""The habitat terms. They are added to whatever was chosen without them, and never chosen among."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ssf.analysis.suggestions.distinct import has_rival
from bayes_ssf.analysis.suggestions.habitat_changes import habitat_changes
from bayes_ssf.choosing.decisions import REFUSED, TAKEN, Decision, Decisions
from bayes_ssf.choosing.movement import HOLD, searched
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.errors import SSFError
from bayes_ssf.formula.terms import parse_formula
from bayes_ssf.inference.advice import plus
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.cautions.short_steps import unmeasurable
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.holding import held_to
from bayes_ssf.inference.refits import agreement, another_model, mode_near
from bayes_ssf.model.design.families import spell_out
from bayes_ssf.model.model import Model, habitat_columns
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.record import Record

COLUMNS = ["model", "outcome", "state", "term", "estimate", "robust_lower", "robust_upper"]


def default_terms(choices: Choices) -> str:
    """One for each raster and target: its value, or the distance to it, where a step ends."""
    landscape = choices.landscape
    targets = [
        f"cos(to_{name})" if isinstance(each, str) else f"dist_{name}" for name, each in landscape.targets.items()
    ]
    return " + ".join([*landscape.rasters, *targets])


def with_terms(moving: Fit, choices: Choices, terms: str) -> Model:
    """The model of a fit that has no habitat, with the animals pooled, on choice sets that have."""
    old = moving.model
    formula = " + ".join(term.name for term in old.typed[0].terms)
    wanted = replace(old.structure.specification, formula=plus(formula, terms) if terms else formula)
    table = old.choices.steps.table if wanted.is_held else choices.steps.table
    steps = replace(choices.steps, table=table)
    return model_for(wanted, replace(choices, steps=steps, added=old.choices.added, record=Record(silent=True)))


def where_measurable(mode: Fit, terms: str, log: Decisions) -> tuple[str, str]:
    """The terms of selection, and those to add to switching.

    A state whose steps are mostly GPS error cannot show selection. Where the animal enters it can.
    """
    model, blind = mode.model, unmeasurable(mode)
    change = "ask where a still state begins, not what it selects"
    if not blind:
        return terms, ""
    typed = parse_formula(spell_out(terms, model.choices.steps.interval))
    rasters = {name for names in blind.values() for name in names}
    is_simple = not (typed.random or typed.offsets or typed.cluster or any(t.shared or t.states for t in typed.terms))
    if len(blind) == model.n_states or not is_simple:
        log.add(
            change, REFUSED, "your terms say which states they belong to" if not is_simple else "no state moves further"
        )
        return terms, ""
    selection, switching = [], []
    for term in typed.terms:
        seeing = [k for k in range(1, model.n_states + 1) if not term.variables & set(blind.get(k, []))]
        selection += [term.name] if len(seeing) == model.n_states else [f"state{k}({term.name})" for k in seeing]
        switching += [term.name] * (term.variables <= rasters)
    steps = " and ".join(f"{mode.mean_steps_taken[k - 1]:.0f} m in state {k}" for k in blind)
    log.add(change, TAKEN, f"steps average {steps}, which is less than a cell of {' and '.join(sorted(rasters))}")
    return " + ".join(selection), " + ".join(switching)


def with_habitat(
    moving: Fit, first_states: Fit, choices: Choices, terms: str, log: Decisions
) -> tuple[Fit, dict[str, str]]:
    """The mode of the whole model with its animals pooled, and the terms that were added to each formula.

    ``first_states`` is the fit of movement alone, to which the states are held if habitat would change them.
    """
    terms, switching = where_measurable(mode_near(with_terms(moving, choices, terms), moving), terms, log)
    model = with_terms(moving, choices, terms)
    if switching:
        model = another_model(model, transition_formula=plus(model.transition_formula, switching))
    mode = searched(model)
    share, are_same = agreement(mode, first_states) if model.n_states > 1 else (np.nan, True)
    log.add(terms, TAKEN, "habitat terms are always kept", share_kept=share)
    if model.n_states > 1 and not model.structure.held and (not are_same or has_rival(mode)):
        mode = mode_near(held_to(model, first_states), first_states)
        why = "habitat would change what the states are" if not are_same else "with habitat, there are rival solutions"
        log.add(HOLD, TAKEN, why, share_kept=agreement(mode, first_states)[0])
    return mode, {"formula": terms, "transition_formula": switching}


def habitat_rows(label: str, outcome: str, fit: Fit) -> list[dict[str, Any]]:
    summary = fit.summary()
    names = {column.name for column in habitat_columns(fit.model) if not column.smooth} - set(never_used(fit))
    rows = summary[
        ((summary["parameter"] == "beta") & summary["term"].isin(names)) | (summary["parameter"] == "smooth_edf")
    ]
    rows = rows.assign(term=rows["term"].where(rows["parameter"] == "beta", "edf of " + rows["term"]))
    rows = rows.assign(model=label, outcome=outcome, state=rows["state"].astype(object).fillna("all"))
    return list(rows[COLUMNS].to_dict("records"))


def along_the_way(
    plain: Fit, earlier: Mapping[str, Fit], choices: Choices, terms: str, made: list[Decision]
) -> list[dict[str, Any]]:
    """The habitat coefficients after each decision, also those that were refused. It fills in their ``habitat``.

    ``earlier`` has the plain model on the steps as they were before a decision about the track.
    """
    last = mode_near(with_terms(plain, choices, terms), plain)
    rows = [row for change, fit in earlier.items() for row in habitat_rows(f"plain, before: {change}", "", fit)]
    rows += habitat_rows("plain", "", last)
    for decision in made:
        if before := earlier.get(decision.change):
            decision.habitat = habitat_changes(last, before, are_same=True)
        if decision.mode is None or decision.mode.model.structure.has_random_terms:
            continue
        try:
            mode = mode_near(with_terms(decision.mode, choices, terms), decision.mode)
        except SSFError as error:
            decision.habitat = f"could not be fitted: {error}"
            continue
        decision.habitat = habitat_changes(mode, last)
        rows += habitat_rows(decision.change, decision.outcome, mode)
        last = mode if decision.outcome == TAKEN else last
    return rows
