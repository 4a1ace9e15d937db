"""Made-up data, and plain implementations that share no code with the package."""

import html
import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy.special import logsumexp

import bayes_ssf as ssf

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "bayes_ssf.cli"]
MOVEMENT = "log(step) + I(-step) + cos(turn)"
TRUTH = {"mean_step": [20, 300], "gamma_shape": [1.5, 2], "kappa": [-0.5, 1.5], "transition": [[0.9, 0.1], [0.2, 0.8]]}
UTM, ORIGIN = "EPSG:32613", (400_000.0, 5_900_000.0)
SHORT = {"draws": 60, "tune": 80, "chains": 2, "seed": 1, "n_starts": 3, "progress": False}  # a run of NUTS


def walk(n_steps, seed=1, **changes):
    return ssf.simulate_walk(n_steps, seed=seed, **TRUTH | changes)


def fixes(n_steps=200, seed=1, **changes):
    """A table with the columns animal, time, x and y, in UTM."""
    table = walk(n_steps, seed, start=ORIGIN, **changes).fixes.drop(columns="run").round({"x": 2, "y": 2})
    return table.assign(time=table["time"].dt.tz_localize(None) + pd.Timedelta(days=12))


def write_raster(path, values, left, top, cell, crs=UTM, nodata=None):
    values = np.asarray(values)
    size = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    transform = rasterio.Affine(cell, 0, left, 0, -cell, top)
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, nodata=nodata, **size) as file:
        file.write(values, 1)
    return path


def rows(fit, parameter):
    table = fit if isinstance(fit, pd.DataFrame) else fit.summary()
    return table[table["parameter"] == parameter]


def estimates(fit, parameter):
    return rows(fit, parameter)["estimate"].to_numpy()


def errors_in_sd(fit, parameter, truth):
    found = rows(fit, parameter)
    return np.abs(found["estimate"].to_numpy() - np.ravel(truth)) / found["sd"].to_numpy()


def choice_logp(x, offset, beta):
    """``[step, state]`` from ``x[term, step, choice]`` and ``beta[step, state, term]``."""
    eta = np.einsum("ptj,tkp->tkj", x, beta) + offset[:, None]
    return eta[..., 0] - logsumexp(eta, axis=-1)


def stationary(matrix):
    values, vectors = np.linalg.eig(np.transpose(matrix))
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


def enumerate_paths(logp, matrices, first):
    """Every path and its joint log probability. ``matrices[step]`` governs the switch into that step."""
    n_steps, n_states = logp.shape
    paths = np.array(list(itertools.product(range(n_states), repeat=n_steps)))
    joint = logp[np.arange(n_steps), paths].sum(axis=1)
    for t in range(n_steps):
        joint += np.log(stationary(matrices[t])[paths[:, t]] if first[t] else matrices[t][paths[:, t - 1], paths[:, t]])
    return paths, joint


def finite_differences(function, at, step=1e-6):
    gradient = np.empty(at.shape)
    for index in np.ndindex(at.shape):
        shift = np.zeros(at.shape)
        shift[index] = step
        gradient[index] = (function(at + shift) - function(at - shift)) / (2 * step)
    return gradient


# The same under every test seed: eight draws can have a spread far from that of their distribution.
HERD_KAPPA = np.random.Generator(np.random.PCG64(0)).normal([-0.5, 2], [0.2, 0.7], (8, 2))
SELECTION = {"cover[meadow]": [0, 1.2], "cover[bog]": [-0.5, -1], "height": [0.5, -0.5]}
BY_HOUR = "cos(2*pi*hour/24)"


def habitat():
    rng, extent = np.random.default_rng(0), (0, 0, 8000, 8000)
    cover = ssf.Raster(
        rng.choice(3, (40, 40)), extent=extent, names={0: "wood", 1: "meadow", 2: "bog"}, reference="wood"
    )
    return {"cover": cover, "height": ssf.Raster(rng.normal(size=(40, 40)), extent=extent)}


def habitat_track(n_steps, seed=1, **changes):
    settings = {"rasters": habitat(), "selection": SELECTION, "switching": {BY_HOUR: [[0, 1], [-1, 0]]}}
    return ssf.simulate_track(n_steps, seed=seed, **TRUTH | settings | changes)


def habitat_model(track):
    choices = ssf.make_choices(ssf.make_steps(track), habitat())
    return ssf.Model(f"{MOVEMENT} + cover + height", choices, transition_formula=BY_HOUR)


def cautions_of(fit):
    """By code, those of its data too."""
    return {each.code: each for each in [*fit.model.record.cautions, *fit.cautions]}


def page_of(fit, folder):
    ssf.write_report(fit, folder / "report.html")
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))
