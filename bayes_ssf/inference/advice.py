"""What to change in a model. Cautions, ``suggest`` and ``analyse`` all take their changes from here.

Advice that is followed must end. So each change adds a term that the model lacks, holds the states, or removes a state.
Changes are keyed by the names of their settings in Python.
"""

from typing import Any

from bayes_ssf.data.covariates.memory.familiarity import NAME as FAMILIARITY
from bayes_ssf.data.covariates.pace import NAME as PACE
from bayes_ssf.data.covariates.pace import why_no_pace
from bayes_ssf.model.design.families import most_harmonics
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.model import Model, habitat_columns, memory_of

PACED, DAILY = "paced(step)", "daily(hour)"


def plus(formula: str, terms: str) -> str:
    return terms if formula.strip() == "1" else f"{formula} + {terms}"


def why_not_paced(model: Model) -> str | None:
    if PACE in model.structure.variables:
        return "the model has it already"
    if model.choices.is_ready_table or not model.emission.takes_any_term:
        return "a ready table has no track" if model.choices.is_ready_table else "the exact walk takes no other terms"
    if PACE in model.covariates and not model.covariates[PACE].scales_steps:
        return f"you have a variable of your own that is called {PACE}"
    return why_no_pace(model.choices.steps) or _why_too_brief(model)


def _why_too_brief(model: Model) -> str | None:
    """On a track of hours, pace and the hour would only describe its first few bouts of behaviour."""
    table = model.choices.steps.table
    spans = table["start_time"].groupby(table["animal"]).agg(lambda own: (own.max() - own.min()).days)
    return "no animal was followed for three days" if spans.max() < 3 else None


def why_not_daily(model: Model) -> str | None:
    steps, kinds = model.choices.steps, model.covariates
    if model.n_states == 1:
        return "one state has no switching"
    if any(kinds[name].is_daily for name in model.structure.switching.encoder.variables):
        return "the model has it already"
    if "hour" not in kinds or not kinds["hour"].by_clock:
        return (
            "these steps have no times" if "hour" not in kinds else "you have a column of your own that is called hour"
        )
    if not most_harmonics(steps.interval):
        return "the steps are too long to show it"
    n_hours = steps.table["start_time"].dt.round("h").dt.hour.nunique()
    if n_hours < (5 if most_harmonics(steps.interval) > 1 else 3):
        return "the steps start at too few times of day"
    return _why_too_brief(model)


def for_better_states(model: Model) -> dict[str, Any]:
    """The animal's recent pace and the daily rhythm, if they can be added. Otherwise the states stand in for them."""
    changes = {} if why_not_paced(model) else {"formula": plus(model.formula, PACED)}
    if not why_not_daily(model):
        changes["transition_formula"] = plus(model.transition_formula, DAILY)
        changes |= {"gaps": "bridge"} if model.structure.gaps == "restart" and _has_gaps(model) else {}
    return changes


def _has_gaps(model: Model) -> bool:
    steps = model.choices.steps
    return bool(steps.interval) and steps.n_segments > len(steps.animals)


def for_returning(model: Model) -> dict[str, Any]:
    """Memory alone would often turn the states into returning and exploring."""
    if model.n_states == 1:
        return {"formula": plus(model.formula, FAMILIARITY)}
    changes = for_better_states(model)
    changes["formula"] = plus(changes.get("formula", model.formula), FAMILIARITY)
    return changes | ({} if model.structure.known else {"hold_states": True})


def for_several_modes(model: Model) -> tuple[str, dict[str, Any]]:
    """A sentence, and the changes."""
    if changes := for_better_states(model):
        return "Allowing for the animal's recent pace and the daily rhythm often settles it.", changes
    is_fixed = model.structure.specification.hold_states or model.structure.known
    can_hold = model.emission.takes_any_term and not is_fixed
    if can_hold and (memory_of(model) or habitat_columns(model)) and model.choices.length is not None:
        return "Holding the states to those of movement alone says which solution you mean.", {"hold_states": True}
    if model.n_states > 2:
        return "There may be more states than the data can tell apart.", with_states(model, model.n_states - 1)
    return "Report both solutions, or say which you mean by labelling some steps (`known=`).", {}


def with_states(model: Model, n_states: int) -> dict[str, Any]:
    """The settings for another number of states. Empty if the model's terms, priors or labels cannot simply follow."""
    is_lost = n_states < model.n_states and model.structure.known is not None
    is_lost |= n_states == 1 and any("transition" in name for name in model.priors.chosen)
    is_lost |= any(
        max(term.states or (0,)) > n_states
        for term in model.structure.encoder.formula.terms
        if not is_for_long_steps(term)
    )
    if is_lost or any(";" in text for text in model.specification.prior.values()):
        return {}
    has_switching = n_states == 1 and model.transition_formula != "1"
    if n_states == 1 and model.structure.specification.hold_states:
        return {}
    return {"n_states": n_states} | ({"transition_formula": "1"} if has_switching else {})
