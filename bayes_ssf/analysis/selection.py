"""What the animal selects, in terms that can be quoted."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.typical_values import encode_scenarios, intervals, scenario_lookup, span
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.model.design.lookups import choice_lookup
from bayes_ssf.model.parameters.priors import matches

N_DRAWS = 4000


def _contrasts(fit: Fit, weights: np.ndarray, offset: np.ndarray | float = 0.0) -> pd.DataFrame:
    """Of ``beta`` times ``weights[row, state, term]``, plus ``offset[row]``."""
    layout = fit.objective.layout
    return intervals(fit, lambda theta: np.tensordot(layout.beta(theta), weights, ((1, 2), (1, 2))) + offset, N_DRAWS)


def strength(fit: Fit, firsts: Sequence[Mapping[str, Any]], seconds: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The ``relative_selection`` of each pair, state after state."""
    model = fit.model
    states = np.eye(fit.model.n_states)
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


def relative_selection(
    fit: Fit, first: Mapping[str, Any], second: Mapping[str, Any], *, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """How many times likelier a step is to end in the ``first`` habitat than in the ``second``, all else equal.

    Parameters
    ----------
    first, second : dict
        Values of the formula's variables; classes by name.
    at : dict, optional
        Values that both share. Any other variable is at its median, or its commonest class.

    Returns
    -------
    DataFrame
        A row a state: the relative selection strength ``rss`` with its 95% interval, their logarithms, and the
        ``probability`` that the first is preferred. For a point estimate these come from its normal approximation.
        Quote ``robust_lower``, ``robust_upper`` and ``robust_probability``, which allow for a model that is not exact.

    Examples
    --------
    >>> relative_selection(post, {"cover": "meadow"}, {"cover": "forest"})
    """
    require_fit(fit)
    return strength(fit, [{**(at or {}), **first}], [{**(at or {}), **second}])


def selection_curve(
    fit: Fit,
    variable: str,
    values: Sequence[Any] | None = None,
    *,
    reference: Any = None,
    at: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """``relative_selection`` along a gradient, or for each class, against one ``reference`` value.

    Parameters
    ----------
    values : sequence, optional
        By default the classes, or the central 98% of the values, at the ends of the observed steps.
    reference : optional
        By default the formula's reference class, 0 for a variable that is 0 or 1, and otherwise the median.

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
    values = met if values is None else list(values)
    if reference is None:
        reference = reference_of(variable, model.structure.encoder, met)
    against = at if reference is None else at | {variable: reference}
    table = strength(fit, [at | {variable: value} for value in values], [against] * len(values))
    table.insert(1, "value", values * model.n_states)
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
    weights = np.zeros((len(rows), model.n_states, len(model.terms)))
    for of_row, (name, state, against) in zip(weights, rows, strict=True):
        of_row[[state - 1, against - 1], model.terms.index(name)] = 1, -1
    return pd.DataFrame(rows, columns=["term", "state", "against"]).join(_contrasts(fit, weights))
