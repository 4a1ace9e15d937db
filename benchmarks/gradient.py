"""One value and gradient on one core, against plain PyTensor, JAX, and one read of the design."""

import common

common.use_one_core()

import baselines  # noqa: E402
import numba  # noqa: E402
import numpy as np  # noqa: E402

import bayes_ssf as ssf  # noqa: E402
from bayes_ssf.inference.nuts.compiled import log_density  # noqa: E402
from bayes_ssf.model.op import ForwardLoglik  # noqa: E402


@numba.njit(fastmath=True)
def read(values):
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i]
    return total


def kernel(model: ssf.Model, theta: np.ndarray):
    """What the baselines compute: the log-likelihood and its gradient, without the priors."""
    loglik = ForwardLoglik(type(model.emission), "two").composed()
    arrays = (*model.layout.arrays, model.chain.group, *model.chain.arrays, *model.emission.arrays)
    return lambda: loglik(theta[None], *arrays)


def main() -> None:
    common.describe_machine()
    model = common.paper_model()
    short = ssf.Model("log(step) + I(-step) + cos(turn)", ssf.make_choices(model.choices.steps))
    fit, short_theta = ssf.fit_map(model, seed=1, n_starts=2), ssf.fit_map(short, seed=1, n_starts=2).centre()
    theta, arrays = fit.centre(), common.plain_arrays(model)
    point = model.layout.beta(theta), theta[-2:]
    ours = log_density(ssf.to_pymc(model))
    scan, jax = baselines.pytensor_scan(*arrays), baselines.jax_scan(*arrays)

    value = ours(theta)[0] - fit.objective.prior(theta)[0]
    print(f"Log-likelihood {value:.5f}, less float64 PyTensor's: {value - scan(*point)[0]:.1e}")
    print(f"JAX's, less float64 PyTensor's: {float(jax(*point)[0]) - scan(*point)[0]:.1e}")
    seconds = common.in_turns(
        {
            "bayes_ssf": kernel(model, theta),
            "bayes_ssf, whole PyMC density": lambda: ours(theta),
            "reading the design": lambda: read(model.emission.data.reshape(-1)),
            "bayes_ssf, 88 controls x 3 terms": kernel(short, short_theta),
            "PyTensor scan": lambda: scan(*point),
            "JAX scan, float32": lambda: jax(*point),
        }
    )
    for name, time in seconds.items():
        print(f"{name:35} {1000 * time:8.2f} ms {time / seconds['bayes_ssf']:7.2f} x")
    print(f"Against one read: {seconds['bayes_ssf'] / seconds['reading the design']:.2f} x")
    short_cost = seconds["bayes_ssf, 88 controls x 3 terms"] / 89 / (seconds["bayes_ssf"] / 501)
    print(f"Cost of a choice in short sets: {short_cost:.2f} x")


if __name__ == "__main__":
    main()
