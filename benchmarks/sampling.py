"""Effective samples a second at the paper's size, against NumPyro's NUTS on the same design and priors.

Ours is the whole of ``sample`` on the exact likelihood, the search included. NumPyro gets every advantage that needs no
knowledge of the posterior's shape, and one that does: it starts at the mode. Its run is short, and is also
extrapolated to our length from its own cost and yield of a draw. Compilation is left out on both sides.
"""

import argparse
import time

import baselines
import common
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from arviz_stats.base import array_stats
from numpyro.infer import NUTS, init_to_value

import bayes_ssf as ssf


def numpyro_run(model: ssf.Model, start: np.ndarray, tune: int, draws: int) -> tuple[float, float, float, float]:
    """One chain, which XLA spreads over the cores: warm-up seconds, sampling seconds, ESS and gradients a draw."""
    x, offset = common.plain_arrays(model)
    data, layout = (jnp.asarray(x.transpose(2, 0, 1)), jnp.asarray(offset)), model.layout

    def program(x, offset):
        theta = numpyro.sample("theta", numpyro.distributions.Normal(model.priors.mu, model.priors.sigma))
        raw, (linear, exponent, spread, constant) = theta[layout.index], layout.maps
        beta = raw @ linear + jnp.exp(raw @ exponent) @ spread + constant
        numpyro.factor("loglik", baselines.jax_loglik(beta, theta[-2:], x, offset))

    kernel = NUTS(program, init_strategy=init_to_value(values={"theta": jnp.asarray(start)}))
    state = kernel.init(jax.random.PRNGKey(1), tune, model_args=data)
    advance = jax.jit(lambda state, data: kernel.sample(state, data, {})).lower(state, data).compile()
    clock, states = [time.perf_counter()], []
    for count in (tune, draws):
        states.clear()
        for _ in range(count):
            states.append(state := jax.block_until_ready(advance(state, data)))
        clock.append(time.perf_counter())
    ess = array_stats.ess(np.array([each.z["theta"] for each in states]).T[:, None], method="bulk").min()
    return *np.diff(clock), ess, np.mean([each.num_steps for each in states])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", type=int, default=150)
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    common.describe_machine()
    ssf.sample(common.paper_model(200, 20), seed=1, progress=False)
    model = common.paper_model()
    post, wall, processor = common.timed(ssf.sample, model, seed=1, progress=False, exact_likelihood=True)
    ess = array_stats.ess(post.draws.theta.T.reshape(-1, 4, 1000), method="bulk").min()
    gradients = float(post.idata["sample_stats"]["n_steps"].mean())
    print(f"bayes_ssf: {wall:.1f} s on {processor / wall:.2f} cores, {gradients:.1f} gradients a draw")
    print(f"  ESS {ess:.0f} of 4,000: {ess / wall:.1f} a second", flush=True)

    warm_up, sampling, theirs, gradients = numpyro_run(model, post.search.optima[0].theta, options.tune, options.draws)
    print(f"NumPyro: {warm_up:.0f} s + {sampling:.0f} s, {gradients:.1f} gradients a draw, ESS {theirs:.0f}")
    for name, scale in (("as run", 1), ("extrapolated to 1,000 draws a chain", 1000 / options.draws)):
        rate = scale * theirs / (warm_up + scale * sampling)
        print(f"  {name}: {rate:.3f} a second; ours is {ess / wall / rate:.0f} x")


if __name__ == "__main__":
    main()
