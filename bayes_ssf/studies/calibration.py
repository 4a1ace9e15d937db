"""Whether the uncertainty is honest: simulation-based calibration, and the coverage of intervals."""

import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit

from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.choices.selecting import select
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.errors import FitError, SSFWarning
from bayes_ssf.inference.methods import fit_by
from bayes_ssf.inference.sampling import posterior
from bayes_ssf.inference.search.ordering import state_order
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.priors import LogNormal, Normal
from bayes_ssf.settings.model import DEFAULT_FORMULA
from bayes_ssf.simulate.walk import simulate_walk
from bayes_ssf.studies import published
from bayes_ssf.studies.replicates import Journal, replicate

# Not the default priors, whose draws include tracks that no animal makes. With these the states often overlap.
_SHAPE = LogNormal(median=2, sigma=0.3)
_MEAN = LogNormal(median=100, sigma=1)
_KAPPA = Normal(0, 1.5)
_LOGIT = Normal(-1.5, 0.5)
_PRIORS: dict[str, Any] = {"gamma_shape": _SHAPE, "mean_step": _MEAN, "cos(turn)": _KAPPA, "transition": _LOGIT}
_SAMPLER: dict[str, Any] = {"draws": 400, "tune": 150, "chains": 2, "pointwise": False}
_THIN, _N_BINS = 8, 10
_BISON = {key: value for key, value in published.first_of(published.TABLE_3).items() if "cover" not in key[1]}


def _calibration(seed: int, number: int, copies: int, n_steps: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, number])
    log_shape, log_mean = (rng.normal(np.log(prior.median), prior.sigma, 2) for prior in (_SHAPE, _MEAN))
    kappa, logit = (rng.normal(prior.mu, prior.sigma, 2) for prior in (_KAPPA, _LOGIT))
    log_mean = np.sort(log_mean)
    (first, second) = expit(logit)
    movement: dict[str, Any] = {"mean_step": np.exp(log_mean), "gamma_shape": np.exp(log_shape), "kappa": kappa}
    track = simulate_walk(n_steps, transition=[[1 - first, first], [second, 1 - second]], seed=rng, **movement)
    choices = select(make_choices(make_steps(track)), np.tile(np.arange(n_steps), copies))
    choices.steps.table["segment"] = np.arange(copies).repeat(n_steps)
    model = Model(DEFAULT_FORMULA, choices, priors=_PRIORS)
    try:
        fit = posterior(model, seed=int(rng.integers(2**31)), **_SAMPLER)
    except FitError:
        return {"failed": True}
    # The truth is sorted by mean step, so the draws must be too.
    by_length = fit.draws.relabelled(model.layout, state_order(fit.objective, fit.draws.theta))
    draws = by_length.theta[::_THIN]
    truth = np.concatenate([log_shape, log_mean, kappa, logit])
    ranks = ((draws < truth).sum(axis=0) + rng.random(len(truth))) / (len(draws) + 1)
    expanded = fit.idata["sample_stats"].attrs["likelihood"] == "expansion"
    return dict(zip(model.layout.names, ranks.tolist(), strict=True)) | {"failed": False, "expanded": expanded}


def calibration_ranks(
    n_replicates: int = 200,
    *,
    copies: int = 1,
    seed: int = 1,
    executor: Executor | None = None,
    journal: Journal = None,
    progress: bool = True,
    n_steps: int = 100,
) -> pd.DataFrame:
    """Simulation-based calibration of NUTS, on two-state tracks.

    Parameters are drawn from priors narrower than the defaults, a track from them, and the posterior from the track.
    If all is right, each true value's rank among the draws is uniform from 0 to 1. Runs with warnings are kept.

    Parameters
    ----------
    copies : int
        Count every step this many times. Above 1 the likelihood is deliberately wrong, which the test should notice.
    n_steps : int
        Of each track. From 1,500, the sampler uses its expansion of the likelihood.

    The other parameters are those of ``reproduce_simulation``.

    Returns
    -------
    DataFrame
        A row a replicate: each parameter's rank, and whether the fit ``failed``. ``attrs["n_expanded"]`` counts the
        fits that sampled an expansion.

    Examples
    --------
    >>> rank_uniformity(calibration_ranks(200))
    """
    results = replicate(_calibration, n_replicates, seed, executor, journal, progress, copies=copies, n_steps=n_steps)
    ranks = pd.DataFrame(results).drop(columns="expanded", errors="ignore")
    ranks.attrs["n_expanded"] = sum(each.get("expanded", False) for each in results)
    return ranks


def rank_uniformity(ranks: pd.DataFrame) -> pd.DataFrame:
    """A chi-square test of each parameter's ranks in ten bins: ``ok`` at 5% for all together (Bonferroni).

    Examples
    --------
    >>> rank_uniformity(ranks)["ok"].all()
    """
    values = ranks[~ranks["failed"]].drop(columns="failed")
    counts = np.array([np.histogram(column, _N_BINS, (0, 1))[0] for _, column in values.items()])
    p_values = chdtrc(_N_BINS - 1, (counts - len(values) / _N_BINS) ** 2 @ np.full(_N_BINS, _N_BINS / len(values)))
    table = pd.DataFrame({"parameter": values.columns, "p_value": p_values, "ok": p_values >= 0.05 / len(p_values)})
    return table.assign(n_fitted=len(values), n_failed=len(ranks) - len(values))


def _coverage(seed: int, number: int, n_steps: int) -> dict[str, Any]:
    """For each method, whether each interval holds the truth; None if there was no fit."""
    track = simulate_walk(n_steps, seed=[seed, number, n_steps], **published.movement(_BISON, 100))
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        model = Model(DEFAULT_FORMULA, make_choices(make_steps(track, step_unit=100)))
    found: dict[str, Any] = {}
    for name, method, settings in (("posterior", "nuts", _SAMPLER), ("mle", "em", {})):
        try:
            table = published.as_published(fit_by(method, model, seed + number, **settings)).loc[list(_BISON)]
            found[name] = (
                (table["lower"] <= list(_BISON.values())) & (table["upper"] >= list(_BISON.values()))
            ).tolist()
        except FitError:
            found[name] = None
    return found


def interval_coverage(
    n_replicates: int = 200,
    *,
    n_steps: int = 2000,
    seed: int = 1,
    executor: Executor | None = None,
    journal: Journal = None,
    progress: bool = True,
) -> pd.DataFrame:
    """How often 95% intervals hold the truth, on walks with the bison's movement and under the default priors.

    The other parameters are those of ``reproduce_simulation``.

    Returns
    -------
    DataFrame
        A row a parameter: the share for the ``posterior`` and the ``mle``, and how many fits of each failed. Fits
        with warnings are kept.

    Examples
    --------
    >>> interval_coverage(200, n_steps=100)[["posterior", "mle"]].mean()
    """
    results = replicate(_coverage, n_replicates, seed, executor, journal, progress, n_steps=n_steps)
    table = published.framed({"true": _BISON}).reset_index().assign(n_steps=n_steps)
    for name in ("posterior", "mle"):
        held = pd.DataFrame([each[name] for each in results if each[name]], columns=table.index, dtype=float)
        table = table.assign(**{name: held.mean(), f"{name}_failed": len(results) - len(held)})
    return table
