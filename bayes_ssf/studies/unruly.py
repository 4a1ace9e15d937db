"""Simulated animals that break the model's assumptions, one at a time.

It shares no code with the model or with ``simulate``, so a fault there cannot hide itself. Each step is proposed from
NumPy's own distributions, and accepted in proportion to the weight of the habitat at its end.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

MEAN_STEP = np.array([25.0, 400.0])
SHAPE = np.array([2.0, 3.0])
KAPPA = np.array([-0.6, 1.2])
SELECTION = np.array([0.0, 0.8])
STAY = np.array([8.0, 5.0])
HOURS, STEPS_A_WEEK = 2, 84
CELL, N_CELLS = 100.0, 500
BY_HOUR = np.array([1.5, -1.5])  # the effect of the cosine of the hour on the logit of leaving
_SELECTION_SD, _SPEED_SD = 0.5, 0.2
HOURLY = "cos(2*pi*hour/24)"


@dataclass(frozen=True)
class Case:
    """How the animals depart from the model. Selection and speed are drawn afresh for each ``varies_by``."""

    n_animals: int = 1
    n_weeks: int = 24
    varies_by: str | None = None
    regular_stays: bool = False
    log_normal: bool = False
    by_hour: bool = False
    share_lost: float = 0.0
    cell: float = 0.0  # the coordinates are rounded to this many metres
    gps_error: float = 0.0
    resting_step: float = MEAN_STEP[0]
    gaps: str | None = None
    corrected: bool = False
    lengths: str = "log(step) + I(-step)"  # the terms that are fitted

    @property
    def is_gamma(self) -> bool:
        return not (self.log_normal or self.varies_by)


CASES = {
    "model is true": Case(),
    "drift by the week": Case(varies_by="week"),
    "animals differ": Case(n_animals=8, n_weeks=4, varies_by="animal"),
    "stays not geometric": Case(regular_stays=True),
    "log-normal lengths": Case(log_normal=True),
    "log-normal, fitted as such": Case(log_normal=True, lengths="log(step) + I(log(step)^2)"),
    "30% of fixes lost": Case(by_hour=True, share_lost=0.3),
    "30% lost, gaps used": Case(by_hour=True, share_lost=0.3, gaps="use"),
    "rounded to 10 m": Case(cell=10, resting_step=6),
    "GPS error of 7 m": Case(gps_error=7),
    "GPS error, corrected": Case(gps_error=7, corrected=True),
}


def forest_map(rng: np.random.Generator) -> np.ndarray:
    """Half forest, in patches a few steps wide. Row 0 is the northmost."""
    return (gaussian_filter(rng.normal(size=(N_CELLS, N_CELLS)), 3) > 0).astype(float)


def _states(case: Case, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    if case.by_hour:
        states = [0]
        for step in range(-10 * 24 // HOURS, n_steps):
            logit = -np.log(STAY - 1) + BY_HOUR * np.cos(2 * np.pi * step * HOURS / 24)
            states.append(states[-1] ^ int(rng.logistic() < logit[states[-1]]))
        return np.array(states[-n_steps:])
    order = np.arange(n_steps + 100) % 2
    stays = 1 + rng.poisson(STAY[order] - 1) if case.regular_stays else rng.geometric(1 / STAY[order])
    return order.repeat(stays)[100 : 100 + n_steps]


def _one_animal(case: Case, forest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """``[fix, x or y]``."""
    n_steps = case.n_weeks * STEPS_A_WEEK
    side = CELL * N_CELLS
    # The animal's weeks do not begin where the analyst's do.
    period = (np.arange(n_steps) + rng.integers(STEPS_A_WEEK)) // STEPS_A_WEEK * (case.varies_by == "week")
    noise = rng.normal(size=(2, case.n_weeks + 1, 2)) * bool(case.varies_by)
    selection = SELECTION + _SELECTION_SD * noise[0]
    mean_step = np.array([case.resting_step, MEAN_STEP[1]]) * np.exp(
        _SPEED_SD * noise[1] - bool(case.varies_by) * _SPEED_SD**2 / 2
    )
    positions = [rng.uniform(0.4 * side, 0.6 * side, 2)]
    heading = rng.uniform(-np.pi, np.pi)
    for now, state in zip(period, _states(case, n_steps, rng), strict=True):
        mean = mean_step[now, state]
        shape = SHAPE[state]
        strength = selection[now, state]
        while True:
            spread = np.log(1 + 1 / shape)  # the log-normal has the gamma's mean and variance
            length = mean * (rng.lognormal(-spread / 2, spread**0.5) if case.log_normal else rng.gamma(shape) / shape)
            direction = heading + rng.vonmises(0 if KAPPA[state] > 0 else np.pi, abs(KAPPA[state]))
            x, y = positions[-1] + length * np.array([np.cos(direction), np.sin(direction)])
            if 0 < x < side and 0 < y < side:
                weight = strength * forest[int((side - y) / CELL), int(x / CELL)]
                if rng.random() < np.exp(weight - max(strength, 0)):
                    break
        positions.append(np.array([x, y]))
        heading = direction
    return np.array(positions)


def simulate(case: Case, forest: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Fixes, with the columns animal, time, x and y."""
    tracks = []
    for animal in range(case.n_animals):
        x, y = _one_animal(case, forest, rng).T
        times = pd.date_range("2020-01-13", periods=len(x), freq=f"{HOURS}h")
        tracks.append(pd.DataFrame({"animal": f"animal {animal + 1}", "time": times, "x": x, "y": y}))
    fixes = pd.concat(tracks, ignore_index=True)
    if case.gps_error:
        fixes[["x", "y"]] += rng.normal(0, case.gps_error, (len(fixes), 2))
    if case.cell:
        fixes[["x", "y"]] = (fixes[["x", "y"]] / case.cell).round() * case.cell
    return fixes[rng.random(len(fixes)) >= case.share_lost] if case.share_lost else fixes


def truth(case: Case) -> pd.DataFrame:
    """The summary's rows that have a true value: averages over weeks or animals, where those differ."""
    means = np.array([case.resting_step, MEAN_STEP[1]])
    values = {
        ("selection", "beta", "forest"): SELECTION,
        ("turning", "beta", "cos(turn)"): KAPPA,
        ("turning", "turn_concentration", ""): np.abs(KAPPA),
        ("mean step", "mean_step", ""): means,
        ("occupancy", "occupancy", ""): STAY / STAY.sum(),
        ("dwell time", "dwell_hours", ""): STAY * HOURS,
    }
    if case.is_gamma:
        values |= {("gamma", "gamma_shape", ""): SHAPE, ("gamma", "gamma_rate", ""): SHAPE / means}
    rows = [(*key, state + 1, both[state]) for key, both in values.items() for state in range(2)]
    if case.by_hour:
        logits = {"Intercept": -np.log(STAY - 1), HOURLY: BY_HOUR}
        rows = [row for row in rows if row[0] not in ("occupancy", "dwell time")]
        rows += [
            ("transition", "transition_beta", f"{2 - k}:{term}", k + 1, both[k])
            for term, both in logits.items()
            for k in range(2)
        ]
    else:
        rows += [("transition", "transition", str(2 - state), state + 1, 1 / STAY[state]) for state in range(2)]
    return pd.DataFrame(rows, columns=["kind", "parameter", "term", "state", "true"])
