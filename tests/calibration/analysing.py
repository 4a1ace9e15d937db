"""Through the whole of ``analyse``: the number of states, and the habitat's intervals."""

import numpy as np
import pandas as pd

import bayes_ssf as ssf
from tests.animals import gamma, in_seasons, layer, patches, with_many_states
from tests.calibration.claims import claim, study
from tests.helpers import rows

FOREST = patches(n_cells=400)
SIDE = 80_000.0
SELECTION = {1: [0.8], 2: [0.8, -0.8], 3: [0.8, 0, -0.8]}
MEANS = {1: [250], 2: [80, 400], 3: [40, 200, 900]}


def log_normal(means):
    return lambda rng, state, t: means[state] * np.exp(rng.normal(-0.18, 0.6))


def with_a_still_end(table, seed):
    still = table.iloc[[-1] * 480].assign(time=table["time"].max() + pd.to_timedelta(np.arange(1, 481), "h"))
    still[["x", "y"]] += np.random.default_rng([seed, 5]).normal(0, 6, (480, 2))
    return pd.concat([table, still], ignore_index=True)


@study(
    10,
    plain=(2, "plain"),
    changing_pace=(2, "pace"),
    memory=(2, "memory"),
    still_collar=(2, "still"),
    one_state=(1, "plain"),
    three_states=(3, "plain"),
    one_log_normal=(1, "log-normal"),
    two_log_normal=(2, "log-normal"),
    three_log_normal=(3, "log-normal"),
)
def analysing(seed, n_states, kind):
    means = MEANS[n_states]
    lengths = {"pace": in_seasons(1000, means), "log-normal": log_normal(means)}.get(kind, gamma(means))
    table = with_many_states(2000, seed, lengths, SELECTION[n_states], FOREST, SIDE, 0.8 * (kind == "memory"))
    track = ssf.read_track(with_a_still_end(table, seed) if kind == "still" else table, "metres")
    fit = ssf.analyse(track, {"forest": layer(FOREST, SIDE)}, method="em", seed=seed, progress=False)
    yield claim("it finds the true number of states", is_right := fit.model.n_states == n_states, 0.8)
    yield claim("it offers no phases", "offered" not in set(fit.analysis["decisions"]["outcome"]))
    found = rows(fit, "beta").query("term == 'forest'")
    for k, true in enumerate(SELECTION[n_states]):
        holds = is_right and found["robust_lower"].iloc[k] <= true <= found["robust_upper"].iloc[k]
        yield claim(f"state {k + 1}'s robust interval holds its selection", holds)
