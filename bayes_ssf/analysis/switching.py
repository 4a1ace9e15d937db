"""How switching, and the share of time in each state, change along a covariate."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.scenarios import as_numbers, encode_scenarios, intervals, span
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.data.variables import array_of
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.robust import PROBABILITY
from bayes_ssf.kernels.chain import forward, stationary, transition_matrices
from bayes_ssf.model.covariates import choice_lookup, start_lookup
from bayes_ssf.model.model import Model

DAILY, OBSERVED, HELD = "over the daily cycle", "along the track", "if the value never changed"
_FINEST_HOURS, _MOST_CLASSES = 0.25, 24

type Occupancy = Callable[[np.ndarray], np.ndarray]  # [sample, value, state] from switch[sample, from, to, term]


def switching_curve(
    fit: Fit, variable: str, values: Sequence[Any] | None = None, *, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Switching probabilities and occupancy along a variable of the transition formula.

    The states lag behind a variable that changes. So along the ``hour``, occupancy is the daily budget: the share of
    steps at that hour in each state, once the cycle has settled. For a column of classes, such as day and night, it is
    the share that the observed run of classes gives. For any other variable it is the share, over whole days, if
    the variable never changed.

    Parameters
    ----------
    values : sequence, optional
        By default the classes, or the central 98% of the values, at the starts of the observed steps.
    at : dict, optional
        Values of the other variables. By default each is at its median, or its commonest class.

    Returns
    -------
    DataFrame
        A row for each ``value`` and each ``parameter``: "transition" from ``state`` to ``to_state``, and
        "occupancy". Each has its ``estimate``, and its 95% intervals, plain and robust.

    Examples
    --------
    >>> switching_curve(post, "hour").query("parameter == 'occupancy'")
    """
    require_fit(fit)
    model = fit.model
    at = dict(at or {})
    observed = start_lookup(model.choices, model.structure.timezone)
    values = span(variable, model.structure.switching.encoder, observed) if values is None else list(values)
    covariates = _covariates(model, [at | {variable: value} for value in values])
    occupancy = _occupancy(model, variable, values, at)

    def curves(theta: np.ndarray) -> np.ndarray:
        switch = fit.objective.layout.switch(theta)
        matrices = _matrices(switch, covariates).reshape(len(theta), len(values), -1)
        return np.concatenate([matrices, occupancy(switch)], axis=-1).transpose(0, 2, 1).reshape(len(theta), -1)

    states = range(1, model.n_states + 1)
    quantities: list[Any] = [("transition", i, j) for i in states for j in states]
    quantities += [("occupancy", i, None) for i in states]
    rows = [(variable, value, *quantity) for quantity in quantities for value in values]
    table = pd.DataFrame(rows, columns=["variable", "value", "parameter", "state", "to_state"])
    found = intervals(fit, curves, 2000, PROBABILITY).drop(columns=["probability", "robust_probability"])
    return table.astype({"to_state": "Int64"}).join(found)


def _covariates(model: Model, scenarios: list[Mapping[str, Any]]) -> np.ndarray:
    switching = model.structure.switching
    x = encode_scenarios(switching.encoder, start_lookup(model.choices, model.structure.timezone), scenarios)
    return switching.covariates(x.T[..., None], np.ones((len(x), 1), bool))


def _matrices(switch: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """``[sample, row, from, to]``."""
    logits = np.moveaxis(switch @ covariates.T, -1, 1)
    return transition_matrices(np.ascontiguousarray(logits.reshape(-1, *logits.shape[2:]))).reshape(logits.shape)


def _has_daily_cycle(model: Model) -> bool:
    return "hour" in model.structure.switching.encoder.variables and mean_duration(model.choices.steps) > 0


def occupancy_meaning(model: Model, variable: str) -> str:
    zone, encoder = model.structure.timezone, model.structure.switching.encoder
    if variable == "hour" and _has_daily_cycle(model):
        return DAILY
    # Habitat is left out: the animal chooses it, so its observed run of classes depends on the states.
    chosen = (
        variable in model.choices.landscape.names or array_of(choice_lookup(model.choices, zone)(variable)).shape[1] > 1
    )
    return (
        HELD if chosen or len(span(variable, encoder, start_lookup(model.choices, zone))) > _MOST_CLASSES else OBSERVED
    )


def _occupancy(model: Model, variable: str, values: list[Any], at: dict[str, Any]) -> Occupancy:
    meaning = occupancy_meaning(model, variable)
    if meaning == DAILY:
        hours, cycle = _daily_cycle(model, at, _FINEST_HOURS)
        between = [np.interp(np.array(values, float), hours, unit, period=24) for unit in np.eye(len(hours))]
        return lambda switch: np.transpose(between) @ cycle(switch)
    if meaning == OBSERVED and (along := _along_the_track(model, variable, values, at)):
        return along
    if _has_daily_cycle(model) and "hour" not in at:
        cycles = [_daily_cycle(model, at | {variable: value}, 2.0)[1] for value in values]
        return lambda switch: np.stack([cycle(switch).mean(axis=1) for cycle in cycles], axis=1)
    covariates = _covariates(model, [at | {variable: value} for value in values])
    return lambda switch: np.array([stationary(matrices) for matrices in _matrices(switch, covariates)])


def _daily_cycle(model: Model, at: dict[str, Any], finest: float) -> tuple[np.ndarray, Occupancy]:
    """A grid of hours, and the periodic steady state on it. One step moves ``stride`` places round the grid."""
    duration = mean_duration(model.choices.steps) / 3600
    stride = math.ceil(duration / finest - 0.01)
    n_places = max(round(24 * stride / duration), 1)
    hours = np.arange(n_places) * 24 / n_places
    covariates = _covariates(model, [at | {"hour": hour} for hour in hours])
    n_rounds = math.gcd(stride, n_places)
    rounds = (np.arange(n_rounds)[:, None] + stride * np.arange(n_places // n_rounds)) % n_places

    def steady(switch: np.ndarray) -> np.ndarray:
        matrices = _matrices(switch, covariates)
        shares = np.empty(matrices.shape[:3])
        for places in rounds:
            whole_round = matrices[:, places[0]]
            for place in places[1:]:
                whole_round = whole_round @ matrices[:, place]
            share = stationary(np.ascontiguousarray(whole_round))
            for place in places:
                shares[:, place] = share = np.einsum("si,sij->sj", share, matrices[:, place])
        return shares

    return hours, steady


def _along_the_track(model: Model, variable: str, values: list[Any], at: dict[str, Any]) -> Occupancy | None:
    """None if one of the values never occurs."""
    observed = start_lookup(model.choices, model.structure.timezone)
    encoder = model.structure.switching.encoder
    codes = pd.Series(array_of(observed(variable)).reshape(len(model.choices), -1)[:, 0]).ffill().bfill()
    row, classes = pd.factorize(codes)
    clock = np.nan_to_num(array_of(observed("hour"))[:, 0]) if "hour" in set(encoder.variables) - set(at) else None
    if clock is None:
        scenarios: list[Mapping[str, Any]] = [at | {variable: code} for code in classes]
    else:
        row, pairs = pd.MultiIndex.from_arrays([codes, (clock * 4).round() / 4]).factorize()
        scenarios = [at | {variable: code, "hour": hour} for code, hour in pairs]
    covariates = _covariates(model, scenarios)
    members = np.array([codes == code for code in as_numbers(variable, observed(variable), values)], float)
    if not members.any(axis=1).all():
        return None
    members /= members.sum(axis=1, keepdims=True)
    unseen = np.zeros((len(row), model.n_states))
    rows = row.astype(np.int32)
    first = np.array(model.choices.steps.table["animal"].ne(model.choices.steps.table["animal"].shift()))
    return lambda switch: np.array(
        [members @ forward(unseen, matrices, rows, first)[0] for matrices in _matrices(switch, covariates)]
    )


def clear_effects(fit: Fit) -> list[str]:
    """The terms of the transition formula whose robust interval excludes zero for some switch.

    A term that is part of an interaction is judged by its effect on average, not where the other variable is 0.
    """
    switching, layout = fit.model.structure.switching, fit.objective.layout
    on_average = np.eye(len(switching.mean))
    for interaction, term, slope in switching.slopes:
        on_average[interaction, term] = slope
    leaving = ~np.eye(layout.n_states, dtype=bool)
    found = intervals(
        fit, lambda theta: (layout.switch(theta)[:, leaving, 1:] @ on_average).reshape(len(theta), -1), 4000
    )
    clear = ((found["robust_lower"] > 0) | (found["robust_upper"] < 0)).to_numpy().reshape(-1, len(on_average))
    return [name for name, is_clear in zip(switching.encoder.names, clear.any(axis=0), strict=True) if is_clear]
