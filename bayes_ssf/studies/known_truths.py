"""Simulated animals that break the model's assumptions, or need several of its features.

It shares no code with the model or with ``simulate``, so a fault there cannot hide itself. Each step is proposed from
NumPy's own distributions, and accepted in proportion to the weight of the habitat at its end.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from bayes_ssf.studies.homes import Home


@dataclass(frozen=True)
class States:
    """``by_hour`` is the effect of the cosine of the hour on the logit of each way of leaving."""

    mean_step: np.ndarray
    shape: np.ndarray
    kappa: np.ndarray
    selection: np.ndarray
    stay: np.ndarray
    by_hour: np.ndarray

    def __len__(self) -> int:
        return len(self.stay)

    def logits(self, cosine: float = 0.0) -> np.ndarray:
        """``[from, to]``, against staying."""
        leaving = -np.log((self.stay - 1) * (len(self) - 1)) + self.by_hour * cosine
        return leaving[:, None] * (1 - np.eye(len(self)))

    def matrix(self, cosine: float = 0.0) -> np.ndarray:
        odds = np.exp(self.logits(cosine))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


TWO = States(*np.array([[25, 400], [2, 3], [-0.6, 1.2], [0, 0.8], [8, 5], [1.5, -1.5]]))
THREE = States(*np.array([[25, 150, 700], [2, 5, 5], [-0.6, 0.3, 1.5], [0, -0.6, 0.8], [8, 6, 5], [1.5, 0, -1.5]]))
HOURS, STEPS_A_WEEK = 2, 84
CELL, N_CELLS = 100.0, 500
_SELECTION_SD, _SPEED_SD = 0.5, 0.2
HOURLY, LOG_NORMAL = "cos(2*pi*hour/24)", "log(step) + I(log(step)^2)"
ROADS_APART, AT_THE_VERGE, ROAD_RANGE, CROSSING = 4000.0, -2.0, 300.0, -0.7
STRAIGHTER, LESS_FOREST, PHASE_DAYS = 1.5, -1.2, 10
ACTIVITY = np.array([5.0, 40.0, 80.0])
START = pd.Timestamp("2020-01-13")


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
    resting_step: float = 25.0
    gaps: str | None = None
    corrected: bool = False
    lengths: str = "log(step) + I(-step)"  # the terms that are fitted
    more_terms: str = ""
    home: str | None = None  # a rule of ``Home``
    remembers: bool = False  # whether the model has familiarity in it
    by: str | None = None  # "season" or "sex", which differ in selection when travelling by the ``effect``
    effect: float = 0.0
    roads: bool = False  # whether the animals avoid being near roads, and crossing them
    stream: bool = False  # whether activity is recorded
    n_states: int = 2
    phases: bool = False  # whether, in hidden periods of about ten days, the animals go straighter and shun forest
    changing_map: bool = False  # every week
    method: str | None = None  # unless it is the user's to choose
    refusal: str = ""  # what the error or the serious caution must say, if this case cannot be fitted soundly

    @property
    def states(self) -> States:
        states = TWO if self.n_states == 2 else THREE
        return replace(states, mean_step=np.append(self.resting_step, states.mean_step[1:]))

    @property
    def second_season(self) -> pd.Timestamp:
        return START + pd.Timedelta(days=7 * self.n_weeks // 2)

    @property
    def is_gamma(self) -> bool:
        return not (self.log_normal or self.varies_by)


CASES = {
    "model is true": Case(),
    "drift by the week": Case(varies_by="week"),
    "animals differ": Case(n_animals=8, n_weeks=4, varies_by="animal"),
    "stays not geometric": Case(regular_stays=True),
    "log-normal lengths": Case(log_normal=True),
    "log-normal, fitted as such": Case(log_normal=True, lengths=LOG_NORMAL),
    "30% of fixes lost": Case(by_hour=True, share_lost=0.3),
    "30% lost, gaps used": Case(by_hour=True, share_lost=0.3, gaps="use"),
    "rounded to 10 m": Case(cell=10, resting_step=6),
    "GPS error of 7 m": Case(gps_error=7),
    "GPS error, corrected": Case(gps_error=7, corrected=True),
    "memory, left out": Case(home="memory"),
    "memory": Case(home="memory", remembers=True),
    "no memory, but fitted": Case(remembers=True),
    "a home centre": Case(home="centre", remembers=True),
    "a few beds": Case(home="beds", remembers=True),
    "good places not mapped": Case(home="good places", remembers=True),
    "sexes alike": Case(n_animals=12, n_weeks=3, varies_by="animal", by="sex"),
    "sexes differ": Case(n_animals=12, n_weeks=3, varies_by="animal", by="sex", effect=0.8),
    "seasons alike": Case(n_animals=12, n_weeks=4, varies_by="animal", by="season"),
    "seasons differ": Case(n_animals=12, n_weeks=4, varies_by="animal", by="season", effect=0.8),
    "roads": Case(n_weeks=48, roads=True),
}


def forest_maps(case: Case, rng: np.random.Generator) -> list[np.ndarray]:
    """One for each week. Half is forest, in patches a few steps wide. Row 0 is the northmost."""
    forest = (gaussian_filter(rng.normal(size=(N_CELLS, N_CELLS)), 3) > 0).astype(np.float32)
    return [np.roll(forest, 17 * week * case.changing_map, axis=0) for week in range(case.n_weeks + 1)]


def _cosine(step: int) -> float:
    return float(np.cos(2 * np.pi * step * HOURS / 24))


def _states(case: Case, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    rules = case.states
    if len(rules) > 2:
        states = [0]
        for step in range(-10 * 24 // HOURS, n_steps):
            states.append(int(np.argmax(rules.logits(case.by_hour * _cosine(step))[states[-1]] + rng.gumbel(size=3))))
        return np.array(states[-n_steps:])
    if case.by_hour:
        states = [0]
        for step in range(-10 * 24 // HOURS, n_steps):
            states.append(states[-1] ^ int(rng.logistic() < rules.logits(_cosine(step))[states[-1], 1 - states[-1]]))
        return np.array(states[-n_steps:])
    order = np.arange(n_steps + 100) % 2
    stays = 1 + rng.poisson(rules.stay[order] - 1) if case.regular_stays else rng.geometric(1 / rules.stay[order])
    return order.repeat(stays)[100 : 100 + n_steps]


def _by_roads(x_start: float, x_end: float) -> float:
    """The log weight of a step, where roads run north at every multiple of ``ROADS_APART``."""
    away = abs((x_end + ROADS_APART / 2) % ROADS_APART - ROADS_APART / 2)
    return float(
        AT_THE_VERGE * np.exp(-away / ROAD_RANGE) + CROSSING * (x_start // ROADS_APART != x_end // ROADS_APART)
    )


def _one_animal(case: Case, forests: list[np.ndarray], is_male: bool, rng: np.random.Generator) -> np.ndarray:
    """``[fix, x or y or the state of the step that starts there]``."""
    n_steps, rules = case.n_weeks * STEPS_A_WEEK, case.states
    side = CELL * N_CELLS
    # The animal's weeks do not begin where the analyst's do.
    period = (np.arange(n_steps) + rng.integers(STEPS_A_WEEK)) // STEPS_A_WEEK * (case.varies_by == "week")
    noise = rng.normal(size=(2, case.n_weeks + 1, len(rules))) * bool(case.varies_by)
    selection = rules.selection + _SELECTION_SD * noise[0]
    mean_step = rules.mean_step * np.exp(_SPEED_SD * noise[1] - bool(case.varies_by) * _SPEED_SD**2 / 2)
    positions = [rng.uniform(0.4 * side, 0.6 * side, 2)]
    heading = rng.uniform(-np.pi, np.pi)
    turns = rng.random(n_steps) < HOURS / 24 / PHASE_DAYS if case.phases else np.zeros(n_steps)
    is_roaming = (turns.cumsum() + (case.phases and rng.integers(2))) % 2
    home = Home(case.home, positions[0], CELL, N_CELLS, rng) if case.home else None
    for step, (now, state) in enumerate(zip(period, states := _states(case, n_steps, rng), strict=True)):
        mean, shape, kappa = mean_step[now, state], rules.shape[state], rules.kappa[state]
        strength, forest = selection[now, state], forests[step // STEPS_A_WEEK]
        kappa, strength = kappa + STRAIGHTER * is_roaming[step], strength + LESS_FOREST * is_roaming[step]
        in_second_group = is_male if case.by == "sex" else step * HOURS >= 24 * (7 * case.n_weeks // 2)
        strength += case.effect * in_second_group * (state == len(rules) - 1)
        if home:
            home.see(positions)
            highest = home.highest(positions[-1], 6 * mean)
        while True:
            spread = np.log(1 + 1 / shape)  # the log-normal has the gamma's mean and variance
            length = mean * (rng.lognormal(-spread / 2, spread**0.5) if case.log_normal else rng.gamma(shape) / shape)
            direction = heading + rng.vonmises(0 if kappa > 0 else np.pi, abs(kappa))
            x, y = positions[-1] + length * np.array([np.cos(direction), np.sin(direction)])
            if 0 < x < side and 0 < y < side:
                weight = strength * forest[int((side - y) / CELL), int(x / CELL)]
                weight += _by_roads(positions[-1][0], x) if case.roads else 0
                if rng.random() < np.exp(weight - max(strength, 0)) * (
                    home.chance(np.array([x, y]), highest) if home else 1
                ):
                    break
        positions.append(np.array([x, y]))
        heading = direction
    return np.column_stack([positions, np.append(states, 0)])


def simulate(case: Case, forests: list[np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Fixes, with the columns animal, sex, time, x and y, and perhaps activity."""
    tracks = []
    for animal in range(case.n_animals):
        x, y, states = _one_animal(case, forests, animal % 2 == 1, rng).T
        times = pd.date_range(START, periods=len(x), freq=f"{HOURS}h")
        tracks.append(
            pd.DataFrame({"animal": f"animal {animal + 1}", "sex": "FM"[animal % 2], "time": times, "x": x, "y": y})
        )
        if case.stream:
            tracks[-1]["activity"] = rng.gamma(3, ACTIVITY[states.astype(int)] / 3)
    fixes = pd.concat(tracks, ignore_index=True)
    if case.gps_error:
        fixes[["x", "y"]] += rng.normal(0, case.gps_error, (len(fixes), 2))
    if case.cell:
        fixes[["x", "y"]] = (fixes[["x", "y"]] / case.cell).round() * case.cell
    return fixes[rng.random(len(fixes)) >= case.share_lost] if case.share_lost else fixes


def truth(case: Case) -> pd.DataFrame:
    """The summary's rows that have a true value: averages over weeks or animals, where those differ."""
    rules, states = case.states, range(case.n_states)
    values = {
        ("selection", "beta", "forest"): rules.selection,
        ("turning", "beta", "cos(turn)"): rules.kappa,
        ("turning", "turn_concentration", ""): np.abs(rules.kappa),
        ("mean step", "mean_step", ""): rules.mean_step,
    }
    if case.phases:
        del values["turning", "turn_concentration", ""]
    if case.remembers and not case.home:
        values[("familiarity", "beta", "familiarity")] = 0 * rules.selection
    if case.roads:
        values[("verge", "beta", "decay(dist_road)")] = AT_THE_VERGE + 0 * rules.stay
    if case.stream:
        values[("stream", "stream_mean", "activity")] = ACTIVITY
    if not case.by_hour:
        values[("occupancy", "occupancy", "")] = rules.stay / rules.stay.sum()
        values[("dwell time", "dwell_hours", "")] = rules.stay * HOURS
    if case.is_gamma:
        values[("gamma", "gamma_shape", "")] = rules.shape
        values[("gamma", "gamma_rate", "")] = rules.shape / rules.mean_step
    rows = [(*key, k + 1, each[k]) for key, each in values.items() for k in states]
    # A resting animal seldom crosses at all, and then has no estimate.
    rows += [("crossing", "beta", "cross_road", case.n_states, CROSSING)] * case.roads
    rows += [("range", "range", "dist_road", 0, ROAD_RANGE)] * case.roads
    added = {"2:cos(turn)": STRAIGHTER, "2:forest": LESS_FOREST}
    rows += [("phase", "phase_beta", term, 0, value) for term, value in added.items()] * case.phases
    for k, to in permutations(states, 2):
        if case.by_hour:
            logits = {"Intercept": rules.logits()[k, to], HOURLY: rules.by_hour[k]}
            rows += [("transition", "transition_beta", f"{to + 1}:{term}", k + 1, logits[term]) for term in logits]
        else:
            rows.append(("transition", "transition", str(to + 1), k + 1, rules.matrix()[k, to]))
    return pd.DataFrame(rows, columns=["kind", "parameter", "term", "state", "true"])


def daily_budget(case: Case) -> np.ndarray:
    """``[step of the day, state]``, once the chain has settled into its cycle."""
    shares = [np.eye(case.n_states)[0]]
    for step in range(30 * 24 // HOURS):
        shares.append(shares[-1] @ case.states.matrix(_cosine(step)))
    return np.array(shares[-24 // HOURS :])
