"""Made-up values of a formula's variables: some set by the user, and the rest typical of the observed steps."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayes_ssf.data.variables import Classes, Lookup, Variable, array_of
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.summary.robust import PLAIN
from bayes_ssf.inference.summary.table import TAILS


def _is_categorical(name: str, encoder: Encoder, observed: Lookup) -> bool:
    return isinstance(observed(name), Classes) or name in encoder.class_variables


def require_used(names: Any, encoder: Encoder) -> None:
    for name in sorted(set(names) - set(encoder.variables)):
        raise InputError(f"The formula does not use {name!r}. It uses: {', '.join(encoder.variables) or 'nothing'}.")


def span(name: str, encoder: Encoder, observed: Lookup) -> list[Any]:
    """The classes that a variable takes, or 50 points across the central 98% of its values."""
    require_used([name], encoder)
    variable = observed(name)
    if isinstance(variable, Classes):
        return list(variable.present())
    known = variable[np.isfinite(variable)]
    if _is_categorical(name, encoder, observed) or len(np.unique(known)) <= 2:
        return list(np.unique(known).tolist())
    low, high = (0, 24) if name == "hour" else np.quantile(known, [0.01, 0.99])
    return list(np.linspace(low, high, 50).tolist())


def _typical(name: str, encoder: Encoder, observed: Lookup) -> float:
    known = pd.Series(array_of(observed(name)).ravel()).dropna()
    return float(known.mode().iloc[0] if _is_categorical(name, encoder, observed) else known.quantile(0.5, "lower"))


def typical_label(name: str, encoder: Encoder, observed: Lookup) -> str:
    value, variable = _typical(name, encoder, observed), observed(name)
    return variable.label(value) if isinstance(variable, Classes) else f"{value:.4g}"


def as_numbers(name: str, variable: Variable, values: Any) -> np.ndarray:
    codes = {label: code for code, label in variable.labels.items()} if isinstance(variable, Classes) else {}
    try:
        return np.array([codes[value] if value in codes else float(value) for value in values])
    except (ValueError, TypeError):
        expected = f"one of {', '.join(codes)}" if codes else "a number"
        raise InputError(f"{name} must be {expected}, which is not so of {list(values)[:3]}.") from None


def scenario_lookup(encoder: Encoder, observed: Lookup, scenarios: list[Mapping[str, Any]]) -> Lookup:
    """A row a scenario. A variable that a scenario does not set is at its median, or its commonest class."""
    require_used([name for scenario in scenarios for name in scenario], encoder)
    made: dict[str, Variable] = {}
    for name in encoder.variables:
        variable = observed(name)
        typical = _typical(name, encoder, observed)
        values = as_numbers(name, variable, [scenario.get(name, typical) for scenario in scenarios])[:, None]
        made[name] = Classes(values[..., None], variable.labels) if isinstance(variable, Classes) else values
    return made.__getitem__


def encode_scenarios(encoder: Encoder, observed: Lookup, scenarios: list[Mapping[str, Any]]) -> np.ndarray:
    """``x[scenario, column]``."""
    x, known = encoder.encode(scenario_lookup(encoder, observed, scenarios), np.ones((len(scenarios), 1), bool))
    if not known.all():
        raise InputError("A value given is missing (NaN).")
    return np.asarray(x[..., 0].T)


def intervals(
    fit: Fit, quantities: Callable[[np.ndarray], np.ndarray], n_draws: int, scale: str = PLAIN
) -> pd.DataFrame:
    """A row for each column of ``quantities(theta[sample, entry])``. A posterior's estimate is its mean."""
    draws = quantities(fit.population(n_draws))
    robust = fit.uncertainty.robust(quantities, scale)
    lower, upper = np.quantile(draws, TAILS, axis=0)
    estimate = fit.uncertainty.estimate_of(quantities, draws)
    table = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper})
    table["probability"] = plain = np.where(draws == 0, np.nan, draws > 0).mean(axis=0)
    table = table.assign(**robust.widen(lower, upper))
    chance = stdtr(robust.degrees, robust.z)
    table["robust_probability"] = np.where(np.abs(chance - 0.5) < np.abs(plain - 0.5), chance, plain)
    table.loc[robust.undetermined] = np.nan
    return table
