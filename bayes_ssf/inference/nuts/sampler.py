"""Running nutpie's NUTS on a log density that is close to a standard normal."""

import ctypes
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_ssf.errors import FitError
from bayes_ssf.inference.search.optimise import ValueAndGradient
from bayes_ssf.progress import stage
from bayes_ssf.record import counted
from bayes_ssf.threads import n_cores, one_blas_thread

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def _keep_thread_state() -> None:
    """Python forgets a thread of nutpie's after every call, and setting it up again costs as much as a gradient.

    This claim is never given up, which leaves a few kilobytes behind when the thread ends.
    """
    ctypes.pythonapi.PyGILState_Ensure()


def run_nuts(
    whitened: ValueAndGradient,
    size: int,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float,
    progress: bool,
) -> tuple[np.ndarray, xr.Dataset]:
    """Returns the draws ``[sample, coordinate]``, chain after chain, and the sampler's statistics.

    Each chain starts at its own draw from a standard normal.
    """

    top = whitened(np.zeros(size))[0]  # this also compiles it, which nutpie's threads have too small a stack for

    def start(chain_seed: int) -> np.ndarray:
        z = np.random.default_rng(chain_seed).normal(size=size)
        # Where the normal approximation is poor, a draw from it can land far below the posterior.
        for _ in range(20):
            if whitened(z)[0] > top - 2 * size - 10:
                break
            z /= 2
        return z

    def for_a_chain() -> ValueAndGradient:
        _keep_thread_state()
        return whitened

    target = from_pyfunc(
        size,
        for_a_chain,
        lambda *_: lambda z: {"z": np.array(z)},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=start,
    )
    title = f"Sampling {counted(chains, 'chain')} of {tune:,} tuning steps and {counted(draws, 'draw')}"
    with one_blas_thread(), stage(title, progress, chains * (tune + draws)) as reached:

        def advance(states: list[Any]) -> None:
            reached(sum(state.finished_draws for state in states))

        # Not blocking, because nutpie would answer Ctrl-C by returning the draws so far as if they were all.
        sampler = nutpie.sample(
            target,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=min(chains, n_cores()),
            seed=seed,
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=advance if progress else None,
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except RuntimeError as error:
            raise FitError(f"The sampler failed ({error}). Try tighter priors, or fewer states or terms.") from error
        except BaseException:
            sampler.cancel()
            raise
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS).drop_attrs()
    return trace["posterior"]["z"].to_numpy().reshape(-1, size), statistics
