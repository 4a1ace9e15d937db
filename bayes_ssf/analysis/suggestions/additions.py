"""The changes that are tried. None touches the user's habitat terms."""

from dataclasses import dataclass, replace

import pandas as pd

from bayes_ssf.data.variables import Classes, array_of
from bayes_ssf.inference.advice import DAILY, PACED, why_not_paced
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.model.model import Model, habitat_columns, memory_of

_RAREST_CLASS = 0.03


@dataclass(frozen=True)
class Recipe:
    formula: str
    transition_formula: str
    states: int


@dataclass(frozen=True)
class Addition:
    name: str
    terms: str = ""
    switching: str = ""
    states: int = 0
    reshapes_lengths: bool = False
    frees_states: bool = False  # whether the states may have been standing in for it

    def to(self, recipe: Recipe) -> Recipe:
        formula = f"{recipe.formula} + {self.terms}" if self.terms else recipe.formula
        switching = [text for text in (recipe.transition_formula, self.switching) if text not in ("", "1")]
        states = recipe.states + self.states
        return replace(
            recipe,
            formula=formula,
            transition_formula=" + ".join(switching) if switching and states > 1 else "1",
            states=states,
        )


def additions_for(model: Model) -> list[Addition]:
    additions = [
        Addition("lengths towards log-normal", "I(log(step)^2)", reshapes_lengths=True),
        Addition("lengths towards Weibull", "I(-sqrt(step))", reshapes_lengths=True),
        Addition("two-peaked turns", "cos(2*turn)"),
        Addition("sharper turns", "I(-abs(turn))"),
        Addition("turns by length", "cos(turn):log(step)"),
        Addition("lengths by the previous step", "log(step):log(previous_step)"),
        Addition("turns by the previous step", "cos(turn):log(previous_step)"),
    ]
    additions += _by_habitat_at_the_start(model)
    if model.choices.steps.past.fixes and not model.choices.is_ready_table and not memory_of(model):
        additions.append(Addition("returning to familiar places", "familiarity"))
    if not why_not_paced(model):
        additions.append(Addition("lengths by the recent pace", PACED, frees_states=True))
    if model.n_states > 1:
        additions += [
            Addition("switching by the hour", switching=DAILY, frees_states=True),
            Addition("switching by the sun", switching="scale(sun)"),
        ]
    if not model.choices.steps.interval:
        additions.append(Addition("lengths by duration", "log(step):log(duration)"))
    if len(model.choices.steps.animals) > 1:
        additions.append(Addition("movement by animal", "(log(step) + I(-step) + cos(turn) | animal)"))
        if habitat := dict.fromkeys(column.term.name for column in habitat_columns(model)):
            additions.append(Addition("selection by animal", f"({' + '.join(habitat)} | animal)"))
        if model.n_states > 1:
            additions.append(Addition("switching by animal", switching="(1 | animal)"))
    if model.structure.held:  # another number of states would be scored without the held labels
        return additions
    return [
        *additions,
        *[Addition("one state fewer", states=-1)] * (model.n_states > 1),
        Addition("one state more", states=1),
    ]


def _by_habitat_at_the_start(model: Model) -> list[Addition]:
    """An animal that only slows down in a habitat ends more steps there, and so seems to select it."""
    encoder, movement = model.structure.encoder, model.structure.movement
    observed = choice_lookup(model.choices, model.structure.timezone, model.emission.evidence)
    lengths = "(log(step) + I(-step))" if movement.shape else "log(step)"
    additions = []
    for start, kind in model.covariates.items():
        name = kind.start_of
        if name not in model.choices.landscape.rasters or name not in encoder.variables or start in encoder.variables:
            continue
        values = observed(start)
        if isinstance(values, Classes) or name in encoder.class_variables:
            # A rare class would add coefficients that nothing determines.
            shares = pd.Series(array_of(values).ravel()).value_counts(normalize=True)
            factors = [f"as.numeric({start} == {code:.17g})" for code in shares.index[1:][shares[1:] >= _RAREST_CLASS]]
        else:
            factors = [start if pd.Series(values.ravel()).nunique() <= 2 else f"scale({start})"]
        if factors:
            by = factors[0] if len(factors) == 1 else f"({' + '.join(factors)})"
            additions.append(Addition(f"lengths by {name} at the start", f"{lengths}:{by}"))
            additions.append(Addition(f"turns by {name} at the start", f"cos(turn):{by}"))
    return additions
