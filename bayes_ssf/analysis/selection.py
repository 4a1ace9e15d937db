"""What the animal selects, in terms that can be quoted."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.scenarios import encode_scenarios, interval, span
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits import Fit, Posterior, require_fit
from bayes_ssf.model.covariates import choice_lookup
from bayes_ssf.model.priors import matches

N_DRAWS = 4000


def _contrasts(fit: Fit, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Summaries of ``beta @ weights[..., state, term]``, one for each leading index of the weights."""
    layout = fit.objective.layout
    draws = np.tensordot(layout.beta(fit.population(N_DRAWS)), weights, ((-2, -1), (-2, -1)))
    point = None if isinstance(fit, Posterior) else np.tensordot(weights, layout.beta(fit.centre()))
    return interval(draws, point) | {"probability": np.where(draws == 0, np.nan, draws > 0).mean(axis=0).ravel()}


def _strength(fit: Fit, scenarios: list[Mapping[str, Any]], against: Mapping[str, Any]) -> pd.DataFrame:
    model, states = fit.model, np.eye(fit.model.n_states)
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    x = encode_scenarios(model.structure.encoder, observed, [against, *scenarios])
    found = _contrasts(fit, np.einsum("sk,np->snkp", states, x[1:] - x[0]))
    logs = {"log_rss": found["estimate"], "log_lower": found["lower"], "log_upper": found["upper"]}
    with np.errstate(over="ignore"):
        ratios = {name.removeprefix("log_"): np.exp(values) for name, values in logs.items()}
    state = np.arange(1, model.n_states + 1).repeat(len(scenarios))
    return pd.DataFrame({"state": state, **ratios, **logs, "probability": found["probability"]})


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

    Examples
    --------
    >>> relative_selection(post, {"cover": "meadow"}, {"cover": "forest"})
    """
    require_fit(fit)
    return _strength(fit, [{**(at or {}), **first}], {**(at or {}), **second})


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
    model, at = fit.model, dict(at or {})
    observed = choice_lookup(model.choices, model.structure.timezone, observed=True)
    values = span(variable, model.structure.encoder, observed) if values is None else list(values)
    if reference is None:
        encoder = model.structure.encoder
        plain = (factor for factor in encoder.factors_of(variable) if factor in (variable, f"factor({variable})"))
        reference = next(map(encoder.reference, plain), 0 if values == [0, 1] else None)
    against = at if reference is None else at | {variable: reference}
    table = _strength(fit, [at | {variable: value} for value in values], against)
    table.insert(1, "value", values * model.n_states)
    table.insert(0, "variable", variable)
    return table


def contrast_states(fit: Fit, term: str | None = None) -> pd.DataFrame:
    """The difference in each coefficient, or in one ``term``'s, between each pair of states.

    Returns
    -------
    DataFrame
        The coefficient in ``state`` less that in ``against``, its 95% interval, and the ``probability`` that it is
        positive: that selection is stronger in ``state``. That is NaN for a term which the states share.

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
    for own, (name, state, against) in zip(weights, rows, strict=True):
        own[[state - 1, against - 1], model.terms.index(name)] = 1, -1
    return pd.DataFrame(rows, columns=["term", "state", "against"]).assign(**_contrasts(fit, weights))
