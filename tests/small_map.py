"""Animals on a map of 6 x 6 cells, whose long-run use can be found exactly."""

import numpy as np
from scipy.signal import fftconvolve

import bayes_ssf as ssf
from tests.helpers import UTM, estimates

FOREST = (np.random.Generator(np.random.PCG64(3)).random((6, 6)) < 0.4) * 1.0  # the same under every test seed
ROAD = np.where(np.arange(6) == 2, 1.0, FOREST)


def layer(values):
    return {"forest": ssf.Raster(values, extent=(500_000, 5_000_000, 500_600, 5_000_600), crs=UTM)}


def exact_use(fit, forest, fine=15, shift=0):
    """The stationary distribution over state and position, by iterating the transition on a fine grid."""
    n, beta = 6 * fine, estimates(fit, "beta").reshape(2, 3) + shift * np.eye(3)[2]
    offsets = (np.arange(-n + 1, n)[:, None] + (np.arange(4) + 0.5) / 4 - 0.5).ravel() * 100 / fine
    r = np.hypot(*np.meshgrid(offsets, offsets))
    kernels = [
        (r ** (b[0] - 1) * np.exp(-b[1] * r)).reshape(2 * n - 1, 4, 2 * n - 1, 4).mean(axis=(1, 3)) for b in beta
    ]
    weights = [np.exp(b[2] * np.kron(forest, np.ones((fine, fine)))) for b in beta]
    totals = [fftconvolve(w, kernel, "same") for w, kernel in zip(weights, kernels, strict=True)]
    use = np.ones((2, n, n))
    for _ in range(150):
        entering = np.einsum("ij,iyx->jyx", estimates(fit, "transition").reshape(2, 2), use)
        use = np.array([weights[k] * fftconvolve(entering[k] / totals[k], kernels[k], "same") for k in range(2)])
    use = use.reshape(2, 6, fine, 6, fine).sum(axis=(2, 4))
    return use / use.sum(axis=(1, 2), keepdims=True)


def fitted(n_animals, seed=1):
    movement = {"mean_step": [40, 200], "gamma_shape": [3, 4], "transition": [[0.8, 0.2], [0.3, 0.7]]}
    track = ssf.simulate_track(
        300, n_animals=n_animals, rasters=layer(FOREST), selection={"forest": [1, -1]}, seed=seed, **movement
    )
    choices = ssf.make_choices(ssf.make_steps(track), layer(FOREST), n_controls=88)
    return ssf.fit_map(ssf.Model("log(step) + I(-step) + forest", choices), seed=1, n_starts=2)
