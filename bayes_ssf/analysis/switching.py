"""How switching, and the share of time in each state, change along a covariate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_ssf.analysis.occupancy import AlongTheTrack, Shares, covariates_at, daily_cycles, is_chosen
from bayes_ssf.analysis.questions.smooths import smooth_tests
from bayes_ssf.analysis.typical_values import as_numbers, intervals, span
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.data.variables import array_of
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.summary.robust import PROBABILITY
from bayes_ssf.model.design.lookups import start_lookup
from bayes_ssf.model.model import Model

DAILY, OBSERVED, HELD = "over the daily cycle", "along the track", "if the value never changed"
_FINEST_HOURS, _MOST_CLASSES, _N_SUN_BINS = 0.25, 24, 30


def switching_curve(
    fit: Fit, variable: str, values: Sequence[Any] | None = None, *, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Switching probabilities and occupancy along a variable of the transition formula.

    The states lag behind a variable that changes. So along the ``hour``, occupancy is the daily budget: the share of
    the steps that start at that hour in each state. Along the ``sun`` or a column of classes, such as day and night, it
    is likewise the share that their real run gives, through the gaps too. For any other variable it is the share, over
    whole days, if the variable never changed.

    Parameters
    ----------
    values : sequence, optional
        By default the classes, or the central 98% of the values, at the starts of the observed steps.
    at : dict, optional
        Values of the other variables. By default the hour and the sun move together, and in a daily budget so does
        all that the animal does not choose. The rest are at their medians, or their commonest classes.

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
    transitions, occupancy = _curves(model, variable, values, at)

    def curves(theta: np.ndarray) -> np.ndarray:
        switch = fit.objective.layout.hidden_switch(theta)
        both = np.concatenate([transitions(switch), occupancy(switch)], axis=-1)
        return both.transpose(0, 2, 1).reshape(len(theta), -1)

    states = range(1, model.n_states + 1)
    quantities: list[Any] = [("transition", i, j) for i in states for j in states]
    quantities += [("occupancy", i, None) for i in states]
    rows = [(variable, value, *quantity) for quantity in quantities for value in values]
    table = pd.DataFrame(rows, columns=["variable", "value", "parameter", "state", "to_state"])
    found = intervals(fit, curves, 2000, PROBABILITY).drop(columns=["probability", "robust_probability"])
    return table.astype({"to_state": "Int64"}).join(found)


def occupancy_meaning(model: Model, variable: str) -> str:
    is_timed = mean_duration(model.choices.steps) > 0
    if variable == "hour" and is_timed:
        return DAILY
    if is_chosen(model, variable):
        return HELD
    observed = start_lookup(model.choices, model.structure.timezone)
    has_classes = len(span(variable, model.structure.switching.encoder, observed)) <= _MOST_CLASSES
    return OBSERVED if has_classes or (model.covariates[variable].is_daily and is_timed) else HELD


def _curves(model: Model, variable: str, values: list[Any], at: dict[str, Any]) -> tuple[Shares, Shares]:
    """The transitions, and the occupancy."""
    at = {name: value for name, value in at.items() if name != variable}
    process, covariates = model.layout.process, covariates_at(model, [at | {variable: value} for value in values])

    def transitions(switch: np.ndarray) -> np.ndarray:
        return process.transitions(process.matrices_at(switch, covariates)).reshape(len(switch), len(values), -1)

    meaning = occupancy_meaning(model, variable)
    others = set(model.structure.switching.encoder.variables) - {variable, *at}
    moving = {name for name in others if not is_chosen(model, name)}
    if meaning == DAILY and not moving:
        hours, cycle = daily_cycles(model, at, _FINEST_HOURS)
        return transitions, lambda switch: _between(values, hours, 24) @ cycle(switch)
    if meaning != HELD:
        track = AlongTheTrack.of(model, at)
        if groups := _groups(model, track, variable, values):
            averaged, occupancy = track.averaged(*groups)
            # No switch is made at midnight under the noon sun, so what moves with the day is averaged over.
            return averaged if moving and model.covariates[variable].is_daily else transitions, occupancy
    if any(model.covariates[name].is_daily for name in others) and mean_duration(model.choices.steps) > 0:
        cycles = [daily_cycles(model, at | {variable: value}, 2.0)[1] for value in values]
        return transitions, lambda switch: np.stack([cycle(switch).mean(axis=1) for cycle in cycles], axis=1)
    return transitions, lambda switch: process.occupancy(process.matrices_at(switch, covariates))


def _between(values: list[Any], nodes: np.ndarray, period: float | None = None) -> np.ndarray:
    """``[value, node]``: the weights that interpolate."""
    wanted = np.array(values, float)
    return np.transpose([np.interp(wanted, nodes, unit, period=period) for unit in np.eye(len(nodes))])


def _groups(
    model: Model, track: AlongTheTrack, variable: str, values: list[Any]
) -> tuple[sparse.csr_array, np.ndarray] | None:
    """The intervals in groups that are alike in the variable, and each value as a blend of groups.

    None if one of its classes never occurs.
    """
    found = track.values(variable)
    x = array_of(found).reshape(len(track.row), -1)[:, 0]
    # Inside a gap only the clock is known.
    is_clock = model.covariates[variable].by_clock
    slots = np.flatnonzero((track.is_settled if is_clock else track.begins_a_step) & np.isfinite(x))
    x = x[slots]
    if variable == "hour":
        nodes, group = np.unique((x / _FINEST_HOURS).round() * _FINEST_HOURS % 24, return_inverse=True)
        blend = _between(values, nodes, 24)
    elif len(classes := np.unique(x)) > _MOST_CLASSES:
        group = np.unique(((x - x.min()) / np.ptp(x) * _N_SUN_BINS).round(), return_inverse=True)[1]
        blend = _between(values, np.bincount(group, x) / np.bincount(group))
    else:
        group, blend = np.searchsorted(classes, x), 1.0 * (as_numbers(variable, found, values)[:, None] == classes)
    members = sparse.csr_array((np.ones(len(slots)), (group, slots)), (blend.shape[1], len(track.row)))
    return (members, blend) if blend.any(axis=1).all() else None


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
        fit,
        lambda theta: (layout.switch(theta)[:, leaving, 1 : 1 + len(on_average)] @ on_average).reshape(len(theta), -1),
        4000,
    )
    clear = ((found["robust_lower"] > 0) | (found["robust_upper"] < 0)).to_numpy().reshape(-1, len(on_average))
    columns = zip(switching.encoder.columns, clear.any(axis=0), strict=True)
    names = [column.name for column, is_clear in columns if is_clear and not column.smooth]
    if switching.encoder.smooths:
        tests = smooth_tests(fit)
        names += list(tests["term"][tests["state"].str.contains(">") & (tests["p_value"] < 0.05)].unique())
    return names
