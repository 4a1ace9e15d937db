"""The two log-likelihoods of single steps. They answer different questions, and must not be mixed."""

import numpy as np
import xarray as xr

from bayes_ssf.errors import InputError
from bayes_ssf.inference.fits.posterior import Posterior, require_posterior
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.threads import thread_map


def pointwise_log_likelihood(post: Posterior, kind: str = "leave_one_out", *, n_draws: int = 2000) -> xr.DataArray:
    """Each step's log-likelihood ``[chain, draw, step]``, for evenly spaced draws.

    Parameters
    ----------
    kind : {"leave_one_out", "one_step_ahead"}
        Given all other steps, as cross-validation needs; or given the earlier ones, which sum to the joint.

    Examples
    --------
    >>> pointwise_log_likelihood(post, "one_step_ahead").sum("step")
    """
    require_posterior(post, "A pointwise log-likelihood")
    if kind not in ("leave_one_out", "one_step_ahead") or n_draws < 1:
        raise InputError("kind must be 'leave_one_out' or 'one_step_ahead', and n_draws at least 1.")
    n_chains, per_chain = post.idata["sample_stats"]["diverging"].shape
    draws = spaced(per_chain, -(-n_draws // n_chains))
    objective = post.objective
    thetas = post.thetas_at((per_chain * np.arange(n_chains)[:, None] + draws).ravel())
    terms = np.empty((len(thetas), len(post.model.choices)), np.float32)

    def fill(i: int) -> None:
        filtered = objective.filter(thetas[i])
        terms[i] = filtered.leave_one_out() if kind == "leave_one_out" else filtered.loglik

    thread_map(fill, range(len(thetas)), worthwhile=objective.threaded)
    coordinates = {"chain": np.arange(n_chains), "draw": draws, "step": np.arange(terms.shape[1])}
    return xr.DataArray(terms.reshape(n_chains, len(draws), -1), coordinates, list(coordinates), name=kind)
