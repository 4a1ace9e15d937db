"""Phases: coefficients and dates when selection reverses in hidden periods, and whether analyse offers them."""

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from tests.animals import gamma, hidden_periods, layer, patches, steps_of, wander
from tests.calibration.claims import claim, covered, study
from tests.helpers import MOVEMENT, rows

FOREST, SIDE = patches(n_cells=400), 80_000.0


@study(30)
def reversing(seed):
    """Periods average three weeks. One date is judged in each track, since those of one track are not independent."""
    phase = hidden_periods(4000, seed, 21 * 24)
    table = wander(
        4000, seed, gamma([120, 400]), habitat=FOREST, selection=lambda state, t: 2 * phase[t] - 1, side=SIDE
    )
    choices = ssf.make_choices(steps_of(table), {"forest": layer(FOREST, SIDE)}, n_controls=143)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + phase(forest)", choices, phases=2), seed=seed, n_starts=4)
    found = rows(fit, "phase_beta")
    selecting = int(found["estimate"].argmax()) + 1
    yield covered(found.sort_values("estimate").assign(term=["shuns", "selects"]), [-1, 1], "robust_")
    periods = ssf.phase_periods(fit).dropna(subset="start_lower")
    period = periods.iloc[np.random.default_rng(seed).integers(len(periods))]
    enters = np.diff(phase, prepend=phase[0]) == (1 if period["phase"] == selecting else -1)
    dates = pd.DatetimeIndex(table["time"][enters], tz="UTC")
    yield claim("a date's interval holds", ((period["start_lower"] <= dates) & (dates <= period["start_upper"])).any())
