"""The summary table, from posterior draws or from an estimate and its covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from bayes_ssf.data.tracks.steps import wrap
from bayes_ssf.inference.summary.robust import COLUMNS, PLAIN, POSITIVE, PROBABILITY, Robust
from bayes_ssf.model.parameters.layout import MEAN, SHAPE, Layout

KEYS = ["parameter", "state", "term"]
TAILS = (0.025, 0.975)
_ORDER = [
    "beta", "transition", "transition_beta", MEAN, SHAPE, "gamma_rate", "turn_concentration", "mean_turn",
    "mean_cos_turn", "occupancy", "dwell_steps", "dwell_hours", "animal_sd", "animal_beta", "animal_mean_step",
    "animal_transition", "smooth_edf",
]  # fmt: skip
_POSITIVE = (
    "range",
    "phase_dwell_days",
    "smooth_edf",
    "stream_sd",
    MEAN,
    SHAPE,
    "gamma_rate",
    "dwell_steps",
    "dwell_hours",
    "animal_sd",
    "animal_mean_step",
)
_PROBABILITIES = ("stream_zero", "transition", "occupancy", "animal_transition")


def flatten(found: xr.Dataset, layout: Layout) -> tuple[pd.DataFrame, np.ndarray]:
    """A row of keys for each number in ``found``, and their values ``[sample, row]``.

    A term that a state lacks has no row.
    """
    found = found.copy()
    if "kappa" in found:
        aside = found["kappa_sin"] if "kappa_sin" in found else 0 * abs(found["kappa"])
        found["turn_concentration"] = np.hypot(found["kappa"], aside)
        found["mean_turn"] = np.arctan2(aside, found["kappa"])
    rows, values = [], []
    of_parts = [str(name) for name in found.data_vars if f"{name}_of" in found.dims]
    for name in [*(name for name in _ORDER if name in found), *of_parts]:
        array = found[name].transpose("sample", ...)
        labels = [array[dim].to_numpy().tolist() for dim in array.dims[1:]]
        data = array.to_numpy()
        for index in np.ndindex(data.shape[1:]):
            at = {dim: options[i] for dim, options, i in zip(array.dims[1:], labels, index, strict=True)}
            state = at.get("state")
            term = next((at[dim] for dim in ("term", "animal_term", "to_state", f"{name}_of") if dim in at), "")
            if name.endswith("beta") and state and layout.index[state - 1, layout.terms.index(term)] == layout.size:
                continue
            if "switch" in at:
                state, to = at["switch"].split(">")
                term = f"{to}:{at['transition_term']}"
            if owned := at.get("effect", at.get("smooth")):
                term, _, state = owned[:-1].rpartition("[")
                state, _, to = state.partition(">")
                state = None if state == "all" else state
                term = f"{term}:{to}" if to else term
            prefix = f"{at['animal']}" + ":" * (term != "") if "animal" in at else ""
            rows.append((name, None if state is None else int(state), f"{prefix}{term}"))
            values.append(data[(slice(None), *index)])
    keys = pd.DataFrame(rows, columns=KEYS)
    return keys.astype({"state": "Int64" if keys["state"].isna().any() else int}), np.column_stack(values)


def from_draws(keys: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """Means with central 95% intervals. Angles are taken round their mean direction."""
    values = values.copy()
    angular = (keys["parameter"] == "mean_turn").to_numpy()
    angles = values[:, angular]
    centre = np.arctan2(np.sin(angles).mean(axis=0).round(12) + 0.0, np.cos(angles).mean(axis=0))
    # With no sin(turn) an angle is 0 or pi, and stays so.
    two_valued = np.isin(angles, (0, np.pi)).all(axis=0)
    values[:, angular] = np.where(two_valued, angles, centre + wrap(angles - centre))
    frame = pd.DataFrame(values)
    estimate = frame.mean().to_numpy(copy=True)
    estimate[angular] = centre
    lower, upper = (frame.quantile(tail, interpolation="nearest") for tail in TAILS)
    sd = frame.std().mask(frame.max() == frame.min(), 0.0)
    return keys.assign(estimate=estimate, sd=sd, lower=lower, upper=upper)


def from_covariance(
    keys: pd.DataFrame, values: np.ndarray, steps: np.ndarray, covariance: np.ndarray, two_valued_turns: bool
) -> pd.DataFrame:
    """The delta method, from the ``values`` at ``probes_around`` the estimate.

    Intervals are Wald's, on the log or logit scale where a quantity is bounded.
    """
    name = keys["parameter"].to_numpy()
    estimate = values[0]
    change = values[1 : len(steps) + 1] - values[len(steps) + 1 :]
    slopes = np.where(name == "mean_turn", wrap(change), change) / (2 * steps[:, None])
    sd = np.sqrt(np.maximum(np.einsum("ir,ij,jr->r", slopes, covariance, slopes), 0))
    reach = np.outer(ndtri(TAILS), sd)
    bounds = estimate + reach
    with np.errstate(all="ignore"):
        scales: list[tuple[tuple[str, ...], Callable[[], np.ndarray]]] = [
            (_POSITIVE, lambda: estimate * np.exp(reach / estimate)),
            (_PROBABILITIES, lambda: expit(logit(estimate) + reach / (estimate * (1 - estimate)))),
        ]
        for names, rescaled in scales:
            bounds = np.where(np.isin(name, names) & (estimate > 0), rescaled(), bounds)
    concentration = name == "turn_concentration"
    if two_valued_turns:
        # The mean turn is 0 or pi, and either is possible if kappa's interval includes zero.
        turn = np.flatnonzero(name == "mean_turn")
        unsure = bounds[0, concentration] < 0
        sd[turn], bounds[:, turn] = np.nan, np.where(unsure, np.array([[0], [np.pi]]), estimate[turn])
    bounds[0, concentration] = np.maximum(bounds[0, concentration], 0)
    return keys.assign(estimate=estimate, sd=sd, lower=bounds[0], upper=bounds[1])


def has_two_valued_turns(found: xr.Dataset) -> bool:
    """With no sin(turn) the mean turn is 0 or pi, as kappa is positive or negative."""
    return "kappa" in found and "kappa_sin" not in found


def of_single_animals(table: pd.DataFrame) -> np.ndarray:
    return np.asarray(table["parameter"].str.match("animal_(?!sd)"), bool)


def of_bases(table: pd.DataFrame, layout: Layout) -> np.ndarray:
    """The coefficients of the smooths' bases, which mean nothing one by one."""
    names = {layout.keys[entry].removeprefix("transition:") for each in layout.smooths for entry in each.entries}
    terms = table["term"].where(table["parameter"] != "transition_beta", table["term"].str.partition(":")[2])
    return np.asarray(terms.isin(names), bool)


def scale_kinds(table: pd.DataFrame) -> np.ndarray:
    name = table["parameter"]
    return np.select([name.isin(_POSITIVE), name.isin(_PROBABILITIES)], [POSITIVE, PROBABILITY], PLAIN)


def smooth_turns(table: pd.DataFrame, values: np.ndarray, two_valued: bool) -> np.ndarray:
    """The values with no jump at pi, and with a concentration that is negative where the mean turn flips."""
    values = values.copy()
    turn = (table["parameter"] == "mean_turn").to_numpy()
    centre = table["estimate"].to_numpy()[turn]
    if two_valued:
        values[:, (table["parameter"] == "turn_concentration").to_numpy()] *= np.cos(values[:, turn] - centre)
    values[:, turn] = centre + wrap(values[:, turn] - centre) * (not two_valued)
    return values


def with_robust(table: pd.DataFrame, robust: Robust, two_valued: bool) -> pd.DataFrame:
    """Add the robust columns, and blank whatever the data do not determine."""
    found: dict[str, Any] = robust.widen(table["lower"].to_numpy(), table["upper"].to_numpy())
    lower, upper = found.values()
    turn, concentration = ((table["parameter"] == name).to_numpy() for name in ("mean_turn", "turn_concentration"))
    if two_valued:
        unsure = lower[concentration] < 0
        lower[turn] = np.where(unsure, 0, table["lower"][turn])
        upper[turn] = np.where(unsure, np.pi, table["upper"][turn])
    else:
        lower[turn] = np.fmin(table["lower"][turn], np.maximum(lower[turn], table["estimate"][turn] - np.pi))
        upper[turn] = np.fmax(table["upper"][turn], np.minimum(upper[turn], table["estimate"][turn] + np.pi))
    lower[concentration] = np.maximum(lower[concentration], 0)
    table = table.assign(robust_sd=table["sd"] * robust.ratio, **found)
    table.loc[robust.undetermined | table["estimate"].isna(), ["sd", "lower", "upper", *COLUMNS]] = np.nan
    # A probability at 0 is still an estimate. A coefficient on its way to infinity is not.
    table.loc[robust.undetermined & (scale_kinds(table) != PROBABILITY), "estimate"] = np.nan
    return table


def robust_first(table: pd.DataFrame) -> pd.DataFrame:
    """A summary's columns in the order in which they are shown."""
    first = [*KEYS, "estimate", "robust_lower", "robust_upper", "robust_sd"]
    return table[[*first, *table.columns.drop(first)]]
