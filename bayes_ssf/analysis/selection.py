"""What the animal selects, in terms that can be quoted."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.typical_values import (
    encode_scenarios,
    intervals,
    require_used,
    scenario_lookup,
    span,
    typical_label,
)
from bayes_ssf.data.variables import array_of
from bayes_ssf.errors import InputError, SSFWarning
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.model.parameters.priors import matches

N_DRAWS, PHASE = 4000, "phase"


class HeldValueWarning(SSFWarning):
    """An effect is given at a typical value of another variable, which the caller did not choose."""


def _contrasts(fit: Fit, weights: np.ndarray, offset: np.ndarray | float = 0.0) -> pd.DataFrame:
    """Of ``beta`` times ``weights[row, regime, term]``, plus ``offset[row]``."""
    layout = fit.objective.layout
    return intervals(
        fit, lambda theta: np.tensordot(layout.regime_beta(theta), weights, ((1, 2), (1, 2))) + offset, N_DRAWS
    )


def _without_phase(fit: Fit, values: Mapping[str, Any]) -> Mapping[str, Any]:
    return {name: value for name, value in values.items() if name != PHASE or fit.model.n_phases == 1}


def differs_by_phase(variables: Collection[str], encoder: Encoder) -> bool:
    return any(term.by_phase and term.variables & set(variables) for term in encoder.formula.terms)


def strength(fit: Fit, firsts: Sequence[Mapping[str, Any]], seconds: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The ``relative_selection`` of each pair, state after state."""
    model = fit.model
    phase = firsts[0].get(PHASE, 1) if model.n_phases > 1 else 1
    if phase not in range(1, model.n_phases + 1) or (model.n_phases > 1 and seconds[0].get(PHASE, 1) != phase):
        raise InputError(f"Compare within one phase, from 1 to {model.n_phases}, as with at={{'phase': 2}}.")
    firsts, seconds = ([_without_phase(fit, each) for each in side] for side in (firsts, seconds))
    states = np.eye(model.n_states, model.layout.process.n_regimes, (int(phase) - 1) * model.n_states)
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    first, second = np.split(encode_scenarios(model.structure.encoder, observed, [*firsts, *seconds]), 2)
    weights = np.einsum("sk,np->snkp", states, first - second)
    offsets = model.structure.encoder.offset(scenario_lookup(model.structure.encoder, observed, [*firsts, *seconds]))
    offset = np.subtract(*np.broadcast_to(offsets, (2 * len(firsts), 1)).reshape(2, -1))
    found = _contrasts(fit, weights.reshape(-1, *weights.shape[2:]), np.tile(offset, model.n_states))
    logs = {"log_rss": found["estimate"], "log_lower": found["lower"], "log_upper": found["upper"]}
    with np.errstate(over="ignore"):
        ratios = {name.removeprefix("log_"): np.exp(values) for name, values in logs.items()}
        robust = {name: np.exp(found[name]) for name in ("robust_lower", "robust_upper")}
    state = np.arange(1, model.n_states + 1).repeat(len(firsts))
    table = pd.DataFrame({"state": state, **ratios, **logs, "probability": found["probability"], **robust})
    return table.assign(robust_probability=found["robust_probability"])


def reference_of(variable: str, encoder: Encoder, values: list[Any]) -> Any:
    """The formula's reference class, 0 for a variable that is 0 or 1, and otherwise None."""
    plain = (factor for factor in encoder.factors_of(variable) if factor in (variable, f"factor({variable})"))
    return next(map(encoder.reference, plain), 0 if values == [0, 1] else None)


def modifiers_of(variables: Collection[str], encoder: Encoder) -> list[str]:
    """The other variables on which their effect depends."""
    terms = [term for term in encoder.formula.terms if term.variables & set(variables) and not is_for_long_steps(term)]
    return sorted({name for term in terms for name in term.variables} - set(variables))


def _held(fit: Fit, compared: Collection[str], at: Mapping[str, Any], varied: str | None = None) -> str:
    """The values at which the comparison is made, of whatever it depends on. It warns of any that were not given."""
    model, encoder = fit.model, fit.model.structure.encoder
    require_used([*compared, *_without_phase(fit, at)], encoder)
    one_set = choice_lookup(model.choices, model.structure.timezone, slice(1))
    if fixed := [name for name in compared if array_of(one_set(name)).shape[1] == 1]:
        raise InputError(
            f"{fixed[0]} is the same for every choice of a step, so it is not selected. To see how it changes the "
            f"selection of a habitat, give selection_curve that habitat, with along={fixed[0]!r}."
        )
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    others = [name for name in modifiers_of(compared, encoder) if name != varied]
    held = {name: f"{name} = {at[name] if name in at else typical_label(name, encoder, observed)}" for name in others}
    if differs_by_phase(compared, encoder):
        held[PHASE] = f"{PHASE} = {at.get(PHASE, 1)}"
    if typical := [text for name, text in held.items() if name not in at]:
        where = ", ".join(typical)
        message = f"The effect of {' and '.join(compared)} depends on other variables. This is only at {where}."
        warnings.warn(message, HeldValueWarning, stacklevel=3)
    return ", ".join(held.values())


def usual_pair(values: list[Any]) -> tuple[Any, Any]:
    """Two of the ``values`` of a number that stand for its effect: a high one, and a low one."""
    return (values[-1], values[0]) if len(values) < 50 else (values[39], values[10])


def relative_selection(
    fit: Fit, first: Mapping[str, Any], second: Mapping[str, Any], *, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """How many times likelier a step is to end in the ``first`` habitat than in the ``second``, all else equal.

    Parameters
    ----------
    first, second : dict
        Values of the formula's variables; classes by name.
    at : dict, optional
        Values that both share. Any other variable is at its median, or its commonest class. With phases, ``"phase"``
        says which: by default the first.

    Returns
    -------
    DataFrame
        A row a state: the relative selection strength ``rss`` with its 95% interval, their logarithms, and the
        ``probability`` that the first is preferred. For a point estimate these come from its normal approximation.
        Quote ``robust_lower``, ``robust_upper`` and ``robust_probability``, which allow for a model that is not exact.
        ``held`` gives the value of each other variable on which the result depends. It warns if ``at`` did not set one.

    Examples
    --------
    >>> relative_selection(post, {"cover": "meadow"}, {"cover": "forest"})
    """
    require_fit(fit)
    first, second = ({**(at or {}), **each} for each in (first, second))
    same = {name: value for name, value in first.items() if name in second and second[name] == value}
    held = _held(fit, sorted({*first, *second} - set(same)), same)
    return strength(fit, [first], [second]).assign(held=held)


def selection_curve(
    fit: Fit,
    variable: str,
    values: Sequence[Any] | None = None,
    *,
    reference: Any = None,
    at: Mapping[str, Any] | None = None,
    along: str | None = None,
) -> pd.DataFrame:
    """``relative_selection`` along a gradient, or for each class, against one ``reference`` value.

    Parameters
    ----------
    values : sequence, optional
        By default the classes, or the central 98% of the values, at the ends of the observed steps.
    reference : optional
        By default the formula's reference class, 0 for a variable that is 0 or 1, and otherwise the median.
    along : str, optional
        Another variable, such as the hour, to draw the effect against. It then gives the ``value``, and ``compared``
        says what is set against what: one of the ``values`` against the ``reference``, by default a high against a low.

    Returns
    -------
    DataFrame
        That of ``relative_selection``, with a row for each state and ``value``.

    Examples
    --------
    >>> selection_curve(post, "elevation", reference=100)
    """
    require_fit(fit)
    model = fit.model
    at = dict(at or {})
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    met = span(variable, model.structure.encoder, observed)
    if reference is None:
        reference = reference_of(variable, model.structure.encoder, met)
    held = _held(fit, [variable], at, along)
    if along is not None:
        if along not in modifiers_of([variable], model.structure.encoder):
            raise InputError(f"In this formula the effect of {variable} does not depend on {along!r}.")
        high, low = usual_pair(met)
        if values is None and variable in model.structure.encoder.class_variables and len(met) > 2:
            values = [each for each in met if str(each) != str(reference)]
        elif values is None:
            values = [low if str(high) == str(reference) else high]
        if len(values) != 1:
            raise InputError(f"Along {along}, give one value of {variable} to compare: values=[{values[0]!r}].")
        pair, places = (
            (values[0], low if reference is None else reference),
            span(along, model.structure.encoder, observed),
        )
        table = strength(fit, *([at | {variable: value, along: place} for place in places] for value in pair))
        shown = " against ".join(f"{value:.3g}" if isinstance(value, float) else str(value) for value in pair)
        return _labelled(table, along, places).assign(held=held, compared=f"{variable} {shown}")
    values = met if values is None else list(values)
    against = at if reference is None else at | {variable: reference}
    table = strength(fit, [at | {variable: value} for value in values], [against] * len(values))
    return _labelled(table, variable, values).assign(held=held)


def _labelled(table: pd.DataFrame, variable: str, values: list[Any]) -> pd.DataFrame:
    table.insert(1, "value", values * table["state"].nunique())
    table.insert(0, "variable", variable)
    return table


def contrast_states(fit: Fit, term: str | None = None) -> pd.DataFrame:
    """The difference in each coefficient, or in one ``term``'s, between each pair of states.

    Returns
    -------
    DataFrame
        The coefficient in ``state`` less that in ``against``, its 95% interval, and the ``probability`` that it is
        positive: that selection is stronger in ``state``. That is NaN for a term which the states share. The
        columns that start with ``robust_`` allow for a model that is not exact.

    Examples
    --------
    >>> contrast_states(post, "forest")
    """
    require_fit(fit)
    model = fit.model
    terms = [name for name in model.terms if term is None or matches(term, name, model.structure.encoder)]
    if not terms:
        raise InputError(f"There is no term {term!r}. The terms are: {', '.join(model.terms)}.")
    if model.n_states == 1:
        raise InputError("With one state there is nothing to contrast.")
    rows = [(name, b + 1, a + 1) for name in terms for a, b in combinations(range(model.n_states), 2)]
    weights = np.zeros((len(rows), model.layout.process.n_regimes, len(model.terms)))
    for of_row, (name, state, against) in zip(weights, rows, strict=True):
        of_row[[state - 1, against - 1], model.terms.index(name)] = 1, -1
    return pd.DataFrame(rows, columns=["term", "state", "against"]).join(_contrasts(fit, weights))
