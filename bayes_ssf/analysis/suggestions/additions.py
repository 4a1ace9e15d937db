"""The changes that are tried. None touches the user's habitat terms."""

from dataclasses import dataclass, replace

from bayes_ssf.model.model import Model

_HOUR = "cos(2*pi*hour/24) + sin(2*pi*hour/24)"
_HALF_DAY = "cos(4*pi*hour/24) + sin(4*pi*hour/24)"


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

    def to(self, recipe: Recipe) -> Recipe:
        formula = f"{recipe.formula} + {self.terms}" if self.terms else recipe.formula
        parts = [part for part in (recipe.transition_formula, self.switching) if part not in ("", "1")]
        states = recipe.states + self.states
        return replace(
            recipe,
            formula=formula,
            transition_formula=" + ".join(parts) if parts and states > 1 else "1",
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
    if model.n_states > 1:
        additions += [
            Addition("switching by the hour", switching=f"{_HOUR} + {_HALF_DAY}"),
            Addition("switching by the sun", switching="scale(sun)"),
            Addition("one state fewer", states=-1),
        ]
    if not model.choices.steps.interval:
        additions.append(Addition("lengths by duration", "log(step):log(duration)"))
    if len(model.choices.steps.animals) > 1:
        additions.append(Addition("movement by animal", "(log(step) + I(-step) + cos(turn) | animal)"))
        columns = zip(model.structure.encoder.columns, model.structure.movement.kind, strict=True)
        if habitat := dict.fromkeys(column.term.name for column, kind in columns if kind == "habitat"):
            additions.append(Addition("selection by animal", f"({' + '.join(habitat)} | animal)"))
        if model.n_states > 1:
            additions.append(Addition("switching by animal", switching="(1 | animal)"))
    return [*additions, Addition("one state more", states=1)]
