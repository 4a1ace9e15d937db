"""What a state selects, in sentences.

A coefficient is quoted only where it is the whole effect of its variable. With an interaction it holds only where the
other variable is 0, so the effect is worked out over the values that the animal met.
"""

import math
from typing import Any

import pandas as pd

from bayes_ssf.analysis.selection import differs_by_phase, reference_of, strength, usual_pair
from bayes_ssf.analysis.typical_values import span, typical_label
from bayes_ssf.data.variables import array_of
from bayes_ssf.formula.encoding import Column
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.cautions.short_steps import unmeasurable
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.report.text.wording import listed, number, with_interval

_MOST_SENTENCES = 3  # for the classes of one variable


def describe_selection(fit: Fit, state: int, rows: pd.DataFrame) -> list[str]:
    """``rows`` are the state's coefficients."""
    rows = rows[
        ~rows["term"].isin([each.name for each in fit.model.structure.encoder.columns if is_for_long_steps(each.term)])
    ]
    columns = [fit.model.structure.encoder.columns[fit.model.terms.index(term)] for term in rows["term"]]
    unmeasured = unmeasurable(fit).get(state, [])
    found = [f"Its steps are too short to show selection of {listed(unmeasured)}."] if unmeasured else []
    unclear = []
    curved, smooth = [], []
    explained = set()
    clear: dict[Any, list[tuple[Column, str, pd.Series]]] = {}
    phased = [name for name in _selectable(fit, columns) if differs_by_phase([name], fit.model.structure.encoder)]
    found += [f"Its selection of {listed(phased)} differs by phase: see Phases."] if phased else []
    for variable in (name for name in _selectable(fit, columns) if name not in [*unmeasured, *phased]):
        terms = {column.term for column in columns if variable in column.term.variables}
        others = sorted({name for term in terms for name in term.variables} - {variable})
        if any(column.smooth for column in columns if column.term in terms):
            smooth.append(variable)
        elif others:
            found += _interacting(fit, state, variable, others)
        elif len(terms) > 1 or any(isinstance(c.picks[0], int) for c in columns if c.term in terms):
            curved.append(variable)
        else:
            explained |= terms
    for column, (_, row) in zip(columns, rows.iterrows(), strict=True):
        if column.term not in explained or column.name in never_used(fit):
            continue
        name = _class_name(column, column.picks[0]) if isinstance(column.picks[0], str) else column.name
        if pd.isna(row["estimate"]):
            found.append(f"The effect of {name} cannot be estimated.")
        elif row["robust_lower"] > 0 or row["robust_upper"] < 0:
            clear.setdefault(column.term, []).append((column, name, row))
        else:
            unclear.append(name)
    for effects in clear.values():
        found += (
            [_of_classes(fit, effects)] if len(effects) > _MOST_SENTENCES else [_alone(fit, *each) for each in effects]
        )
    found += [f"There is no clear effect of {listed(unclear)}."] if unclear else []
    found += [f"For {listed(smooth)}, see Smooths."] if smooth else []
    return found + ([f"For {listed(curved)}, see the selection curves."] if curved else [])


def _selectable(fit: Fit, columns: list[Column]) -> list[str]:
    """The habitat and the targets: whatever differs within a choice set, other than the step itself."""
    choices = fit.model.choices
    lookup = choice_lookup(choices, fit.model.structure.timezone, slice(1))
    of_step = {"step", "turn", "heading"}
    kinds = dict(zip(fit.model.terms, fit.model.structure.movement.kind, strict=True))
    of_step |= {*choices.aliases.values()}
    for column in columns:
        if len(column.term.variables) == 1 and kinds[column.name] != "habitat" and not _towards(fit, column):
            of_step |= column.term.variables
    names = dict.fromkeys(name for column in columns for name in sorted(column.term.variables))
    return [name for name in names if name not in of_step and array_of(lookup(name)).shape[1] > 1]


def _towards(fit: Fit, column: Column) -> str | None:
    return next(filter(None, (fit.model.covariates[name].towards for name in column.term.variables)), None)


def _class_name(column: Column, label: str) -> str:
    return label if label[:1].isalpha() else f"{' and '.join(sorted(column.term.variables))} {label}"


def _do(fit: Fit, verb: str) -> str:
    return f"They {verb}" if _are_several(fit) else f"It {verb}s"


def _are_several(fit: Fit) -> bool:
    return len(fit.model.choices.steps.animals) > 1


def _odds(row: pd.Series, unit: str = " times") -> str:
    return with_interval(row, unit, lambda value: math.exp(min(value, 50)), 2)


def _against(fit: Fit, column: Column) -> str:
    base = fit.model.structure.encoder.reference(column.term.name)
    return "elsewhere" if base is None else f"in {_class_name(column, base)}"


def _of_classes(fit: Fit, effects: list[tuple[Column, str, pd.Series]]) -> str:
    each = (f"{name}, {_odds(row, '')}" for _, name, row in sorted(effects, key=lambda effect: -effect[2]["estimate"]))
    against = _against(fit, effects[0][0])
    return f"A step is this many times as likely to end in each class as {against}: {'; '.join(each)}."


def _alone(fit: Fit, column: Column, name: str, row: pd.Series) -> str:
    structure = fit.model.structure
    positive = row["estimate"] > 0
    p = fit.model.terms.index(column.name)
    if (target := _towards(fit, column)) and column.term.key == {f"cos({min(column.term.variables)})"}:
        return f"{_do(fit, 'head')} {'towards' if positive else 'away from'} {target}."
    if name in fit.model.covariates and fit.model.covariates[name].is_memory:
        lead = f"{_do(fit, 'return')} to" if positive else _do(fit, "shun")
        who = "they have" if _are_several(fit) else "it has"
        return f"{lead} places where {who} been, with coefficient {with_interval(row)}."
    if not structure.is_indicator(p):
        return (
            f"{_do(fit, 'select')} {'higher' if positive else 'lower'} {name}, with coefficient {with_interval(row)}."
        )
    odds = _odds(row)
    if name in fit.model.covariates and (kind := fit.model.covariates[name]).counts_features:
        if positive:
            return f"A step that crosses {kind.source} is {odds} as likely as one that does not."
        turned = {"estimate": row["estimate"], "robust_lower": row["robust_upper"], "robust_upper": row["robust_lower"]}
        fewer = with_interval(turned, " times", lambda value: math.exp(min(-value, 50)), 2)
        return f"A step that crosses {kind.source} is {fewer} less likely than one that does not."
    lead = _do(fit, "select" if positive else "avoid")
    return f"{lead} {name}: a step is {odds} as likely to end there as {_against(fit, column)}."


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else number(float(value))


def _comparisons(fit: Fit, variable: str, values: list[Any]) -> list[tuple[str, str, Any, Any]]:
    """What is compared, how a sentence says so, and the two values."""
    if target := fit.model.covariates[variable].towards:
        return [(f"heading for {target}", "head for it as away from it", 0, math.pi)]
    base = reference_of(variable, fit.model.structure.encoder, values)
    if values == [0, 1]:
        return [(variable, "end there as elsewhere", 1, 0)]
    if len(values) == 50 and base is None:
        high, low = usual_pair(values)
        return [(f"higher {variable}", f"end at {_shown(high)} as at {_shown(low)}", high, low)]
    base = values[0] if base is None else base

    def name(value: Any) -> str:
        return value if str(value)[:1].isalpha() else f"{variable} {_shown(value)}"

    others = [value for value in values if _shown(value) != _shown(base)]
    return [(name(value), f"end there as in {name(base)}", value, base) for value in others]


def _interacting(fit: Fit, state: int, variable: str, others: list[str]) -> list[str]:
    model, found = fit.model, []
    encoder = model.structure.encoder
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    for name, how, first, second in _comparisons(fit, variable, span(variable, encoder, observed)):
        for other in others:
            met = span(other, encoder, observed)
            table = strength(fit, *([{variable: value, other: at} for at in met] for value in (first, second)))
            table = table[table["state"] == state].assign(at=met).rename(columns={"rss": "estimate"})
            table = table.dropna(subset="estimate")
            if table.empty or (table["estimate"] == 1).all():
                continue
            selects = table["robust_lower"] > 1
            avoids = table["robust_upper"] < 1
            does = _do(fit, "select" if selects.any() else "avoid")
            where = f"the values of {other} that {'they' if _are_several(fit) else 'it'} met"
            held = [f"{each} at {typical_label(each, encoder, observed)}" for each in others if each != other]
            where += f", with {listed(held)}" if held else ""
            if selects.all() or avoids.all():
                lead = f"{does} {name} throughout {where}"
            elif selects.any() and avoids.any():
                lead = f"The choice of {name} reverses over {where}"
            elif selects.any() or avoids.any():
                lead = f"{does.replace(' ', ' clearly ')} {name} at only some of {where}"
            else:
                found.append(f"There is no clear effect of {name} at any of {where}.")
                continue
            low, high = (table.loc[pick] for pick in (table["estimate"].idxmin(), table["estimate"].idxmax()))
            if not (selects.all() or avoids.all()):  # so quote where it is clearest
                low = table.loc[table["robust_upper"].idxmin()] if avoids.any() else low
                high = table.loc[table["robust_lower"].idxmax()] if selects.any() else high
                low, high = (low, high) if avoids.any() else (high, low)
            found.append(
                f"{lead}: a step is {with_interval(low, ' times', digits=2)} as likely to {how} where {other} is "
                f"{_shown(low['at'])}, and {with_interval(high, ' times', digits=2)} where it is {_shown(high['at'])}."
            )
    return found
