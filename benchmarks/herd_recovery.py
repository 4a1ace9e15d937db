"""Twenty simulated animals of 500 steps: are the population and its spread recovered, and does pooling help?"""

import common
import numpy as np
from scipy.ndimage import gaussian_filter

import bayes_ssf as ssf

TERMS = ["cos(turn)", "forest"]
MEANS, SDS = np.array([[-0.5, 0], [1, 1]]), np.array([[0.2, 0.3], [0.4, 0.5]])  # [state, term]


def main() -> None:
    common.describe_machine()
    rng = np.random.default_rng(1)
    rasters = {"forest": ssf.Raster(gaussian_filter(rng.normal(size=(400, 400)), 2) > 0, extent=(0, 0, 12000, 12000))}
    own = rng.normal(MEANS, SDS, (20, 2, 2))
    truth = {
        "mean_step": [30, 300],
        "gamma_shape": [1.5, 2],
        "transition": [[0.9, 0.1], [0.2, 0.8]],
        "rasters": rasters,
    }
    track = ssf.simulate_track(500, n_animals=20, kappa=own[..., 0], selection={"forest": own[..., 1]}, seed=1, **truth)
    choices = ssf.make_choices(ssf.make_steps(track), rasters, n_controls=88)
    model = ssf.Model("log(step) + I(-step) + (cos(turn) + forest | animal)", choices)
    post, seconds, _ = common.timed(ssf.sample, model, seed=1)
    print(f"{seconds:.0f} s, {post.diagnostics}")
    table = post.summary().query(f"term in {TERMS}").sort_values(["parameter", "state", "term"])
    print(
        table.assign(true=np.append(SDS, MEANS), of_these_20=np.append(own.std(0, ddof=1), own.mean(0)))
        .round(3)
        .to_string(index=False)
    )

    separate = ssf.fit_each_animal(ssf.Model("log(step) + I(-step) + cos(turn) + forest", choices), "em", seed=1)
    found = {
        "together": post.idata["posterior"]["animal_beta"].mean(("chain", "draw")).to_numpy(),
        "separately": np.reshape(
            [fit.summary().query(f"term in {TERMS}")["estimate"] for fit in separate.values()], own.shape
        ),
    }
    for name, values in found.items():
        print(
            f"Root mean square error of the animals' values, fitted {name}: {np.sqrt(np.mean((values - own) ** 2)):.3f}"
        )


if __name__ == "__main__":
    main()
