"""The errors of simulated fixes. A collar does worse in some states and habitats, as under trees."""

import numpy as np
import pandas as pd

from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.inference.fits.fit import Fit

_FEWEST_ALIKE, _RAREST_CLASS = 10, 0.03


def draw_errors(
    fit: Fit, error: np.ndarray, path: dict[str, np.ndarray], seconds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The sd of each ``[fix, walker]`` of a simulated ``path``, from the real ``error[step]`` at each step's start.

    A fix takes the error of a real one between the same two states. Real fixes are taken in runs for as long as they
    match, since poor reception lasts. The habitat then scales the error, as it does on average in the real track.
    """
    if np.ptp(error) == 0:
        return np.full(path["x"].shape, error[0])
    steps, n_states = fit.model.choices.steps, fit.model.n_states
    decoded = fit.objective.filter(fit.centre()).draw_path(rng)
    follows = (steps.table["segment"].diff() == 0).to_numpy() & is_regular(steps)
    real = np.where(follows, np.roll(decoded, 1) * n_states + decoded, -1)
    state = pd.DataFrame(path["true_state"] - 1).ffill().to_numpy(int)
    simulated = np.vstack([state[:1], state[:-1]]) * n_states + state

    fresh = np.empty(simulated.shape, int)
    for pair in np.unique(simulated):
        options = (real == pair, decoded == pair % n_states, np.ones(len(real), bool))
        alike = next((each for each in options if each.sum() >= _FEWEST_ALIKE), options[-1])
        fresh[simulated == pair] = rng.choice(np.flatnonzero(alike), (simulated == pair).sum())
    donors = fresh.copy()
    for fix in range(1, len(donors)):
        following = (donors[fix - 1] + 1) % len(real)
        donors[fix] = np.where(real[following] == simulated[fix], following, fresh[fix])
    at_real, at_simulated = _effect_of_habitat(fit, error, np.where(follows, real, -1 - decoded), path, seconds)
    return np.asarray(error[donors] * np.exp(at_simulated - at_real[donors]))


def _effect_of_habitat(
    fit: Fit, error: np.ndarray, states: np.ndarray, path: dict[str, np.ndarray], seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """On the log of the error, within the ``states``: at each real fix, and at each simulated one."""
    table, landscape = fit.model.choices.steps.table, fit.model.choices.landscape
    x, y = (np.append(table[f"{axis}_start"], path[axis]) for axis in "xy")
    times, n_real = np.append(seconds_of(table["start_time"]), seconds), len(table)
    columns = [np.zeros(len(x))]
    for layer in landscape.rasters.values():
        cells = pd.Series(layer.sample(x, y, landscape.crs, times))
        if layer.labels is None:
            columns.append(cells.rank(pct=True).fillna(0.5).to_numpy())
        else:
            shares = cells[:n_real].value_counts(normalize=True)
            columns += [(cells == code).to_numpy(float) for code in shares.index[shares >= _RAREST_CLASS]]
    habitat = np.column_stack(columns)
    both = pd.DataFrame(np.column_stack([np.log(np.maximum(error, 0.01 * error.mean())), habitat[:n_real]]))
    within = (both - both.groupby(states).transform("mean")).to_numpy()
    effect = habitat @ np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-6)[0]
    return effect[:n_real], effect[n_real:].reshape(path["x"].shape)
