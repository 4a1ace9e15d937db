"""Draws from the exact posterior, whatever was sampled: an expansion's are checked, and reweighted or drawn again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_ssf.inference.expansion.likelihood import MOST_ERROR, MOST_TO_REWEIGHT, Likelihood, error_of, resampled
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.nuts.densities import SampledDensity
from bayes_ssf.inference.nuts.sampler import run_nuts
from bayes_ssf.progress import stage

_N_CHECKED_DRAWS = 200


@dataclass(frozen=True, eq=False)
class CheckedDraws:
    """``points[sample, coordinate]`` and their ``modes``. ``loglik`` is ``[sample]`` or ``[sample, step]``."""

    points: np.ndarray
    modes: np.ndarray
    loglik: np.ndarray
    statistics: xr.Dataset
    likelihood: Likelihood


def draw_checked(
    sampled: SampledDensity,
    seed: int,
    pointwise: bool,
    progress: bool,
    settings: dict[str, Any],
    may_refine: bool = True,
) -> CheckedDraws:
    """``settings`` are those of ``run_nuts``. What was done is recorded in the attributes of the statistics."""
    likelihood, rng = sampled.likelihood, np.random.default_rng(seed)
    z, statistics = run_nuts(sampled.density, sampled.density.size, seed=seed, progress=progress, **settings)
    with stage("Finding the exact likelihood of draws", progress):
        points, modes = sampled.density.unfold(z, rng)
        thetas, error = sampled.thetas(points), sampled.foreseen
        some = spaced(len(points), _N_CHECKED_DRAWS)
        if likelihood.expansions:
            error = error_of(likelihood.exact(thetas[some]) - likelihood.sampled(thetas[some], modes[some]))
        statistics.attrs = {
            "likelihood": "expansion" if likelihood.expansions else "exact",
            "expansion_error": error,
            "share_of_steps_exact": likelihood.share_exact,
            "reweighted": 0,
        }
        if not likelihood.expansions or error <= MOST_ERROR:
            return CheckedDraws(points, modes, likelihood.sampled(thetas, modes, pointwise), statistics, likelihood)
        if error <= MOST_TO_REWEIGHT:
            loglik = likelihood.exact(thetas, pointwise)
            differences = loglik.reshape(len(points), -1).sum(axis=1, dtype=float) - likelihood.sampled(thetas, modes)
            if (kept := resampled(differences.reshape(settings["chains"], -1), rng)) is not None:
                statistics = _of_kept_draws(statistics, kept, differences)
                return CheckedDraws(points[kept], modes[kept], loglik[kept], statistics, likelihood)
    with stage("Preparing to sample again, more exactly", progress):
        # These draws show where the posterior reaches, which the trial ones could only guess.
        again = sampled.refined((thetas[some], modes[some])) if may_refine else sampled
        again = sampled.exact(error) if again.likelihood is likelihood else again
    return draw_checked(again, seed, pointwise, progress, settings, may_refine=False)


def _of_kept_draws(statistics: xr.Dataset, kept: np.ndarray, differences: np.ndarray) -> xr.Dataset:
    """``lp`` becomes that of the exact likelihood. A divergence still counts if its draw is not kept."""
    shape = statistics["lp"].shape
    exact = statistics.assign(lp=statistics["lp"] + differences.reshape(shape))
    taken = exact.copy(data={name: values.to_numpy().ravel()[kept].reshape(shape) for name, values in exact.items()})
    return taken.assign_attrs(reweighted=1, n_divergent=int(statistics["diverging"].sum()))
