"""The periods that each animal spent in each phase, with their dates."""

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of, times_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.summary.table import TAILS
from bayes_ssf.model.chains.slots import lay_slots

BOUNDS = ["start_lower", "start_upper", "end_lower", "end_upper"]
_PATHS_A_DRAW = 8


def phase_periods(fit: Fit, *, n_paths: int = 400, seed: int | None = None) -> pd.DataFrame:
    """Each period that an animal spent in one phase: the rows of phases.csv.

    A period lasts as long as one phase is the most probable, also through gaps. A date's 95% interval is that of the
    nearest switch into the same phase in sampled sequences, which allow for the uncertainty of the parameters.

    Returns
    -------
    DataFrame
        A row a period: ``animal``, ``phase``, ``start_time`` and ``end_time`` (UTC) with their intervals, ``days``, the
        ``probability`` of the phase averaged over the period, and the ``displacement_km`` from its start to its end.
        Where a track begins or ends, the date has no interval.

    Examples
    --------
    >>> phase_periods(post).query("phase == 2 and displacement_km > 10")
    """
    require_fit(fit)
    model, objective = fit.model, fit.objective
    if model.n_phases == 1 or n_paths < 40:
        raise InputError("Periods need a fit with `phases=2` or more, and n_paths of at least 40.")
    steps, rng = model.choices.steps, np.random.default_rng(fit.seed if seed is None else seed)
    slots = lay_slots(steps, True, model.layout.process.longest_gap)
    begins = seconds_of(slots.time)
    ends = np.where(np.append(slots.first[1:], True), begins + (steps.interval or 0), np.roll(begins, -1))
    best = objective.filter(fit.centre()).likeliest_phases()
    first = np.flatnonzero(slots.first | (np.diff(best, prepend=-1) != 0))
    after = np.append(first[1:], len(best))
    is_switch = ~slots.first[first]

    thetas = fit.uncertainty.spread_thetas(-(-n_paths // _PATHS_A_DRAW))
    dates, agreed = [], []
    for theta, logp in zip(thetas, objective.logps(thetas), strict=True):
        filtered = objective.filter(theta, logp)
        for _ in range(-(-n_paths // len(thetas))):
            path = filtered.draw_by_slot(rng) // model.n_states
            agreed.append(np.add.reduceat(path == best, first) / (after - first))
            dates.append(_nearest_switches(path, best, slots.first, first, after))
    sampled = pd.DataFrame(np.append(begins, np.nan)[np.array(dates)])
    lower, upper = (
        np.where(is_switch, widest(sampled.quantile(tail, interpolation="nearest"), begins[first]), np.nan)
        for tail, widest in zip(TAILS, (np.fmin, np.fmax), strict=True)
    )
    times = begins[first], ends[after - 1], lower, upper, np.append(lower[1:], np.nan), np.append(upper[1:], np.nan)
    table = pd.DataFrame({"animal": steps.table["animal"].to_numpy()[slots.nearest[first]], "phase": best[first] + 1})
    table = table.assign(**dict(zip(["start_time", "end_time", *BOUNDS], map(times_of, times), strict=True)))
    table = table.assign(days=(times[1] - times[0]) / 86_400, probability=np.mean(agreed, axis=0))
    return table.assign(displacement_km=_displacements(steps.table, table))


def _nearest_switches(
    path: np.ndarray, best: np.ndarray, restarts: np.ndarray, first: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """For each period, the slot nearest to its start at which the ``path`` enters its phase, or -1.

    It is looked for within that period and the one before.
    """
    found, before = np.full(len(first), -1), np.append(0, first[:-1])
    for phase in np.unique(best):
        entries = np.flatnonzero((path == phase) & (np.diff(path, prepend=-1) != 0) & ~restarts)
        if len(entries):
            own = np.flatnonzero(best[first] == phase)
            around = entries[(np.searchsorted(entries, first[own]) + np.array([[-1], [0]])).clip(0, len(entries) - 1)]
            nearest = around[np.abs(around - first[own]).argmin(axis=0), np.arange(len(own))]
            found[own] = np.where((before[own] < nearest) & (nearest < after[own]), nearest, -1)
    return found


def _displacements(steps: pd.DataFrame, periods: pd.DataFrame) -> np.ndarray:
    """Inside a gap, the animal is taken to have gone straight."""
    found = np.empty(len(periods))
    for animal, rows in periods.groupby("animal").indices.items():
        own = steps[steps["animal"] == animal]
        seconds = np.column_stack([seconds_of(own["start_time"]), seconds_of(own["end_time"])]).ravel()
        places = (own[["x_start", "x_end"]].to_numpy() + 1j * own[["y_start", "y_end"]].to_numpy()).ravel()
        start, end = (
            np.interp(seconds_of(periods[name])[rows], seconds, places) for name in ("start_time", "end_time")
        )
        found[rows] = np.abs(end - start) / 1000
    return found
